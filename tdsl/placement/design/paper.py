"""Drive one of the paper's methods: solve, and refine until the gap to the sampled optimum closes."""

from dataclasses import replace

import numpy as np

from tdsl.algebra.errors import LimitExceeded
from tdsl.algebra.numbers import decimal
from tdsl.placement import sos
from tdsl.placement.design.aim import Aim, Unmet
from tdsl.placement.design.propose import propose
from tdsl.placement.design.realise import Realised, realise
from tdsl.placement.design.records import Options
from tdsl.placement.design.sampled import Samples, check_time, most_slack
from tdsl.placement.family.records import Array, Cone
from tdsl.placement.family.timing import minimised_times, place, rises
from tdsl.placement.lifting.methods import Cylinder, Envelope, RealPoles
from tdsl.placement.lifting.paper import lift
from tdsl.placement.lifting.records import Lifted
from tdsl.placement.lifting.refinement import finer_regions, higher_order

_SOLVES = 6
_CUTS = 6
_LENGTHENINGS = 7

_ORDER_RAISES = 2
"""How often a named method may raise its order. The default does not: Segments is quicker than one more order."""


def by_paper(aim: Aim, method: RealPoles | Envelope | Cylinder, options: Options) -> Realised:
    try:
        return realise(aim, *_refined(aim, method, options), options)
    except Unmet:
        timed = minimised_times(aim.model)
        if options.method is None or not timed or rises(aim.model) or not (later := _later(aim, method, options)):
            raise
    return realise(*later, options)


def _refined(aim: Aim, method: RealPoles | Envelope | Cylinder, options: Options) -> tuple[Lifted, Array | None]:
    """Regions are refined first, at the sampled optimum, since that takes no solver. Orders rise last."""
    model, tolerance = aim.model, aim.margin if aim.pinned else 5 * aim.margin
    lifted, raises = lift(model, method), 0 if options.method is None else _ORDER_RAISES
    lifted = finer_regions(model, lifted, aim.x, tolerance) or lifted
    best: tuple[float, Lifted, Array | None] = (np.inf, lifted, None)
    for turn in range(_SOLVES):
        try:
            x = propose(aim, lifted, aim.margin, options)
        except LimitExceeded:
            if not turn:
                raise
            break
        value = np.inf if x is None else float(lifted.cost @ np.append(1, x))
        if best[2] is None or value < best[0] - 0.01 * aim.budget:
            best = (value, lifted, x)
        if x is not None and (aim.pinned or value <= aim.value + 0.6 * aim.budget):
            break
        tolerance /= 5
        finer = finer_regions(model, lifted, aim.x if x is None else x, tolerance) if turn < 2 else None
        if finer is None:
            finer, raises = higher_order(model, lifted) if raises else None, raises - 1
            if finer is None or not _order_binds(aim, lifted, value, options):
                break
        lifted = finer
    return best[1:]


def _later(aim: Aim, method: RealPoles | Envelope | Cylinder, options: Options) -> tuple[Aim, Lifted, Array] | None:
    """The least settling time that a conservative method can show, by bisection upward from the sampled one."""
    assert aim.bound is not None
    draft, samples = aim.model.assembly.draft, Samples()
    base, cost = aim.model.assembly.model(aim.model.unit, aim.model.floor), draft.demands.cost

    def attempt(level: float) -> tuple[Aim, Lifted, Array] | None:
        model = place(base, decimal(level, 9))
        room = most_slack(model, samples, options, 1e-3)
        if room.status != "solved" or room.value >= 0:
            return None
        placed = replace(aim, model=model, samples=samples, x=room.x[: model.size], margin=min(-room.value / 3, 1e-6))
        lifted = lift(model, method)
        lifted = finer_regions(model, lifted, placed.x, -room.value / 10) or lifted
        x = propose(placed, lifted, placed.margin, options)
        return None if x is None else (placed, lifted, x)

    low = (aim.bound - float(cost.constant)) / float(cost.terms[0][0])
    step = 0.01 * (abs(low) or 1 / draft.units.pace)
    for _ in range(_LENGTHENINGS):
        if found := attempt(high := low + step):
            break
        low, step = high, 4 * step
    else:
        return None
    while high - low > max(options.tol, 1e-3) * max(abs(high), step / 100):
        if closer := attempt(middle := (low + high) / 2):
            found, high = closer, middle
        else:
            low = middle
    return found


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
