"""What to say when tuning fails: what the closest controller misses, and what would do."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import sympy
from sympy import Basic

from tdsl.algebra.errors import SpecError, Undecided
from tdsl.algebra.numbers import to_float
from tdsl.language.constants import to_sympy
from tdsl.language.constraints import Only
from tdsl.language.loosen import FREE, loosenings
from tdsl.language.spec import AtMost
from tdsl.language.statement import Statement
from tdsl.language.structures import Simplest, Structure, ThreeTerm, as_typed, put_values
from tdsl.proof.decide import decide
from tdsl.runtime.clock import OutOfTime
from tdsl.tuning.certify import Judged, certified
from tdsl.tuning.goals import Goal
from tdsl.tuning.limits import limited_task
from tdsl.tuning.scenario import CEILING
from tdsl.tuning.search import Effort, descended, refined
from tdsl.tuning.simplest import climb, first_proved
from tdsl.tuning.starts import Hints, with_unknowns
from tdsl.tuning.task import TuningTask, unknowns_in
from tdsl.tuning.worst_case import PlantPool, best_over, held_over

_MOST_EASED = 3


def last_word(opening: str, closest: Judged | None, remedies: Iterator[str | Judged], was_hurried: bool) -> Judged:
    """Raises Undecided with the remedies that time allows, unless the search for them comes upon a design."""
    message = f"{opening} the requirements{' within the time limit' * was_hurried}. "
    if closest is None:
        message += "None gave a stable loop on which every requirement and the objective are finite."
    elif not closest.proof.stable:
        message += f"The closest, {shown_controller(closest.statement)}, is not proved stable: {closest.proof.note}."
    else:
        verb = "misses" if closest.proof.verdict == "violated" else "seems to do, but the prover cannot decide"
        lines = [f"\n  {check}" for check in closest.proof.checks if check.verdict != "proved"]
        message += f"The closest, {shown_controller(closest.statement)}, {verb}:{''.join(lines)}"
    found = []
    if closest is not None and (equations := _inexact_equations(closest)):
        message += (
            f"\nRounded gains cannot be expected to meet {equations[0]} exactly: give a range, "
            f"with {_range_for(equations[0])}."
        )
        remedies = iter(())
    with suppress(OutOfTime):
        for remedy in () if was_hurried else remedies:
            if isinstance(remedy, Judged):
                return remedy
            found.append(remedy)
    if found:
        message += "\nAny one of these is proved to do:" + "".join(f"\n  {remedy}" for remedy in found)
    message += "\nRaise time_limit." * was_hurried
    raise Undecided(message, best=closest and (closest.statement, closest.proof))


def easings(closest: Judged | None, effort: Effort) -> Iterator[str | Judged]:
    """For each of a few requirements, the missed ones first, how far its bound would have to give way alone.

    Where it turns out that it need not, there is a design in place of the advice.
    """
    if not effort.advises or closest is None or closest.proof.verdict != "violated":
        return
    if _has_unknowns(task := closest.optimum.task):
        return
    statement, checks = task.statement, closest.proof.checks
    indices = sorted(range(len(statement.requirements)), key=lambda k: (bool(checks[k]), checks[k].slack > 0))
    start = Hints({x.name: float(gain) for x, gain in zip(task.gains, closest.optimum.gains)})
    tried = 0
    for index in indices:
        name, source = statement.requirements[index]
        narrowed = isinstance(source, Only) and len(source.constraints) == 1
        for loosened in loosenings(source.constraints[0] if narrowed else source):
            if not loosened.direction:  # another value for an equation is no easing, and would have to be exact
                break
            if (tried := tried + 1) > _MOST_EASED:
                return
            eased = source.func(*source.args[:-1], loosened.constraint) if narrowed else loosened.constraint
            requirements = (*statement.requirements[:index], (name, eased), *statement.requirements[index + 1 :])
            changed = replace(statement, requirements=requirements, minimize=loosened.cost, maximize=None)
            effort.meter.show("looking for a bound that would do")
            if (found := _nearest(changed, task.two_dof, start, effort)) is None:
                continue
            yield from _designs_from(task, found, effort)
            bound = _outwards(to_float(found.statement.values[FREE.name]), loosened.direction)
            shown = loosened.constraint.xreplace({FREE: sympy.Float(bound)})
            shown = shown.reversed if shown.is_Relational and shown.lhs.is_number else shown
            yield f"ease {name or sympy.sstr(source, full_prec=False)} to {sympy.sstr(shown, full_prec=False)}"
            break


def richer(task: TuningTask, effort: Effort) -> Iterator[str]:
    """A structure of up to two more orders that does, unless the requirements speak of this one's gains."""
    gains, form = {x.name for x in task.gains}, task.forms[0]
    if not effort.advises or any(gains & unknowns_in(clause) for _, clause in task.scenarios[0].clauses):
        return
    plain = replace(task.statement, controller=Simplest(), reference_path=None, values={})
    if not _has_unknowns(task):
        plain = replace(plain, minimize=None, maximize=None)
    with suppress(SpecError):
        pool, loops = PlantPool(plain), min(plain.shape.sensors, plain.shape.actuators)
        orders = form.order, form.order + 2 * loops
        rungs, _ = climb(pool, task.two_dof, effort, orders, form.integrates, refused=_own_rung(task))
        rung, found = first_proved(pool, [rung for rung in rungs if rung.best.is_feasible][:1], effort)
        if rung is not None and found is not None and found.is_proved:
            yield f"take {rung.name}, such as {shown_controller(found.statement)}"


