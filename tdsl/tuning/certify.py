"""From an optimum in floats to short gains that are proved, heeding what the prover says against them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from flint import fmpq

from tdsl.algebra.numbers import decimal, to_float
from tdsl.language.statement import Statement
from tdsl.numeric.arrays import Reals
from tdsl.proof.decide import decide
from tdsl.proof.records import Proof, Where, worst
from tdsl.runtime.clock import checkpoint
from tdsl.tuning.chart import chart_at
from tdsl.tuning.goals import Goal
from tdsl.tuning.rounding import rounded
from tdsl.tuning.scenario import Scenario
from tdsl.tuning.search import Effort, Optimum, part_of_time, search
from tdsl.tuning.starts import Hints
from tdsl.tuning.worst_case import PlantPool, held_over, including

_ROUNDS, _MOST_UNDECIDED = 11, 3


@dataclass(frozen=True)
class Judged:
    """A statement with every symbol valued, the prover's verdict on it, and the optimum that it was rounded from."""

    statement: Statement
    proof: Proof
    optimum: Optimum

    @property
    def is_proved(self) -> bool:
        return self.proof.verdict == "proved"


def judged(optimum: Optimum, effort: Effort) -> Judged:
    statement = optimum.task.statement.with_values(rounded(optimum))
    effort.meter.show("proving")
    return Judged(statement, decide(statement, executor=effort.executor, stop_early=optimum.is_feasible), optimum)


def certified(pool: PlantPool, best: Optimum, effort: Effort, breaks_ties: bool) -> Judged:
    """A proved design near a feasible optimum, or else the last that was tried."""
    undecided = 0
    for _ in range(_ROUNDS):
        result = judged(_gentlest(pool, best, effort) if breaks_ties or best.is_flat else best, effort)
        undecided += result.proof.verdict == "undecided"
        if result.is_proved or undecided == _MOST_UNDECIDED:
            break
        checkpoint()
        better = _heeding(pool, best, result, effort)
        if better is None or not better.is_feasible:
            break
        best = better
    return result


def _gentlest(pool: PlantPool, best: Optimum, effort: Effort) -> Optimum:
    """Among the loops that are next to as good, the gentlest. Under two_dof, feedback's share is worth 1%."""
    if not best.task.has_objective:
        return best
    spare = 0.01 if best.task.two_dof else 3e-4
    goal = Goal(is_gentle=True, ceiling=best.cost + spare * abs(best.cost))
    with part_of_time(0.4):
        found = best.resumed(best.task, goal)
        found = found and held_over(pool, found, Hints(), effort)
    if found is None or not found.is_feasible or found.goal != goal:
        return best
    looser = replace(goal, ceiling=best.cost + (spare + 6e-4) * abs(best.cost))  # which leaves room to round
    return found.resumed(found.task, looser, steps=0) or best


def _heeding(pool: PlantPool, best: Optimum, result: Judged, effort: Effort) -> Optimum | None:
    """A plant that was not looked at is added. On one that was, the floats were too coarse."""
    proof, task = result.proof, best.task
    check = worst(proof.checks)
    where: Where = check.where if proof.stable else proof.where
    scenario = pool.working[0] if where is None else pool.at(where)
    if scenario not in task.scenarios and proof.verdict == "violated":
        return including(pool, best, [scenario]) or search(task.on(*pool.working), Hints(), effort)
    if scenario not in task.scenarios:
        task = task.on(*task.scenarios, scenario)
    is_refuted = proof.stable and proof.verdict == "violated"
    if is_refuted and (cut := _cut(result, scenario, proof.checks.index(check), len(task.cuts))) is not None:
        found = best.resumed(replace(task, cuts=(*task.cuts, cut), tolerance=1e-6))
        if found is not None and found.is_feasible:
            return found
    return best.resumed(replace(task, caution=min(6 * task.caution, 300), cuts=(), tolerance=1e-6))


def _cut(result: Judged, scenario: Scenario, index: int, earlier: int) -> tuple[Reals, float] | None:
    """A half-space that leaves out the refuted gains, facing the way in which the prover's own slack grows.

    That slack is sharp where floats see nothing, as in an overshoot of 1e-12. Each cut goes deeper than the last.
    """
    task, values = result.optimum.task, result.statement.values
    statement = task.statement_on(scenario)
    if index < len(statement.requirements) == len(task.statement.requirements):
        statement = replace(statement, requirements=statement.requirements[index : index + 1])

    def slack(changed: Mapping[str, fmpq]) -> float:
        return min((check.slack for check in decide(statement.with_values({**values, **changed})).checks), default=0)

    variables = np.array(
        [to_float(values[x]) if x in values else old for x, old in zip(task.names, result.optimum.variables)]
    )
    chart = chart_at(task, variables)
    units = np.where(chart.keeps_sign, abs(variables), np.hypot(variables, chart.sizes))
    base = slack({})
    moved = [
        slack({x: decimal(v + 1e-4 * unit)}) if x in values else base
        for x, v, unit in zip(task.names, variables, units)
    ]
    slopes = (np.array(moved) - base) / 1e-4
    if not 0 < (steepness := math.hypot(*slopes)) < math.inf:
        return None
    normal = -slopes / steepness / units
    least = 0.002 * 2.2 ** (earlier - 1) if earlier else 1e-4
    return normal, float(normal @ variables) - min(max(-1.2 * base / steepness, least), 0.5)
