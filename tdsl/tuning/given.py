"""A structure that the user gave, tuned under tdsl's own limit on a derivative's filter."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import sympy
from sympy import Expr

from tdsl.language.models.model import Model
from tdsl.language.sets import is_set, members
from tdsl.language.spec import Clause, Spec, signals_in
from tdsl.language.statement import Statement
from tdsl.language.structures import Arrangement, ThreeTerm
from tdsl.tuning.families import integrating_values, steadiness
from tdsl.tuning.search import Effort, Optimum
from tdsl.tuning.starts import Hints, clauses_of
from tdsl.tuning.task import TuningTask, task_of, unknowns_in
from tdsl.tuning.worst_case import PlantPool, best_over

GREATEST_N = 20
"""The most that a tuned derivative time may be over its filter's, unless the requirements bound the noise gain."""

_BOX_CAUTION = 40


def task_for(pool: PlantPool, statement: Statement, two_dof: bool) -> TuningTask:
    """A proof over intervals is quicker by far with some slack, so those get more clearance."""
    task = task_of(statement, pool.working[0], two_dof)
    has_intervals = is_set(statement) and any(member.ranges for member in members(statement))
    return replace(task, caution=_BOX_CAUTION if has_intervals else 1, limits=tuple(_filter_limits(task)))


def best_within_limits(pool: PlantPool, task: TuningTask, hints: Hints, effort: Effort) -> Optimum | None:
    """The limits give way if the requirements cannot be met within them."""
    best = best_over(pool, task, hints, effort)
    if not task.limits or (best is not None and (best.is_feasible or not best.is_at_limit)):
        return best
    free = best_over(pool, replace(task, limits=()), hints, effort)
    return free if best is None or (free is not None and free.is_feasible) else best


def best_of_structure(pool: PlantPool, task: TuningTask, hints: Hints, effort: Effort) -> Optimum | None:
    """An integrator is a single value of a gain, which no descent would hit, so it is tried where one is needed."""
    choices = list(integrating_values(task.statement)) if isinstance(task.statement.controller, Model) else []
    if choices and (own := steadiness(task) or 0) < 2:
        for values in choices:
            pinned = task_for(pool, task.statement.with_values(values), task.two_dof)
            if (
                (steadiness(pinned) or 0) > own
                and (best := best_over(pool, pinned, hints, effort))
                and best.is_feasible
            ):
                return best
    return best_within_limits(pool, task, hints, effort)


def bounds_noise(spec: Spec) -> bool:
    """Whether anything speaks of u under noise or an output disturbance."""
    return any(x.channel and x.channel.name in ("un", "uw") for signal in signals_in(spec) for x in signal)


def _filters(structure: object) -> Iterator[tuple[Expr, Expr]]:
    """Each derivative filter that holds a symbol: its own argument, and n."""
    if isinstance(structure, Arrangement):
        for block in structure.parts:
            yield from _filters(block)
    elif isinstance(structure, ThreeTerm):
        own = structure.given.get("n" if structure.is_standard else "tf")
        if own is not None and own.free_symbols and "n" in structure.exact:
            yield own, structure.exact["n"]


def _filter_limits(task: TuningTask) -> Iterator[Clause]:
    scenario = task.scenarios[0]
    if bounds_noise(scenario.spec):
        return
    tuned = {x.name for x in task.gains} - {name for clause in clauses_of(scenario) for name in unknowns_in(clause)}
    for own, ratio in _filters(task.statement.controller):
        if any(x.name in tuned for x in own.free_symbols):
            limit = sympy.Abs(ratio / GREATEST_N, evaluate=False) <= 1
            yield from scenario.statement.reader().spec([limit], unknowns=task.gains).requirements[0].clauses
