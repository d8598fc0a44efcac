"""The frequency response of a transfer function, with or without dead time."""

import math
from functools import cached_property

from flint import acb, acb_poly, arb, fmpq

from tdsl.algebra.delayed import Quasi, Transfer
from tdsl.algebra.numbers import ZERO, to_float
from tdsl.algebra.polynomials import Poly, majorant, valuation
from tdsl.algebra.rational import Rat
from tdsl.proof.balls import INF, Enclosure, Exhausted, Number, frequency_note
from tdsl.proof.frequency.models import AxisModel, model_terms, size, truncated
from tdsl.proof.frequency.response import FrequencyResponse
from tdsl.proof.rational.norms import pole_in_band


class TransferResponse(FrequencyResponse):
    """num(jω)/den(jω). A zero at s = 0 that they share through their delays is still in both."""

    def __init__(self, system: Transfer) -> None:
        self.system, self.rational = system, system.rational
        if len(system.num.terms) <= 1 and (den := system.den.poly) is not None:
            self.magnitude = Rat(system.num.terms[0][1] if system else 0, den)
        elif system:
            self.shared_zeros = min(system.num.order_at_zero(), system.den.order_at_zero())

    @cached_property
    def corners(self) -> tuple[float, float]:
        sizes = []
        for delay, poly in (*self.system.num.terms, *self.system.den.terms):
            terms = [(k, abs(c)) for k, c in enumerate(poly.coeffs()) if c]
            for (k, c), (m, d) in zip(terms, terms[1:]):
                sizes.append(float((arb(c / d).log() / (m - k)).exp()))
            if delay:
                sizes.append(1 / to_float(delay))
        return min(sizes, default=1.0), max(sizes, default=1.0)

    def expand(self, centre: arb, count: int) -> tuple[acb_poly, acb_poly]:
        return on_axis(self.system.num, centre, count), on_axis(self.system.den, centre, count)

    def at_zero(self) -> tuple[Number, int]:
        if not self.system:
            return ZERO, 0
        num, den = self.system.num, self.system.den
        high, low = num.order_at_zero(), den.order_at_zero()
        return num.taylor(high + 1)[high] / den.taylor(low + 1)[low], high - low

    def pole_within(self, low: fmpq, high: fmpq | None) -> Enclosure | None:
        """No zero of the numerator cancels one of the denominator's polynomial factor, unless it is 0."""
        if high is None and self.system.relative_degree < 0:
            return Enclosure(INF, note=frequency_note(math.inf), frequency=math.inf)
        content = self.system.den.content()
        return super().pole_within(low, high) or pole_in_band(content.right_shift(valuation(content)), low, high)

    def beyond(self, frequency: fmpq) -> tuple[fmpq, Number]:
        """Both sides are divided by the denominator's highest power, and all but their first terms' limits bounded."""
        if self.system.relative_degree < 0:
            return ZERO, INF
        (top, top_rest), (bottom, bottom_rest) = (
            limit_and_rest(side, self.system.den.degree(), frequency) for side in (self.system.num, self.system.den)
        )
        if abs(bottom) <= bottom_rest:
            return ZERO, INF
        return top / bottom, (top_rest + abs(top / bottom) * bottom_rest) / (abs(bottom) - bottom_rest)

    def recurring(self) -> list[acb]:
        """At high frequencies only the highest powers count, and their period is 2π over the delays' gcd."""
        if self.system.relative_degree < 0:
            return []
        degree, unit = self.system.den.degree(), ZERO
        sides = [[(delay, p[degree]) for delay, p in x.terms if p[degree]] for x in (self.system.num, self.system.den)]
        for delay, _ in sides[0] + sides[1]:
            unit = unit.gcd(delay)
        found = []
        for turn in (1, -1) if unit else (1,):
            top, bottom = (sum((c * turn ** int(abs(x) / unit) if x else c for x, c in side), ZERO) for side in sides)
            if not bottom:
                break
            found.append(acb(top / bottom))
        return found

    def cover(self, start: fmpq, stop: fmpq) -> tuple[AxisModel, AxisModel]:
        if not start and self.shared_zeros:
            return super().cover(start, stop)
        centre, radius = arb((start + stop) / 2), arb((stop - start) / 2)
        return _model(self.system.num, centre, radius), _model(self.system.den, centre, radius)

    def loop_gain(self) -> FrequencyResponse:
        if not self.system:
            raise Exhausted("the other loops make the gain at this break infinite at every frequency")
        return TransferResponse(Transfer(self.system.den - self.system.num, self.system.num))


def _model(quasi: Quasi, centre: arb, radius: arb) -> AxisModel:
    """With K terms, the series of exp(jθx) errs by at most |θx|^K/K!."""
    line, count = acb_poly([acb(0, centre), acb(0, radius)]), model_terms()
    total, error, fast = acb_poly(), arb(0), []
    for delay, poly in quasi.terms:
        part, angle = acb_poly(poly)(line), radius * delay
        if not angle < count / 5:
            fast.append(part)
            continue
        if delay:
            error += size(part) * angle**count / arb.fac_ui(count)
            part *= turning(acb(0, -angle), (acb(0, -delay) * centre).exp(), count)
        total += part
    return truncated(total, error, tuple(fast))


def turning(rate: acb, first: acb, count: int) -> acb_poly:
    """The first terms of the series of first·exp(rate·x)."""
    series = [first]
    for k in range(1, count):
        series.append(series[-1] * rate / k)
    return acb_poly(series)


def on_axis(quasi: Quasi, centre: arb, count: int) -> acb_poly:
    """The first Taylor coefficients of quasi(jω) in ω - centre."""
    line, total = acb_poly([acb(0, centre), acb(0, 1)]), acb_poly()
    for delay, poly in quasi.terms:
        part = acb_poly(poly)(line).truncate(count)
        if delay:
            rate = acb(0, -delay)
            part = (part * turning(rate, (rate * centre).exp(), count)).truncate(count)
        total += part
    return total


def limit_and_rest(quasi: Quasi, degree: int, frequency: fmpq) -> tuple[fmpq, fmpq]:
    """(c, r) with |quasi(jω)/(jω)^degree - c| <= r for all ω >= frequency, where `degree` is at least its own."""
    limit = next((poly[degree] for delay, poly in quasi.terms if not delay), ZERO)
    rest = quasi - Quasi.of(Poly([limit]).left_shift(degree))
    return limit, sum((majorant(poly, frequency) for _, poly in rest.terms), ZERO) / frequency**degree
