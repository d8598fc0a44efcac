"""Stability margins, from the exact crossover polynomials of L = PC. No frequency grid is involved."""

import math
from dataclasses import dataclass

from flint import acb, acb_poly, arb

from tdsl.algebra.errors import Undecided
from tdsl.algebra.numbers import precision
from tdsl.algebra.polynomials import Poly, S, shared_part, valuation
from tdsl.algebra.rational import Rat
from tdsl.proof.balls import Exhausted, Number, approximate, is_tight
from tdsl.proof.prover import PRECISIONS, settle
from tdsl.proof.rational.norms import rational_peak_gain as peak_gain
from tdsl.proof.rational.norms import squared_gain
from tdsl.proof.rational.realroots import positive_roots
from tdsl.proof.rational.scope import RationalScope
from tdsl.system.rational import RationalLoop


@dataclass(frozen=True)
class Margins:
    """How far the loop is from instability. An unstable loop has ms = inf and margins of 0.

    `ms` is the peak of |S|. The gain may rise by `gain_up_db` or fall by `gain_down_db`, and the phase may move either
    way by `phase_deg`; none is negative, and inf means no limit. `crossover` is where the phase margin is least, in
    radians per unit of t (nan if |L| is never 1). `delay` is the least delay that destabilises, in units of t.
    `controller_stable` says that the controller has no pole in the open right half-plane. It may have poles on the
    imaginary axis, as an integrator and the internal model of a sinusoid do.
    """

    ms: float
    gain_up_db: float
    gain_down_db: float
    phase_deg: float
    crossover: float
    delay: float
    controller_stable: bool

    def __str__(self) -> str:
        if math.isinf(self.ms):
            return "no margins: the loop is not stable"
        at = "" if math.isnan(self.crossover) else f" at ω = {self.crossover:.4g}"
        limits = {
            "gain": " / ".join(f"{x:+.3g} dB" for x in (self.gain_up_db, -self.gain_down_db) if math.isfinite(x)),
            "phase": f"{self.phase_deg:.3g}°{at}" if math.isfinite(self.phase_deg) else "",
            "delay": f"{self.delay:.3g}" if math.isfinite(self.delay) else "",
        }
        parts = [f"Ms {self.ms:.4g}", *(f"{name} {limit or 'unlimited'}" for name, limit in limits.items())]
        return ", ".join(parts) + ("" if self.controller_stable else "; the controller itself is not stable")


def margins(loop: RationalLoop) -> Margins:
    with precision(PRECISIONS[0]):
        return _margins(loop)


def _margins(loop: RationalLoop) -> Margins:
    scope = RationalScope(loop, {})
    controller_stable = _never_grows(Rat(loop.d, loop.c).den, scope)
    if scope.instability():
        return Margins(math.inf, 0.0, 0.0, 0.0, math.nan, 0.0, controller_stable)
    gain = Rat(loop.b * loop.d, loop.a * loop.c)
    ms = approximate(settle(lambda _: peak_gain(Rat(gain.den, gain.den + gain.num))).value)
    # Multiplying L by k puts a closed-loop pole on the axis, or at infinity, exactly where L = -1/k.
    critical = [-1 / value for value in _real_values(gain) if value < 0]
    up = min((_decibels(k) for k in critical if k > 1), default=math.inf)
    down = min((-_decibels(k) for k in critical if k < 1), default=math.inf)
    unity = squared_gain(gain.num) - squared_gain(gain.den)
    if unity.is_zero():  # |L| = 1 throughout, so the angle to -1 follows from the distance to it
        return Margins(ms, up, down, math.degrees(2 * math.asin(min(1, 0.5 / ms))), math.nan, 0.0, controller_stable)
    lags = [(float((-value).arg()), float(frequency)) for frequency, value in _response_at(gain, unity)]
    phase, crossover = min(((abs(math.degrees(lag)), at) for lag, at in lags), default=(math.inf, math.nan))
    rolls_off = gain.relative_degree >= 0 and abs(gain.num[gain.den.degree()]) < 1
    delay = min((lag % math.tau / at for lag, at in lags), default=math.inf) if rolls_off else 0.0
    return Margins(ms, up, down, phase, crossover, delay, controller_stable)


def _never_grows(den: Poly, scope: RationalScope) -> bool:
    """Whether no root is to the right of the axis. Those on it are roots of den(-s) too, and have ω² = -s² > 0."""
    den = den.right_shift(valuation(den))
    mirrored = den.gcd(den(-S))
    if not scope.is_stable(den // mirrored):
        return False
    squares = Poly(mirrored.coeffs()[::2])(-S)
    distinct = squares.degree() - squares.gcd(squares.derivative()).degree()
    return bool(not distinct or len(_frequencies(squares)) == distinct)


def _frequencies(poly: Poly) -> list[arb]:
    """ω at each positive root ω² of poly."""
    try:
        return [x.sqrt() for x in positive_roots(poly)]
    except Exhausted as error:
        raise Undecided(f"The margins could not be found: {error}.") from None


def _real_values(gain: Rat) -> list[Number]:
    """L(jω) wherever it is real and finite, ω = 0 and ω = ∞ included."""
    values: list[Number] = [gain.num[0] / gain.den[0]] if gain.den[0] else []
    if gain.relative_degree == 0:
        values.append(gain.num.leading_coefficient())
    imaginary = Poly((gain.num * gain.den(-S)).coeffs()[1::2])(-S)
    if imaginary.is_zero():
        return values
    imaginary //= shared_part(imaginary, squared_gain(gain.num * gain.den))
    return values + [value.real for _, value in _response_at(gain, imaginary)]


def _response_at(gain: Rat, poly: Poly) -> list[tuple[arb, acb]]:
    """ω and L(jω) at each positive root ω² of poly."""
    for bits in PRECISIONS:
        with precision(bits):
            frequencies = _frequencies(poly)
            num, den = acb_poly(gain.num), acb_poly(gain.den)
            values = [num(acb(0, frequency)) / den(acb(0, frequency)) for frequency in frequencies]
            if all(is_tight(abs(value), 60) and is_tight(abs(1 + value), 50) for value in values):
                return list(zip(frequencies, values))
    raise Undecided(f"The margins could not be found at {PRECISIONS[-1]} bits.")


def _decibels(gain: Number) -> float:
    return float(20 * arb(gain).log() / arb(10).log())
