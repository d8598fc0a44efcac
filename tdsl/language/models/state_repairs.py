"""The repair of a computed state-space model that has several inputs and several outputs.

Its entries cannot be repaired one by one: each would get residues of its own, and so the model more poles. A and B are
moved instead, to restore integrators and relative degrees. NumPy finds what to move, and the moves are exact.
"""

from collections.abc import Sequence

import numpy as np
from flint import fmpq, fmpq_mat
from numpy.typing import NDArray

from tdsl.algebra.numbers import dyadic, to_float
from tdsl.runtime.clock import checkpoint

_ROUND_OFF = 1e-13
_LARGEST_MOVE = 1e-10
_RELATIVE_DEGREE = 5
"""The highest that is restored."""


def restored_states(
    matrix: Sequence[Sequence[fmpq]], computed: Sequence[Sequence[bool]], states: int, discrete: bool
) -> list[list[fmpq]]:
    """[[A, B], [C, D]] with what round-off seems to have spoilt put back. `computed` marks the entries that have any.

    Examples
    --------
    >>> third = dyadic(1 / 3)
    >>> rows = [[third, third, fmpq(1)], [third, dyadic(1 - 2 / 3), fmpq(0)], [fmpq(1), fmpq(0), fmpq(0)]]
    >>> fmpq_mat([row[:2] for row in restored_states(rows, [[True] * 3] * 3, 2, False)[:2]]).det()
    0
    """
    a, c = (fmpq_mat([list(row[:states]) for row in rows]) for rows in (matrix[:states], matrix[states:]))
    columns = [fmpq_mat([[x] for x in column]) for column in list(zip(*matrix[:states]))[states:]]
    origin = fmpq_mat([[int(discrete and i == k) for k in range(states)] for i in range(states)])
    with np.errstate(all="ignore"):
        a = origin + _with_integrators(a - origin, np.abs(_floats(a)) * np.array(computed)[:states, :states])
        if not discrete:
            columns = [_with_relative_degrees(a, b, c) for b in columns]
    return [[*row, *(b[i, 0] for b in columns)] for i, row in enumerate(a.tolist())] + list(map(list, matrix[states:]))


def _with_integrators(a: fmpq_mat, sizes: NDArray[np.float64]) -> fmpq_mat:
    """A with its nearly null vectors made null, then those that it nearly maps onto them, and so on: a staircase."""
    moved, found = a, fmpq_mat(0, a.ncols())
    while found.nrows() < a.ncols():
        checkpoint()
        known = _floats(found)
        others = np.linalg.svd(known)[2][len(known) :] if len(known) else np.eye(a.ncols())
        if not np.isfinite(rest := others @ _floats(moved)).all():
            break
        directions = np.linalg.svd(rest @ others.T)[2] @ others
        null = [v for v in directions if np.abs(rest @ v).max() <= _ROUND_OFF * (sizes @ np.abs(v)).max()]
        if not null:
            break
        rows = fmpq_mat([[dyadic(x) for x in v] for v in null])
        rows -= _along(found, rows)
        image = moved.transpose()
        moved -= _along(rows, (image - _along(found, image)).transpose())
        found = fmpq_mat(found.tolist() + rows.tolist())
    return moved if found.nrows() and a.charpoly().truncate(found.nrows()) else a


def _with_relative_degrees(a: fmpq_mat, b: fmpq_mat, c: fmpq_mat) -> fmpq_mat:
    """A column of B, moved so that the leading terms of CB, CAB, ... that are only round-off become 0."""
    sizes, column, normal = np.abs(_floats(a)), _floats(b), []
    for output in c.tolist():
        leading: list[list[fmpq]] = []
        size = np.abs(_floats(row := fmpq_mat([output])))
        for _ in range(min(_RELATIVE_DEGREE, a.nrows())):
            if abs(to_float((row * b)[0, 0])) > _ROUND_OFF * (size @ np.abs(column)).item():
                normal += leading
                break
            leading, row, size = leading + row.tolist(), row * a, size @ sizes
    if not normal:
        return b
    echelon, rank = fmpq_mat(normal).rref()
    move = _along(fmpq_mat(echelon.tolist()[:rank]), b.transpose()).transpose()
    return b - move if np.abs(_floats(move)).max() <= _LARGEST_MOVE * np.abs(column).max() else b


def _along(basis: fmpq_mat, rows: fmpq_mat) -> fmpq_mat:
    """The orthogonal projection of each row on the span of the basis's rows, which are independent."""
    if not basis.nrows():
        return rows * 0
    return rows * basis.transpose() * (basis * basis.transpose()).solve(basis)


def _floats(matrix: fmpq_mat) -> NDArray[np.float64]:
    return np.array([to_float(x) for x in matrix.entries()]).reshape(matrix.nrows(), matrix.ncols())
