"""The program as a CVXPY problem, and SCS through it."""

import math
import warnings
from collections import defaultdict
from typing import Any

import numpy as np

from tdsl.lifting.records import Lifted
from tdsl.sos.balance import balanced
from tdsl.sos.blocks import padded, triangle
from tdsl.sos.cones import standard_rows
from tdsl.sos.records import Solution


def build(lifted: Lifted, stacked: bool = False) -> tuple[Any, list[Any]]:
    """(1, x) as a CVXPY expression, and every cone and condition on it.

    With `stacked`, the Gram matrices of each size are one 3-D variable. That compiles several times faster, but only
    with CVXPY's SciPy backend, and it warns unless that backend is named.
    """
    import cvxpy
    from scipy.sparse import block_diag

    width = lifted.size + 1
    point = cvxpy.hstack([np.ones(1), cvxpy.Variable(lifted.size, name="x")]) if lifted.size else cvxpy.Constant([1.0])
    constraints = []
    for cone in lifted.cones:
        if len(rows := standard_rows(cone)):
            value = padded(rows, len(rows), width) @ point
            if cone.kind == "zero":
                constraints.append(value == 0)
            elif cone.kind == "nonneg" or len(rows) == 1:
                constraints.append(value >= 0)
            else:
                constraints.append(cvxpy.SOC(value[0], value[1:]))
    if not lifted.conditions:
        return point, constraints

    polynomials, layouts = zip(*map(balanced, lifted.conditions))
    heights = [len(layout[0].matrix) for layout in layouts]
    tops = np.cumsum([0, *heights])
    by_size = defaultdict(list)
    for top, layout in zip(tops, layouts):
        for block in layout:
            by_size[block.size].append((top, block.matrix))
    total = 0
    for size, members in by_size.items():
        rows_in, columns_in, weights = triangle(size)
        spread = np.zeros((len(weights), size * size))
        for first, second in ((rows_in, columns_in), (columns_in, rows_in)):
            spread[np.arange(len(weights)), first * size + second] += weights / 2
        joint = block_diag([matrix @ spread for _, matrix in members], format="coo")
        places = np.concatenate([top + np.arange(len(matrix)) for top, matrix in members])
        joint = type(joint)((joint.data, (places[joint.row], joint.col)), shape=(tops[-1], joint.shape[1])).tocsr()
        joint.eliminate_zeros()
        if stacked:
            stack = cvxpy.Variable((len(members), size, size), symmetric=True)
            constraints.append(stack >> 0)
            total += joint @ cvxpy.vec(stack, order="C")
        else:
            grams = [cvxpy.Variable((size, size), PSD=True) for _ in members]
            total += joint @ cvxpy.hstack([cvxpy.vec(gram, order="C") for gram in grams])
    wanted = np.vstack([padded(each, rows, width) for each, rows in zip(polynomials, heights)])
    return point, [*constraints, total == wanted @ point]


def solve(lifted: Lifted, time_limit: float) -> Solution:
    import cvxpy

    point, constraints = build(lifted, stacked=True)
    problem = cvxpy.Problem(cvxpy.Minimize(lifted.cost @ point), constraints)
    limit = {"time_limit_secs": time_limit} if math.isfinite(time_limit) else {}
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            problem.solve(solver="SCS", canon_backend="SCIPY", eps_abs=1e-8, eps_rel=1e-8, max_iters=20_000, **limit)
    except (cvxpy.SolverError, ValueError):
        return Solution("failed")
    if problem.status.startswith("infeasible"):
        return Solution("infeasible")
    if problem.status.startswith("unbounded"):
        return Solution("unbounded")
    if not problem.status.startswith("optimal") or not np.isfinite(point.value).all():
        return Solution("failed")
    value = float(lifted.cost @ point.value)
    return Solution("solved", np.array(point.value[1:], float), value, value)
