"""SymPy systems with parameters that range, as quotients."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations

import sympy
from sympy import Expr

from tdsl.algebra.errors import SpecError
from tdsl.language.constants import is_integer_power
from tdsl.language.reader import Reader
from tdsl.proof.sets.box import OutOfReach
from tdsl.proof.sets.symbolic import Quotient, Variables

Quotients = Sequence[Sequence[Quotient]]
"""A matrix, as its rows."""

MAX_COUPLED = 4
"""The most sensors, or the most actuators if they are fewer."""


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


def common_multiple(polys: Sequence[Quotient]) -> Quotient:
    total = polys[0]
    for poly in polys[1:]:
        total *= (poly / total).sides[0]
    return total


def pole_polynomial(matrix: Quotients) -> Quotient:
    """The least common denominator of all minors. At any one point, the minimal realisation's poles divide it."""
    rows, columns = len(matrix), len(matrix[0])
    if min(rows, columns) > MAX_COUPLED:
        raise OutOfReach(f"a system has over {MAX_COUPLED} inputs and outputs")
    minors = [
        determinant([[matrix[i][k] for k in across] for i in down])
        for size in range(1, min(rows, columns) + 1)
        for down in combinations(range(rows), size)
        for across in combinations(range(columns), size)
    ]
    return common_multiple([minor.sides[1] for minor in minors])


def determinant(matrix: Quotients) -> Quotient:
    if len(matrix) == 1:
        return matrix[0][0]
    return sum((x * _cofactor(matrix, 0, k) for k, x in enumerate(matrix[0]) if x), matrix[0][0] * 0)


def inverse(matrix: Quotients) -> Quotients:
    size, whole = range(len(matrix)), determinant(matrix)
    return [[whole**-1]] if len(matrix) == 1 else [[_cofactor(matrix, k, i) / whole for k in size] for i in size]


def matrix_product(left: Quotients, right: Quotients) -> Quotients:
    return [[sum((x * y for x, y in zip(row, column)), row[0] * 0) for column in zip(*right)] for row in left]


def _cofactor(matrix: Quotients, row: int, column: int) -> Quotient:
    rest = [[x for k, x in enumerate(line) if k != column] for i, line in enumerate(matrix) if i != row]
    return determinant(rest) * (-1) ** (row + column)
