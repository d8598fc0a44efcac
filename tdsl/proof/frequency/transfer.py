"""The frequency response of a transfer function, with or without dead time."""

import math
from functools import cached_property

from flint import acb, acb_poly, arb, arb_poly, fmpq

from tdsl.algebra.delayed import Transfer
from tdsl.algebra.numbers import ZERO, to_float
from tdsl.algebra.polynomials import valuation
from tdsl.algebra.rational import Rat
from tdsl.proof.balls import INF, Enclosure, Exhausted, Number, frequency_note
from tdsl.proof.frequency.models import AxisModel, delayed_model, delayed_series
from tdsl.proof.frequency.ratios import size_ratios
from tdsl.proof.frequency.response import FrequencyResponse, corners_of, quotient_bound
from tdsl.proof.rational.norms import pole_in_band, squared_gain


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
        terms = (*self.system.num.terms, *self.system.den.terms)
        sizes = [x for _, poly in terms for x in corners_of(poly.coeffs())] + [1 / to_float(x) for x, _ in terms if x]
        return min(sizes, default=1.0), max(sizes, default=1.0)

    def expand(self, centre: arb, count: int) -> tuple[acb_poly, acb_poly]:
        num, den = (delayed_series(terms, centre, count) for terms in self._about(centre, arb(1)))
        return num, den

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

    def beyond(self, frequency: fmpq) -> tuple[fmpq, arb]:
        """Each term of num - centre·den, and each delayed one of den, is compared with den's first."""
        if self.system.num.degree() > self.system.den.terms[0][1].degree():
            return ZERO, INF
        centre, rests, (first, *others) = self._squared_terms
        ratios = size_ratios([*rests, *others], first, arb(frequency) ** 2, None)
        return centre, quotient_bound(ratios[: len(rests)], ratios[len(rests) :])

    @cached_property
    def _squared_terms(self) -> tuple[fmpq, list[arb_poly], list[arb_poly]]:
        """That centre, and the squared sizes of the terms of num - centre·den and of den, as polynomials in ω²."""
        num, den = self.system.num, self.system.den
        centre = next((poly[den.degree()] for delay, poly in num.terms if not delay), ZERO)
        rests, own = ([arb_poly(squared_gain(poly)) for _, poly in side.terms] for side in (num - den * centre, den))
        return centre, rests, own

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
        num, den = (delayed_model(terms, arb(0), centre, radius) for terms in self._about(centre, radius))
        return num, den

    def loop_gain(self) -> FrequencyResponse:
        if not self.system:
            raise Exhausted("the other loops make the gain at this break infinite at every frequency")
        return TransferResponse(Transfer(self.system.den - self.system.num, self.system.num))

    def _about(self, centre: arb, radius: arb) -> list[list[tuple[fmpq, acb_poly]]]:
        """The terms of num and of den, as polynomials in x, where ω = centre + radius·x."""
        line, sides = acb_poly([acb(0, centre), acb(0, radius)]), (self.system.num, self.system.den)
        return [[(delay, acb_poly(poly)(line)) for delay, poly in side.terms] for side in sides]
