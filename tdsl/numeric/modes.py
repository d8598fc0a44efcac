"""Time responses in floating point, for many sets of poles at once, repeated and stiff ones included.

With A the bidiagonal matrix that has the poles on its diagonal and ones above it, the inverse transform of
N(s)/Π(s - p) is the top right entry of N(A) exp(A t): Opitz's formula for a divided difference. Nothing is divided by a
difference of poles. On a grid whose step doubles with each octave of t, exp(A t) needs only squaring.
"""

import math

import numpy as np

from tdsl.numeric.arrays import Complexes, Reals

_TAYLOR_TERMS = 6


def powers(poles: Complexes, count: int) -> Complexes:
    """The first row of A^k, for each k below count. The shape is (sets, count, poles)."""
    rows = np.zeros((count, *poles.shape), complex)
    rows[0, :, 0] = 1
    for k in range(1, count):
        rows[k] = rows[k - 1] * poles
        rows[k, :, 1:] += rows[k - 1, :, :-1]
    return rows.transpose(1, 0, 2)


def doublings(poles: Complexes, steps: Reals, count: int) -> Complexes:
    """exp(A step 2^k), for each k below count. `steps` broadcasts against the sets, and k is the first axis."""
    size = poles.shape[-1]
    halvings = max(3, math.ceil(math.log2(16 * float(np.abs(poles).max() * steps.max()) + 1)))
    small = steps[..., None] / 2**halvings
    exponents = poles * small
    index = np.arange(size)
    scaled = np.zeros((*exponents.shape, size), complex)
    scaled[..., index, index] = exponents
    scaled[..., index[:-1], index[1:]] = small
    flows = np.empty((halvings + count, *scaled.shape), complex)
    identity = np.eye(size)
    series = scaled / _TAYLOR_TERMS + identity
    for k in range(_TAYLOR_TERMS - 1, 0, -1):
        series = scaled @ series / k + identity
    flows[0] = series
    # Squaring would lose the slow poles of a stiff set, so the diagonal is put in exactly each time.
    diagonals = np.exp(np.multiply.outer(2.0 ** np.arange(len(flows)), exponents))
    diagonal = flows.reshape(*flows.shape[:-2], size * size)[..., :: size + 1]
    for k in range(1, len(flows)):
        np.matmul(flows[k - 1], flows[k - 1], out=flows[k])
        diagonal[k] = diagonals[k]
    return flows[halvings:]


def states(poles: Complexes, step: float, density: int, octaves: int) -> Complexes:
    """The last column of exp(A t) at `grids.octaves`, whose density is a power of 2, as (sets, poles, times)."""
    bits = density.bit_length() - 1
    flows = doublings(poles, np.array(step), octaves + bits)
    columns = np.zeros((*poles.shape, 1), complex)
    columns[:, -1] = 1
    for flow in flows[:bits]:
        columns = np.concatenate([columns, flow @ columns], axis=2)
    blocks = [columns]
    for flow in flows[bits:]:  # `columns` are at even steps from 0 to where an octave begins
        blocks.append(flow @ columns)
        columns = np.concatenate([columns[..., ::2], blocks[-1][..., ::2]], axis=2)
    return np.concatenate(blocks, axis=2)


def polynomial(roots: Complexes) -> Reals:
    """The ascending coefficients of the monic polynomial with each set of roots."""
    coefficients = np.zeros((len(roots), roots.shape[1] + 2), complex)
    coefficients[:, 1] = 1
    for root in roots.T:
        coefficients[:, 1:] = coefficients[:, :-1] - root[:, None] * coefficients[:, 1:]
    return coefficients[:, 1:].real


def characteristic(roots: Complexes, points: Complexes) -> Complexes:
    """That polynomial's values, at points that the sets share or at a row of points for each."""
    return (points[..., None, :] - roots[:, :, None]).prod(axis=1)
