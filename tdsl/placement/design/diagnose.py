"""Why there is no design: a proved conflict and the bounds that would do, or else an honest "undecided"."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from typing import Any

import sympy
from flint import fmpq_mat

from tdsl.algebra.errors import Infeasible, SpecError, TdslError, Undecided
from tdsl.algebra.numbers import dyadic
from tdsl.algebra.polynomials import Pole
from tdsl.language.loosen import FREE, loosenings, with_loosened
from tdsl.language.spec import AtMost, LastExit, Requirement, Transit
from tdsl.placement.design.aim import Unmet
from tdsl.placement.design.realise import attempt_at
from tdsl.placement.design.records import Attempt, Options, Outcome, Task
from tdsl.placement.design.refute import refuted
from tdsl.placement.design.sampled import Samples, most_slack
from tdsl.placement.design.target import rescaled
from tdsl.placement.family.model import build_model
from tdsl.placement.family.records import Array, Model
from tdsl.placement.family.space import Contradiction
from tdsl.placement.lifting.methods import Segments

Designer = Callable[[Task, Sequence[Pole], Options], Outcome]


def failure(task: Task, poles: Sequence[Pole], options: Options, unmet: Unmet, design: Designer) -> TdslError:
    """The error to raise."""
    requirements = [r for r in task.spec.requirements if not _minimised_time(r)]
    if unmet.sampled and options.explain:
        if _conflicts(task, poles, requirements, options):
            return _infeasible(task, poles, requirements, options, design)
        if task.spec.objective is not None and _exactly_refuted(task, poles):
            return SpecError(
                f"the objective {task.spec.objective.source} is infinite, or has no value, for every controller with "
                "these poles that meets the constraints: measure a signal that is bounded and, in an integral, decays"
            )
    best = unmet.best if isinstance(unmet.best, Attempt) else _closest(task, poles, options, unmet)
    remedy = "ease the requirements, or try other or more poles"
    if not unmet.sampled and options.method is not None and not isinstance(options.method, Segments):
        remedy = "the method may be too conservative here, so try Segments(), or leave the method out"
    proviso = ", though it could not be proved that they conflict" if unmet.sampled and options.explain else ""
    return Undecided(f"no design: {unmet}{proviso}. To go on: {remedy}", best)


def _minimised_time(requirement: Requirement) -> bool:
    """Whether it only bounds a settling or rise time by the objective's unknown, which any time meets."""
    return any(
        isinstance(clause, AtMost)
        and len(clause.excess.terms) > 1
        and any(isinstance(atom, LastExit | Transit) for atom in clause.excess.atoms())
        for clause in requirement.clauses
    )


def _exactly_refuted(task: Task, poles: Sequence[Pole]) -> bool:
    try:
        build_model(task.plant, poles, task.spec, task.two_dof)
    except Contradiction:
        return True
    return False


def _conflicts(task: Task, poles: Sequence[Pole], requirements: Sequence[Requirement], options: Options) -> bool:
    """Whether it is proved that no controller with these poles meets these requirements."""
    spec = replace(task.spec, requirements=tuple(requirements), objective=None)
    try:
        model = build_model(task.plant, poles, spec, task.two_dof)
    except Contradiction:
        return True
    except SpecError:  # a measure has lost the final value that it is relative to
        return False
    for _ in range(3):
        samples = Samples()
        room = most_slack(model, samples, options)
        if room.value < 0:
            return False
        solved = room.status == "solved"
        if refuted(model, samples, room.x if solved else model.cost[1:] * 0):
            return True
        if not solved:
            return False
        model = rescaled(model, room.x)
    return False


def _infeasible(
    task: Task, poles: Sequence[Pole], requirements: list[Requirement], options: Options, design: Designer
) -> Infeasible:
    conflict, nearest, note = list(requirements), {}, ""
    try:
        dropped = True
        while dropped:  # dropping a measure may free the final value that it needed
            dropped = False
            for requirement in reversed(list(conflict)):
                rest = [other for other in conflict if other is not requirement]
                if rest and _conflicts(task, poles, rest, options):
                    conflict, dropped = rest, True
        for requirement in conflict:
            nearest[requirement.source] = _nearest(task, poles, requirements, requirement, options, design)
    except Undecided:
        note = "\nThe time limit cut this diagnosis short, so fewer of them may conflict."
    lines = []
    for requirement in conflict:
        bound = nearest.setdefault(requirement.source, None)
        advice = "" if bound is None else f"    ({sympy.sstr(bound, full_prec=False)} would do)"
        lines.append(f"  {sympy.sstr(requirement.source, full_prec=False)}{advice}")
    heading = "no controller with these poles meets " + ("these together:" if len(conflict) > 1 else "this:")
    remedy = "Ease a bound, or try other or more poles" + ("." if task.two_dof else ", or two_dof=True.")
    return Infeasible("\n".join([heading, *lines, remedy]) + note, [r.source for r in conflict], nearest)


def _nearest(
    task: Task,
    poles: Sequence[Pole],
    requirements: list[Requirement],
    requirement: Requirement,
    options: Options,
    design: Designer,
) -> Any:
    """The nearest bound with which a design is proved, with every other requirement kept."""
    spec, index = replace(task.spec, requirements=tuple(requirements)), requirements.index(requirement)
    quiet = Options(Segments(), "clarabel", 1e-6, options.deadline, explain=False)
    for loosened in loosenings(requirement.stated):
        try:
            outcome = design(replace(task, spec=with_loosened(spec, index, loosened)), poles, quiet)
        except TdslError:
            continue
        value = float(outcome.attempt.values[FREE.name])
        if loosened.direction == 0:  # step on, the way that it moved, to a short value
            before = float(loosened.cost.subs(FREE, value - 1e-9 * abs(value)))
            loosened = replace(loosened, direction=1 if before < float(loosened.cost.subs(FREE, value)) else -1)
        rounding = ROUND_CEILING if loosened.direction > 0 else ROUND_FLOOR
        return loosened.bound(float(Context(prec=6, rounding=rounding).plus(Decimal(repr(value)))))
    return None


def _closest(task: Task, poles: Sequence[Pole], options: Options, unmet: Unmet) -> Attempt | None:
    """The prover's word on the controller that comes closest at the samples."""
    model: Model
    x: Array
    try:
        if isinstance(unmet.best, tuple):
            model, x = unmet.best
        else:
            model = build_model(task.plant, poles, task.spec, task.two_dof)
            x = most_slack(model, Samples(), options).x
    except TdslError:
        return None
    if len(x) < model.size:
        return None
    point = fmpq_mat(model.size + 1, 1, [1, *map(dyadic, x[: model.size])])
    return attempt_at(model, (model.family.basis * point).entries()[1:])
