"""A proved design with given poles."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import compress

from tdsl.algebra.errors import LimitExceeded, SpecError
from tdsl.algebra.polynomials import Pole
from tdsl.placement.design.paper import by_paper
from tdsl.placement.design.propose import propose
from tdsl.placement.design.realise import Realised, cost_of, realise
from tdsl.placement.design.records import NoDesign, Options, attempt_near
from tdsl.placement.design.target import Target, find_target
from tdsl.placement.family.build import build_model
from tdsl.placement.family.exact import exact_model
from tdsl.placement.family.margins import necessary_spec, sufficient_specs
from tdsl.placement.family.subspace import Contradiction
from tdsl.placement.family.task import Task
from tdsl.placement.family.timing import with_typical_windows
from tdsl.placement.lifting.choice import default_method, lift
from tdsl.placement.lifting.methods import Segments
from tdsl.placement.lifting.segments import lift_segments
from tdsl.placement.origin import Compiled, Placed, Placement
from tdsl.proof.decide import objective_bound
from tdsl.runtime.clock import OutOfTime

_PROMISED_FLOOR = 1e3
"""An objective of 0 cannot be resolved as finely as a small one, so the promised floor is this much higher."""


def design(task: Task, poles: Sequence[Pole], options: Options) -> Placed:
    """A proved design, or else NoDesign.

    What is not convex is left out at first, as it may be met anyway. If it is not, its convex stand-ins are tried.
    """
    specs, goal = sufficient_specs(task.spec, poles), task.spec.objective
    loose = replace(task, spec=necessary_spec(task.spec, poles))
    if specs == [loose.spec] and loose.spec.objective == goal:
        return _reached(_target(loose, poles, options), options)
    designs, failures, bound = [], [], None
    if loose.spec.objective == goal:
        with suppress(NoDesign, SpecError):  # without its margins, an objective may be unbounded
            target = _target(loose, poles, options)
            near, bound = attempt_near(target.model, target.x), target.bound
            left_out = [old != new for old, new in zip(task.spec.requirements, loose.spec.requirements)]
            if near and all(x and x.source not in task.margins for x in compress(near.proof.checks, left_out)):
                return _reached(target, options)
    for spec in specs:
        try:
            designs.append(_reached(_target(replace(task, spec=spec), poles, options), options))
        except NoDesign as failed:
            failures.append(failed)
        if designs and goal is None:
            break
    if not designs:
        reason = f"{failures[0]}, with what is not convex, such as a margin, made a convex condition that asks for more"
        raise NoDesign(reason, failures[0].at_samples, failures[0].best)
    if loose.spec.objective != goal:
        designs = [replace(each, objective=objective_bound(each.statement)) for each in designs]
    best = min(designs, key=lambda each: cost_of(each.statement, each.objective) or 0.0)
    reason = f"{best.origin.reason}; convex conditions stood in for what is not convex"
    return replace(best, origin=replace(best.origin, lower_bound=cost_of(best.statement, bound), reason=reason))


def _target(task: Task, poles: Sequence[Pole], options: Options) -> Target:
    try:
        model = build_model(exact_model(task, poles))
    except Contradiction as contradiction:
        raise NoDesign(str(contradiction), at_samples=True) from None
    if not isinstance(options.method, Segments | None):
        lift(with_typical_windows(model), options.method)  # what the method refuses is refused before any work
    target = find_target(model, options.tol)
    return replace(target, model=target.model.cut_at(target.x), pinned=target.pinned or bool(task.margins))


def _reached(target: Target, options: Options) -> Placed:
    (result, reason), task = _by_any_method(target, options), target.model.exact.task
    found, bound = result.attempt, None
    if result.cost is not None and target.bound is not None:
        bound = cost_of(found.statement, min(target.bound, result.cost))
        gap = (result.cost - target.bound) / max(abs(result.cost), _PROMISED_FLOOR * target.model.floor)
        reason += f"; its gap of {gap:.2g} is above tol" if gap > options.tol and not task.margins else ""
    compiled = Compiled(target.model, result.lifted, result.x)
    origin = Placement(
        target.model.youla.poles, task.two_dof, found.loop, bound, result.lifted.method, reason, compiled
    )
    return Placed(found.statement, found.proof, cost_of(found.statement, result.cost), origin)


def _by_any_method(target: Target, options: Options) -> tuple[Realised, str]:
    method, reason = (options.method, "it was asked for") if options.method else default_method(target.model)
    if isinstance(method, Segments):
        return _by_segments(target, options), reason
    if options.method:
        return by_paper(target, method, options), reason
    name = type(method).__name__
    try:
        result = by_paper(target, method, options)
    except (NoDesign, LimitExceeded, SpecError):
        return _by_segments(target, options), f"{name} could not reach a proof"
    if not _near_target(target, result):
        with suppress(NoDesign, OutOfTime):  # a proved design is never given up for none
            return _by_segments(target, options), f"{name} could not reach tol"
    return result, reason


def _by_segments(target: Target, options: Options) -> Realised:
    """If the first try fails, or costs too much, a second has a smaller margin and smaller remainders."""
    results, failures = [], []
    for tuned in (target, replace(target, margin=target.margin / 30)):
        lifted = lift_segments(target.model, target.x, min(tuned.margin / 4, 1e-6))
        try:
            results.append(realise(tuned, lifted, propose(tuned, lifted, tuned.margin, options), options))
        except (NoDesign, OutOfTime) as error:
            failures.append(error)
        if results and _near_target(target, results[-1]):
            break
    if not results:
        raise failures[0]
    return min(results, key=lambda realised: realised.cost or 0.0)


def _near_target(target: Target, result: Realised) -> bool:
    return target.pinned or result.cost is None or result.cost / target.model.unit <= target.value + 0.8 * target.budget
