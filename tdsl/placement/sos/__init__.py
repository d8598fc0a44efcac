"""From polynomial conditions to Gram blocks, and on to a solver."""

from tdsl.placement.sos.records import Solution
from tdsl.placement.sos.solvers import SOLVERS, check_solver, solve

__all__ = ["SOLVERS", "Solution", "check_solver", "solve"]
