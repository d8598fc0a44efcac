"""Exact functions of s and the parameters, as quotients of polynomials.

Whatever is not rational in s is a variable of its own: each delay exp(-θ s), and in a sampled loop the hold and each
sum of aliases. An identity between such polynomials holds whatever those variables stand for.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import count, islice

import numpy as np
from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx
from numpy.typing import NDArray

from tdsl.proof.sets.box import Box, OutOfReach, by_power, to_double
from tdsl.runtime.clock import checkpoint

MAX_DELAYS = 32
"""The most distinct delays and joints of inputs in one clause, with those of the loop."""

MAX_ALIASES = 24
MAX_TERMS = 20_000


class Quotient:
    """num/den in lowest terms. Immutable and hashable."""

    def __init__(self, num: fmpq_mpoly, den: fmpq_mpoly | None = None) -> None:
        checkpoint()
        den = num.context().constant(1) if den is None else den
        if den.is_zero():
            raise OutOfReach("a denominator is 0")
        if max(len(num), len(den)) > MAX_TERMS:
            raise OutOfReach(f"the closed loop has over {MAX_TERMS} terms in the parameters")
        common = num.gcd(den) * den.leading_coefficient()
        self.num: fmpq_mpoly = num / common
        self.den: fmpq_mpoly = den / common

    def __add__(self, other: Quotient | fmpq | int) -> Quotient:
        other = self._like(other)
        common = self.den.gcd(other.den)
        mine, theirs = self.den / common, other.den / common
        return Quotient(self.num * theirs + other.num * mine, self.den * theirs)

    def __neg__(self) -> Quotient:
        return self * -1

    def __sub__(self, other: Quotient | fmpq | int) -> Quotient:
        return self + -other

    def __mul__(self, other: Quotient | fmpq | int) -> Quotient:
        other = self._like(other)
        return Quotient(self.num * other.num, self.den * other.den)

    def __truediv__(self, other: Quotient | fmpq | int) -> Quotient:
        return self * self._like(other) ** -1

    def __pow__(self, power: int) -> Quotient:
        num, den = (self.num, self.den) if power >= 0 else (self.den, self.num)
        return Quotient(num ** abs(power), den ** abs(power))

    def __bool__(self) -> bool:
        return not self.num.is_zero()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Quotient) and self.num == other.num and self.den == other.den

    def __hash__(self) -> int:
        return self._hash

    def __repr__(self) -> str:
        return f"({self.num})/({self.den})"

    @cached_property
    def _hash(self) -> int:
        return hash((len(self.num), len(self.den), self.num.degrees(), self.num.leading_coefficient()))

    @property
    def number(self) -> fmpq | None:
        """The number that it is, if it is one."""
        return self.num.leading_coefficient() if self.num.is_constant() and self.den.is_constant() else None

    @cached_property
    def factors(self) -> tuple[fmpq, list[tuple[Quotient, int]]]:
        """A number, and irreducible polynomials with their powers. Those of the denominator come last."""
        (top, above), (bottom, below) = self.num.factor(), self._denominator
        return top / bottom, [(Quotient(x), int(k)) for x, k in above] + [(x, -k) for x, k in below]

    @property
    def divisors(self) -> list[tuple[Quotient, int]]:
        """The denominator's irreducible factors, with their powers."""
        return self._denominator[1]

    @cached_property
    def _denominator(self) -> tuple[fmpq, list[tuple[Quotient, int]]]:
        number, factors = self.den.factor()
        return number, [(Quotient(x), int(k)) for x, k in factors]

    @cached_property
    def uses(self) -> list[bool]:
        """For each variable, whether it occurs."""
        return [above > 0 or below > 0 for above, below in zip(self.num.degrees(), self.den.degrees())]

    @cached_property
    def sides(self) -> tuple[Quotient, Quotient]:
        return Quotient(self.num), Quotient(self.den)

    def _like(self, other: Quotient | fmpq | int) -> Quotient:
        return other if isinstance(other, Quotient) else Quotient(self.num.context().constant(other))


def divides(factor: Quotient, poly: Quotient) -> bool:
    return (poly / factor).den.is_constant()


def common_multiple(polys: Sequence[Quotient]) -> Quotient:
    total = polys[0]
    for poly in polys[1:]:
        total *= (poly / total).sides[0]
    return total


@dataclass(frozen=True)
class Group:
    """The terms of a polynomial that share a delay, and powers of the hold and of the aliases.

    `coefficients` are those of the powers of s, lowest first. They are polynomials in the parameters.
    """

    delay: Quotient
    hold: int
    aliases: tuple[int, ...]
    coefficients: list[fmpq_mpoly]


