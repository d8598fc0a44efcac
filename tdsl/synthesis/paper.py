"""Drive one of the paper's methods: solve, and refine until the gap to the sampled optimum closes."""

from dataclasses import replace

import numpy as np

from tdsl import sos
from tdsl.family.records import Array, Cone
from tdsl.lifting.methods import Cylinder, Envelope, RealPoles
from tdsl.lifting.paper import lift
from tdsl.lifting.records import Lifted
from tdsl.lifting.refinement import finer_regions, higher_order
from tdsl.synthesis.aim import Aim
from tdsl.synthesis.propose import propose
from tdsl.synthesis.realise import Realised, realise
from tdsl.synthesis.records import Options
from tdsl.synthesis.sampled import check_time

_SOLVES = 6
_CUTS = 6

_RISES = 2
"""How often a named method may raise its order. The default does not: Segments is quicker than one more order."""


def by_paper(aim: Aim, method: RealPoles | Envelope | Cylinder, options: Options) -> Realised:
    """Regions are refined first, at the sampled optimum, since that takes no solver. Orders rise last."""
    model, tolerance = aim.model, aim.margin if aim.pinned else 5 * aim.margin
    lifted, rises = lift(model, method), 0 if options.method is None else _RISES
    lifted = finer_regions(model, lifted, aim.x, tolerance) or lifted
    best: tuple[float, Lifted, Array | None] = (np.inf, lifted, None)
    for turn in range(_SOLVES):
        x = propose(aim, lifted, aim.margin, options)
        value = np.inf if x is None else float(lifted.cost @ np.append(1, x))
        if best[2] is None or value < best[0] - 0.01 * aim.budget:
            best = (value, lifted, x)
        if x is not None and (aim.pinned or value <= aim.value + 0.6 * aim.budget):
            break
        tolerance /= 5
        finer = finer_regions(model, lifted, aim.x if x is None else x, tolerance) if turn < 2 else None
        if finer is None:
            finer, rises = higher_order(model, lifted) if rises else None, rises - 1
            if finer is None or not _order_binds(aim, lifted, value, options):
                break
        lifted = finer
    return realise(aim, best[1], best[2], options)


def _order_binds(aim: Aim, lifted: Lifted, value: float, options: Options) -> bool:
    """Whether a higher order could beat `value`. No order beats the conditions at points of their regions."""
    cones = [*lifted.cones, *(cone for gain in aim.model.gains for cone in gain.cones(aim.samples.frequencies(gain)))]
    margin = aim.margin * np.eye(lifted.size + 1)[0]
    movable = [each for each in lifted.conditions if each.coefficients[:, 1:].any()]
    cones += [Cone(None, "nonneg", each.rows() - margin) for each in movable]
    for _ in range(_CUTS):
        solution = sos.solve(replace(lifted, conditions=(), cones=tuple(cones)), "clarabel", check_time(options))
        if solution.x is None or value == np.inf:
            return solution.status != "infeasible"
        if solution.value >= value - 0.3 * aim.budget:
            return False
        cones += [Cone(None, "nonneg", each.lowest_rows(solution.x) - margin) for each in movable]
    return True
