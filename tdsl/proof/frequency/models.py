"""Polynomial models of a frequency response's numerator and denominator on one stretch of the axis."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from flint import acb, acb_poly, arb, arb_poly, ctx, fmpq

from tdsl.proof.balls import split


@dataclass(frozen=True)
class AxisModel:
    """With the stretch mapped to -1 <= x <= 1, a function is within `error` of poly(x) + Σ fast(x)·u(x).

    Each u has size 1. It is a delay that turns too often on the stretch to be expanded.
    """

    poly: acb_poly
    error: arb
    fast: tuple[acb_poly, ...] = ()

    @cached_property
    def spread(self) -> arb:
        """A bound on the function's distance from poly(x)."""
        return sum((size(part) for part in self.fast), self.error)

    @cached_property
    def size(self) -> arb:
        return size(self.poly)

    @cached_property
    def least(self) -> arb:
        """A lower bound on the function's size, which may be negative."""
        return (2 * abs(self.poly[0]) - self.size - self.spread).lower()

    @cached_property
    def parts(self) -> tuple[arb_poly, arb_poly]:
        """The real and the imaginary part of poly(x)."""
        return split(self.poly)

    def doubt(self, other: AxisModel) -> arb:
        """A bound on the distance between the product of the two functions and that of their polynomials."""
        return self.size * other.spread + self.spread * (other.size + other.spread)


def model_terms() -> int:
    """The length of the polynomials."""
    return min(int(ctx.prec) // 32 + 8, 40)


def target_bits() -> int:
    """The relative accuracy that a search over frequency aims at."""
    return min(int(ctx.prec) // 8 + 16, 100)


def delayed_model(terms: Iterable[tuple[fmpq, acb_poly]], error: arb, centre: arb, radius: arb) -> AxisModel:
    """The model of a function within `error` of Σ poly(x)·exp(-jω·delay), where ω = centre + radius·x.

    With K terms, the series of exp(jθx) errs by at most |θx|^K/K!.
    """
    total, count, fast = acb_poly(), model_terms(), []
    for delay, poly in terms:
        if not (angle := radius * abs(delay)) < count / 5:
            fast.append(poly)
            continue
        if delay:
            error += size(poly) * angle**count / arb.fac_ui(count)
            poly *= _delay_series(delay, centre, radius, count)
        total += poly
    return AxisModel(total.truncate(count), (error + size(total.right_shift(count))).upper(), tuple(fast))


def delayed_series(terms: Iterable[tuple[fmpq, acb_poly]], centre: arb, count: int) -> acb_poly:
    """The first Taylor coefficients of Σ poly(x)·exp(-jω·delay), where ω = centre + x."""
    parts = (x.truncate(count) * _delay_series(delay, centre, arb(1), count) if delay else x for delay, x in terms)
    return sum(parts, acb_poly()).truncate(count)


def _delay_series(delay: fmpq, centre: arb, radius: arb, count: int) -> acb_poly:
    series, rate = [acb(0, centre * -delay).exp()], acb(0, radius * -delay)
    for k in range(1, count):
        series.append(series[-1] * rate / k)
    return acb_poly(series)


def size(poly: acb_poly) -> arb:
    """A bound on |poly(x)| for |x| <= 1."""
    return sum(map(abs, poly.coeffs()), arb(0))


def squared(parts: tuple[arb_poly, arb_poly]) -> arb_poly:
    return parts[0] * parts[0] + parts[1] * parts[1]
