"""SCS, through its own matrix interface."""

import math
from dataclasses import replace

import numpy as np
import scs

from tdsl.numeric.arrays import Reals
from tdsl.placement.lifting.records import Lifted
from tdsl.placement.sos.blocks import triangle
from tdsl.placement.sos.standard_form import ConeKind, Solution, Status, standard_form
from tdsl.runtime.clock import checkpoint, time_left

_SETTINGS = {"eps_abs": 1e-8, "eps_rel": 1e-8, "max_iters": 20_000, "acceleration_lookback": 0, "verbose": False}
"""With Anderson acceleration, even programs of three variables may never settle."""

_STATUS: dict[int, Status] = {-1: "unbounded", -6: "unbounded", -2: "infeasible", -7: "infeasible"}


def solve(lifted: Lifted) -> Solution:
    """If SCS ends unsettled, it runs once more: in the scale of that x if it is large, or else in our own scaling."""
    solution, settled = _run(lifted)
    if settled:
        return solution
    if solution.x is not None and abs(solution.x).max(initial=0) > 10:
        sizes = np.maximum(abs(solution.x), 1)
        scaled = _run(_rescaled(lifted, sizes))[0].x
        return solution if scaled is None else Solution.at(lifted, scaled * sizes)
    again, settled = _run(lifted, normalize=False)
    return again if settled else solution


def _run(lifted: Lifted, normalize: bool = True) -> tuple[Solution, bool]:
    """The solution, and whether SCS reached its accuracy. It wants cones by kind, and Gram matrices packed by rows."""
    checkpoint()
    form, order = standard_form(lifted), []
    sizes: dict[ConeKind, list[int]] = {"zero": [], "nonneg": [], "norm": [], "gram": []}
    for kind, size, rows in sorted(form.cones, key=lambda cone: list(sizes).index(cone[0])):
        sizes[kind].append(size)
        order.append(rows.start + (np.lexsort(triangle(size)[1::-1]) if kind == "gram" else np.arange(size)))
    index = np.concatenate(order)
    data = {"A": form.matrix[index].tocsc(), "b": form.constants[index], "c": form.cost}
    cones = {"z": sum(sizes["zero"]), "l": sum(sizes["nonneg"]), "q": sizes["norm"], "s": sizes["gram"]}
    result = scs.solve(data, cones, normalize=normalize, time_limit_secs=abs(time_left() or 0.0), **_SETTINGS)
    code = result["info"]["status_val"]
    if code == scs.SIGINT:  # SCS takes the signal for itself
        raise KeyboardInterrupt
    solution = Solution.at(lifted, result["x"][: lifted.size]) if code > 0 else Solution(_STATUS.get(code, "failed"))
    return solution, code in (scs.SOLVED, scs.UNBOUNDED, scs.INFEASIBLE)


def _rescaled(lifted: Lifted, sizes: Reals) -> Lifted:
    """The same program in x/sizes, with its cost and each of its cones and conditions of order one again."""
    factors = np.append(1, sizes)

    def stretched(matrix: Reals) -> tuple[Reals, float]:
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
