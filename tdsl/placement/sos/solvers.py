"""One entry to the three solvers. Each is imported when it is first used."""

import pickle
import subprocess
import sys
from dataclasses import replace
from functools import partial
from importlib import import_module

import numpy as np

from tdsl.placement.lifting.records import Lifted
from tdsl.placement.sos.blocks import blocks
from tdsl.placement.sos.standard_form import Solution
from tdsl.runtime.clock import OutOfTime, checkpoint, deadline, time_left

SOLVERS = ("clarabel", "scs", "sumofsquares")

_SLOW_STEPS = {"clarabel": 1_000_000, "scs": 10_000_000, "sumofsquares": 5_000}
"""The SOS size from which a solver may go for over a second without looking at the clock."""

_SERVE = (
    "import pickle, sys; sys.path = pickle.load(sys.stdin.buffer); out, sys.stdout = sys.stdout.buffer, sys.stderr; "
    "pickle.dump(pickle.load(sys.stdin.buffer)(), out)"
)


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
    sizes = (block.matrix.shape[1] ** 2 for condition in lifted.conditions for block in blocks(condition))
    solution = (_in_a_process if deadline() and sum(sizes) > _SLOW_STEPS[solver] else _here)(lifted, solver)
    checkpoint()
    return solution


def _here(lifted: Lifted, solver: str) -> Solution:
    return import_module(f"tdsl.placement.sos.via_{solver}").solve(lifted)


def _in_a_process(lifted: Lifted, solver: str) -> Solution:
    """The solver's own process is ended at the time limit. It is given our import path, and not the user's script."""
    job = pickle.dumps(sys.path) + pickle.dumps(partial(_here, replace(lifted, chart=None), solver))
    try:
        done = subprocess.run([sys.executable, "-c", _SERVE], input=job, capture_output=True, timeout=time_left())
    except subprocess.TimeoutExpired:
        raise OutOfTime from None
    return pickle.loads(done.stdout) if done.returncode == 0 else _here(lifted, solver)
