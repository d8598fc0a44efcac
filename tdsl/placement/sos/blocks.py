"""A non-negative polynomial as Σ multiplier · bᵀ Q b: the linear maps from each Gram matrix Q to its coefficients.

A Gram matrix is packed as Clarabel packs it: the upper triangle by columns, off the diagonal times √2.
"""

import math
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from numpy.polynomial import chebyshev

from tdsl.numeric.arrays import Indices, Reals
from tdsl.placement.lifting.bases import cylinder_degree, cylinder_products
from tdsl.placement.lifting.records import Condition
from tdsl.placement.lifting.regions import CylinderPatch
from tdsl.runtime.clock import checkpoint


@dataclass(frozen=True)
class GramBlock:
    """multiplier · bᵀ Q b has the coefficients `matrix` · packed Q.

    b is the first `size` functions of the region's basis, and `multiplier` is written in that basis too.
    """

    size: int
    multiplier: Reals
    matrix: Reals


def blocks(condition: Condition) -> tuple[GramBlock, ...]:
    """The blocks of a condition's certificate. They may have more rows than it has: its others are zero."""
    checkpoint()
    if isinstance(condition.region, CylinderPatch):
        multipliers = [np.ones(1), *condition.region.inequalities()]
        return tuple(_cylinder_block(multiplier, condition.order) for multiplier in multipliers)
    return _interval_blocks(len(condition.coefficients) - 1)


@cache
def triangle(size: int) -> tuple[Indices, Indices, Reals]:
    """The row, the column and the weight of each packed entry."""
    columns, rows = np.tril_indices(size)
    return rows, columns, np.where(rows == columns, 1.0, math.sqrt(2))


def unpack(packed: Reals, size: int) -> Reals:
    rows, columns, weights = triangle(size)
    gram = np.zeros((size, size))
    gram[rows, columns] = gram[columns, rows] = packed / weights
    return gram


@lru_cache(maxsize=32)
def _interval_blocks(degree: int) -> tuple[GramBlock, ...]:
    """Markov and Lukács: p >= 0 on [-1, 1] exactly when p = σ0 + (1 - x²) σ1, or (1 + x) σ0 + (1 - x) σ1 if odd."""
    half = degree // 2
    shapes = [([1, 1], half + 1), ([1, -1], half + 1)] if degree % 2 else [([1], half + 1), ([0.5, 0, -0.5], half)]
    return tuple(_interval_block(np.array(weight, float), size, degree) for weight, size in shapes if size)


def _interval_block(multiplier: Reals, size: int, degree: int) -> GramBlock:
    times = np.zeros((degree + 1, 2 * size - 1))
    for k, unit in enumerate(np.eye(2 * size - 1)):
        product = chebyshev.chebmul(multiplier, unit)
        times[: len(product), k] = product
    rows, columns, weights = triangle(size)
    return GramBlock(size, multiplier, (times[:, rows + columns] + times[:, columns - rows]) * (weights / 2))


def _cylinder_block(multiplier: Reals, order: int) -> GramBlock:
    """One term of Putinar's certificate: the multiplier times a sum of squares, together of degree 2·order at most."""
    half = order - (cylinder_degree(len(multiplier)) + 1) // 2
    times = sum(multiplier[index] * _times(int(index), half, order) for index in np.flatnonzero(multiplier))
    return GramBlock((half + 1) ** 2, multiplier, times @ _squares(half))


@lru_cache(maxsize=128)
def _times(index: int, half: int, order: int) -> Reals:
    """Multiplication by one basis function, from degree 2·half into degree 2·order."""
    others = np.arange((2 * half + 1) ** 2)
    return cylinder_products(np.full_like(others, index), others, (2 * order + 1) ** 2)


@cache
def _squares(half: int) -> Reals:
    rows, columns, weights = triangle((half + 1) ** 2)
    return cylinder_products(rows, columns, (2 * half + 1) ** 2) * weights
