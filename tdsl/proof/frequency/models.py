"""Polynomial models of a frequency response's numerator and denominator on one stretch of the axis."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from flint import acb_poly, arb, arb_poly, ctx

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


def truncated(poly: acb_poly, error: arb, fast: tuple[acb_poly, ...] = ()) -> AxisModel:
    """The model whose higher terms have become part of its error."""
    count = model_terms()
    return AxisModel(poly.truncate(count), (error + size(poly.right_shift(count))).upper(), fast)


def size(poly: acb_poly) -> arb:
    """A bound on |poly(x)| for |x| <= 1."""
    return sum(map(abs, poly.coeffs()), arb(0))


def squared(parts: tuple[arb_poly, arb_poly]) -> arb_poly:
    return parts[0] * parts[0] + parts[1] * parts[1]
