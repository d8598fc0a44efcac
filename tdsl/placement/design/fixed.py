"""A proved design with given poles."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from tdsl.algebra.errors import LimitExceeded, SpecError, Undecided
from tdsl.algebra.polynomials import Pole
from tdsl.placement.design.aim import Aim, Unmet
from tdsl.placement.design.diagnose import failure
from tdsl.placement.design.paper import by_paper
from tdsl.placement.design.propose import propose
from tdsl.placement.design.realise import Realised, realise
from tdsl.placement.design.records import Options, Outcome, Task
from tdsl.placement.design.target import take_aim
from tdsl.placement.family.model import build_model
from tdsl.placement.family.space import Contradiction
from tdsl.placement.family.timing import placed_anyhow
from tdsl.placement.lifting.methods import Segments
from tdsl.placement.lifting.paper import default_method, lift
from tdsl.placement.lifting.segments import lift_segments

_PROMISED_FLOOR = 1e3
"""An objective of 0 cannot be resolved as finely as a small one, so the promised floor is this much higher."""


def design(task: Task, poles: Sequence[Pole], options: Options) -> Outcome:
    """Raises Infeasible when it is proved that these poles cannot do, and Undecided when it is not known."""
    try:
        model = build_model(task.plant, poles, task.spec, task.two_dof)
        if options.method is not None and not isinstance(options.method, Segments):
            lift(placed_anyhow(model), options.method)  # what the method refuses is refused before any work
        aim = take_aim(model, options)
        result, reason = _by_any_method(aim, options)
    except Contradiction as contradiction:
        raise failure(task, poles, options, Unmet(str(contradiction), sampled=True), design) from None
    except Unmet as unmet:
        raise failure(task, poles, options, unmet, design) from None
    objective = bound = None
    if task.spec.objective is not None and result.cost is not None and aim.bound is not None:
        sign = -1 if task.spec.objective.maximize else 1
        objective, bound = sign * result.cost, sign * min(aim.bound, result.cost)
        if _gap(aim, result) > options.tol:
            reason += f"; its gap of {_gap(aim, result):.2g} is above tol"
    lifted = result.lifted
    return Outcome(
        task, tuple(poles), result.attempt, objective, bound, lifted.method, reason, aim.model, lifted, result.x
    )


def _by_any_method(aim: Aim, options: Options) -> tuple[Realised, str]:
    if isinstance(options.method, Segments):
        return _by_segments(aim, options), "it was asked for"
    if options.method is not None:
        return by_paper(aim, options.method, options), "it was asked for"
    method, reason = default_method(aim.model)
    if method is None:
        return _by_segments(aim, options), reason
    name = type(method).__name__
    try:
        result = by_paper(aim, method, options)
    except (Unmet, LimitExceeded, SpecError):
        return _by_segments(aim, options), f"{name} could not reach a proof"
    if not _near_aim(aim, result):
        with suppress(Unmet, Undecided):  # a proved design is never given up for none
            return _by_segments(aim, options), f"{name} could not reach tol"
    return result, reason


def _by_segments(aim: Aim, options: Options) -> Realised:
    """If the first try fails, or costs too much, a second has a smaller margin and smaller remainders."""
    results, failures = [], []
    for tuned in (aim, replace(aim, margin=aim.margin / 30)):
        lifted = lift_segments(aim.model, aim.x, min(tuned.margin / 4, 1e-6))
        try:
            results.append(realise(tuned, lifted, propose(tuned, lifted, tuned.margin, options), options))
        except (Unmet, Undecided) as error:
            failures.append(error)
        if results and _near_aim(aim, results[-1]):
            break
    if not results:
        raise failures[0]
    return min(results, key=lambda realised: realised.cost or 0.0)


def _near_aim(aim: Aim, result: Realised) -> bool:
    return aim.pinned or result.cost is None or result.cost / aim.model.unit <= aim.value + 0.8 * aim.budget


def _gap(aim: Aim, result: Realised) -> float:
    if result.cost is None or aim.bound is None:
        return 0.0
    return (result.cost - aim.bound) / max(abs(result.cost), _PROMISED_FLOOR * aim.model.floor)
