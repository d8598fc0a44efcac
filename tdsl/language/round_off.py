"""The transfer function of a state-space model with one input and one output."""

from collections.abc import Sequence

from flint import fmpq

from tdsl.algebra.polynomials import Poly
from tdsl.system import matrix_states


def transfer_polynomials(matrix: Sequence[Sequence[fmpq]]) -> tuple[Poly, Poly]:
    ((num,),), den = matrix_states.transfer_polynomials(matrix, len(matrix) - 1)
    return num, den
