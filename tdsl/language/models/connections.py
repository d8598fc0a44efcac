"""The systems of sympy.physics.control, and their connections.

These are worked out here, since SymPy's `doit` cancels hidden modes, and repeats denominators that look like them.
"""

import operator
from functools import reduce
from itertools import combinations
from typing import Any

import sympy
from sympy import Expr, Matrix

from tdsl.algebra.errors import SpecError
from tdsl.language.coefficients import ArrayReader
from tdsl.language.constants import without_floats
from tdsl.language.models.model import require_size
from tdsl.language.models.ratios import Ratio, SymbolicRatio


def connected(system: Any, arrays: ArrayReader) -> tuple[list[list[Ratio]], Expr]:
    """The entries, and for a connection of matrices the characteristic polynomial of its blocks together."""
    if (shape := _shape(system)) == (1, 1):
        return [[_ratio(system, arrays)]], sympy.S.One
    require_size(arrays.role, *shape)
    if _is(system, "TransferFunctionMatrix"):
        return [[_ratio(entry, arrays) for entry in row] for row in system.args[0]], sympy.S.One
    matrix, modes = _matrix(system, arrays)
    return [[SymbolicRatio(*sympy.fraction(sympy.cancel(x))) for x in row] for row in matrix.tolist()], modes


def _is(system: object, *names: str) -> bool:
    return any(cls.__name__ in names for cls in type(system).__mro__)


def _shape(system: Any) -> tuple[int, int]:
    if _is(system, "MIMOFeedback"):
        return _shape(system.sys1)
    return (1, 1) if _is(system, "SISOLinearTimeInvariant") else (system.num_outputs, system.num_inputs)


def _ratio(system: Any, arrays: ArrayReader) -> Ratio:
    """Of a system with one input and one output."""
    if _is(system, "StateSpace", "DiscreteStateSpace"):
        return arrays.state_space(system)[0][0]
    if _is(system, "TransferFunction", "DiscreteTransferFunction"):
        name = arrays.variable.name
        if system.var.name != name and any(x.name == name for x in system.free_symbols):
            raise SpecError(f"{arrays.role} is a function of {system.var} with a parameter named {name}: rename that")
        return SymbolicRatio(
            *(without_floats(side).xreplace({system.var: arrays.variable}) for side in (system.num, system.den))
        )
    if _is(system, "TransferFunctionMatrix"):
        return _ratio(system.args[0][0][0], arrays)
    if _is(system, "Feedback", "MIMOFeedback") and _shape(system) == (1, 1):
        forward, back = _ratio(system.sys1, arrays), _ratio(system.sys2, arrays)
        return SymbolicRatio(forward.num * back.den, forward.den * back.den - system.sign * forward.num * back.num)
    if _is(system, "Series", "Parallel"):
        parts = [
            SymbolicRatio(part, sympy.S.One) if isinstance(part, Expr) else _ratio(part, arrays) for part in system.args
        ]
        return reduce(_in_series if _is(system, "Series") else _in_parallel, parts)
    matrix, modes = _matrix(system, arrays)
    return SymbolicRatio(sympy.cancel(matrix[0, 0] * modes), modes)


def _in_series(first: Ratio, second: Ratio) -> Ratio:
    return SymbolicRatio(first.num * second.num, first.den * second.den)


def _in_parallel(first: Ratio, second: Ratio) -> Ratio:
    return SymbolicRatio(first.num * second.den + second.num * first.den, first.den * second.den)


def _matrix(system: Any, arrays: ArrayReader) -> tuple[Matrix, Expr]:
    """The transfer matrix, and the characteristic polynomial."""
    if _is(system, "StateSpace", "DiscreteStateSpace"):
        rows = arrays.state_space(system)
        return Matrix([[x.num / x.den for x in row] for row in rows]), rows[0][0].den
    if _is(system, "TransferFunctionMatrix"):
        rows = [[_ratio(entry, arrays) for entry in row] for row in system.args[0]]
        matrix = Matrix([[x.num / x.den for x in row] for row in rows])
        return matrix, sympy.lcm_list([*(x.den for row in rows for x in row), *_denominators_of_minors(matrix)])
    if _is(system, "MIMOFeedback"):
        (forward, first), (back, second) = _matrix(system.sys1, arrays), _matrix(system.sys2, arrays)
        difference = sympy.eye(forward.rows) - system.sign * forward * back
        determinant = sympy.cancel(difference.det("berkowitz"))
        if determinant == 0:
            raise SpecError(f"{arrays.role} is a feedback connection that is ill-posed: correct it")
        return difference.adjugate() * forward / determinant, sympy.cancel(first * second * determinant)
    if not _is(system, "MIMOSeries", "MIMOParallel"):
        raise SpecError(f"{arrays.role} is a {type(system).__name__}: give its transfer function")
    matrices, modes = zip(*(_matrix(part, arrays) for part in system.args))
    return reduce(operator.mul if _is(system, "MIMOSeries") else operator.add, matrices[::-1]), sympy.Mul(*modes)


def _denominators_of_minors(matrix: Matrix) -> list[Expr]:
    """Of order 2 and more."""
    return [
        sympy.denom(sympy.cancel(matrix.extract(list(rows), list(columns)).det("berkowitz")))
        for size in range(2, min(matrix.shape) + 1)
        for rows in combinations(range(matrix.rows), size)
        for columns in combinations(range(matrix.cols), size)
    ]