def shown_controller(statement: Statement) -> str:
    values = {name: to_sympy(value) for name, value in statement.values.items()}
    controller, forward = statement.controller, statement.reference_path
    assert controller is not None
    if isinstance(controller, Structure):
        shown = repr(controller.with_values(values))
    else:
        shown = as_typed(put_values(controller.expr, values))
    return shown if forward is None else f"{shown} with reference_path={as_typed(put_values(forward.expr, values))}"


def _own_rung(task: TuningTask) -> list[str]:
    """The name of the rung that would only repeat the search, if the structure is a PI or PID with all left to tune."""
    block = task.statement.controller
    if not isinstance(block, ThreeTerm) or task.statement.reference_path is not None:
        return []
    given = tuple(gain for gain in block.parts if gain is not None)
    is_free = len(given) == len(task.gains) and set(given) == {sympy.Symbol(x.name) for x in task.gains}
    return [f"a {type(block).__name__}"] * is_free


def _nearest(statement: Statement, two_dof: bool, start: Hints, effort: Effort) -> Judged | None:
    with suppress(SpecError):
        pool = PlantPool(statement)
        best = best_over(pool, limited_task(pool, statement, two_dof), start, replace(effort, starts=3, hopeless=0))
        if best is not None and best.is_feasible and (found := certified(pool, best, effort, False)).is_proved:
            return found
    return None


def _designs_from(task: TuningTask, eased: Judged, effort: Effort) -> Iterator[Judged]:
    """If these gains meet the requirements as they were: the best design near them, or else themselves."""
    task, gains = replace(task, cuts=()), eased.optimum.gains
    there = refined(task, Goal(), with_unknowns(task, gains), steps=0)
    if there is None or not there.is_feasible:
        return
    pool = PlantPool(task.statement)
    best = descended(task.on(*pool.working), gains, None)
    if best is not None and (best := held_over(pool, best, Hints(), effort)) is not None and best.is_feasible:
        yield from filter(lambda found: found.is_proved, [certified(pool, best, effort, task.two_dof)])
    statement = task.statement.with_values({x.name: eased.statement.values[x.name] for x in task.gains})
    yield from filter(lambda found: found.is_proved, [Judged(statement, decide(statement), there)])


def _outwards(value: float, direction: int) -> float:
    """To three digits, with a little to spare for the next search."""
    if not value:
        return value
    unit = 10.0 ** (math.floor(math.log10(abs(value))) - 2)
    return float(f"{direction * math.ceil(direction * value / unit + 0.1) * unit:.4g}")


def _inexact_equations(closest: Judged) -> list[Basic]:
    """Those that are missed, and are not on initial and final values alone."""
    missed = [check.source for check in closest.proof.checks if not check and isinstance(check.source, sympy.Eq)]
    clauses = closest.optimum.task.scenarios[0].clauses
    return [x.source for x, clause in clauses if x.source in missed and isinstance(clause, AtMost)]


def _range_for(equation: Basic) -> str:
    quantity, value = sorted(equation.args, key=lambda side: isinstance(side, sympy.Number))
    if not isinstance(value, sympy.Number) or value.is_zero:
        return "between"
    low, high = sorted(float(value) * share for share in (0.99, 1.01))
    return f"between({low:.4g}, {quantity}, {high:.4g})"


def _has_unknowns(task: TuningTask) -> bool:
    return any(x.name != CEILING for x in task.unknowns)
