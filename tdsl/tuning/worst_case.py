"""Tuning for a set of plants: on a few of them, adding those on which the result does worst."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

from tdsl.language.sets import centre, is_set, spread, statement_at
from tdsl.language.statement import Statement
from tdsl.proof.records import Where
from tdsl.runtime.clock import OutOfTime, checkpoint
from tdsl.tuning.goals import Goal
from tdsl.tuning.scenario import Scenario, scenario_of
from tdsl.tuning.search import Effort, Optimum, search
from tdsl.tuning.starts import Hints
from tdsl.tuning.task import TuningTask

_INSIDE, _ROUNDS = 6, 12


class PlantPool:
    """The plants of a statement that have been looked at. The `working` ones have mattered so far."""

    def __init__(self, statement: Statement) -> None:
        self.statement = statement
        self._known: dict[object, Scenario] = {}
        self.working = [self.at(centre(statement) if is_set(statement) else None)]

    def at(self, where: Where) -> Scenario:
        key = frozenset((str(name), x) for name, x in where.items()) if isinstance(where, Mapping) else where
        if key not in self._known:
            checkpoint()
            one = self.statement if where is None else statement_at(self.statement, where)
            self._known[key] = scenario_of(one, where)
        return self._known[key]

    @cached_property
    def sample(self) -> list[Scenario]:
        """The corners, and some plants inside."""
        return [self.at(where) for where in spread(self.statement, _INSIDE)] if is_set(self.statement) else []


def best_over(pool: PlantPool, task: TuningTask, hints: Hints, effort: Effort) -> Optimum | None:
    """The best gains for the worst plant of the pool's sample. A search on its centre only shows which are worse."""
    scouts = task.has_objective and is_set(pool.statement) and len(pool.working) == 1
    best = search(task.on(*pool.working), hints, replace(effort, takes_first=scouts))
    if best is None or best.violation > effort.hopeless:
        return best
    if others := _worse(pool, best):
        warm = including(pool, best, others)
        best = search(task.on(*pool.working), hints, effort, [] if warm is None else [warm])
    elif scouts and best.is_feasible:
        best = search(task.on(*pool.working), hints, effort) or best
    else:
        return best
    return best and held_over(pool, best, hints, effort)


def held_over(pool: PlantPool, best: Optimum, hints: Hints, effort: Effort) -> Optimum | None:
    """From an optimum on some plants, one that the rest of the sample does not spoil."""
    for _ in range(_ROUNDS):
        if not (others := _worse(pool, best)):
            break
        effort.meter.show()
        found = including(pool, best, others) or search(best.task.on(*pool.working), hints, effort)
        if found is None:
            return None
        best = found
    return best


def including(pool: PlantPool, best: Optimum, others: list[Scenario]) -> Optimum | None:
    """The optimum moved so as to serve these plants too; None if it does not stabilise them."""
    pool.working += [scenario for scenario in others if scenario not in pool.working]
    goal = best.goal if best.task.has_objective else Goal(is_gentle=True)
    return best.resumed(best.task.on(*pool.working), goal)


def _worse(pool: PlantPool, best: Optimum) -> list[Scenario]:
    """The two plants of the sample, if any, on which it does most worse than on its own."""
    found, spare = [], 0.05 if best.goal.is_gentle else 30 * best.task.tolerance * abs(best.cost)
    with suppress(OutOfTime):
        for scenario in (x for x in pool.sample if x not in best.task.scenarios):
            checkpoint()
            there = best.resumed(best.task.on(scenario), steps=0)
            if there is None:
                found.append(((float("inf"), False, 0.0), scenario))
                continue
            misses = not there.is_feasible and there.violation > 1.05 * best.violation
            if misses or (best.is_feasible and there.cost > best.cost + spare):
                found.append((there.rank, scenario))
    found.sort(key=lambda pair: pair[0], reverse=True)
    if len(found) > 2 and found[1][0][0] == float("inf"):  # the far ends of the list are the least alike
        return [found[0][1], [scenario for rank, scenario in found if rank[0] == float("inf")][-1]]
    return [scenario for _, scenario in found[:2]]
