"""Matrices of quotients, and their poles."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations

from tdsl.proof.sets.box import OutOfReach
from tdsl.proof.sets.symbolic import Quotient, common_multiple

Quotients = Sequence[Sequence[Quotient]]
"""A matrix, as its rows."""

MAX_COUPLED = 4
"""The most sensors, or the most actuators if they are fewer."""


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


def plus_identity(matrix: Quotients) -> Quotients:
    return [[x + int(i == k) for k, x in enumerate(row)] for i, row in enumerate(matrix)]


def negated(matrix: Quotients) -> Quotients:
    return [[-x for x in row] for row in matrix]
