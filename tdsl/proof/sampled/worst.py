"""The greatest output of a sampled loop with a continuous plant, over all inputs of size at most 1.

The loop is periodic, so that is the supremum over the time τ within a sample of the area under a kernel, which weighs
the input by its age. On one segment the kernel is Σ basis(τ)·K(age), so the area is convex in the basis functions'
values, and between two values of τ it exceeds its chord by no more than their bends allow.
"""

from __future__ import annotations

import heapq
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count

from flint import acb_poly, arb, ctx, fmpq

from tdsl.algebra.numbers import ONE, ZERO, precision
from tdsl.algebra.polynomials import Poly, S, is_hurwitz, least_multiple, shared_part
from tdsl.algebra.rational import Rat
from tdsl.algebra.response import Drive, Excitation, Part, pieces
from tdsl.language.spec import Term
from tdsl.proof.balls import INF, Budget, Enclosure, Exhausted, ball, upper
from tdsl.proof.rational.roots import ORIGIN
from tdsl.proof.rational.trace import ModalTrace
from tdsl.proof.rational.waveform import waveform_of
from tdsl.proof.sampled.dynamics import SampledDynamics
from tdsl.proof.sampled.flows import Basis, Flow
from tdsl.proof.sampled.forms import FormPiece, form_of, goal_bits, sample_start, total
from tdsl.proof.sampled.inverse import Inverter
from tdsl.proof.sampled.lagged import Lagged
from tdsl.proof.sampled.response import held_outputs, phases_of, without_passing
from tdsl.proof.sampled.routes import Route, route_of
from tdsl.proof.sampled.strips import Chord, steepest
from tdsl.proof.sampled.trace import SampledTrace
from tdsl.system.sampled_law import Z

MOST_HALVINGS = 24


