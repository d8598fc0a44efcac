"""Bounds on the largest and the structured singular value of matrices of balls.

Floats choose the basis and the scaling, and the bounds hold whichever they choose.
"""

from collections.abc import Sequence

import numpy as np
from flint import acb, acb_mat, acb_poly, arb
from numpy.typing import NDArray

from tdsl.proof.balls import INF, upper
from tdsl.proof.frequency.models import AxisModel, size

Floats = NDArray[np.complex128]


def line(num: AxisModel, den: AxisModel) -> tuple[acb, acb, arb]:
    """(a, b, e) such that num/den is within e of a + b·x on the stretch."""
    if not den.least > 0:
        return acb(0), acb(0), INF
    value = (num.poly[0] / den.poly[0]).mid()
    slope = ((num.poly[1] - value * den.poly[1]) / den.poly[0]).mid()
    residual = size(num.poly - acb_poly([value, slope]) * den.poly)
    return value, slope, upper((residual + num.spread + (abs(value) + abs(slope)) * den.spread) / den.least)


def bound(corners: Sequence[acb_mat], errors: acb_mat, structured: bool) -> arb:
    """An upper bound for every matrix whose entries are within `errors` of a convex combination of the corners."""
    if not all(entry.is_finite() for matrix in (*corners, errors) for entry in matrix.entries()):
        return INF
    if structured:  # the structured value is at most the largest one of D·M/D, for any diagonal D
        scales = _scaling(_floats(sum(corners, errors * acb(1e-3))))
        left, right = _diagonal([arb(x) for x in scales]), _diagonal([1 / arb(x) for x in scales])
        corners, errors = [left * corner * right for corner in corners], left * errors * right
    return upper(max(map(_largest, corners)) + _largest(errors))


def floor(matrix: acb_mat, structured: bool) -> arb:
    """A number that the matrix's value is at least."""
    if not all(entry.is_finite() for entry in matrix.entries()):
        return arb(0)
    guess = _floats(matrix)
    scales = _scaling(guess) if structured else np.ones(matrix.ncols())
    scaled = guess * scales[:, None] / scales if structured else guess
    direction = np.linalg.svd(scaled)[2][0].conj() / scales
    vector = acb_mat([[complex(x)] for x in direction])
    image = matrix * vector
    if not structured:
        return _length(image) / _length(vector)
    # Dividing each entry of M·v by its ratio to v gives v back, so a diagonal perturbation of that size is singular.
    ratios = [(abs(image[k, 0]) / abs(vector[k, 0])).lower() for k in range(len(scales)) if direction[k]]
    return max(min(ratios), *(abs(matrix[k, k]).lower() for k in range(len(scales))))


def _largest(matrix: acb_mat) -> arb:
    """An upper bound on the largest singular value, by Gershgorin's discs in a basis of singular vectors."""
    basis = acb_mat(np.linalg.svd(_floats(matrix))[2].conj().T.tolist())
    image, count = matrix * basis, matrix.ncols()
    gram, metric = (x.conjugate().transpose() * x for x in (image, basis))
    top = max(upper(sum(abs(gram[i, j]) for j in range(count))) for i in range(count))
    bottom = min((2 * metric[i, i].real - sum(abs(metric[i, j]) for j in range(count))).lower() for i in range(count))
    return upper((top / bottom).sqrt()) if bottom > 0 else INF


def _scaling(matrix: Floats) -> NDArray[np.float64]:
    """The diagonal D for which the largest singular value of D·M/D is about least. That is convex in log D."""
    from scipy.optimize import minimize

    def cost(logs: NDArray[np.float64]) -> tuple[float, NDArray[np.float64]]:
        left, values, right = np.linalg.svd(matrix * np.exp(logs[:, None] - logs))
        return float(np.log(values[0] + 1e-300)), abs(left[:, 0]) ** 2 - abs(right[0]) ** 2

    start, limits = np.zeros(len(matrix)), [(-20, 20)] * len(matrix)
    options = {"gtol": 1e-13, "ftol": 0, "maxiter": 60}
    return np.exp(minimize(cost, start, jac=True, method="L-BFGS-B", bounds=limits, options=options).x)


def _floats(matrix: acb_mat) -> Floats:
    """The matrix over its largest entry, so that none overflows."""
    largest = max(abs(entry).upper() for entry in matrix.entries())
    unit = largest if largest > 0 else arb(1)
    return np.array([complex(x / unit) for x in matrix.entries()]).reshape(matrix.nrows(), matrix.ncols())


def _diagonal(entries: list[arb]) -> acb_mat:
    return acb_mat([[x if i == j else 0 for j in range(len(entries))] for i, x in enumerate(entries)])


def _length(vector: acb_mat) -> arb:
    return sum((abs(x) * abs(x) for x in vector.entries()), arb(0)).nonnegative_part().sqrt()
