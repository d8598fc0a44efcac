"""Exact functions of s with dead time: sums Σ p(s)·exp(-θs), and their ratios."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from flint import acb, acb_poly, fmpq

from tdsl.algebra.numbers import ZERO
from tdsl.algebra.polynomials import Poly
from tdsl.algebra.rational import Rat


@dataclass(frozen=True)
class Quasi:
    """The quasi-polynomial Σ p(s)·exp(-θs). `terms` are (θ, p), with distinct ascending θ and no p that is 0."""

    terms: tuple[tuple[fmpq, Poly], ...] = ()

    @staticmethod
    def of(poly: Poly | fmpq | int, delay: fmpq = ZERO) -> Quasi:
        return Quasi.collect([(delay, Poly(poly))])

    @staticmethod
    def collect(terms: Iterable[tuple[fmpq, Poly]]) -> Quasi:
        sums: dict[fmpq, Poly] = {}
        for delay, poly in terms:
            sums[delay] = sums[delay] + poly if delay in sums else poly
        return Quasi(tuple((delay, sums[delay]) for delay in sorted(sums) if not sums[delay].is_zero()))

    def __add__(self, other: Quasi) -> Quasi:
        return Quasi.collect(self.terms + other.terms)

    def __sub__(self, other: Quasi) -> Quasi:
        return self + -other

    def __neg__(self) -> Quasi:
        return self * -1

    def __mul__(self, other: Quasi | Poly | fmpq | int) -> Quasi:
        factors = other.terms if isinstance(other, Quasi) else ((ZERO, other),)
        return Quasi.collect((early + late, p * q) for early, p in self.terms for late, q in factors)

    def __bool__(self) -> bool:
        return bool(self.terms)

    def __hash__(self) -> int:
        return hash(tuple((delay, poly.degree(), poly.numer()(1)) for delay, poly in self.terms))

    @property
    def poly(self) -> Poly | None:
        """The polynomial that it is, if it has no delay."""
        if any(delay for delay, _ in self.terms):
            return None
        return self.terms[0][1] if self.terms else Poly()

    def degree(self) -> int:
        """The highest power of s in any term; -1 for 0."""
        return max((int(poly.degree()) for _, poly in self.terms), default=-1)

    def content(self) -> Poly:
        """The monic polynomial that divides every term."""
        common = Poly()
        for _, poly in self.terms:
            common = common.gcd(poly)
        return common

    def reduced(self, divisor: Poly, advance: fmpq = ZERO) -> Quasi:
        """The quotient by divisor(s)·exp(-advance·s), where the divisor divides every term."""
        return Quasi(tuple((delay - advance, poly // divisor) for delay, poly in self.terms))

    def taylor(self, count: int) -> Poly:
        """The first terms of the series at s = 0, exactly."""
        total = Poly()
        for delay, poly in self.terms:
            series = [fmpq(1)]
            for k in range(1, count):
                series.append(series[-1] * -delay / k)
            total += (poly * Poly(series)).truncate(count)
        return total

    def at(self, point: acb) -> acb:
        """The value in ball arithmetic."""
        return sum((acb_poly(poly)(point) * (point * -delay).exp() for delay, poly in self.terms), acb(0))


@dataclass(frozen=True, init=False)
class Transfer:
    """num/den, with no polynomial or delay common to both. den starts with a monic term that has no delay.

    A common factor that itself holds a delay may remain, so two that differ as records may be one function.
    """

    num: Quasi
    den: Quasi

    def __init__(self, num: Quasi, den: Quasi) -> None:
        if not den:
            raise ZeroDivisionError("a transfer function with denominator 0")
        den = den if num else Quasi.of(1)
        advance, first = den.terms[0]
        common = num.content().gcd(den.content()) * first.leading_coefficient()
        object.__setattr__(self, "num", num.reduced(common, advance))
        object.__setattr__(self, "den", den.reduced(common, advance))

    @staticmethod
    def of(system: Rat | fmpq | int, delay: fmpq = ZERO) -> Transfer:
        """system·exp(-delay·s)."""
        system = system if isinstance(system, Rat) else Rat(system)
        return Transfer(Quasi.of(system.num, delay), Quasi.of(system.den))

    def __add__(self, other: Transfer) -> Transfer:
        mine, theirs = self.den.content(), other.den.content()
        if (shared := self.den.reduced(mine)) == other.den.reduced(theirs):  # or its zeros would count twice
            return Transfer(self.num * theirs + other.num * mine, shared * (mine * theirs))
        return Transfer(self.num * other.den + other.num * self.den, self.den * other.den)

    def __sub__(self, other: Transfer) -> Transfer:
        return self + -other

    def __neg__(self) -> Transfer:
        return Transfer(-self.num, self.den)

    def __mul__(self, other: Transfer) -> Transfer:
        return Transfer(self.num * other.num, self.den * other.den)

    def __truediv__(self, other: Transfer) -> Transfer:
        return Transfer(self.num * other.den, self.den * other.num)

    def __bool__(self) -> bool:
        return bool(self.num)

    @property
    def rational(self) -> Rat | None:
        """The rational function that it is, if it has no delay."""
        num, den = self.num.poly, self.den.poly
        return None if num is None or den is None else Rat(num, den)

    @property
    def relative_degree(self) -> int:
        return self.den.degree() - self.num.degree()


Transfers = tuple[tuple[Transfer, ...], ...]
"""A matrix of transfer functions, as its rows."""