def worst_peak(closed: SampledDynamics, signal: Sequence[Term], budget: Budget) -> Enclosure:
    """For the impulse responses from one input, in a stable loop."""
    filters = math.prod((term.gain.den * term.excitation.transform.den for term in signal), start=Poly([1]))
    if not is_hurwitz(filters) or any(term.echo for term in signal):
        raise Exhausted("in a sampled loop, a bounded input and its answer take only stable, rational filters")
    routes, systems = _routes(closed, signal)
    readings = [system for route in routes for reading in route.readings for system in reading.systems]
    is_smooth = all(system.relative_degree > 0 for system, _ in readings)
    if not is_smooth and any(system.den.degree() or system.num.degree() or delay for system, delay in readings):
        raise Exhausted("a bounded input must reach the samplers either as it is, or only through lags")
    # A sampled input may differ from its neighbours at the samples, so what passes the samplers by adds in full.
    apart = {delay: Rat(x.num // x.den) if is_smooth and routes else x for delay, x in systems.items()}
    drives = [Drive((x.num,), x.den, Excitation(Rat(1), delay)) for delay, x in apart.items()]
    waves = [waveform_of(piece, [ONE], closed.sampler.spectrum) for piece in pieces(drives, 1)]
    fixed = ModalTrace(waves).integral(1, None, ZERO, None, budget)
    if fixed.value == INF or not routes:
        return fixed
    direct = {delay: rest for delay, x in systems.items() if (rest := x - apart[delay])}
    phases, passing = phases_of(closed.loop, routes), math.prod(route.passing for route in routes)
    passing //= shared_part(passing, filters)
    segments = [_Kernels(closed, routes, direct, phases, k, passing, budget) for k in range(len(phases))]
    lengths = [(stop - start) * closed.loop.dt for start, stop in zip(phases, [*phases[1:], ONE])]
    return Enclosure(
        fixed.value + _supremum([(x, Chord(x.basis, ZERO, own)) for x, own in zip(segments, lengths)], budget)
    )


def _routes(closed: SampledDynamics, signal: Sequence[Term]) -> tuple[list[Route], dict[fmpq, Rat]]:
    """The routes with the input's own filter in their readings, and the systems that pass the loop by."""
    routes, systems = [], defaultdict[fmpq, Rat](lambda: Rat(0))
    for term in signal:
        shaping, start = term.excitation.transform, term.excitation.start - term.lag
        direct = [(term.gain, term.lag)]
        if term.channel is not None:
            route, known = route_of(closed.loop, replace(term, excitation=Excitation(Rat(1, S), term.lag)))
            direct = [*route.direct, *((x.gain, x.lag) for x in known)]
            shaped = (
                replace(x, systems=tuple((g * shaping, own + start) for g, own in x.systems)) for x in route.readings
            )
            routes.append(replace(route, readings=tuple(shaped)))
        for system, delay in direct:
            systems[delay + start] += system * shaping
    return routes, systems


def _supremum(new: list[tuple[_Kernels, Chord]], budget: Budget) -> arb:
    """Halve whichever stretch of τ has the highest bound."""
    order, queue, best = count(), list[tuple[arb, int, _Kernels, Chord]](), arb(0)
    accuracy = 2.0 ** (4 - goal_bits(int(ctx.prec)))
    for _ in range(MOST_HALVINGS * int(ctx.prec) // 128):
        for segment, chord in new:
            low, high = segment.bounds(chord)
            best = max(best, low)
            heapq.heappush(queue, (-high, next(order), segment, chord))
        high, _, segment, chord = heapq.heappop(queue)
        if (chord.is_flat and not segment.recent) or -high - best <= best * accuracy or budget.is_spent:
            break
        new = [(segment, half) for half in chord.halves]
    return ball(best, -high)


class _Kernels:
    """The kernels K of one segment, with the age counted from its start.

    Input that is younger than the segment's start acts through the `direct` systems alone, and is counted apart.
    """

    def __init__(
        self,
        closed: SampledDynamics,
        routes: Sequence[Route],
        direct: dict[fmpq, Rat],
        phases: tuple[fmpq, ...],
        index: int,
        passing: Poly,
        budget: Budget,
    ) -> None:
        self.closed, self.dt, self.budget, self.phase = closed, closed.loop.dt, budget, phases[index]
        readings = [system for route in routes for reading in route.readings for system in reading.systems]
        lags = [self.phase + delay / self.dt for system, delay in readings if system.relative_degree > 0]
        self.phases = tuple(sorted({ZERO, *(lag - lag.floor() for lag in lags)}))
        inverter, found = Inverter(closed.sampler, closed.bits), defaultdict[Basis, list[FormPiece]](list)
        with precision(closed.setup):
            for route in routes:
                self._add_route(found, route, phases, index, inverter)
            onset = min((span.start for spans in found.values() for span in spans), default=INF)
            for delay, system in direct.items():
                self._add_direct(found, system, delay, index)
            self.kernels = {
                basis: self._lasting(total(spans, self.dt), passing, inverter) for basis, spans in found.items()
            }
        self.basis = list(self.kernels) or [Basis(index)]
        self.is_apart = len(direct) < 2 and all(onset >= delay for delay in direct)
        responses = (pieces([Drive((x.num,), x.den, Excitation(Rat(1)))], 1)[0] for x in direct.values())
        self.recent = [waveform_of(piece, [ONE], closed.sampler.spectrum) for piece in responses]
        self._sizes: list[arb] = []
        self._values: dict[fmpq, tuple[arb, arb]] = {}

    def bounds(self, chord: Chord) -> tuple[arb, arb]:
        """A value that the area reaches on the chord's stretch, and one that it does not exceed."""
        left, right, *bends = chord.rows.tolist()
        ends = [self._value(chord.left, left), self._value(chord.right, left if chord.is_flat else right)]
        bend = sum((steepest(wave, chord.right) for wave in self.recent), arb(0)) * (chord.right - chord.left) ** 2 / 8
        if not chord.is_flat:
            self._sizes = self._sizes or [self._area({basis: arb(1)}) for basis in self.basis]
            bend += sum(size * sum(map(abs, own), rest) for size, rest, *own in zip(self._sizes, chord.rests, *bends))
        return max(low for low, _ in ends), upper(max(high for _, high in ends) + bend)

    def _value(self, time: fmpq, weights: list[arb]) -> tuple[arb, arb]:
        if time not in self._values:
            past = self._area(dict(zip(self.basis, weights)))
            recent = sum(ModalTrace([x]).integral(1, None, ZERO, time, self.budget).value for x in self.recent)
            low = past + recent if self.is_apart else past - recent
            self._values[time] = low.lower() if low.is_finite() else arb(0), upper(past + recent)
        return self._values[time]

    def _area(self, weights: dict[Basis, arb]) -> arb:
        scaled = (
            replace(x, form=x.form * weight) for basis, weight in weights.items() for x in self.kernels.get(basis, ())
        )
        trace = SampledTrace.of_pieces(total(scaled, self.dt), self.phases, self.dt)
        return arb(trace.integral(1, None, ZERO, None, self.budget).value)

    def _add_route(
        self,
        found: dict[Basis, list[FormPiece]],
        route: Route,
        phases: tuple[fmpq, ...],
        index: int,
        inverter: Inverter,
    ) -> None:
        """The age at which a sample was read, with the weight that the output gives it, makes a train of impulses."""
        sampler, (filters, outputs) = self.closed.sampler, held_outputs(self.closed, route, phases)
        inputs = least_multiple([system.den for reading in route.readings for system, _ in reading.systems])
        spreads = [[x for own in reading.systems for x in self._spread(*own, inputs)] for reading in route.readings]
        den, poles = sampler.polynomial(inputs * filters), sampler.poles(inputs * filters)
        for basis in {basis: None for own in outputs for basis in own if basis.segment == index}:
            nums: dict[Basis, Lagged] = defaultdict(Lagged)
            for output, spread in zip(outputs, spreads):
                for own, num in spread:
                    nums[own] += num * output.get(basis, Lagged())
            found[basis] += self.closed.sequences(nums, den, poles, inverter)

    def _spread(self, system: Rat, delay: fmpq, den: Poly) -> Iterator[tuple[Basis, Lagged]]:
        """One impulse of that train, through the system ahead of the sampler. Without one, it fills its sample."""
        sampler, delay = self.closed.sampler, delay + self.phase * self.dt
        for k, phase in enumerate(self.phases):
            if system.relative_degree < 1:
                yield Basis(k), Lagged.of(system.num / self.dt)
                continue
            lag = int((delay / self.dt - phase).ceil())
            flow = sampler.flow([Part(delay, (system.num,), system.den)], (lag + phase) * self.dt)
            for basis, num in sampler.transform(flow, sampler.polynomial(den), k).items():
                yield basis, Lagged.of(num * Z, lag)

    def _add_direct(self, found: dict[Basis, list[FormPiece]], system: Rat, delay: fmpq, index: int) -> None:
        """h(age + τ) is Σ basis(τ)·K(age), just as a form is with T for the age."""
        flow = self.closed.sampler.flow([Part(delay, (system.num,), system.den)], sample_start(delay, self.dt))
        form = form_of(flow, self.dt, (ZERO,))
        parts = [*form.modes.items(), ((ORIGIN, Basis(0)), acb_poly([form.levels[0]]))]
        for (root, basis), poly in (part for part in parts if part[1].length()):
            own = form_of(Flow(Poly(), {root: poly}), self.dt, self.phases)
            found[basis._replace(segment=index)].append(FormPiece(delay, None, own))

    def _lasting(self, spans: list[FormPiece], passing: Poly, inverter: Inverter) -> list[FormPiece]:
        """Without the plant's own modes, which the loop takes away; and a stable loop leaves no constant."""
        spans = without_passing(self.closed, spans, passing, inverter)
        last = spans[-1].form
        modes = {key: poly for key, poly in last.modes.items() if key[0] is not ORIGIN}
        return [*spans[:-1], replace(spans[-1], form=replace(last, levels={}, modes=modes))]
