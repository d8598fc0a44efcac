"""Exact functions of s with dead time: sums Σ p(s)·exp(-θs), and their ratios."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from operator import itemgetter

from flint import acb, acb_poly, fmpq, fmpq_mpoly, fmpq_mpoly_ctx

from tdsl.algebra.errors import LimitExceeded
from tdsl.algebra.numbers import ZERO
from tdsl.algebra.polynomials import Poly, valuation
from tdsl.algebra.rational import Rat

MAX_TERMS = 5000
"""The most distinct delays in a quasi-polynomial, which for a closed loop are sums of those in its parts."""

MAX_STEPS = 10_000
"""Common factors that hold delays are sought on a grid of time that has at most this many steps."""


@dataclass(frozen=True)
class Quasi:
    """The quasi-polynomial Σ p(s)·exp(-θs). `terms` are (θ, p), with distinct ascending θ and no p that is 0."""

    terms: tuple[tuple[fmpq, Poly], ...] = ()

    @staticmethod
    def of(poly: Poly | fmpq | int, delay: fmpq = ZERO) -> Quasi:
        return Quasi(((delay, Poly(poly)),) if poly else ())

    @staticmethod
    def collect(terms: Iterable[tuple[fmpq, Poly]]) -> Quasi:
        sums: list[tuple[fmpq, Poly]] = []
        for delay, poly in sorted(terms, key=itemgetter(0)):  # a fraction is far quicker to compare than to hash
            sums.append((delay, sums.pop()[1] + poly if sums and sums[-1][0] == delay else poly))
        if len(sums) > MAX_TERMS:
            raise LimitExceeded(
                f"the delays add up in more than {MAX_TERMS} ways, which is the limit: round them to multiples of one "
                "short time"
            )
        return Quasi(tuple(term for term in sums if term[1]))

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
        return hash(tuple((delay.p, poly.degree(), poly.numer()(1)) for delay, poly in self.terms))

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

    def normalised(self) -> Quasi:
        """The function with the same zeros whose first term is monic and has no delay."""
        advance, first = self.terms[0]
        return self.reduced(Poly([first.leading_coefficient()]), advance)

    def quotient(self, divisor: Quasi) -> Quasi | None:
        """The quasi-polynomial self/divisor, or None if that is not one. Its delays may be negative."""
        (lag, first), *later = divisor.terms
        if not later:
            divided = [(delay - lag, *divmod(poly, first)) for delay, poly in self.terms]
            return None if any(left for _, _, left in divided) else Quasi(tuple(term[:2] for term in divided))
        remainder = dict(self.terms)
        terms: list[tuple[fmpq, Poly]] = []
        while remainder:
            delay = min(remainder)
            factor, left = divmod(remainder.pop(delay), first)
            if left or delay - lag + divisor.terms[-1][0] > self.terms[-1][0] or len(terms) > MAX_TERMS:
                return None
            terms.append((delay - lag, factor))
            for other, poly in later:
                if rest := remainder.pop(delay - lag + other, Poly()) - factor * poly:
                    remainder[delay - lag + other] = rest
        return Quasi(tuple(terms))

    def __floordiv__(self, divisor: Quasi) -> Quasi:
        if (quotient := self.quotient(divisor)) is None:
            raise ArithmeticError("the division of two quasi-polynomials leaves a remainder")
        return quotient

    def gcd(self, other: Quasi) -> Quasi:
        """The normalised greatest common divisor of two that are not 0."""
        mine, theirs = self.content(), other.content()
        common = mine.gcd(theirs)
        if len(self.terms) == 1 or len(other.terms) == 1:
            return Quasi.of(common)
        first, second = self.reduced(mine).normalised(), other.reduced(theirs).normalised()
        for divisor, multiple in ((first, second), (second, first)):
            if multiple.quotient(divisor) is not None:
                return divisor * common
        step = common_step((first, second))
        return _from_grid(_on_grid(first, step).gcd(_on_grid(second, step)), step) * common

    def lcm(self, other: Quasi) -> Quasi:
        return self * (other // self.gcd(other))

    def factors(self, step: fmpq) -> list[Quasi]:
        """The distinct irreducible factors of one that is normalised, as a polynomial in s and exp(-step·s)."""
        content = self.content()
        found = [Quasi.of(factor).normalised() for factor, _ in content.factor()[1]]
        if len(self.terms) > 1:
            found += [_from_grid(factor, step) for factor, _ in _on_grid(self.reduced(content), step).factor()[1]]
        return found

    def order_at_zero(self) -> int:
        """The multiplicity of the zero at s = 0 of one that is not 0."""
        count = 1
        while (series := self.taylor(count)).is_zero():
            count *= 2
        return valuation(series)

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


def common_step(functions: Iterable[Quasi]) -> fmpq:
    """The longest time of which every delay in them is a multiple; 0 if they have none."""
    step = ZERO
    for function in functions:
        for delay, _ in function.terms:
            step = step.gcd(delay)
    return step


def _on_grid(function: Quasi, step: fmpq) -> fmpq_mpoly:
    """The polynomial in s and x = exp(-step·s)."""
    if function.terms[-1][0] > MAX_STEPS * step:
        raise LimitExceeded(
            f"the delays in a denominator are not multiples of one time within {MAX_STEPS} steps, so its factors "
            "cannot be found: round them to four digits"
        )
    terms = {(k, int(delay / step)): c for delay, poly in function.terms for k, c in enumerate(poly.coeffs()) if c}
    return fmpq_mpoly_ctx.get(("s", "x")).from_dict(terms)


def _from_grid(function: fmpq_mpoly, step: fmpq) -> Quasi:
    return Quasi.collect((step * n, Poly([c]).left_shift(int(k))) for (k, n), c in function.terms()).normalised()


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

    def lowest_terms(self) -> Transfer:
        """The same function, without the common factors that hold delays either."""
        if len(self.num.terms) < 2 or len(self.den.terms) < 2:
            return self
        common = self.num.gcd(self.den)
        return Transfer(self.num // common, self.den // common)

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
