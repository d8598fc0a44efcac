"""The closed form of a signal in a sampled loop, for all t >= 0."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from flint import acb_poly, fmpq

from tdsl.algebra.numbers import ONE, ZERO, precision
from tdsl.algebra.polynomials import Poly, least_multiple
from tdsl.algebra.response import Drive, Piece, pieces
from tdsl.language.spec import Term
from tdsl.proof.balls import Number
from tdsl.proof.rational.roots import ORIGIN
from tdsl.proof.rational.waveform import Waveform, waveform_of
from tdsl.proof.sampled.dynamics import SampledDynamics, grouped
from tdsl.proof.sampled.equations import Equations, column_denominators, repeated_poles
from tdsl.proof.sampled.flows import Basis, Flow
from tdsl.proof.sampled.forms import Form, FormPiece, form_of, sample_start, total
from tdsl.proof.sampled.inverse import Inverter
from tdsl.proof.sampled.lagged import NEAR, Lagged
from tdsl.proof.sampled.opening import opening_of
from tdsl.proof.sampled.routes import Route, discrete_numerator_lag, route_of
from tdsl.proof.sampled.steady import Trend, trend_of
from tdsl.system.sampled import SampledLoop


@dataclass(frozen=True)
class SampledResponse:
    """Exact `waves` at first, and then `spans`. Each of `impulses` is a wave that holds nothing else.

    A segment of the sample time runs from one of `phases` to the next. With `mixes_jumps`, the area under its size
    is not a travel: it holds a jump that is spread over a sample, and other changes could cancel that.
    """

    waves: tuple[Waveform, ...]
    spans: tuple[FormPiece, ...]
    phases: tuple[fmpq, ...]
    impulses: tuple[Waveform, ...] = ()
    mixes_jumps: bool = False


def respond(
    closed: SampledDynamics, terms: Sequence[tuple[Term, Number]], smooth: Callable[[int], Equations]
) -> SampledResponse:
    """The sum of the terms, each times its factor. Only a known function's factor may be a ball."""
    loop, weights = closed.loop, [ONE, *(factor for _, factor in terms if not isinstance(factor, fmpq))]
    routes, known, column = [], [], 0
    for term, factor in terms:
        is_exact = isinstance(factor, fmpq)
        column += not is_exact
        own = [replace(term, gain=term.gain * factor) if is_exact else term]
        if (term.channel is not None or loop.process.discrete) and own[0].gain:
            route, own = route_of(loop, own[0])
            routes.append((route, ONE if is_exact else factor))
        for x in own:
            nums = tuple(x.gain.num * int(k == (0 if is_exact else column)) for k in range(len(weights)))
            known.append(Drive(nums, x.gain.den, x.excitation))
    opening = ((), (), ZERO) if loop.process.discrete else _opening(closed, [x for x, _ in routes], known, weights)
    waves, impulses, start = opening
    mixes_jumps = not loop.process.discrete and _mixes_jumps([route for route, _ in routes], known, loop.dt)
    if start is None:
        return SampledResponse(waves, (), (), impulses, mixes_jumps)
    phases = phases_of(loop, [route for route, _ in routes])
    with precision(closed.setup):
        spans = _Assembly(closed, phases, smooth).spans(routes, pieces(known, len(weights)), weights, start)
    return SampledResponse(waves, tuple(spans), phases, impulses, mixes_jumps)


def phases_of(loop: SampledLoop, routes: Sequence[Route]) -> tuple[fmpq, ...]:
    """The fractions of a sample at which a held value arrives."""
    lags = {path.delay / loop.dt for route in routes for path in route.paths if not loop.process.discrete}
    return tuple(sorted({ZERO, *(lag - lag.floor() for lag in lags)}))


