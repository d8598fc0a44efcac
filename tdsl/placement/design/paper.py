"""Drive one of the paper's methods: solve, and refine until the gap to the sampled optimum closes."""

from dataclasses import replace

import numpy as np

from tdsl.algebra.errors import LimitExceeded
from tdsl.algebra.numbers import decimal
from tdsl.numeric.arrays import Reals
from tdsl.placement.design.propose import propose
from tdsl.placement.design.realise import Realised, realise
from tdsl.placement.design.records import NoDesign, Options
from tdsl.placement.design.relaxation import Samples, most_slack
from tdsl.placement.design.target import Target
from tdsl.placement.family.bounds import Cone
from tdsl.placement.family.model import ConvexModel
from tdsl.placement.family.timing import minimised_times, rises, with_windows
from tdsl.placement.lifting.choice import lift
from tdsl.placement.lifting.methods import Method
from tdsl.placement.lifting.records import Lifted
from tdsl.placement.lifting.refinement import finer_regions, higher_order
from tdsl.placement.sos import solvers

_SOLVES = 6
_CUTS = 6
_LENGTHENINGS = 7

_ORDER_RAISES = 2
"""How often a named method may raise its order. The default does not: Segments is quicker than one more order."""


def by_paper(target: Target, method: Method, options: Options) -> Realised:
    try:
        return realise(target, *_refined(target, method, options), options)
    except NoDesign:
        timed = minimised_times(target.model)
        if options.method is None or not timed or rises(target.model) or not (later := _later(target, method, options)):
            raise
    return realise(*later, options)


def _refined(target: Target, method: Method, options: Options) -> tuple[Lifted, Reals | None]:
    """Regions are refined first, at the sampled optimum, since that takes no solver. Orders rise last."""
    model, tolerance = target.model, target.margin if target.pinned else 5 * target.margin
    lifted, raises = lift(model, method), 0 if options.method is None else _ORDER_RAISES
    lifted = finer_regions(model, lifted, target.x, tolerance) or lifted
    best: tuple[float, Lifted, Reals | None] = (np.inf, lifted, None)
    for turn in range(_SOLVES):
        try:
            x = propose(target, lifted, target.margin, options)
        except LimitExceeded:
            if not turn:
                raise
            break
        value = np.inf if x is None else float(lifted.cost @ np.append(1, x))
        if best[2] is None or value < best[0] - 0.01 * target.budget:
            best = (value, lifted, x)
        if x is not None and (target.pinned or value <= target.value + 0.6 * target.budget):
            break
        tolerance /= 5
        finer = finer_regions(model, lifted, target.x if x is None else x, tolerance) if turn < 2 else None
        if finer is None:
            finer, raises = higher_order(model, lifted) if raises else None, raises - 1
            if finer is None or not _order_binds(target, lifted, value):
                break
        lifted = finer
    return best[1:]


def _later(target: Target, method: Method, options: Options) -> tuple[Target, Lifted, Reals] | None:
    """The least settling time that a conservative method can show, by bisection upward from the sampled one."""
    assert target.bound is not None
    base = ConvexModel.assemble(target.model.coordinates, target.model.unit, target.model.floor)
    cost, samples = base.exact.demands.cost, Samples()

    def shown_at(level: float) -> tuple[Target, Lifted, Reals] | None:
        model = with_windows(base, decimal(level, 9))
        room = most_slack(model, samples, 1e-3)
        if room.status != "solved" or room.value >= 0:
            return None
        placed = replace(
            target, model=model, samples=samples, x=room.x[: model.size], margin=min(-room.value / 3, 1e-6)
        )
        lifted = lift(model, method)
        lifted = finer_regions(model, lifted, placed.x, -room.value / 10) or lifted
        x = propose(placed, lifted, placed.margin, options)
        return None if x is None else (placed, lifted, x)

    low = (target.bound - float(cost.constant)) / float(cost.terms[0][0])
    step = 0.01 * (abs(low) or 1 / base.youla.pace)
    for _ in range(_LENGTHENINGS):
        if found := shown_at(high := low + step):
            break
        low, step = high, 4 * step
    else:
        return None
    while high - low > max(options.tol, 1e-3) * max(abs(high), step / 100):
        if closer := shown_at(middle := (low + high) / 2):
            found, high = closer, middle
        else:
            low = middle
    return found


def _order_binds(target: Target, lifted: Lifted, value: float) -> bool:
    """Whether a higher order could beat `value`. No order beats the conditions at points of their regions."""
    cones = [
        *lifted.cones,
        *(cone for gain in target.model.gains for cone in gain.cones(target.samples.frequencies(gain))),
    ]

    def tightened(rows: Reals) -> Cone:
        return Cone(None, "nonneg", rows - target.margin * np.eye(1, rows.shape[1]))

    movable = [each for each in lifted.conditions if each.is_movable]
    cones += [tightened(each.rows()) for each in movable]
    for _ in range(_CUTS):
        solution = solvers.solve(replace(lifted, conditions=(), cones=tuple(cones)), "clarabel")
        if solution.x is None or value == np.inf:
            return solution.status != "infeasible"
        if solution.value >= value - 0.3 * target.budget:
            return False
        cones += [tightened(each.lowest_rows(solution.x)) for each in movable]
    return True
