"""A sampled loop under examination."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Literal

from flint import acb, arb, ctx, fmpq, fmpq_poly

from tdsl.algebra.delayed import Quasi, Transfer
from tdsl.algebra.errors import SpecError
from tdsl.algebra.numbers import ONE, ZERO, precision
from tdsl.algebra.polynomials import Pole, S, is_hurwitz, valuation
from tdsl.algebra.rational import Rat
from tdsl.language.spec import Signal
from tdsl.proof.balls import INF, Blurred, Budget, Enclosure, Exhausted, Number, Undefined, ball, greatest, square_root
from tdsl.proof.frequency.quadrature import mean_square
from tdsl.proof.rational.roots import Spectrum
from tdsl.proof.rational.stability import rightmost
from tdsl.proof.rational.trace import ModalTrace
from tdsl.proof.sampled.dynamics import SampledDynamics
from tdsl.proof.sampled.equations import Equations, repeated_poles, smooth_equations
from tdsl.proof.sampled.frequency import SampledFrequencyResponse
from tdsl.proof.sampled.poles import DiscretePole
from tdsl.proof.sampled.response import respond
from tdsl.proof.sampled.steady import series_of, shared_integrators
from tdsl.proof.sampled.trace import SampledTrace
from tdsl.proof.sampled.worst import worst_peak
from tdsl.proof.scope import Scope, Trace
from tdsl.system.loop import Channel
from tdsl.system.sampled import SampledLoop
from tdsl.system.sampled_law import Z, is_stable_in_change

STABILITY_BITS = (128, 256, 1024)


class SampledScope(Scope):
    accuracy = 28

    def __init__(self, loop: SampledLoop, values: Mapping[str, fmpq]) -> None:
        super().__init__(values)
        self.loop, self.spectrum = loop, Spectrum()
        self._closed: dict[int, SampledDynamics] = {}
        self._smooth: dict[int, Equations] = {}
        self._peaks: dict[tuple[Signal, int], Enclosure] = {}
        self._traces: dict[tuple[Signal, int], Trace] = {}

    def closed(self) -> SampledDynamics:
        """The loop for a proof at the working precision."""
        bits = int(ctx.prec)
        if bits not in self._closed:
            self._closed[bits] = SampledDynamics(self.loop, self.spectrum, bits)
        return self._closed[bits]

    def instability(self) -> str:
        if note := self._hidden_instability():
            return f"the loop is not internally stable: the pole{note} is cancelled, or out of the feedback's reach"
        for bits in STABILITY_BITS:
            try:
                with precision(bits):
                    closed = self.closed()
                with precision(closed.setup):
                    return self._instability(closed)
            except Blurred:
                continue
            except Undefined as error:
                return str(error)
        raise Exhausted("a pole of the sampled loop is too close to the unit circle")

    def trace(self, signal: Signal) -> Trace:
        key = (signal, int(ctx.prec))
        if key not in self._traces:
            if any(term.echo for term in signal):
                raise SpecError("a sampled loop takes no filter or input with a delay in its denominator: remove it")
            factors = [ONE if term.factor is None else self.value(term.factor) for term in signal]
            terms = [(replace(term, factor=None), factor) for term, factor in zip(signal, factors)]
            response = respond(self.closed(), terms, self._series)
            trace = SampledTrace.of(response, self.loop.dt, self.loop.process.discrete)
            is_plain = not (response.spans or response.impulses or response.mixes_jumps)
            self._traces[key] = ModalTrace(response.waves) if is_plain else trace
        return self._traces[key]

    def frequency_response(self, signal: Signal) -> SampledFrequencyResponse:
        self._series(1)
        return SampledFrequencyResponse(self.closed(), _weights(signal), self._series)

    def why_no_norm(self, signal: Signal) -> str:
        """Up to the Nyquist frequency, a weight need not be proper."""
        if self.why_unstable and any(term.channel for term in signal):
            return "the loop is not stable"
        for weight in _weights(signal).values():
            if (den := weight.den.poly) is None:
                raise Exhausted("the stability of a weight with a delay in its denominator is not decided")
            if not is_hurwitz(den := den.right_shift(valuation(den))):
                if not is_hurwitz(den.gcd(self.loop.process.modes.content())) or len(signal) > 1:
                    raise Exhausted("the weight has an unstable pole, which the loop may cancel")
                return "the weighted system is not stable"
        has_integrator = any(weight.den.order_at_zero() for weight in _weights(signal).values())
        is_unbounded = has_integrator and self.frequency_response(signal).at_zero()[1] < 0
        return "the weighted system is not stable" if is_unbounded else ""

    def rms_gain(self, signal: Signal, budget: Budget) -> Enclosure:
        """For a function of z alone it comes from the answer to one sample, by Parseval's theorem."""
        if note := self.why_no_norm(signal):
            return Enclosure(INF, note=note)
        response, dt = self.frequency_response(signal), self.loop.dt
        if response.num_in_z is None or self.why_unstable:
            return Enclosure(square_root(mean_square(response, budget)))
        pulse = SampledTrace.of_pieces(self.closed().pulse_response(response.num_in_z), (ZERO,), dt)
        return Enclosure(square_root(pulse.integral(2, None, ZERO, None, budget).value) / dt)

    def worst_peak(self, signal: Signal, budget: Budget) -> Enclosure:
        """With a discrete plant it is the sum of the sizes of the answer to one sample."""
        if self.why_unstable and any(term.channel for term in signal):
            return Enclosure(INF, note="the loop is not stable")
        if not self.loop.process.discrete:
            if (key := (signal, int(ctx.prec))) not in self._peaks:
                self._peaks[key] = worst_peak(self.closed(), signal, budget)
            return self._peaks[key]
        dt, steps = (
            self.loop.dt,
            [replace(x, excitation=replace(x.excitation, transform=x.excitation.transform / Rat(S))) for x in signal],
        )
        ends = [replace(x, gain=-x.gain, excitation=x.excitation.delayed(dt)) for x in steps]
        found = self.trace((*steps, *ends)).integral(1, None, ZERO, None, budget)
        return found if found.value == INF else Enclosure(found.value / dt)

    def residue_energy(self, signal: Signal, pole: Pole) -> Enclosure:
        raise Exhausted("the sampled loop has other modes")

    def pole_bound(self, kind: Literal["decay_rate", "damping"], budget: Budget) -> Enclosure:
        """A pole λ counts as log(λ)/dt. One at z = 0 has no rate, and full damping."""
        closed = self.closed()
        if closed.has_lags and kind == "damping":
            raise SpecError(
                "damping() has no use with a long delay, whose many poles it would rate: bound decay_rate()"
            )
        if not closed.is_dense and closed.shared.degree():
            raise Exhausted("the poles of a delayed loop are not listed when several actuators share one")
        with precision(closed.setup):
            poles = list(closed.all_poles())
            if kind == "damping":
                return Enclosure(-greatest([-ONE, *(-_damping(pole) for pole in poles)]))
            rates = [pole.root.rate for pole in poles if pole.root is not None]
            tiny = [
                pole.modulus.upper().log() / self.loop.dt for pole in poles if pole.root is None and pole.change != -1
            ]
            bounds = [*tiny, closed.circle.root.rate] if closed.has_lags else tiny
        if not all(any(rate > bound for rate in rates) for bound in bounds):
            floor = -arb(greatest([*rates, *bounds])).upper()
            return Enclosure(ball(floor, INF), span=(floor, INF))
        return Enclosure(-greatest(rates)) if rates else Enclosure(INF, note="the loop has no poles but at z = 0")

    def _series(self, count: int) -> Equations:
        """The loop's series at s = 0, to at least that many terms."""
        if self._has_pole_at_one():
            raise Exhausted("the sampled loop has a pole at z = 1")
        return self._smooth_equations(count)

    def _smooth_equations(self, count: int) -> Equations:
        if not any(known >= count for known in self._smooth):
            self._smooth[max(count, 4)] = smooth_equations(self.loop, max(count, 4))
        return self._smooth[min(known for known in self._smooth if known >= count)]

    def _has_pole_at_one(self) -> bool:
        order = shared_integrators(self.loop)
        return not series_of(self._smooth_equations(order + 1).determinant)[order]

    def _hidden_instability(self) -> str:
        """Where a pole lies that the equations do not show, if it is not stable."""
        plant, law = repeated_poles(self.loop).den, self.loop.law.hidden.num
        if not self.loop.process.discrete and not is_hurwitz(plant):
            return rightmost([factor for factor, _ in self.spectrum.factor(plant)])
        return (
            ""
            if is_stable_in_change(law * plant(Z) if self.loop.process.discrete else law)
            else " outside the unit disc"
        )

    def _instability(self, closed: SampledDynamics) -> str:
        if self._has_pole_at_one():
            return _unstable_at(acb(0))
        poles = [*(closed.contour.unstable() if closed.has_lags else ())]
        if not any(map(_is_unstable, poles)):
            poles = list(closed.poles)
        first, proved = closed.characteristic.terms[0][1], [pole for pole in poles if _is_unstable(pole)]
        if all(pole.modulus < 1 for pole in poles):
            return ""
        if not proved and isinstance(first, fmpq_poly) and not closed.has_lags:
            if is_stable_in_change(first):
                return ""
            proved = poles
        if not proved:
            raise Blurred
        return _unstable_at(max(proved, key=lambda pole: pole.modulus.mid()).change)


