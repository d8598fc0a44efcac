"""Clarabel, through its own matrix interface: minimise q · w with b - A w in a product of cones.

w is x followed by every packed Gram matrix.
"""

from typing import Any

import numpy as np

from tdsl.placement.family.records import Array
from tdsl.placement.lifting.records import Lifted
from tdsl.placement.sos.balance import balanced
from tdsl.placement.sos.blocks import blocks, unpack
from tdsl.placement.sos.cones import own_dual, standard_rows
from tdsl.placement.sos.records import Solution, Status

_STATUS: dict[str, Status] = {
    "Solved": "solved",
    "AlmostSolved": "solved",
    "PrimalInfeasible": "infeasible",
    "AlmostPrimalInfeasible": "infeasible",
    "DualInfeasible": "unbounded",
    "AlmostDualInfeasible": "unbounded",
}


def solve(lifted: Lifted, time_limit: float) -> Solution:
    return solve_with_grams(lifted, time_limit, want_grams=False)[0]


def solve_with_grams(lifted: Lifted, time_limit: float, want_grams: bool = True) -> tuple[Solution, list[Array]]:
    """The solution, and the Gram matrices of every condition's blocks, in order."""
    matrix, constants, cones, sizes = _standard_form(lifted, plain=want_grams)
    cost = np.zeros(matrix.shape[1])
    cost[: lifted.size] = lifted.cost[1:]
    result = _run(cost, matrix, constants, cones, _settings(sizes, time_limit))
    status = "failed" if result is None else _STATUS.get(str(result.status), "failed")
    if status in ("failed", "unbounded"):
        return Solution(status), []
    z, duals, row = np.array(result.z), [], 0
    for cone in lifted.cones:
        count = len(cone.matrix) + (cone.kind == "square")
        duals.append(own_dual(cone, z[row : row + count]))
        row += count
    if status == "infeasible":
        return Solution(status, duals=tuple(duals)), []
    x, offset = np.array(result.x[: lifted.size]), float(lifted.cost[0])
    if not np.isfinite(x).all():
        return Solution("failed"), []
    grams = []
    if want_grams:  # from the slacks, which are inside the cone, where w is only close to it
        slacks = np.array(result.s)
        grams = [unpack(slacks[row : row + size * (size + 1) // 2], size) for row, size in sizes]
    return Solution(status, x, offset + float(lifted.cost[1:] @ x), offset + result.obj_val_dual, tuple(duals)), grams


def _standard_form(lifted: Lifted, plain: bool) -> tuple[Any, Array, list[Any], list[tuple[int, int]]]:
    """A, b, the cones, and the first row and the size of each Gram matrix. `plain` keeps the regions' own bases."""
    import clarabel
    from scipy.sparse import csc_matrix

    kinds = {"zero": clarabel.ZeroConeT, "nonneg": clarabel.NonnegativeConeT}
    entries: list[tuple[Any, Any, Any]] = []
    constants, cones, sizes = [], [], []
    row, column = 0, max(lifted.size, 1)  # Clarabel needs a variable

    def place(part: Array, top: int, left: int) -> None:
        rows, columns = np.nonzero(part)
        entries.append((rows + top, columns + left, part[rows, columns]))

    for cone in lifted.cones:
        if len(rows := standard_rows(cone)):
            place(-rows[:, 1:], row, 0)
            constants.append(rows[:, 0])
            kind = kinds.get(cone.kind, clarabel.SecondOrderConeT if len(rows) > 1 else clarabel.NonnegativeConeT)
            cones.append(kind(len(rows)))
            row += len(rows)
    for condition in lifted.conditions:
        coefficients, own = (condition.coefficients, blocks(condition)) if plain else balanced(condition)
        top, count = row, len(own[0].matrix)
        place(-coefficients[:, 1:], top, 0)
        cones.append(clarabel.ZeroConeT(count))
        row += count
        for block in own:
            packed = np.arange(block.matrix.shape[1])
            place(block.matrix, top, column)
            entries.append((row + packed, column + packed, np.full(len(packed), -1.0)))
            cones.append(clarabel.PSDTriangleConeT(block.size) if block.size > 1 else clarabel.NonnegativeConeT(1))
            sizes.append((row, block.size))
            row, column = row + len(packed), column + len(packed)
        constants += [coefficients[:, 0], np.zeros(row - top - len(coefficients))]
    at_rows, at_columns, values = map(np.concatenate, zip(*entries))
    matrix = csc_matrix((values, (at_rows, at_columns)), shape=(row, column), dtype=float)
    return matrix, np.concatenate(constants), cones, sizes


def _settings(sizes: list[tuple[int, int]], time_limit: float) -> Any:
    import clarabel

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    settings.time_limit = time_limit
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-9
    settings.chordal_decomposition_enable = False  # the Gram matrices are dense
    if all(size <= 16 for _, size in sizes):  # up to twice as fast as the supernodal method that it would choose
        settings.direct_solve_method = "qdldl"
    return settings


def _run(cost: Array, matrix: Any, constants: Array, cones: list[Any], settings: Any) -> Any:
    import clarabel
    from scipy.sparse import csc_matrix

    try:
        return clarabel.DefaultSolver(csc_matrix((len(cost),) * 2), cost, matrix, constants, cones, settings).solve()
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException:  # a panic in Rust arrives as a BaseException that cannot be imported
        return None
