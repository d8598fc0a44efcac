"""SymPy functions of s, with or without dead time, as exact transfer functions."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import reduce
from typing import NamedTuple

import sympy
from flint import fmpq
from sympy import Expr

from tdsl.algebra.delayed import Quasi, Transfer
from tdsl.algebra.errors import LimitExceeded, SpecError
from tdsl.algebra.polynomials import Poly, S, least_multiple, shared_part
from tdsl.language.constants import MAX_DEGREE, Constants, check_power, is_integer_power, to_sympy
from tdsl.language.symbols import names_in
from tdsl.runtime.clock import checkpoint

MAX_DELAYS = 100
"""The most distinct delays in the numerator, or in the denominator, of one transfer function."""

MAX_LAG = 10_000
"""The highest degree of a function of z, where a delay is a power."""

_ONE = Poly([1])


class Written(NamedTuple):
    """A function in lowest terms, and the polynomial of the poles that its expression shows and then cancels."""

    value: Poly | Transfer
    cancelled: Poly = _ONE

    @property
    def transfer(self) -> Transfer:
        return _transfer(self.value)


def read_transfer(expr: Expr, constants: Constants, role: str) -> Transfer:
    """A causal function of s, made of rational functions and delays exp(-θ s), whose parameters have been put in.

    Examples
    --------
    >>> from tdsl import s
    >>> read_transfer(sympy.exp(-2 * s) / (s + 1), Constants(), "the filter").num
    Quasi(terms=((2, 1),))
    """
    return TransferReader(constants, role).causal(expr).transfer


@dataclass(frozen=True)
class TransferReader:
    """Reads one system. `values` are those of its symbols.

    Values go in at the leaves of the expression, since SymPy would cancel the hidden mode of (s - a)/(s - 1) at a = 1.
    """

    constants: Constants
    role: str
    variable: str = "s"
    values: Mapping[sympy.Symbol, Expr] = field(default_factory=dict)

    def causal(self, expr: Expr) -> Written:
        written = self.read(expr)
        if written.value and (delay := written.transfer.num.terms[0][0]) < 0:
            raise SpecError(
                f"{self.role} holds exp({to_sympy(S * -delay)}), which looks ahead in time by {to_sympy(-delay)}: a "
                f"delay has a minus sign, as in exp({to_sympy(S * delay)})"
            )
        return written

    def read(self, expr: Expr) -> Written:
        if expr.is_Number:
            return Written(Poly([self._number(expr)]))
        if expr.is_Symbol:
            if expr.name == self.variable:
                return Written(S)
            if (value := self.values.get(expr, expr)) != expr:
                return self.read(value)
        if expr.is_Add:
            return self._limited(self._sum(expr))
        if expr.is_Mul or is_integer_power(expr):
            return self._limited(self._product(expr))
        valued = expr.xreplace(self.values)
        names = names_in(valued)
        if not names & {self.variable, "t"}:
            return Written(Poly([self._number(valued)]))
        if valued.is_Symbol and "t" not in names or valued.is_Add or valued.is_Mul or is_integer_power(valued):
            return self.read(valued)
        if isinstance(valued, sympy.exp) and self.variable == "s" and "t" not in names:
            return Written(self._delay(valued))
        remedy = "a ratio of polynomials in " + ("z" if self.variable == "z" else "s, with exp(-T*s) for a delay")
        raise SpecError(f"{self.role} holds {expr}, which is not rational in {self.variable}: give {remedy}")

    def _number(self, expr: Expr) -> fmpq:
        try:
            return self.constants.number(expr)
        except SpecError as error:
            raise type(error)(f"in {self.role}, {error}") from None

    def _delay(self, expr: sympy.exp) -> Transfer:
        variables = [x for x in expr.atoms(sympy.Symbol) if x.name == "s"]
        exponent = self.read(expr.exp).transfer.rational if expr.exp.is_polynomial(*variables) else None
        if exponent is None or exponent.den.degree() > 0 or exponent.num.degree() > 1:
            raise SpecError(
                f"{self.role} holds {expr}, which is not a delay: the exponent must be a number times s, as in "
                "exp(-10*s). Fit a rational function and a delay to anything else"
            )
        return Transfer.of(self._number(sympy.exp(to_sympy(exponent.num[0]))), -exponent.num[1])

    def _sum(self, expr: Expr) -> Written:
        """A term that a parameter of 0 switches off is absent, as ki/s is when 0 is typed for ki."""
        terms = [term for term in map(self.read, expr.args) if term.value]
        total = sum((term.value for term in terms if not isinstance(term.value, Transfer)), Poly())
        cancelled = reduce(_lcm, (term.cancelled for term in terms), _ONE)
        if not (fractions := [term.value for term in terms if isinstance(term.value, Transfer)]):
            return Written(total, cancelled)
        value = _transfer(total)
        for fraction in fractions:
            checkpoint()
            value = self._limited(Written((value + fraction).lowest_terms())).transfer
        return Written(value, _lcm(cancelled, reduce(_lcm, map(_poles, fractions)) // _poles(value)))

    def _product(self, expr: Expr) -> Written:
        above: list[Written] = []
        below: list[Written] = []
        for factor in sympy.Mul.make_args(expr):
            if is_integer_power(factor):
                (below if int(factor.exp) < 0 else above).append(self._power(factor))
            else:
                above.append(self.read(factor))
        top, bottom = self._multiplied(above), self._multiplied(below)
        cancelled = reduce(_lcm, (factor.cancelled for factor in above), _ONE)
        if not bottom:
            raise SpecError(f"{self.role} has the denominator 0: it divides by zero in {expr}, so correct it")
        if not isinstance(top, Transfer) and not isinstance(bottom, Transfer) and bottom.degree() == 0:
            return Written(top / bottom[0], cancelled)
        num, den = _transfer(top), _transfer(bottom)
        poles = math.prod((_poles(factor.value) for factor in above), start=_ONE)
        common = num.num.gcd(den.num) if num else den.num
        if num and len(common.terms) > 1:
            raise SpecError(f"{self.role} has a factor with a delay in both numerator and denominator: cancel it")
        cancelled = _lcm(cancelled, poles // _poles(num) * common.content())
        # In C/(1 + C*G) the denominator may cancel a pole of C, which is no second block but the same one.
        repeated = math.prod((factor.transfer.num.content() for factor in below), start=poles)
        for factor in below:
            cancelled = _lcm(cancelled, factor.cancelled // shared_part(factor.cancelled, repeated))
        return Written((num / den).lowest_terms(), cancelled)

    def _power(self, expr: Expr) -> Written:
        """The base to the exponent's absolute value."""
        base = self.read(expr.base)
        if abs(expr.exp) == 1:
            return base
        if (
            self.variable == "z"
            and not isinstance(base.value, Transfer)
            and base.value == S
            and abs(expr.exp) <= MAX_LAG
        ):
            return Written(S ** abs(int(expr.exp)))
        polys = [poly for side in _sides(base.value) for _, poly in side.terms] or [_ONE]
        bits = max(max(poly.numer().height_bits(), poly.denom().bit_length()) for poly in polys)
        power = abs(check_power(expr, bits, max(poly.degree() for poly in polys)))
        value = self._multiplied([base] * power) if isinstance(base.value, Transfer) else base.value**power
        return Written(value, base.cancelled)

    def _multiplied(self, factors: list[Written]) -> Poly | Transfer:
        value: Poly | Transfer = _ONE
        for factor in factors:
            if isinstance(value, Transfer) or isinstance(factor.value, Transfer):
                value = (_transfer(value) * factor.transfer).lowest_terms()
            else:
                value = value * factor.value
            self._limited(Written(value))
        return value

    def _limited(self, written: Written) -> Written:
        limit = MAX_LAG if self.variable == "z" else MAX_DEGREE
        if not isinstance(written.value, Transfer) and written.value.degree() <= limit:
            return written
        sides = _sides(written.value)
        if max(side.degree() for side in sides) > limit:
            raise LimitExceeded(f"{self.role} has a degree above the limit of {limit}: reduce the model")
        if any(len(side.terms) > MAX_DELAYS for side in sides):
            raise LimitExceeded(f"{self.role} has more than {MAX_DELAYS} delays, which is the limit: reduce the model")
        return written


def _transfer(value: Poly | Transfer) -> Transfer:
    return value if isinstance(value, Transfer) else Transfer(Quasi.of(value), Quasi.of(1))


def _sides(value: Poly | Transfer) -> tuple[Quasi, ...]:
    return (value.num, value.den) if isinstance(value, Transfer) else (Quasi.of(value),)


def _poles(value: Poly | Transfer) -> Poly:
    return value.den.content() if isinstance(value, Transfer) else _ONE


def _lcm(first: Poly, second: Poly) -> Poly:
    if second.degree() < 1:
        return first
    checkpoint()
    return least_multiple((first, second))
