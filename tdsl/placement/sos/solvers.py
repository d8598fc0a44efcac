"""One entry to the three solvers. Each is imported when it is first used."""

from dataclasses import replace
from importlib import import_module

import numpy as np

from tdsl.placement.lifting.records import Lifted
from tdsl.placement.sos.standard_form import Solution
from tdsl.runtime.clock import checkpoint

SOLVERS = ("clarabel", "scs", "sumofsquares")


def solve(lifted: Lifted, solver: str = "clarabel") -> Solution:
    """A solver's proposal. Its failures are reported in the status. Only a program too large for it is refused."""
    checkpoint()
    data = (lifted.cost, *(cone.matrix for cone in lifted.cones), *(each.coefficients for each in lifted.conditions))
    if not all(np.isfinite(matrix).all() for matrix in data):
        return Solution("failed")
    if not lifted.conditions and not any(len(cone.matrix) for cone in lifted.cones):
        duals = tuple(np.zeros(0) for _ in lifted.cones)
        solution = replace(Solution.at(lifted, np.zeros(lifted.size)), duals=duals)
        return Solution("unbounded") if lifted.cost[1:].any() else solution
    solution = import_module(f"tdsl.placement.sos.via_{solver}").solve(lifted)
    checkpoint()
    return solution
