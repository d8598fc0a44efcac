"""One entry to the three solvers."""

import math

import numpy as np

from tdsl.algebra.errors import SpecError
from tdsl.placement.lifting.records import Lifted
from tdsl.placement.sos import via_clarabel, via_cvxpy, via_sumofsquares
from tdsl.placement.sos.records import Solution

_BACKENDS = {"clarabel": via_clarabel.solve, "scs": via_cvxpy.solve, "sumofsquares": via_sumofsquares.solve}

SOLVERS = tuple(_BACKENDS)


def check_solver(solver: str) -> None:
    if solver not in SOLVERS:
        raise SpecError(f"solver={solver!r} is not a solver that tdsl knows: use one of {', '.join(SOLVERS)}")


def solve(lifted: Lifted, solver: str = "clarabel", time_limit: float | None = None) -> Solution:
    """A solver's proposal. Its failures are reported in the status. Only a program too large for it is refused."""
    check_solver(solver)
    data = (lifted.cost, *(cone.matrix for cone in lifted.cones), *(each.coefficients for each in lifted.conditions))
    if (time_limit is not None and time_limit <= 0) or not all(np.isfinite(matrix).all() for matrix in data):
        return Solution("failed")
    if not lifted.conditions and not any(len(cone.matrix) for cone in lifted.cones):
        if lifted.cost[1:].any():
            return Solution("unbounded")
        value = float(lifted.cost[0])
        return Solution("solved", np.zeros(lifted.size), value, value, tuple(np.zeros(0) for _ in lifted.cones))
    return _BACKENDS[solver](lifted, math.inf if time_limit is None else time_limit)
