"""Bases for polynomials on an interval and on the cylinder.

Modulo u² + v² = 1, the polynomials of degree d in (λ, u, v) are spanned by T_j(μ) cos kφ and T_j(μ) sin kφ with
j + k <= d. Here μ is any affine function of λ, and φ the angle of (u, v) from any direction. They are listed by degree,
so the first (d + 1)² of them span degree d.
"""

import math
from functools import cache, lru_cache

import numpy as np
from flint import fmpq_mat, fmpz_poly
from numpy.polynomial import chebyshev

from tdsl.numeric.arrays import Indices, Reals


@lru_cache(maxsize=32)
def chebyshev_samples(count: int) -> Reals:
    """The first `count` Chebyshev polynomials, at points that cover [-1, 1] closely."""
    return np.cos(np.outer(np.linspace(np.pi, 0, 8 * count + 1), np.arange(count)))


@lru_cache(maxsize=32)
def chebyshev_to_powers(count: int) -> fmpq_mat:
    """Exactly, with a column of coefficients for each Chebyshev polynomial."""
    return fmpq_mat([fmpz_poly.chebyshev_t(k).coeffs() + [0] * (count - 1 - k) for k in range(count)]).transpose()


def cylinder_index(j: Indices | int, k: Indices | int, sine: Indices | int = 0) -> Indices:
    """The place of T_j(μ) cos kφ, or of T_j(μ) sin kφ, in the basis."""
    return np.asarray((j + k) ** 2 + np.where(k, 2 * k - 1 + sine, 0))


def cylinder_degree(count: int) -> int:
    """The degree of the last of `count` basis functions."""
    return math.isqrt(count - 1)


@cache
def cylinder_terms(count: int) -> tuple[Indices, Indices, Indices]:
    """For each of the first `count` basis functions: j, k, and 1 if it is a sine."""
    degree = np.array([math.isqrt(index) for index in range(count)])
    place = np.arange(count) - degree**2
    k = (place + 1) // 2
    return degree - k, k, np.where(k, 1 - place % 2, 0)


@cache
def cylinder_factors(count: int) -> tuple[Indices, Indices]:
    """For each of the first `count` basis functions: j, and the place of its other factor among the `harmonics`."""
    j, k, sine = cylinder_terms(count)
    return j, np.where(k, 2 * k - 1 + sine, 0)


def cylinder_values(mu: Reals, angles: Reals, count: int) -> Reals:
    """The first `count` basis functions, with a row for each μ. The last axis of μ goes with the angles."""
    (j, place), degree = cylinder_factors(count), cylinder_degree(count)
    return (chebyshev.chebvander(mu, degree)[..., j] * harmonics(angles, degree)[:, place]).reshape(-1, count)


def harmonics(angle: Reals, degree: int) -> Reals:
    """1, cos φ, sin φ, ..., cos Kφ, sin Kφ, with a row for each angle."""
    multiples = np.outer(angle, np.arange(1, degree + 1))
    values = np.ones((len(angle), 2 * degree + 1))
    values[:, 1::2], values[:, 2::2] = np.cos(multiples), np.sin(multiples)
    return values


def cylinder_products(left: Indices, right: Indices, count: int) -> Reals:
    """The products of pairs of basis functions, as columns of `count` coefficients."""
    j, k, sine = cylinder_terms(count)
    first, second = sine[left], sine[right]
    odd, difference = first ^ second, k[left] - k[right]
    on_sum = 1 - 2 * (first & second)
    on_difference = np.where(odd, np.sign(difference) * (first - second), 1)
    products, columns = np.zeros((count, len(left))), np.arange(len(left))
    for power in (j[left] + j[right], abs(j[left] - j[right])):
        for harmonic, sign in ((k[left] + k[right], on_sum), (abs(difference), on_difference)):
            products[cylinder_index(power, harmonic, odd), columns] += sign / 4
    return products


def padded(matrix: Reals, columns: int, rows: int = 0) -> Reals:
    """The matrix, filled up with zeros."""
    full = np.zeros((rows or len(matrix), columns))
    full[: matrix.shape[0], : matrix.shape[1]] = matrix
    return full
