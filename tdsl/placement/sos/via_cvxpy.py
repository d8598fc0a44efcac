"""The program as a CVXPY problem, and SCS through it."""

import math
import time
import warnings
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tdsl.placement.family.gains import Gain
from tdsl.placement.family.records import Array
from tdsl.placement.lifting.records import Lifted
from tdsl.placement.sos.balance import balanced
from tdsl.placement.sos.blocks import padded, triangle
from tdsl.placement.sos.bounded_real import inequality
from tdsl.placement.sos.cones import standard_rows
from tdsl.placement.sos.records import Solution, Status

_SETTINGS = {"eps_abs": 1e-8, "eps_rel": 1e-8, "max_iters": 20_000, "acceleration_lookback": 0}
"""With Anderson acceleration, even programs of three variables may never settle."""


def build(lifted: Lifted, stacked: bool = False, gains: Sequence[Gain] = ()) -> tuple[Any, list[Any]]:
    """(1, x) as a CVXPY expression, and every cone, gain and condition on it.

    With `stacked`, the Gram matrices of each size are one 3-D variable. That compiles several times faster, but only
    with CVXPY's SciPy backend, and it warns unless that backend is named.
    """
    import cvxpy
    from scipy.sparse import block_diag

    width = lifted.size + 1
    point = cvxpy.hstack([np.ones(1), cvxpy.Variable(lifted.size, name="x")]) if lifted.size else cvxpy.Constant([1.0])
    constraints, norms = [], defaultdict(list)
    for cone in lifted.cones:
        if len(rows := standard_rows(cone)):
            rows = padded(rows, len(rows), width)
            if cone.kind == "zero":
                constraints.append(rows @ point == 0)
            elif cone.kind == "nonneg" or len(rows) == 1:
                constraints.append(rows @ point >= 0)
            else:
                norms[len(rows)].append(rows)
    for height, matrices in norms.items():  # one constraint for all of a height compiles much faster
        values = cvxpy.reshape(np.vstack(matrices) @ point, (height, len(matrices)), order="F")
        constraints.append(cvxpy.SOC(values[0], values[1:]))
    for bound in map(inequality, gains):
        size, order = bound.left.shape
        half = bound.left @ cvxpy.Variable((order, order), symmetric=True) @ bound.right
        half += cvxpy.reshape(padded(bound.entries, size**2, width) @ point, (size, size), order="F")
        constraints.append(half + half.T << 0)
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
    """If SCS ends unsettled, it runs once more: in the scale of that x if it is large, or else in our own scaling."""
    deadline = time.monotonic() + time_limit
    status, x, settled = _run(lifted, deadline)
    if x is not None and not settled and abs(x).max(initial=0) > 10:
        sizes = np.maximum(abs(x), 1)
        if (scaled := _run(_rescaled(lifted, sizes), deadline)[1]) is not None:
            x = scaled * sizes
    elif not settled and (again := _run(lifted, deadline, normalize=False))[2]:
        status, x, _ = again
    if x is None:
        return Solution(status)
    value = float(lifted.cost @ np.append(1, x))
    return Solution(status, x, value, value)


def _run(lifted: Lifted, deadline: float, normalize: bool = True) -> tuple[Status, Array | None, bool]:
    """The status, x, and whether SCS reached its accuracy."""
    import cvxpy

    point, constraints = build(lifted, stacked=True)
    problem = cvxpy.Problem(cvxpy.Minimize(lifted.cost @ point), constraints)
    limit = {"time_limit_secs": max(deadline - time.monotonic(), 1e-3)} if math.isfinite(deadline) else {}
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            problem.solve(solver="SCS", canon_backend="SCIPY", normalize=normalize, **_SETTINGS, **limit)
    except (cvxpy.SolverError, ValueError):
        return "failed", None, False
    status, _, inaccurate = problem.status.partition("_")
    if status in ("infeasible", "unbounded"):
        return status, None, not inaccurate
    if status != "optimal" or not np.isfinite(point.value).all():
        return "failed", None, False
    return "solved", np.array(point.value[1:], float), not inaccurate


def _rescaled(lifted: Lifted, sizes: Array) -> Lifted:
    """The same program in x/sizes, with its cost and each of its cones and conditions of order one again."""
    factors = np.append(1, sizes)

    def stretched(matrix: Array) -> tuple[Array, float]:
        wide = matrix * factors[: matrix.shape[-1]]
        return wide, float(max(abs(wide).max(initial=0), 1))

    cones, conditions = [], []
    for cone in lifted.cones:
        matrix, size = stretched(cone.matrix)
        if cone.kind == "square":
            size = stretched(cone.matrix[0])[1]
            matrix[1:] *= math.sqrt(size)
        cones.append(replace(cone, matrix=matrix / size))
    for condition in lifted.conditions:
        matrix, size = stretched(condition.coefficients)
        conditions.append(replace(condition, coefficients=matrix / size))
    cost, size = stretched(lifted.cost)
    return replace(lifted, conditions=tuple(conditions), cones=tuple(cones), cost=cost / size)
