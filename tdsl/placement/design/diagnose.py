"""Why there is no design: a proved conflict and the bounds that would do, or else an honest "undecided"."""

from collections.abc import Sequence
from dataclasses import replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal

import sympy

from tdsl.algebra.errors import Infeasible, SpecError, TdslError
from tdsl.algebra.numbers import ZERO
from tdsl.algebra.polynomials import Pole
from tdsl.language.loosen import FREE, loosenings
from tdsl.language.spec import AtMost, LastExit, Requirement, Transit
from tdsl.placement.design.fixed import design
from tdsl.placement.design.records import NoDesign, Options, attempt_near, undecided
from tdsl.placement.design.refute import refuted
from tdsl.placement.design.relaxation import Samples, most_slack
from tdsl.placement.family.build import build_model, recentred
from tdsl.placement.family.exact import exact_model
from tdsl.placement.family.margins import necessary_spec
from tdsl.placement.family.subspace import Contradiction
from tdsl.placement.family.task import Task, task_for
from tdsl.placement.lifting.methods import Segments
from tdsl.proof.rounding import FINER, MIRRORED
from tdsl.runtime.clock import OutOfTime


def explained(task: Task, poles: Sequence[Pole], options: Options, failed: NoDesign) -> TdslError:
    """The error to raise."""
    task = replace(task, spec=necessary_spec(task.spec, poles))
    requirements = [r for r in task.spec.requirements if not _minimised_time(r)]
    if failed.at_samples and _conflicts(task, poles, requirements) and _whatever_the_rounding(task, poles):
        return _infeasible(task, poles, requirements)
    best = failed.best
    try:
        if best is None:
            model = build_model(exact_model(task, poles))
            best = attempt_near(model, most_slack(model, Samples()).x)
    except Contradiction:
        if task.spec.objective is not None and failed.at_samples and not task.spec.rounded:
            return SpecError(
                f"the objective {task.spec.objective.source} is infinite, or has no value, for every controller with "
                "these poles that meets the constraints: measure a signal that is bounded and, in an integral, decays"
            )
    remedy = "ease the requirements, or try other or more poles"
    if not failed.at_samples and not isinstance(options.method, Segments | None):
        remedy = "the method may be too conservative here, so try Segments(), or leave the method out"
    proviso = ", though it could not be proved that they conflict" if failed.at_samples else ""
    proviso += f" whatever the rounding of {', '.join(task.spec.rounded)}" if proviso and task.spec.rounded else ""
    return undecided(f"no design: {failed}{proviso}. To go on: {remedy}", best)


def _whatever_the_rounding(task: Task, poles: Sequence[Pole]) -> bool:
    """Whether the conflict stays with the irrational constants read more finely, and with their errors mirrored."""
    for shift in (FINER, MIRRORED) if task.spec.rounded else ():
        other = task_for(task.statement, task.two_dof, task.repaired, shift)
        kept = [r for r in necessary_spec(other.spec, poles).requirements if not _minimised_time(r)]
        if not _conflicts(other, poles, kept):
            return False
    return True


def _minimised_time(requirement: Requirement) -> bool:
    """Whether it only bounds a settling or rise time by the objective's unknown, which any time meets."""
    return any(
        isinstance(clause, AtMost)
        and len(clause.excess.terms) > 1
        and any(isinstance(atom, LastExit | Transit) for atom in clause.excess.atoms())
        for clause in requirement.clauses
    )


def _conflicts(task: Task, poles: Sequence[Pole], requirements: Sequence[Requirement]) -> bool:
    """Whether it is proved that no controller with these poles meets these requirements."""
    spec = replace(task.spec, requirements=tuple(requirements), objective=None)
    try:
        model = build_model(exact_model(replace(task, spec=spec), poles))
    except Contradiction:  # algebraic constants may obey an identity that their roundings break
        return task.spec.rounded in ((), ("pi",), ("E",))
    except SpecError:  # a measure has lost the final value that it is relative to
        return False
    for _ in range(3):
        samples = Samples()
        room = most_slack(model, samples)
        if room.value < 0:
            return False
        solved = room.status == "solved"
        if refuted(model, samples, room.x if solved else model.cost[1:] * 0):
            return True
        if not solved:
            return False
        model = recentred(model, room.x)
    return False


def _infeasible(task: Task, poles: Sequence[Pole], requirements: list[Requirement]) -> Infeasible:
    conflict, nearest, note = list(requirements), {}, ""
    try:
        dropped = True
        while dropped:  # dropping a measure may free the final value that it needed
            dropped = False
            for requirement in reversed(list(conflict)):
                rest = [other for other in conflict if other is not requirement]
                if rest and _conflicts(task, poles, rest):
                    conflict, dropped = rest, True
        for requirement in conflict:
            nearest[requirement.source] = _nearest(task, poles, requirements, requirement)
    except OutOfTime:
        note = "\nThe time limit cut this diagnosis short, so fewer of them may conflict."
    lines = []
    for requirement in conflict:
        bound = nearest.setdefault(requirement.source, None)
        advice = "" if bound is None else f"    ({sympy.sstr(bound, full_prec=False)} would do)"
        lines.append(f"  {sympy.sstr(requirement.source, full_prec=False)}{advice}")
    heading = "no controller with these poles meets " + ("these together:" if len(conflict) > 1 else "this:")
    remedy = "Ease a bound, or try other or more poles" + ("." if task.two_dof else ", or two_dof=True.")
    return Infeasible("\n".join([heading, *lines, remedy]) + note, [r.source for r in conflict], nearest)


def _nearest(task: Task, poles: Sequence[Pole], requirements: list[Requirement], requirement: Requirement) -> object:
    """The nearest bound with which a design is proved, with every other requirement kept."""
    unknowns = dict.fromkeys((x.name for x in task.spec.unknowns), ZERO)
    for loosened in loosenings(requirement.stated):
        stated = tuple(
            (None, loosened.constraint if x is requirement else x.stated)
            for x in requirements
            if x.stated is not sympy.true
        )
        eased = replace(task.statement, requirements=stated, minimize=loosened.cost, maximize=None, values=unknowns)
        try:
            placed = design(replace(task, spec=eased.spec(), statement=eased), poles, Options(Segments(), tol=1e-6))
        except (NoDesign, TdslError):
            continue
        value = float(placed.statement.values[FREE.name])
        if loosened.direction == 0:  # step on, the way that it moved, to a short value
            before = float(loosened.cost.subs(FREE, value - 1e-9 * abs(value)))
            loosened = replace(loosened, direction=1 if before < float(loosened.cost.subs(FREE, value)) else -1)
        rounding = ROUND_CEILING if loosened.direction > 0 else ROUND_FLOOR
        return loosened.bound(float(Context(prec=6, rounding=rounding).plus(Decimal(repr(value)))))
    return None
