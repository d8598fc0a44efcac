"""Linear programs with many variables and dense rows, by Mehrotra's predictor and corrector on the normal equations.

Clarabel factors them entry by entry, where one matrix product does it several times faster. This only takes programs
that go well. Any other, such as an infeasible one, is left to Clarabel.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import lapack

from tdsl.numeric.arrays import Reals
from tdsl.placement.lifting.bases import padded
from tdsl.placement.lifting.records import Lifted
from tdsl.placement.sos.standard_form import ACCURACY, Solution
from tdsl.runtime.clock import checkpoint

_LEAST_SIZE = 12
_STEPS = 50


def solve(lifted: Lifted) -> Solution | None:
    """The solution, with its bound and its duals; None if the program is of another kind, or was not solved."""
    if lifted.size < _LEAST_SIZE or lifted.conditions or any(cone.kind != "nonneg" for cone in lifted.cones):
        return None
    rows = np.vstack([padded(cone.matrix, lifted.size + 1) for cone in lifted.cones])
    if np.count_nonzero(rows) < rows.size / 4 or (found := _optimum(rows[:, 1:], rows[:, 0], lifted.cost[1:])) is None:
        return None
    x, duals = found
    parts = np.split(duals, np.cumsum([len(cone.matrix) for cone in lifted.cones[:-1]], dtype=int))
    return replace(Solution.at(lifted, x), bound=float(lifted.cost[0] - rows[:, 0] @ duals), duals=tuple(parts))


def _optimum(matrix: Reals, constants: Reals, cost: Reals) -> tuple[Reals, Reals] | None:
    """The x of least cost · x with slacks = constants + matrix · x >= 0, and the duals of those."""
    x, slacks, duals = np.zeros(len(cost)), np.maximum(np.abs(constants), 1.0), np.full(len(constants), 0.1)
    for _ in range(_STEPS):
        checkpoint()
        primal, dual, gap = constants + matrix @ x - slacks, duals @ matrix - cost, slacks @ duals
        value = float(cost @ x)
        errors = np.abs(np.concatenate([primal, dual, [gap, value + constants @ duals]]))
        if errors.max() < ACCURACY * max(1.0, abs(value)):
            return x, duals
        ratios = duals / slacks
        weighted = matrix * np.sqrt(ratios)[:, None]
        factor, failure = lapack.dpotrf(weighted.T @ weighted)
        if failure or not gap < 1e12:
            return None
        target = np.zeros(len(slacks))  # for the products of slacks and duals
        for is_predictor in (True, False):
            push = target / slacks - duals - ratios * primal
            step = lapack.dpotrs(factor, dual + push @ matrix)[0]
            change = matrix @ step
            on_slacks, on_duals = primal + change, push - ratios * change
            if not is_predictor:  # once more, on what round-off has left of the dual equations
                rest = lapack.dpotrs(factor, dual + on_duals @ matrix)[0]
                change = matrix @ rest
                step, on_slacks, on_duals = step + rest, on_slacks + change, on_duals - ratios * change
            along, across = (1 / max(1.0, -(a / b).min() / 0.99) for a, b in ((on_slacks, slacks), (on_duals, duals)))
            reached = (slacks + along * on_slacks) @ (duals + across * on_duals)
            target = (reached / gap) ** 3 * gap / len(slacks) - on_slacks * on_duals
        x, slacks, duals = x + along * step, slacks + along * on_slacks, duals + across * on_duals
    return None
