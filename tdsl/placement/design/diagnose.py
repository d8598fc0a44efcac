"""Why there is no design: a proved conflict and the bounds that would do, or else an honest "undecided"."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from functools import cached_property

import sympy

from tdsl.algebra.errors import Infeasible, SpecError, TdslError
from tdsl.algebra.numbers import ZERO
from tdsl.algebra.polynomials import Pole
from tdsl.language.loosen import FREE, loosenings
from tdsl.language.spec import AtMost, LastExit, Requirement, Spec, Transit, signals_in
from tdsl.placement.design.fixed import design
from tdsl.placement.design.records import NoDesign, Options, attempt_near, undecided
from tdsl.placement.design.refute import refuted
from tdsl.placement.design.relaxation import Samples, most_slack
from tdsl.placement.family.build import build_model, recentred
from tdsl.placement.family.demands import quoted
from tdsl.placement.family.exact import ExactModel, exact_model
from tdsl.placement.family.margins import necessary_spec
from tdsl.placement.family.subspace import Contradiction
from tdsl.placement.family.task import Task, task_for
from tdsl.placement.lifting.methods import Segments
from tdsl.proof.coincidences import TRANSCENDENTAL, oscillates
from tdsl.proof.rounding import FINER, MIRRORED
from tdsl.runtime.clock import OutOfTime

_INDEPENDENT = ((), *TRANSCENDENTAL)
"""Constants that obey no algebraic identity."""

_ABOVE_ROUNDING = 1e-7
"""With rounded constants, a smaller conflict counts for nothing: bounds that truly meet may miss at every rounding."""


@dataclass(frozen=True)
class _Necessary:
    """The necessary conditions and the poles, with irrational constants rounded in one way. `rounded` lists those."""

    task: Task
    poles: Sequence[Pole]
    rounded: tuple[str, ...]

    @staticmethod
    def of(task: Task, poles: Iterable[object], shift: int = 0) -> "_Necessary":
        reader = task.statement.reader(shift)
        exact = reader.poles(poles)
        task = task_for(task.statement, task.two_dof, task.repaired, shift) if shift else task
        rounded = tuple(sorted({*task.spec.rounded, *reader.constants.rounded}))
        return _Necessary(replace(task, spec=necessary_spec(task.spec, exact)), exact, rounded)

    def exact_model(self, chosen: Iterable[int]) -> ExactModel:
        """For the requirements with these indices, and no objective."""
        kept = tuple(self.task.spec.requirements[k] for k in chosen)
        return exact_model(
            replace(self.task, spec=replace(self.task.spec, requirements=kept, objective=None)), self.poles
        )

    @cached_property
    def doubtful(self) -> set[int]:
        """The requirements that force equalities which prove nothing.

        Irrational coefficients may need fewer. And once a constant is rounded, the true wave may cancel by itself.
        """
        found = set()
        for index, requirement in enumerate(self.task.spec.requirements):
            is_rounded_wave = bool(self.task.spec.rounded) and oscillates(requirement)
            try:
                space = self.exact_model([index]).space
                is_doubtful = space.rational_only or (is_rounded_wave and space.controls < len(space.youla.names))
            except Contradiction as contradiction:
                is_doubtful = contradiction.rational_only or is_rounded_wave
            except SpecError:
                is_doubtful = is_rounded_wave
            if is_doubtful:
                found.add(index)
        return found


def explained(task: Task, given: Iterable[object], options: Options, failed: NoDesign) -> TdslError:
    """The error to raise, for the poles as the user gave them.

    A conflict must stay when the irrational constants are read more finely, and when their errors are mirrored.
    """
    first = _Necessary.of(task, given)
    readings = [first, *(_Necessary.of(task, given, shift) for shift in (FINER, MIRRORED) if first.rounded)]
    task, best = first.task, failed.best
    chosen = [k for k, requirement in enumerate(task.spec.requirements) if not _minimised_time(requirement)]
    if failed.at_samples and all(_conflicts(each, chosen) for each in readings):
        return _infeasible(readings, chosen)
    try:
        if best is None:
            model = build_model(exact_model(task, first.poles))
            best = attempt_near(model, most_slack(model, Samples()).x)
    except Contradiction as contradiction:
        is_certain = failed.at_samples and not (first.rounded or contradiction.rational_only)
        if task.spec.objective and is_certain and _is_consistent(first, chosen):
            return SpecError(
                f"the objective {task.spec.objective.source} is infinite, or has no value, for every controller with "
                "these poles that meets the constraints: measure a signal that is bounded and, in an integral, decays"
            )
    remedy = "ease the requirements, or try other or more poles"
    if not failed.at_samples and not isinstance(options.method, Segments | None):
        remedy = "the method may be too conservative here, so try Segments(), or leave the method out"
    proviso = ", though it could not be proved that they conflict" if failed.at_samples else ""
    proviso += f" whatever the rounding of {', '.join(first.rounded)}" if proviso and first.rounded else ""
    return undecided(f"no design: {failed}{proviso}. To go on: {remedy}", best)


def _is_consistent(reading: _Necessary, chosen: Sequence[int]) -> bool:
    """Whether some controller meets the exact conditions of these requirements."""
    try:
        reading.exact_model(chosen)
    except Contradiction:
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


def _conflicts(reading: _Necessary, chosen: Sequence[int]) -> bool:
    """Whether it is proved that no controller with these poles meets the requirements with these indices."""
    try:
        exact = reading.exact_model([k for k in chosen if k not in reading.doubtful])
    except Contradiction as contradiction:  # algebraic constants may obey an identity that their roundings break
        if contradiction.rational_only or reading.task.spec.rounded not in _INDEPENDENT:
            return False
        on_poles = [k for k in chosen if not [*signals_in(Spec((reading.task.spec.requirements[k],)))]]
        return reading.rounded in _INDEPENDENT or not _is_consistent(reading, on_poles)
    except SpecError:  # a measure has lost the final value that it is relative to
        return False
    if exact.space.rational_only:
        return False
    model = build_model(exact)
    for _ in range(3):
        samples = Samples()
        room = most_slack(model, samples)
        if room.value < (_ABOVE_ROUNDING if reading.rounded else 0) or (reading.rounded and room.status == "failed"):
            return False
        solved = room.status == "solved"
        if refuted(model, samples, room.x if solved else model.cost[1:] * 0):
            return True
        if not solved:
            return False
        model = recentred(model, room.x)
    return False


def _infeasible(readings: Sequence[_Necessary], chosen: list[int]) -> Infeasible:
    task, poles, rounded = readings[0].task, readings[0].poles, readings[0].rounded
    requirements, kept, nearest, notes = task.spec.requirements, chosen, {}, []
    try:
        dropped = True
        while dropped:  # dropping a measure may free the final value that it needed
            dropped = False
            for index in reversed(kept):
                rest = [k for k in kept if k != index]
                if rest and all(_conflicts(each, rest) for each in readings):
                    kept, dropped = rest, True
        for k in kept:
            nearest[requirements[k].source] = _nearest(task, poles, [requirements[j] for j in chosen], requirements[k])
    except OutOfTime:
        notes.append("The time limit cut this diagnosis short, so fewer of them may conflict.")
    conflict, lines = [requirements[k] for k in kept], []
    for requirement in conflict:
        bound = nearest.setdefault(requirement.source, None)
        advice = "" if bound is None else f"    ({sympy.sstr(bound, full_prec=False)} would do)"
        lines.append(f"  {quoted(requirement)}{advice}")
    family = "controller" if task.delayed is None else "predictor"
    heading = f"no {family} with these poles meets " + ("these together:" if len(conflict) > 1 else "this:")
    remedy = "Ease a bound, or try other or more poles" + ("." if task.two_dof else ", or two_dof=True.")
    notes += [f"That is for {', '.join(rounded)} rounded to 15 digits, and to 30."] if rounded else []
    message = "\n".join([heading, *lines, remedy, *notes]) + repair_note(task)
    return Infeasible(message, [x.source for x in conflict], nearest)


def repair_note(task: Task) -> str:
    """A line to end an error with, if the task's plant is not the one given."""
    if not task.repaired or task.statement.repaired() is None:
        return ""
    repairs = "; ".join(task.statement.repairs()) or "its coefficients rounded to about 15 digits"
    return f"\nThat is for the plant with its round-off repaired: {repairs}."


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
