"""The frequency response of a transfer function, with or without dead time."""

from functools import cached_property

from flint import acb, acb_poly, arb, fmpq

from tdsl.algebra.delayed import Quasi, Transfer
from tdsl.algebra.numbers import ZERO, to_float
from tdsl.algebra.polynomials import Poly, majorant, valuation
from tdsl.proof.balls import ANY, Number
from tdsl.proof.scope import FrequencyResponse


class TransferResponse(FrequencyResponse):
    """num(jω)/den(jω). A zero at s = 0 that they share through their delays is still in both."""

    def __init__(self, system: Transfer) -> None:
        self.system, self.rational = system, system.rational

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
        (top, high), (bottom, low) = lowest_term(self.system.num), lowest_term(self.system.den)
        return top / bottom, high - low

    def beyond(self, frequency: fmpq) -> acb:
        """Both sides are divided by the denominator's highest power, and all but their first terms' limits bounded."""
        degree = self.system.den.degree()
        if self.system.relative_degree < 0:
            return acb(ANY, ANY)
        (top, top_rest), (bottom, bottom_rest) = (
            limit_and_rest(side, degree, frequency) for side in (self.system.num, self.system.den)
        )
        if not abs(bottom) > bottom_rest:
            return acb(ANY, ANY)
        radius = arb(0, arb((top_rest + abs(top / bottom) * bottom_rest) / (abs(bottom) - bottom_rest)).upper())
        return acb(radius + top / bottom, radius)


def on_axis(quasi: Quasi, centre: arb, count: int) -> acb_poly:
    """The first Taylor coefficients of quasi(jω) in ω - centre."""
    line, total = acb_poly([acb(0, centre), acb(0, 1)]), acb_poly()
    for delay, poly in quasi.terms:
        part = acb_poly(poly)(line).truncate(count)
        if delay:
            rate = acb(0, -delay)
            series = [(rate * centre).exp()]
            for k in range(1, count):
                series.append(series[-1] * rate / k)
            part = (part * acb_poly(series)).truncate(count)
        total += part
    return total


def lowest_term(quasi: Quasi) -> tuple[fmpq, int]:
    """(c, k) with quasi = c·s^k + ... at 0. One that is not 0 has no zero of a higher order than it has terms."""
    series = quasi.taylor(sum(poly.length() for _, poly in quasi.terms))
    return series[valuation(series)], valuation(series)


def limit_and_rest(quasi: Quasi, degree: int, frequency: fmpq) -> tuple[fmpq, fmpq]:
    """(c, r) with |quasi(jω)/(jω)^degree - c| <= r for all ω >= frequency, where `degree` is at least its own."""
    limit = next((poly[degree] for delay, poly in quasi.terms if not delay), ZERO)
    rest = quasi - Quasi.of(Poly([limit]).left_shift(degree))
    return limit, sum((majorant(poly, frequency) for _, poly in rest.terms), ZERO) / frequency**degree
