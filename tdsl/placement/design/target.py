"""Solve the sampled problem for what the Spec asks: an optimum, a least time, or a gentle controller."""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from tdsl.algebra.errors import SpecError
from tdsl.language.spec import Largest, Sum, Unknown, Value
from tdsl.numeric.arrays import Reals
from tdsl.placement.design.gentle import gentlest
from tdsl.placement.design.records import NoDesign, attempt_near
from tdsl.placement.design.relaxation import Relaxed, RelaxedGoal, Samples, minimise, most_slack
from tdsl.placement.design.windows import Starts, choose_starts, least_level
from tdsl.placement.family.build import for_large_responses, recentred
from tdsl.placement.family.model import ConvexModel
from tdsl.placement.family.timing import minimised_times, rises, with_windows

_RESCALINGS = 4
_LEAST_MARGIN = 2e-9
_RUNAWAY = 1e30
_NOT_AT_SAMPLES = "the solver could not meet the requirements even at sample times"
_NO_RISE = "no start was found for the rise, whose convex stand-in asks for more than rise_time does"


@dataclass(frozen=True)
class Target:
    """What a method should aim for. `model` has its windows placed, and x is a good point of it.

    With `pinned`, x has slack to spare and the method stays as near it as it can. Otherwise the method minimises the
    cost, which it may exceed `value` in by `budget`. `margin` is the first amount by which to tighten every condition.
    `bound` is the lower bound on the Spec's cost, in its units.
    """

    model: ConvexModel
    samples: Samples
    x: Reals
    pinned: bool
    margin: float
    value: float = 0.0
    budget: float = np.inf
    bound: float | None = None


def find_target(model: ConvexModel, tol: float) -> Target:
    find = _gentle if model.exact.task.spec.objective is None else _quickest if minimised_times(model) else _optimal
    try:
        return find(model, tol)
    except NoDesign:
        if (large := for_large_responses(model)) is not None:
            with suppress(NoDesign):
                return find(large, tol)
        raise


def _roomiest(model: ConvexModel) -> tuple[ConvexModel, Samples, Relaxed]:
    """The point of most slack with the open windows left out, in a basis that reaches it."""
    for rescalings in range(_RESCALINGS + 1):
        samples = Samples()
        room = most_slack(model, samples)
        if not room.boxed or room.value < -1e-3 or rescalings == _RESCALINGS:
            break
        model = recentred(model, room.x)
    if room.status != "solved" or room.value > 1e-8:
        raise NoDesign(_NOT_AT_SAMPLES, at_samples=True)
    return model, samples, room


def _gentle(model: ConvexModel, tol: float) -> Target:
    model, samples, room = _roomiest(model)
    if rises(model):
        starts, _ = choose_starts(model, None, lambda placed: most_slack(placed, samples).value, -0.01, 3)
        model = with_windows(model, None, starts)
        room = most_slack(model, samples)
        if room.value > 1e-8:
            raise NoDesign(_NO_RISE, best=attempt_near(model, room.x))
    if room.value > -10 * _LEAST_MARGIN or model.size == 0:
        return Target(model, samples, room.x[: model.size], True, max(-room.value / 3, _LEAST_MARGIN))
    x, slack = gentlest(model, samples, room)
    return Target(model, samples, x, True, float(np.clip(slack / 2, _LEAST_MARGIN, 1e-3)))


def _quickest(model: ConvexModel, tol: float) -> Target:
    model, samples, _ = _roomiest(model)
    level, starts, too_low = least_level(model, samples, tol)
    placed = with_windows(model, level, starts)
    room = most_slack(placed, samples, 1e-3)
    if room.status != "solved":
        raise NoDesign("the solver failed on the sampled problem")
    cost = model.exact.demands.cost
    bound = float(cost.constant) + float(cost.terms[0][0]) * too_low
    return Target(placed, samples, room.x[: model.size], True, max(-room.value / 3, _LEAST_MARGIN), bound=bound)


def _optimal(model: ConvexModel, tol: float) -> Target:
    starts: Starts = ()
    if rises(model):
        model, samples, _ = _roomiest(model)

        def merit(placed: ConvexModel) -> float:
            rough = _least_cost(placed, samples, max(tol, 1e-2))
            if rough.status == "solved":  # negative, and in the order of the cost
                return math.asinh(rough.value / 1e-9) - 1e3
            return abs(most_slack(placed, samples).value)

        starts, best = choose_starts(model, None, merit, -np.inf, 5)
        if best >= 0:
            raise NoDesign(_NO_RISE)
    model, samples, found = _scaled_optimum(model, starts, tol)
    relaxed = _least_cost(model, samples, tol) if starts else found
    bound = -np.inf if relaxed.boxed or relaxed.status != "solved" else relaxed.bound * model.unit
    cost = model.exact.task.spec.objective.cost if model.exact.task.spec.objective else Sum()
    if not any(isinstance(atom, Unknown | Value | Largest) for _, atom in cost.terms):
        bound = max(bound, float(cost.constant))  # no measure and no square is negative
    budget = _budget(model, found.value, tol)
    margin = float(np.clip(0.04 * budget / max(found.sensitivity, 1e-9), _LEAST_MARGIN, 1e-3))
    return Target(with_windows(model, None, starts), samples, found.x, False, margin, found.value, budget, bound)


def _scaled_optimum(model: ConvexModel, starts: Starts, tol: float) -> tuple[ConvexModel, Samples, Relaxed]:
    """The optimum, in a basis in which it is of order one. An optimum that keeps running away is unbounded."""
    rescalings, running = 0, False
    while rescalings <= 3 * _RESCALINGS:
        samples = Samples()
        found = _least_cost(with_windows(model, None, starts), samples, tol, far=running)
        running = found.boxed and found.value < 0
        if found.status == "unbounded" or (running and found.value * model.unit < -_RUNAWAY * model.floor):
            break
        if found.status != "solved":
            found = most_slack(with_windows(model, None, starts), samples)
            if rescalings >= _RESCALINGS or found.status != "solved" or not (found.boxed or found.value < 0):
                raise NoDesign(_NOT_AT_SAMPLES, at_samples=True)
        elif not running and (rescalings >= _RESCALINGS or _is_well_scaled(model, found, tol)):
            return model, samples, found
        model, rescalings = recentred(model, found.x), rescalings + 1
    assert model.exact.task.spec.objective is not None
    raise SpecError(
        f"the objective {model.exact.task.spec.objective.source} is unbounded: add a constraint that limits it, "
        "or check its sign and whether it is to be minimised or maximised"
    )


def _is_well_scaled(model: ConvexModel, found: Relaxed, tol: float) -> bool:
    """Whether x is moderate, and the cost large enough for a margin that a solver can see to fit in its budget."""
    faint = abs(found.value) < 0.1 and _budget(model, found.value, tol) < 1e-7 * found.sensitivity
    return not (found.boxed or np.abs(found.x).max(initial=0) > 200 or (faint and model.unit > 20 * model.floor))


def _budget(model: ConvexModel, value: float, tol: float) -> float:
    """The gap that `tol` allows, in the model's units."""
    return tol * max(abs(value), model.floor / model.unit)


def _least_cost(model: ConvexModel, samples: Samples, tol: float, far: bool = False) -> Relaxed:
    return minimise(model, samples, RelaxedGoal(model.cost, lambda value: 0.1 * _budget(model, value, tol)), far)
