"""Exact polynomials in s, as FLINT's `fmpq_poly` (coefficients ascend). They are never changed in place."""

import copyreg
import math
from collections.abc import Iterable
from typing import TypeAlias

from flint import fmpq, fmpq_mat, fmpq_poly

Poly: TypeAlias = fmpq_poly
S = Poly([0, 1])

# Records that hold FLINT's polynomials and matrices are sent to worker processes.
copyreg.pickle(fmpq_poly, lambda p: (fmpq_poly, (p.coeffs(),)))
copyreg.pickle(fmpq_mat, lambda m: (fmpq_mat, (m.nrows(), m.ncols(), m.entries())))

Pole = tuple[fmpq, fmpq]
"""A real pole (re, 0), or a conjugate pair (re, im) with im > 0."""


def monic(p: Poly) -> Poly:
    return p / p.leading_coefficient()


def pole_factor(pole: Pole) -> Poly:
    """The monic real polynomial of a real pole or a pair."""
    re, im = pole
    return Poly([re * re + im * im, -2 * re, 1]) if im else Poly([-re, 1])


def from_poles(poles: Iterable[Pole]) -> Poly:
    product = Poly([1])
    for pole in poles:
        product *= pole_factor(pole)
    return product


def least_multiple(polys: Iterable[Poly]) -> Poly:
    """The least common multiple of non-zero polynomials. It is monic if they are."""
    multiple = Poly([1])
    for p in polys:
        multiple *= p // multiple.gcd(p)
    return multiple


def valuation(p: Poly) -> int:
    """The multiplicity of the root 0 of a non-zero polynomial."""
    return next(k for k, coefficient in enumerate(p.coeffs()) if coefficient)


def shared_part(p: Poly, other: Poly) -> Poly:
    """The monic factor of p that holds, with their multiplicity in p, the roots that `other` has too."""
    part, common = Poly([1]), p.gcd(other)
    while common.degree() > 0:
        part, p = part * common, p // common
        common = p.gcd(common)
    return part


def inverse_mod(p: Poly, modulus: Poly) -> Poly:
    """The inverse of p modulo a polynomial coprime to it."""
    return (p % modulus).xgcd(modulus)[1]


def majorant(p: Poly, radius: fmpq) -> fmpq:
    """The sum of the sizes of the terms where |s| = radius, which bounds |p| there."""
    return Poly([abs(c) for c in p.coeffs()])(radius)


def pade(delay: fmpq, order: int) -> tuple[Poly, Poly]:
    """The numerator and the denominator of Padé's approximant of exp(-delay·s)."""
    lag = Poly([fmpq(math.comb(order, k), math.perm(2 * order, k)) for k in range(order + 1)])
    return lag(S * -delay), lag(S * delay)


def is_hurwitz(p: Poly) -> bool:
    """Whether every root has a negative real part, by Routh's recursion in exact arithmetic."""
    if p.is_zero():
        return False
    descending = monic(p).coeffs()[::-1]
    if any(coefficient <= 0 for coefficient in descending):
        return False
    upper, lower = descending[0::2], descending[1::2]
    while lower:
        if lower[0] <= 0:
            return False
        ratio = upper[0] / lower[0]
        upper, lower = lower, [x - ratio * y for x, y in zip(upper[1:], [*lower[1:], 0])]
    return True


def to_half_plane(p: Poly) -> Poly:
    """A polynomial in z, with (1 + s)/(1 - s) for z. Roots in the unit disc go to the left half-plane."""
    mapped, power = Poly(), Poly([1])
    for coefficient in reversed(p.coeffs()):
        mapped, power = mapped * (1 + S) + power * coefficient, power * (1 - S)
    return mapped


def is_schur(p: Poly) -> bool:
    """Whether every root of a polynomial in z is inside the unit circle."""
    p = p.right_shift(valuation(p)) if p else p
    mapped = to_half_plane(p)
    return mapped.degree() == p.degree() and is_hurwitz(mapped)
