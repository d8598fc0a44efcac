"""The way into tuning: from a statement with a structure in it to one with proved numbers."""

from __future__ import annotations

import math
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from tdsl.algebra.errors import SpecError
from tdsl.language.models.model import Model
from tdsl.language.statement import Statement
from tdsl.language.structures import Simplest
from tdsl.proof.decide import objective_bound
from tdsl.proof.records import Proof
from tdsl.runtime.clock import OutOfTime, time_left
from tdsl.runtime.jobs import Meter
from tdsl.tuning.advice import easings, last_word, richer
from tdsl.tuning.certify import Judged, certified, judged
from tdsl.tuning.families import with_numbers
from tdsl.tuning.integrators import best_with_integrator
from tdsl.tuning.limits import best_within_limits, limited_task
from tdsl.tuning.request import plant_pool, read_start, require_distinct_names, with_symbols
from tdsl.tuning.search import Effort, part_of_time
from tdsl.tuning.simplest import climb, first_proved
from tdsl.tuning.starts import Hints, forced_lift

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
    advises: bool = True,
) -> Tuned:
    """Give the statement's structure gains that are proved to meet its requirements.

    The arguments are `Problem`'s. Unless it `advises`, a failure is reported without a search for remedies.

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
        effort = Effort(executor, meter, advises=advises)
        meter.show("tuning")
        if not isinstance(statement.controller, Simplest):
            return _tune_structure(statement, two_dof, start or {}, max_order, effort)
        return _tune_simplest(statement, two_dof, max_order, effort)


def _tune_structure(
    statement: Statement, two_dof: bool, start: Mapping[object, object], max_order: int | None, effort: Effort
) -> Tuned:
    require_distinct_names(statement)
    statement = with_symbols(statement, two_dof)
    pool = plant_pool(statement)
    task = limited_task(pool, statement, two_dof)
    if not task.has_objective and isinstance(statement.controller, Model):
        task = replace(task, lift=forced_lift(task))
    if max_order is not None and task.forms[0].order > max_order:
        raise SpecError(f"the controller has order {task.forms[0].order}: drop max_order, or give a simpler one")
    hints = Hints(read_start(start, statement))
    with part_of_time(_SEARCH_SHARE):
        best = best_with_integrator(pool, task, hints, effort) or best_within_limits(pool, task, hints, effort)
        was_hurried = _is_late()
    closest = None
    if best is not None:
        closest = certified(pool, best, effort, breaks_ties=two_dof) if best.is_feasible else judged(best, effort)
    if closest is None or not closest.is_proved:
        remedies = chain(easings(closest, effort), richer(task, effort))
        closest = last_word("No gains were found that meet", closest, remedies, was_hurried)
    aim = "to a local optimum" if task.has_objective else "for a gentle, robust loop"
    reason = f"tuned {aim}, then rounded and proved" if task.gains else "the controller had nothing left to tune"
    return _tuned(closest, reason, was_hurried)


def _tune_simplest(statement: Statement, two_dof: bool, max_order: int | None, effort: Effort) -> Tuned:
    pool = plant_pool(statement)
    with part_of_time(_SEARCH_SHARE):
        rungs, was_hurried = climb(pool, two_dof, effort, (0, max_order))
    rung, closest = first_proved(pool, rungs, effort)
    if closest is not None and not closest.is_proved and rungs[0].best.is_feasible:  # so the climb stopped too soon
        with part_of_time(_SEARCH_SHARE):
            refused = [x.name for x in rungs]
            higher, was_hurried = climb(pool, two_dof, effort, (rungs[0].order, max_order), refused=refused)
        other, found = first_proved(pool, [x for x in higher if x.best.is_feasible][:1], effort)
        if found is not None and found.is_proved:
            rung, closest = other, found
    if closest is None or not closest.is_proved:
        opening = f"No controller{'' if max_order is None else f' up to order {max_order}'} was found that meets"
        closest = last_word(opening, closest and _plain(closest), easings(closest, effort), was_hurried)
    assert rung is not None
    return _tuned(_plain(closest), f"tuned as {rung.name}, the simplest that does the job well", was_hurried)


def _plain(found: Judged) -> Judged:
    return replace(found, statement=with_numbers(found.statement, found.optimum.task))


def _tuned(result: Judged, reason: str, was_hurried: bool) -> Tuned:
    statement = result.statement
    try:
        objective = objective_bound(statement)
    except OutOfTime:
        objective, was_hurried = math.inf if statement.maximize is None else -math.inf, True
    notes = [reason, *filter(None, result.optimum.notes), *["the time limit cut the search short"] * was_hurried]
    return Tuned(statement, result.proof, objective, "; ".join(notes))


def _is_late() -> bool:
    left = time_left()
    return left is not None and left <= 0
