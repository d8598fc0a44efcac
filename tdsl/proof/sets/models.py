"""SymPy systems with parameters that range, as quotients."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import sympy
from sympy import Expr

from tdsl.algebra.errors import SpecError
from tdsl.language.constants import is_integer_power
from tdsl.language.reader import Reader
from tdsl.proof.sets.symbolic import Quotient, Variables, common_multiple


@dataclass(frozen=True)
class QuotientReader:
    """`known` are the ranging parameters and the variable, by name. `reader` has every other symbol's value.

    `cancelled` collects what an expression shows as poles and then cancels.
    """

    variables: Variables
    reader: Reader
    known: Mapping[str, Quotient]
    delayed: Callable[[Quotient], Quotient]
    cancelled: list[Quotient] = field(default_factory=list)

    def read(self, expr: Expr) -> Quotient:
        if expr.is_Symbol and expr.name in self.known:
            return self.known[expr.name]
        if expr.is_Add:
            terms = [self.read(arg) for arg in expr.args]
            return self._noting(terms, sum(terms, self.variables.zero))
        if expr.is_Mul:
            factors = [self.read(arg) for arg in expr.args]
            return self._noting(factors, math.prod(factors, start=self.variables.one), repeated=True)
        if is_integer_power(expr):
            return self.read(expr.base) ** int(expr.exp)
        if not expr.is_Number and (stated := self.reader.expression(expr)) != expr:
            return self.read(stated)
        if not any(x.name in self.known for x in expr.atoms(sympy.Symbol)):
            return self.variables.number(self.reader.constants.number(expr))
        if isinstance(expr, sympy.exp):
            plain = QuotientReader(self.variables, self.reader, {**self.known, "s": self.variables.s}, self.delayed)
            if self.variables.is_static(delay := -plain.read(expr.exp) / self.variables.s):
                return self.delayed(delay)
        raise SpecError(
            f"{expr} is not rational in a parameter that ranges over an interval: let a symbol of its own stand for "
            "it, and give that its range"
        )

    def _noting(self, parts: list[Quotient], result: Quotient, repeated: bool = False) -> Quotient:
        """Note the poles of the parts that the result lacks."""
        poles = [part.sides[1] for part in parts]
        shown = math.prod(poles, start=self.variables.one) if repeated else common_multiple(poles)
        self.cancelled.append((shown / result.sides[1]).sides[0])
        return result
