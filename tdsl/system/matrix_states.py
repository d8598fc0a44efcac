"""The transfer matrix of a state-space model, exactly."""

from collections.abc import Sequence

from flint import fmpq, fmpq_mat

from tdsl.algebra.polynomials import Poly
from tdsl.runtime.clock import checkpoint


def transfer_polynomials(matrix: Sequence[Sequence[fmpq]], states: int) -> tuple[list[list[Poly]], Poly]:
    """The numerators of the system [[A, B], [C, D]], outputs by inputs, and their denominator det(sI - A).

    A numerator is the polynomial part of det(sI - A) · (D + CB/s + CAB/s² + ⋯).

    Examples
    --------
    >>> transfer_polynomials([[-2, 3], [1, 0]], 1)
    ([[3]], x + 2)
    """
    upper, lower = matrix[:states], matrix[states:]
    if not states:
        return [[Poly([x]) for x in row] for row in lower], Poly([1])
    a, c = (fmpq_mat([list(row[:states]) for row in rows]) for rows in (upper, lower))
    moved, direct = (fmpq_mat([list(row[states:]) for row in rows]) for rows in (upper, lower))
    den, series = a.charpoly(), [direct]
    (a, a_scale), (c, scale), (moved, b_scale) = a.numer_denom(), c.numer_denom(), moved.numer_denom()
    for power in range(states):
        checkpoint()
        series.append(fmpq_mat(c * moved) / (scale * b_scale * a_scale**power))
        moved = a * moved
    return [
        [(den * Poly([term[i, k] for term in reversed(series)])).right_shift(states) for k in range(direct.ncols())]
        for i in range(direct.nrows())
    ], den
