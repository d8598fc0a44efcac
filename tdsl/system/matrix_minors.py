"""Determinants and adjugates of small matrices of quasi-polynomials, with no fractions."""

from collections.abc import Sequence
from functools import cache

from tdsl.algebra.delayed import Quasi
from tdsl.runtime.clock import checkpoint

Quasis = Sequence[Sequence[Quasi]]
"""A matrix of quasi-polynomials, as its rows."""


def product(left: Quasis, right: Quasis) -> Quasis:
    return [[dot(row, column) for column in zip(*right)] for row in left]


def dot(left: Sequence[Quasi], right: Sequence[Quasi]) -> Quasi:
    checkpoint()
    return Quasi.collect((a + b, p * q) for x, y in zip(left, right) for a, p in x.terms for b, q in y.terms)


def determinant(matrix: Quasis) -> Quasi:
    return dot(matrix[0], cofactors(matrix, 0))


def cofactors(matrix: Quasis, row: int) -> list[Quasi]:
    """The cofactors of one row, which are a column of the adjugate.

    Laplace's expansion only ever multiplies a minor by an entry. Elimination would multiply two minors, each of which
    may hold thousands of delays.
    """
    others = [*matrix[:row], *matrix[row + 1 :]]

    @cache
    def minor(columns: tuple[int, ...]) -> Quasi:
        """Of those columns, and as many of the last rows."""
        if not columns:
            return Quasi.of(1)
        entries = others[-len(columns)]
        used = [k for k, column in enumerate(columns) if entries[column]]
        signed = [entries[columns[k]] * (-1) ** k for k in used]
        return dot(signed, [minor(columns[:k] + columns[k + 1 :]) for k in used])

    size = len(matrix)
    return [minor((*range(k), *range(k + 1, size))) * (-1) ** (row + k) for k in range(size)]
