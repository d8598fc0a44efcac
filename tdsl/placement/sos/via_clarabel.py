"""Clarabel, through its own matrix interface."""

import math
from dataclasses import replace

import clarabel
import numpy as np
from scipy.sparse import csc_matrix

from tdsl.placement.lifting.records import Lifted
from tdsl.placement.sos.blocks import unpack
from tdsl.placement.sos.standard_form import Solution, Status, standard_form
from tdsl.runtime.clock import time_left

_STATUS: dict[str, Status] = {"Solved": "solved", "PrimalInfeasible": "infeasible", "DualInfeasible": "unbounded"}
_CONES = {
    "zero": clarabel.ZeroConeT,
    "nonneg": clarabel.NonnegativeConeT,
    "norm": clarabel.SecondOrderConeT,
    "gram": clarabel.PSDTriangleConeT,
}


def solve(lifted: Lifted, with_grams: bool = False) -> Solution:
    form, settings = standard_form(lifted, plain=with_grams), clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.time_limit = time_left() or math.inf
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-9
    settings.chordal_decomposition_enable = False  # the Gram matrices are dense
    grams = [(size, rows) for kind, size, rows in form.cones if kind == "gram"]
    if all(size <= 16 for size, _ in grams):  # up to twice as fast as the supernodal method that it would choose
        settings.direct_solve_method = "qdldl"
    cones = [_CONES["nonneg" if (kind, size) == ("gram", 1) else kind](size) for kind, size, _ in form.cones if size]
    quadratic = csc_matrix((len(form.cost),) * 2)
    try:
        result = clarabel.DefaultSolver(quadratic, form.cost, form.matrix, form.constants, cones, settings).solve()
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
