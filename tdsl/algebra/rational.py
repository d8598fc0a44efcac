"""Exact rational functions of s."""

from __future__ import annotations

from flint import fmpq

from tdsl.algebra.polynomials import Poly


class Rat:
    """num/den in lowest terms, with den monic. Immutable and hashable."""

    __slots__ = ("den", "num")

    def __init__(self, num: Poly | fmpq | int, den: Poly | fmpq | int = 1) -> None:
        num, den = Poly(num), Poly(den)
        if den.is_zero():
            raise ZeroDivisionError("a rational function with denominator 0")
        common = num.gcd(den) * den.leading_coefficient()
        self.num: Poly = num // common
        self.den: Poly = den // common

    def __add__(self, other: Rat) -> Rat:
        return Rat(self.num * other.den + other.num * self.den, self.den * other.den)

    def __sub__(self, other: Rat) -> Rat:
        return self + -other

    def __neg__(self) -> Rat:
        return Rat(-self.num, self.den)

    def __mul__(self, other: Rat | fmpq | int) -> Rat:
        if isinstance(other, Rat):
            return Rat(self.num * other.num, self.den * other.den)
        return Rat(self.num * other, self.den)

    def __truediv__(self, other: Rat) -> Rat:
        return Rat(self.num * other.den, self.den * other.num)

    def __pow__(self, power: int) -> Rat:
        return Rat(self.num**power, self.den**power) if power >= 0 else Rat(self.den**-power, self.num**-power)

    def __bool__(self) -> bool:
        return not self.num.is_zero()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Rat) and self.num == other.num and self.den == other.den

    def __hash__(self) -> int:
        return hash((self.num.degree(), self.den.degree(), self.num.numer()(1), self.den.numer()(1)))

    def __repr__(self) -> str:
        return f"({self.num.str(var='s')})/({self.den.str(var='s')})"

    def __reduce__(self) -> tuple[type[Rat], tuple[Poly, Poly]]:
        return Rat, (self.num, self.den)

    @property
    def relative_degree(self) -> int:
        """deg den - deg num: positive when strictly proper."""
        return int(self.den.degree() - self.num.degree())

    def at(self, point: complex) -> complex:
        """The value in floating point."""
        return _horner(self.num, point) / _horner(self.den, point)


def _horner(p: Poly, point: complex) -> complex:
    value = 0j
    for coefficient in reversed(p.coeffs()):
        value = value * point + float(coefficient)
    return value