def held_outputs(
    closed: SampledDynamics, route: Route, phases: Sequence[fmpq]
) -> tuple[Poly, list[dict[Basis, Lagged]]]:
    """The filters' denominator in s, and for each reading the paths' answer to one sample of it, over χ and that.

    The plant's denominators in the paths cancel against those in v = A·ξ. So may a filter's, but then it reads a
    part of ξ itself. That has the poles which several columns share and χ leaves out, so those are put back.
    """
    loop, sampler, equations = closed.loop, closed.sampler, closed.equations
    dens = [Poly([1])] if loop.process.discrete else column_denominators(loop)
    filters = least_multiple([path.kernel.den // path.kernel.den.gcd(dens[path.source]) for path in route.paths])
    if not loop.process.discrete:
        filters = least_multiple([filters, route.filter_den.gcd(filters * repeated_poles(loop).num)])
    pulses = []
    for path in route.paths:
        system = path.kernel, path.delay, sampler.polynomial(dens[path.source] * filters)
        if loop.process.discrete:
            pulses.append((Basis(0), path.source, sampler.held(*system)))
        else:
            own = (sampler.pulse(*system, phase, k) for k, phase in enumerate(phases))
            pulses += [(basis, path.source, num) for nums in own for basis, num in nums.items()]
    outputs = []
    for reading in route.readings:
        if route.channel is None:
            states = [Lagged.of(Poly([1]))]
        elif loop.process.discrete:
            states = [equations.numerator(route.channel).delayed(discrete_numerator_lag(loop, route.channel))]
        else:
            states = equations.state(reading.port, reading.column)
        sums: dict[Basis, Lagged] = defaultdict(Lagged)
        for basis, source, num in pulses:
            sums[basis] += num * states[source]
        outputs.append({basis: num if route.channel is None else closed.reduced(num) for basis, num in sums.items()})
    return filters, outputs


def without_passing(
    closed: SampledDynamics, spans: list[FormPiece], passing: Poly, inverter: Inverter
) -> list[FormPiece]:
    """The modes at those roots cancel in the last piece, unless they are the loop's too, or were not kept apart."""
    gone = {pole.root for pole in closed.sampler.poles(passing) if closed.is_clear_of(pole)} - {
        ORIGIN,
        *inverter.lumped,
    }
    last = spans[-1].form
    modes = {key: poly for key, poly in last.modes.items() if key[0] not in gone}
    return [*spans[:-1], replace(spans[-1], form=Form(last.levels, modes))]


def _mixes_jumps(routes: Sequence[Route], known: Sequence[Drive], dt: fmpq) -> bool:
    """Whether it holds the rate of a held value, and anything but held values that jump at the same instants."""
    paths = [path for route in routes for path in route.paths]
    is_held = not any(route.direct for route in routes) and not any(any(drive.nums) for drive in known)
    is_held &= all(not x.kernel.den.degree() and ((x.delay - paths[0].delay) / dt).q == 1 for x in paths)
    return not is_held and any(path.is_rate for path in paths)


def _opening(
    closed: SampledDynamics, routes: Sequence[Route], known: Sequence[Drive], weights: Sequence[Number]
) -> tuple[tuple[Waveform, ...], tuple[Waveform, ...], fmpq | None]:
    """The exact waves, every impulse, and the time at which the waves end."""
    drives, ends, blank = list(known), [], (Poly(),) * (len(weights) - 1)
    for route in routes:
        own, end = opening_of(closed.loop, route)
        drives += [replace(drive, nums=drive.nums + blank) for drive in (*own, *route.direct_drives)]
        ends += [] if end is None else [end]
    end, waves, impulses = min(ends, default=None), [], []
    for piece in pieces(drives, len(weights)):
        if any(piece.impulses):
            impulses.append(waveform_of(replace(piece, parts=()), weights, closed.sampler.spectrum))
        if end is None or piece.start < end:
            stop = min((time for time in (piece.stop, end) if time is not None), default=None)
            plain = Piece(piece.start, stop, piece.parts, (Poly(),) * len(weights))
            waves.append(waveform_of(plain, weights, closed.sampler.spectrum))
    return tuple(waves), tuple(impulses), end


class _Assembly:
    def __init__(self, closed: SampledDynamics, phases: tuple[fmpq, ...], smooth: Callable[[int], Equations]) -> None:
        self.closed, self.phases, self.smooth = closed, phases, smooth
        self.loop, self.sampler, self.dt = closed.loop, closed.sampler, closed.loop.dt

    def spans(
        self, routes: Sequence[tuple[Route, Number]], known: Sequence[Piece], weights: Sequence[Number], start: fmpq
    ) -> list[FormPiece]:
        """Exact parts are summed first, and their trend put in place of its balls, so that they can cancel."""
        exact = self._continuous(known)
        trend = Trend(self.sampler.flow(known[-1].parts, ZERO).poly)
        others = [_scaled(self._continuous(known, k), weight) for k, weight in enumerate(weights) if k]
        for route, weight in routes:
            own, its = self._route(route), trend_of(self.loop, route, self.smooth)
            if isinstance(weight, fmpq):
                exact, trend = exact + own, trend + its
            else:
                others.append(_scaled(self._settled(total(own, self.dt), its), weight))
        found = self._settled(total(exact, self.dt, start), trend)
        return total([span for spans in (found, *others) for span in spans], self.dt, start) if others else found

    def _continuous(self, response: Sequence[Piece], column: int = 0) -> list[FormPiece]:
        flows = ((x, self.sampler.flow(x.parts, sample_start(x.start, self.dt), column)) for x in response)
        return [FormPiece(piece.start, piece.stop, form_of(flow, self.dt, self.phases)) for piece, flow in flows]

    def _route(self, route: Route) -> list[FormPiece]:
        inverter = Inverter(self.sampler, self.closed.bits)
        spans = total([*self._held(route, inverter), *self._continuous(pieces(route.direct_drives, 1))], self.dt)
        return without_passing(self.closed, spans, route.passing, inverter)

    def _held(self, route: Route, inverter: Inverter) -> list[FormPiece]:
        """The paths' share."""
        sampler, (filters, outputs) = self.sampler, held_outputs(self.closed, route, self.phases)
        inputs = least_multiple([part.den for x in route.readings for piece in x.response for part in piece.parts])
        nums: dict[Basis, Lagged] = defaultdict(Lagged)
        for reading, output in zip(route.readings, outputs):
            samples = sampler.sampled(reading.response, sampler.polynomial(inputs))
            for basis, num in output.items():
                nums[basis] += num * samples
        den, poles = sampler.polynomial(inputs * filters), sampler.poles(inputs * filters)
        if route.channel is not None:
            return self.closed.sequences(nums, den, poles, inverter)
        return [span for lag, group in grouped(nums, NEAR) for span in inverter.spans(group, lag, den, poles)]

    def _settled(self, spans: list[FormPiece], trend: Trend) -> list[FormPiece]:
        """The spans, with the trend in the last one wherever it is exact."""
        last = spans[-1]
        flow = Flow(trend.poly, {}).advanced(sample_start(last.start, self.dt))
        exact = form_of(flow, self.dt, self.phases)
        if self.loop.process.discrete:
            exact = Form(exact.levels, {key: poly for key, poly in exact.modes.items() if key[1].is_constant})
        form = exact + Form({}, {key: poly for key, poly in last.form.modes.items() if key[0] is not ORIGIN})
        if trend.inexact:
            rest = last.form + exact * -ONE
            low = {key: poly.truncate(trend.inexact) for key, poly in rest.modes.items() if key[0] is ORIGIN}
            if trend.inexact > 1 or trend.has_ripple:
                form += Form(rest.levels, low)
            else:
                level = rest.levels[0] + low.get((ORIGIN, Basis(0)), acb_poly())[0].real
                form += Form(dict.fromkeys(rest.levels, level))
                if not flow.poly.degree() > 0:
                    form = Form(dict.fromkeys(form.levels, form.levels[0]), form.modes)
        return [*spans[:-1], replace(last, form=form)]


def _scaled(spans: Sequence[FormPiece], weight: Number) -> list[FormPiece]:
    return [replace(span, form=span.form * weight) for span in spans]
