"""Solve the sampled problem for what the Spec asks: an optimum, a least time, or a gentle controller."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from tdsl.algebra.errors import SpecError
from tdsl.language.spec import Largest, Sum, Unknown, Value
from tdsl.placement.design.aim import Aim, Unmet
from tdsl.placement.design.gentle import gentlest
from tdsl.placement.design.records import Options
from tdsl.placement.design.sampled import Goal, Sampled, Samples, minimise, most_slack
from tdsl.placement.design.windows import Starts, choose_starts, least_level
from tdsl.placement.family.records import Array, Model
from tdsl.placement.family.timing import minimised_times, place, rises

_RESCALINGS = 4
_LEAST_MARGIN = 2e-9
_RUNAWAY = 1e30
_NOT_AT_SAMPLES = "the solver could not meet the requirements even at sample times"
_NO_RISE = "no start was found for the rise, whose convex stand-in asks for more than rise_time does"


def take_aim(model: Model, options: Options) -> Aim:
    try:
        return _aim(model, options)
    except Unmet:
        if (distant := model.assembly.draft.afar()) is not None:
            with suppress(Unmet):
                return _aim(distant, options)
        raise


def _aim(model: Model, options: Options) -> Aim:
    if model.spec.objective is None:
        return _gentle(model, options)
    if minimised_times(model):
        return _quickest(model, options)
    return _optimal(model, options)


def rescaled(model: Model, x: Array) -> Model:
    """The Model, without its placed windows, in a basis that suits x."""
    return model.assembly.draft.about(model, x)


def _roomiest(model: Model, options: Options) -> tuple[Model, Samples, Sampled]:
    """The point of most slack with the open windows left out, in a basis that reaches it."""
    for rescalings in range(_RESCALINGS + 1):
        samples = Samples()
        room = most_slack(model, samples, options)
        if not room.boxed or room.value < -1e-3 or rescalings == _RESCALINGS:
            break
        model = rescaled(model, room.x)
    if room.status != "solved" or room.value > 1e-8:
        raise Unmet(_NOT_AT_SAMPLES, sampled=True)
    return model, samples, room


def _gentle(model: Model, options: Options) -> Aim:
    model, samples, room = _roomiest(model, options)
    if rises(model):
        starts, _ = choose_starts(model, None, lambda placed: most_slack(placed, samples, options).value, -0.01, 3)
        model = place(model, None, starts)
        room = most_slack(model, samples, options)
        if room.value > 1e-8:
            raise Unmet(_NO_RISE, best=(model, room.x))
    if room.value > -10 * _LEAST_MARGIN or model.size == 0:
        return Aim(model, samples, room.x[: model.size], True, max(-room.value / 3, _LEAST_MARGIN))
    x, slack = gentlest(model, samples, room, options)
    return Aim(model, samples, x, True, float(np.clip(slack / 2, _LEAST_MARGIN, 1e-3)))


def _quickest(model: Model, options: Options) -> Aim:
    model, samples, _ = _roomiest(model, options)
    level, starts, too_low = least_level(model, samples, options)
    placed = place(model, level, starts)
    room = most_slack(placed, samples, options, 1e-3)
    if room.status != "solved":
        raise Unmet("the solver failed on the sampled problem")
    cost = model.assembly.draft.demands.cost
    bound = float(cost.constant) + float(cost.terms[0][0]) * too_low
    return Aim(placed, samples, room.x[: model.size], True, max(-room.value / 3, _LEAST_MARGIN), bound=bound)


def _optimal(model: Model, options: Options) -> Aim:
    starts: Starts = ()
    if rises(model):
        model, samples, _ = _roomiest(model, options)

        def merit(placed: Model) -> float:
            rough = _least_cost(placed, samples, replace(options, tol=max(options.tol, 1e-2)))
            if rough.status == "solved":  # negative, and in the order of the cost
                return math.asinh(rough.value / 1e-9) - 1e3
            return abs(most_slack(placed, samples, options).value)

        starts, best = choose_starts(model, None, merit, -np.inf, 5)
        if best >= 0:
            raise Unmet(_NO_RISE)
    model, samples, found = _scaled_optimum(model, lambda base: place(base, None, starts), options)
    relaxed = _least_cost(model, samples, options) if starts else found
    bound = -np.inf if relaxed.boxed or relaxed.status != "solved" else relaxed.bound * model.unit
    cost = model.spec.objective.cost if model.spec.objective else Sum()
    if not any(isinstance(atom, Unknown | Value | Largest) for _, atom in cost.terms):
        bound = max(bound, float(cost.constant))  # no measure and no square is negative
    budget = _budget(model, found.value, options)
    margin = float(np.clip(0.04 * budget / max(found.sensitivity, 1e-9), _LEAST_MARGIN, 1e-3))
    return Aim(place(model, None, starts), samples, found.x, False, margin, found.value, budget, bound)


def _scaled_optimum(model: Model, placed: Callable[[Model], Model], options: Options) -> tuple[Model, Samples, Sampled]:
    """The optimum, in a basis in which it is of order one. An optimum that keeps running away is unbounded."""
    rescalings, running = 0, False
    while rescalings <= 3 * _RESCALINGS:
        samples = Samples()
        found = _least_cost(placed(model), samples, options, far=running)
        running = found.boxed and found.value < 0
        if found.status == "unbounded" or (running and found.value * model.unit < -_RUNAWAY * model.floor):
            break
        if found.status != "solved":
            found = most_slack(placed(model), samples, options)
            if rescalings >= _RESCALINGS or found.status != "solved" or not (found.boxed or found.value < 0):
                raise Unmet(_NOT_AT_SAMPLES, sampled=True)
        elif not running and (rescalings >= _RESCALINGS or _is_well_scaled(model, found, options)):
            return model, samples, found
        model, rescalings = rescaled(model, found.x), rescalings + 1
    assert model.spec.objective is not None
    raise SpecError(
        f"the objective {model.spec.objective.source} is unbounded: add a constraint that limits it, "
        "or check its sign and whether it is to be minimised or maximised"
    )


def _is_well_scaled(model: Model, found: Sampled, options: Options) -> bool:
    """Whether x is moderate, and the cost large enough for a margin that a solver can see to fit in its budget."""
    faint = abs(found.value) < 0.1 and _budget(model, found.value, options) < 1e-7 * found.sensitivity
    return not (found.boxed or np.abs(found.x).max(initial=0) > 200 or (faint and model.unit > 20 * model.floor))


def _budget(model: Model, value: float, options: Options) -> float:
    """The gap that `tol` allows, in the Model's units."""
    return options.tol * max(abs(value), model.floor / model.unit)


def _least_cost(model: Model, samples: Samples, options: Options, far: bool = False) -> Sampled:
    return minimise(model, samples, Goal(model.cost, lambda value: 0.1 * _budget(model, value, options)), options, far)