def _weights(signal: Signal) -> dict[Channel | None, Transfer]:
    """The system that weighs each map."""
    weights: dict[Channel | None, Transfer] = {}
    for term in signal:
        gain = Transfer(Quasi.of(term.gain.num), (term.echo or Quasi.of(1)) * term.gain.den)
        weight = gain * Transfer.of(term.excitation.transform, term.excitation.start)
        weights[term.channel] = weights[term.channel] + weight if term.channel in weights else weight
    return {channel: weight for channel, weight in weights.items() if weight}


def _is_unstable(pole: DiscretePole) -> bool:
    return bool(pole.modulus >= 1 or pole.root is not None and pole.root.rate >= 0)


def _unstable_at(change: acb) -> str:
    point = complex(1 + change)
    digits = 6 if abs(change) > 1e-3 or change == 0 else 12
    where = f"{point.real:.{digits}g}" + (f" ± {abs(point.imag):.6g}j" if change.imag != 0 else "")
    return f"the sampled loop is not stable: it has a closed-loop pole at z = {where}"


def _damping(pole: DiscretePole) -> Number:
    if pole.change == -1 or pole.root is not None and pole.root.is_real:
        return ONE
    if pole.root is None or pole.modulus < arb(2) ** -64:
        rate = -pole.modulus.upper().log()
        return ball(rate / (rate * rate + arb.pi() ** 2).sqrt(), 1)
    turn = abs((1 + pole.change).arg()) if (1 + pole.change).real > 0 else arb.pi() - abs((-1 - pole.change).arg())
    rate = -pole.modulus.log()
    return rate / (rate * rate + turn * turn).sqrt()
