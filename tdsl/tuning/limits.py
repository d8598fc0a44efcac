"""The limits that tdsl adds to keep a PID fit for use, and tuning within them."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import replace

from sympy import Abs, Expr, oo

from tdsl.algebra.numbers import ONE, ZERO
from tdsl.language.sets import is_set, members
from tdsl.language.spec import AtMost, Clause, Sum
from tdsl.language.statement import Statement
from tdsl.language.structures import SET_POINT_WEIGHTS, Arrangement, ThreeTerm
from tdsl.tuning.search import Effort, Optimum
from tdsl.tuning.starts import Hints
from tdsl.tuning.task import Limit, TuningTask, task_of, unknowns_in
from tdsl.tuning.worst_case import PlantPool, best_over

GREATEST_N = 20
"""The most that a tuned derivative time may be over its filter's, unless the requirements bound the noise gain."""

_HELD_N = f"nothing bounds the noise gain, so n is held to {GREATEST_N}: bound hinf(CS(s)) to choose"
_USUAL_N = 4
_BOX_CAUTION, _BOX_TOLERANCE = 30, 5e-5


def limited_task(pool: PlantPool, statement: Statement, two_dof: bool) -> TuningTask:
    """A proof over intervals is quicker by far with some slack, so those get more clearance, and coarser grids."""
    task = task_of(statement, pool.working[0], two_dof)
    has_intervals = is_set(statement) and any(member.ranges for member in members(statement))
    spoken = {name for _, clause in task.scenarios[0].clauses for name in unknowns_in(clause)}
    unspoken, blocks = [x for x in task.gains if x.name not in spoken], list(_blocks(statement.controller))
    limits = tuple(limit for block in blocks for limit in _limits(task, block, unspoken))
    habits = tuple(habit for block in blocks for habit in _habits(task, block))
    times = tuple(
        _sum(x.exact["ti"], task)
        for x in blocks
        if x.given.get("ki", x.given.get("ti")) in unspoken and "ti" in x.exact
    )
    signs = tuple(sign for block in blocks for sign in _signs(task, block, unspoken))
    if has_intervals:
        task = replace(task, caution=_BOX_CAUTION, tolerance=_BOX_TOLERANCE)
    return replace(
        task,
        limits=limits,
        habits=habits,
        integral_times=times,
        signs=signs,
        lift=max(map(_lift, blocks), default=1.0),
    )


def best_within_limits(pool: PlantPool, task: TuningTask, hints: Hints, effort: Effort) -> Optimum | None:
    """The limits give way if the requirements cannot be met within them."""
    best = best_over(pool, task, hints, effort)
    if not (task.limits or task.signs) or best is None or best.is_feasible or not best.notes:
        return best
    free = best_over(pool, replace(task, limits=(), signs=()), hints, effort)
    return free if free is not None and free.is_feasible else best


def _blocks(structure: object) -> Iterator[ThreeTerm]:
    parts = structure.parts if isinstance(structure, Arrangement) else (structure,)
    return (part for part in parts if isinstance(part, ThreeTerm))


def _lift(block: ThreeTerm) -> float:
    """A given n makes the noise gain 1 + n times kp."""
    n = block.given.get("n")
    return 1 + abs(float(n)) if n is not None and n.is_number and n.is_finite and block.given["td"] != 0 else 1.0


def _limits(task: TuningTask, block: ThreeTerm, unspoken: Collection[Expr]) -> Iterator[Limit]:
    """What keeps a PID fit for a PLC, for the `unspoken` gains, which are tuned and are in no requirement."""
    if (
        block.given.get("n" if block.is_standard else "tf") in unspoken
        and block.exact.get("n", oo) != oo
        and not task.scenarios[0].bounds_noise
    ):
        yield Limit(_at_most(Abs(block.exact["n"], evaluate=False), GREATEST_N, task), _HELD_N)
    for weight in (block.given.get(name) for name in SET_POINT_WEIGHTS):
        if weight is not None and weight in unspoken:
            yield from (Limit(_at_most(-weight, 0, task)), Limit(_at_most(weight, 1 + task.has_objective, task)))


def _habits(task: TuningTask, block: ThreeTerm) -> Iterator[Clause]:
    """The usual proportions. Without them, the least noise would turn the derivative term into a lag."""
    x = block.exact
    if {"td", "ti", "n"} <= x.keys() and x["td"] != 0:
        is_filter_tuned = x["n" if block.is_standard else "tf"].free_symbols
        for ratio in [2 * x["td"] / x["ti"], *[_USUAL_N / x["n"]] * bool(is_filter_tuned)]:
            if ratio.free_symbols:
                yield _at_most(Abs(ratio, evaluate=False), 1, task)


def _at_most(quantity: Expr, bound: int, task: TuningTask) -> Clause:
    return AtMost(_sum(quantity / (bound or 1), task) + Sum(-ONE if bound else ZERO))


def _sum(quantity: Expr, task: TuningTask) -> Sum:
    total = task.scenarios[0].statement.reader().quantity(quantity, task.statement.unknowns)
    assert isinstance(total, Sum)
    return total


def _signs(task: TuningTask, block: ThreeTerm, unspoken: Collection[Expr]) -> Iterator[tuple[int, int | None, int]]:
    """The terms of a PID all act the same way, so that ti and td are positive."""
    terms = [gain for name in ("ki", "kp", "kd") if (gain := block.given.get(name)) is not None and gain != 0]
    fixed = [gain for gain in terms if gain.is_number]
    for gain in (gain for gain in terms if gain in unspoken):
        if fixed:
            yield task.gains.index(gain), None, 1 if fixed[0] > 0 else -1
        elif terms[0] in task.gains and gain != terms[0]:
            yield task.gains.index(gain), task.gains.index(terms[0]), 1