class Variables:
    """The parameters on a box, s, and the functions of s that have been given a variable.

    With a sample time dt, `hold` is (1 - exp(-s·dt))/(s·dt), and the alias of G is Σ G(s + 2πj·m/dt) over m ≠ 0.
    """

    def __init__(self, box: Box, dt: fmpq | None = None) -> None:
        self.box, self.dt, self.count = box, dt, len(box.ranges)
        self._ring = fmpq_mpoly_ctx.get(("x", self.count + 2 + MAX_DELAYS + MAX_ALIASES), "lex")
        self._first_alias = self.count + 2 + MAX_DELAYS
        self.delays: list[Quotient] = []
        self.aliased: list[Quotient] = []
        self._groups: dict[Quotient, list[Group]] = {}
        self._gathered: dict[Quotient, tuple[Quotient, list[tuple[Quotient, int]]]] = {}
        self._tables: dict[Quotient, tuple[NDArray, list[NDArray]]] = {}
        self.s, self.hold = self.variable(self.count), self.variable(self.count + 1)
        self.zero, self.one = self.number(0), self.number(1)

    def variable(self, index: int) -> Quotient:
        return Quotient(self._ring.gen(index))

    def number(self, value: fmpq | int) -> Quotient:
        return Quotient(self._ring.constant(value))

    def polynomial(self, coefficients: Sequence[fmpq]) -> Quotient:
        """The polynomial in s."""
        return Quotient(sum((c * self.s.num**k for k, c in enumerate(coefficients)), self.zero.num))

    def delayed(self, delay: Quotient | fmpq) -> Quotient:
        """exp(-delay·s)."""
        delay = self.one * delay
        if not delay:
            return self.one
        if delay not in self.delays and not self.is_nonnegative(delay):
            raise OutOfReach("a delay may be negative")
        return self.variable(self.count + 2 + _slot(self.delays, delay, MAX_DELAYS, "delays and joints"))

    def alias(self, function: Quotient) -> Quotient:
        """A factor that is the same at every alias stays outside: a function of the parameters, or whole samples."""
        if not function:
            return function
        number, factors = function.factors
        outside = math.prod((x**power for x, power in factors if self._is_periodic(x)), start=self.number(number))
        slot = _slot(self.aliased, function / outside, MAX_ALIASES, "sampled paths")
        return outside * self.variable(self._first_alias + slot)

    def is_nonnegative(self, value: Quotient, box: Box | None = None, strictly: bool = False) -> bool:
        """Whether a function of the parameters is proved to have a value, and no negative one, all over the box."""
        box = box or self.box
        return any(
            box.is_nonnegative(value.den * sign, strictly=True) and box.is_nonnegative(value.num * sign, strictly)
            for sign in (1, -1)
        )

    def is_nonzero(self, value: Quotient) -> bool:
        """The same for one that keeps its sign, and is never 0."""
        return any(self.is_nonnegative(value * sign, strictly=True) for sign in (1, -1))

    def is_static(self, function: Quotient) -> bool:
        """Whether it depends on the parameters alone."""
        return not any(function.uses[self.count :])

    def is_fixed(self, function: Quotient) -> bool:
        """Whether it is the same all over the box."""
        delays = (x for x, is_used in zip(self.delays, function.uses[self.count + 2 :]) if is_used)
        aliased = (x for x, is_used in zip(self.aliased, function.uses[self._first_alias :]) if is_used)
        return not any(function.uses[: self.count]) and all(map(self.is_fixed, (*delays, *aliased)))

    def is_sampled(self, function: Quotient) -> bool:
        return function.uses[self.count + 1] or self.has_alias(function)

    def has_alias(self, function: Quotient) -> bool:
        return any(function.uses[self._first_alias :])

    def has_delay(self, function: Quotient) -> bool:
        return any(function.uses[self.count + 2 : self._first_alias])

    def pole_factors(self, function: Quotient) -> list[tuple[Quotient, int]]:
        """The denominator's factors that hold s, other than s itself, with their powers."""
        return [(x, power) for x, power in function.divisors if x != self.s and not self.is_static(x)]

    def relative_degree(self, function: Quotient) -> int:
        return int(function.den.degrees()[self.count] - function.num.degrees()[self.count])

    def leading(self, function: Quotient, order: int) -> Quotient:
        """The limit of s^order·function at high frequencies, which may hold delays; 0 if it falls faster."""
        if not function or self.relative_degree(function) > order:
            return self.zero
        if self.relative_degree(function) < order:
            raise OutOfReach("a signal holds the derivative of an impulse")
        return Quotient(*(by_power(side, self.count)[-1] for side in (function.num, function.den)))

    def echoes(self, limit: Quotient, count: int = 0) -> tuple[list[tuple[Quotient, Quotient]], Quotient]:
        """A function of delays as Σ a·exp(-θ s), in pairs (θ, a), and what that leaves out.

        A delay in the denominator makes the sum endless. It is then followed for `count` rounds of each factor.
        """
        finite = limit
        for factor, power in self.pole_factors(limit):
            first = self.groups(factor)[0]
            if first.delay:
                raise OutOfReach("a signal looks ahead in time")
            finite *= (self.one - (self.one - factor / Quotient(first.coefficients[0])) ** (count + 1)) ** power
        num, den = finite.sides
        return [(group.delay, Quotient(group.coefficients[0]) / den) for group in self.groups(num)], limit - finite

    def shared_delay(self, functions: Sequence[Quotient]) -> tuple[Quotient, Quotient]:
        """θ and exp(-θ s), for the product of the delays that divide every function."""
        first = self.count + 2
        monomials = [powers for function in functions for powers in function.num.monoms()]
        delay, factor = self.zero, self.one
        for k, own in enumerate(self.delays):
            if power := int(min((powers[first + k] for powers in monomials), default=0)):
                delay, factor = delay + own * power, factor * self.variable(first + k) ** power
        return delay, factor

    def gathered(self, function: Quotient) -> tuple[Quotient, list[tuple[Quotient, int]]]:
        """Its factors and their powers, in a form that is quick to enclose.

        The first is all that depends on the parameters alone. The numerator's plain polynomials in s make one factor,
        and so do the powers of a delay. Factors without parameters come before the others.
        """
        if function not in self._gathered:
            number, factors = function.factors
            static, plain, others = self.number(number), self.one, []
            for factor, power in factors:
                if self.is_static(factor):
                    static *= factor**power
                elif power > 0 and not any(factor.uses[self.count + 1 :]):
                    plain *= factor**power
                elif len(factor.num) == 1 and self.has_delay(factor):
                    others.append((factor ** abs(power), 1 if power > 0 else -1))
                else:
                    others.append((factor, power))
            others = others if plain == self.one else [(plain, 1), *others]
            self._gathered[function] = static, sorted(others, key=lambda x: not self.is_fixed(x[0]))
        return self._gathered[function]

    def groups(self, poly: Quotient) -> list[Group]:
        """Those of a polynomial. The one without delay, hold or alias is first, if there is one."""
        if poly not in self._groups:
            own, blank = self.count + 1, (0,) * (self._ring.nvars() - self.count - 1)
            terms: dict[tuple[int, ...], dict[tuple[int, ...], fmpq]] = {}
            for powers, coefficient in poly.num.terms():
                terms.setdefault(tuple(map(int, powers[own:])), {})[powers[:own] + blank] = coefficient
            merged: dict[tuple[Quotient, int, tuple[int, ...]], fmpq_mpoly] = {}
            for (hold, *others), part in sorted(terms.items()):
                delay = sum((x * k for x, k in zip(self.delays, others) if k), self.zero)
                key = delay, hold, tuple(others[MAX_DELAYS:])
                merged[key] = merged.get(key, self.zero.num) + self._ring.from_dict(part)
            self._groups[poly] = [Group(*key, by_power(x, self.count)) for key, x in merged.items() if not x.is_zero()]
        return self._groups[poly]

    def tables(self, poly: Quotient) -> tuple[NDArray, list[NDArray]]:
        """The exponents of the parameters' monomials, and for each group their weights in each coefficient."""
        if poly not in self._tables:
            parts = [[c.to_dict() for c in group.coefficients] for group in self.groups(poly)]
            powers = sorted({key for part in parts for terms in part for key in terms})
            tables = [[[to_double(terms.get(key, 0)) for terms in part] for key in powers] for part in parts]
            self._tables[poly] = np.array([key[: self.count] for key in powers], int), list(map(np.array, tables))
        return self._tables[poly]

    def principal_part(self, function: Quotient) -> list[Quotient]:
        """The coefficients of 1/s, 1/s², ... at 0. Those of the inverse transform's 1, t, t²/2, ... are the same."""
        if not function:
            return []
        num, den = (self._series(side) for side in function.sides)
        order, first = next(((k, x) for k, x in zip(range(50), den) if x), (0, self.zero))
        rest, quotient = list(islice(den, max(order - 1, 0))), list[Quotient]()
        for top in islice(num, order):
            quotient.append((top - sum((x * y for x, y in zip(rest, quotient[::-1])), self.zero)) / first)
        if not first or any(map(self.has_alias, quotient)):
            raise OutOfReach("a sampled signal follows an input that grows")
        return quotient[next((k for k, x in enumerate(quotient) if x), order) :][::-1]

    def _is_periodic(self, poly: Quotient) -> bool:
        lags = ((group.delay / self.dt).number for group in self.groups(poly))
        is_plain = not (poly.uses[self.count] or self.is_sampled(poly))
        return is_plain and all(lag is not None and lag.q == 1 for lag in lags)

    def _series(self, poly: Quotient) -> Iterator[Quotient]:
        """The Taylor coefficients at s = 0, in which an alias stays as it is."""
        for order in count():
            total = self.zero
            for group in self.groups(poly):
                series = [(-group.delay) ** k / math.factorial(k) for k in range(order + 1)]
                for _ in range(group.hold):
                    hold = [(-self.dt) ** k / math.factorial(k + 1) for k in range(order + 1)]  # type: ignore[operator]
                    series = [sum((series[i] * hold[k - i] for i in range(k + 1)), self.zero) for k in range(order + 1)]
                term = sum((x * Quotient(c) for x, c in zip(series[::-1], group.coefficients)), self.zero)
                aliases = (self.variable(self._first_alias + i) ** k for i, k in enumerate(group.aliases) if k)
                total += math.prod(aliases, start=term)
            yield total


def _slot(known: list[Quotient], item: Quotient, limit: int, what: str) -> int:
    if item not in known:
        if len(known) == limit:
            raise OutOfReach(f"there are over {limit} {what}")
        known.append(item)
    return known.index(item)
