"""The way into tuning: from a statement with a structure in it to one with proved numbers."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from tdsl.algebra.errors import SpecError, Undecided
from tdsl.language.constants import MissingValue, as_expr, to_sympy
from tdsl.language.models.model import Model
from tdsl.language.statement import Statement
from tdsl.language.structures import Simplest, Structure, put_values
from tdsl.proof.decide import objective_bound
from tdsl.proof.records import Proof
from tdsl.runtime.clock import OutOfTime, time_left, until
from tdsl.runtime.jobs import Meter
from tdsl.tuning.advice import easings, misses, shown_controller
from tdsl.tuning.certify import Judged, certified, judged
from tdsl.tuning.families import taken_names, with_free_reference
from tdsl.tuning.given import GREATEST_N, best_of_structure, task_for
from tdsl.tuning.scenario import CEILING
from tdsl.tuning.search import REACH, Effort, Optimum
from tdsl.tuning.simplest import Rung, climb
from tdsl.tuning.starts import Hints, clauses_of
from tdsl.tuning.task import TuningTask, unknowns_in
from tdsl.tuning.worst_case import PlantPool

_SEARCH_SHARE = 0.6
"""Of the time that is left. The rest is for the proof."""


@dataclass(frozen=True)
class Tuned:
    """A proved design. `objective` is a proved bound, and `reason` says how the controller was found."""

    statement: Statement
    proof: Proof
    objective: float | None
    reason: str


def tune(
    statement: Statement,
    *,
    two_dof: bool = False,
    start: Mapping[object, object] | None = None,
    max_order: int | None = None,
    progress: bool | None = False,
    executor: Executor | None = None,
) -> Tuned:
    """Give the statement's structure gains that are proved to meet its requirements. The arguments are `Problem`'s.

    Raises
    ------
    Undecided
        If none are found. Its `best` is the statement with the closest controller and the proof about that, or None.

    Examples
    --------
    >>> from tdsl import PI, overshoot, s, y
    >>> from tdsl.language.statement import state
    >>> tune(state(1 / (s + 1) ** 2, PI(), [overshoot(y) <= 5])).proof.verdict
    'proved'
    """
    with Meter(progress) as meter, np.errstate(all="ignore"):
        effort = Effort(executor, meter)
        meter.show("tuning")
        if not isinstance(statement.controller, Simplest):
            return _tune_structure(_with_symbols(statement, two_dof), two_dof, start or {}, max_order, effort)
        if start or statement.reference_path is not None:
            name = "start" if start else "reference_path"
            raise SpecError(
                f"Simplest() chooses the structure, so it takes no {name}: leave that out, or give a structure"
            )
        return _tune_simplest(statement, two_dof, max_order, effort)


def _tune_structure(
    statement: Statement, two_dof: bool, start: Mapping[object, object], max_order: int | None, effort: Effort
) -> Tuned:
    pool = _pool(statement)
    task = task_for(pool, statement, two_dof)
    if max_order is not None and task.forms[0].order > max_order:
        raise SpecError(f"the controller has order {task.forms[0].order}: drop max_order, or give a simpler one")
    hints = Hints(_read_start(start, task))
    with until(_search_deadline()):
        best = best_of_structure(pool, task, hints, effort)
        was_hurried = _is_late()
    if best is not None and best.is_feasible:
        closest: Judged | None = certified(pool, best, effort, breaks_ties=two_dof)
    else:
        closest = best and judged(best, effort)
    if closest is not None and closest.is_proved:
        return _tuned(closest, "tuned", was_hurried)
    raise _failure("No gains were found that meet", closest, was_hurried, _richer(pool, task, effort))


def _tune_simplest(statement: Statement, two_dof: bool, max_order: int | None, effort: Effort) -> Tuned:
    pool = _pool(statement)
    with until(_search_deadline()):
        rungs, was_hurried = climb(pool, two_dof, effort, (0, max_order))
    rung, closest = _first_proved(pool, rungs, effort)
    if rung is not None and closest is not None and closest.is_proved:
        return _tuned(closest, f"tuned as {rung.name}, the simplest that does the job well", was_hurried)
    highest = "" if max_order is None else f" up to order {max_order}"
    raise _failure(f"No controller{highest} was found that meets", closest, was_hurried, iter(()))


def _first_proved(pool: PlantPool, rungs: list[Rung], effort: Effort) -> tuple[Rung | None, Judged | None]:
    """Or else the closest."""
    results = []
    for rung in [rung for rung in rungs if rung.best.is_feasible][:3]:
        is_free = not isinstance(rung.best.task.statement.controller, Structure)
        results.append((rung, certified(pool, rung.best, effort, breaks_ties=is_free or rung.best.task.two_dof)))
        if results[-1][1].is_proved:
            break
    if not results and rungs:
        results.append((rungs[0], judged(rungs[0].best, effort)))
    if not results:
        return None, None
    rung, result = results[-1] if results[-1][1].is_proved else results[0]
    return rung, replace(result, statement=_with_numbers(result.statement, rung.best.task))


def _richer(pool: PlantPool, task: TuningTask, effort: Effort) -> Iterator[str]:
    """A structure of up to two more orders that is proved to do."""
    gains, order = {x.name for x in task.gains}, task.forms[0].order
    if any(gains & unknowns_in(clause) for clause in clauses_of(task.scenarios[0])):
        return
    plain = replace(task.statement, controller=Simplest(), reference_path=None)
    if all(x.name == CEILING for x in task.unknowns):
        plain = replace(plain, minimize=None, maximize=None)
    with suppress(SpecError):
        richer = PlantPool(plain)
        loops = min(plain.shape.sensors, plain.shape.actuators)
        rungs = [
            rung for rung in climb(richer, task.two_dof, effort, (order, order + 2 * loops))[0] if rung.best.is_feasible
        ]
        rung, found = _first_proved(richer, rungs[:1], effort)
        if rung is not None and found is not None and found.is_proved:
            yield f"take {rung.name}, which controller=Simplest() finds: {shown_controller(found.statement)} is proved"


def _failure(opening: str, closest: Judged | None, was_hurried: bool, richer: Iterator[str]) -> Undecided:
    lines = [f"{opening} the requirements{', in the time allowed' * was_hurried}."]
    if closest is None:
        lines.append("None gave a stable loop on which every requirement and the objective are finite.")
    else:
        lines.append(misses(closest))
    remedies = ["raise time_limit"] if was_hurried else []
    with suppress(OutOfTime, Undecided):
        for remedy in () if was_hurried or closest is None else easings(closest):
            remedies.append(remedy)
        remedies.extend(() if was_hurried else richer)
    if remedies:
        lines.append("Any one of these would do:" + "".join(f"\n  {remedy}" for remedy in remedies))
    message = " ".join(lines[:2]) + "".join(f"\n{line}" for line in lines[2:])
    return Undecided(message, best=closest and (closest.statement, closest.proof))


def _tuned(result: Judged, reason: str, was_hurried: bool) -> Tuned:
    notes = [reason, *_notes(result.optimum), *["the time limit cut the search short"] * was_hurried]
    return Tuned(result.statement, result.proof, objective_bound(result.statement), "; ".join(notes))


def _notes(best: Optimum) -> Iterator[str]:
    if best.is_at_limit:
        what = (
            f"n is held to {GREATEST_N}" if isinstance(best.task.statement.controller, Structure) else "it is held down"
        )
        yield f"nothing bounds the noise gain, so {what}: bound hinf(CS(s)) to choose"
    sizes = np.log(abs(best.variables) + 1e-300)
    if ((sizes > best.reach.high - 0.5) | (best.task.keeps_sign & (sizes < best.reach.low + 0.5))).any():
        yield f"a gain stopped at {REACH:g} times from its start, as nothing limits it: bound hinf(CS(s)) or u"


def _pool(statement: Statement) -> PlantPool:
    try:
        return PlantPool(statement)
    except MissingValue as error:
        gains = ", ".join(x.name for x in statement.unknowns)
        hint = f". If it is meant to be tuned, spell it as in the controller, which has {gains}" if gains else ""
        raise MissingValue(f"{error}{hint}") from None


def _with_symbols(statement: Statement, two_dof: bool) -> Statement:
    """The statement with a symbol for everything that is to be tuned."""
    controller = statement.controller
    if isinstance(controller, Structure):
        weighted = two_dof and statement.reference_path is None
        return replace(statement, controller=controller.with_symbols(taken_names(statement), weighted))
    return with_free_reference(statement) if two_dof and statement.reference_path is None else statement


def _with_numbers(statement: Statement, task: TuningTask) -> Statement:
    """A free controller without its symbols, which mean nothing to the user."""
    if not isinstance(statement.controller, Model):
        return statement
    gains = {x.name: to_sympy(statement.values[x.name]) for x in task.gains}
    paths = [x and Model(put_values(x.expr, gains)) for x in (statement.controller, statement.reference_path)]
    unknowns = {name: value for name, value in statement.values.items() if name not in gains}
    return replace(statement, controller=paths[0], reference_path=paths[1], values=unknowns)


def _read_start(start: Mapping[object, object], task: TuningTask) -> dict[str, float]:
    found = {}
    for key, value in start.items():
        if str(key) not in task.names:
            gains = ", ".join(x.name for x in task.gains) or "no symbols"
            raise SpecError(f"start names {key}, which is not tuned: the controller has {gains}")
        number = as_expr(value, f"the start of {key}")
        if not (number.is_number and number.is_real and math.isfinite(number)):
            raise SpecError(f"the start of {key} is {value}: give a finite real number, or leave it out")
        found[str(key)] = float(number)
    return found


def _search_deadline() -> float | None:
    left = time_left()
    return None if left is None else time.time() + _SEARCH_SHARE * left


def _is_late() -> bool:
    left = time_left()
    return left is not None and left <= 0
