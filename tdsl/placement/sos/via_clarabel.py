"""Clarabel, through its own matrix interface."""

import math
from dataclasses import replace
from functools import lru_cache

import clarabel
import numpy as np
from scipy.sparse import csc_matrix

from tdsl.placement.lifting.records import Lifted
from tdsl.placement.sos import dense_lp
from tdsl.placement.sos.blocks import unpack
from tdsl.placement.sos.standard_form import ACCURACY, Solution, StandardForm, Status, standard_form
from tdsl.runtime.clock import time_left

_STATUS: dict[str, Status] = {"Solved": "solved", "PrimalInfeasible": "infeasible", "DualInfeasible": "unbounded"}
_CONES = {
    "zero": clarabel.ZeroConeT,
    "nonneg": clarabel.NonnegativeConeT,
    "norm": clarabel.SecondOrderConeT,
    "gram": clarabel.PSDTriangleConeT,
}


def solve(lifted: Lifted, with_grams: bool = False) -> Solution:
    if (solution := dense_lp.solve(lifted)) is not None:
        return solution
    form = standard_form(lifted, plain=with_grams)
    grams = [(size, rows) for kind, size, rows in form.cones if kind == "gram"]
    try:
        result = _run(form, careful=with_grams)
        if not (with_grams or _is_accurate(result)):
            result = _run(form, careful=True)
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException:  # a panic in Rust arrives as a BaseException that cannot be imported
        return Solution("failed")
    status, z = _STATUS.get(str(result.status).removeprefix("Almost"), "failed"), np.array(result.z)
    duals = tuple(z[rows] for _, _, rows in form.cones[: len(lifted.cones)])
    if status != "solved":
        return Solution(status, duals=duals)
    # The Gram matrices come from the slacks, which are inside the cone, where w is only close to it.
    matrices = tuple(unpack(np.array(result.s[rows]), size) for size, rows in grams if with_grams)
    solution = Solution.at(lifted, np.array(result.x[: lifted.size]))
    return replace(solution, bound=float(lifted.cost[0] + result.obj_val_dual), duals=duals, grams=matrices)


def _run(form: StandardForm, careful: bool) -> clarabel.DefaultSolution:
    """Rows come scaled, so most programs need no iterative refinement, which takes a third of the time."""
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.time_limit = time_left() or math.inf
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = ACCURACY
    grams = [size for kind, size, _ in form.cones if kind == "gram"]
    settings.iterative_refinement_enable, settings.equilibrate_enable = careful, careful or bool(grams)
    settings.chordal_decomposition_enable = False  # the Gram matrices are dense
    if all(size <= 16 for size in grams):
        settings.direct_solve_method = "qdldl"  # up to twice as fast as the supernodal method that it would choose
    cones = [_CONES["nonneg" if (kind, size) == ("gram", 1) else kind](size) for kind, size, _ in form.cones if size]
    cost, constants = form.cost.tolist(), form.constants.tolist()
    return clarabel.DefaultSolver(_zeros(len(cost)), cost, form.matrix, constants, cones, settings).solve()


def _is_accurate(result: clarabel.DefaultSolution) -> bool:
    gap = abs(result.obj_val - result.obj_val_dual) / max(1.0, abs(result.obj_val))
    status = str(result.status)
    return status == "Solved" or (status == "AlmostSolved" and max(gap, result.r_prim, result.r_dual) < 30 * ACCURACY)


@lru_cache(maxsize=8)  # the rounds of one relaxation have one size
def _zeros(size: int) -> csc_matrix:
    return csc_matrix((size, size))
