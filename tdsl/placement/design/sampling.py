"""A design in continuous time, tightened until the loop that runs with a hold and a delay is proved.

Each requirement that the sampled loop misses gets a margin, sized by the secant rule. When margins do not help, or the
loop is unstable, its peak of |ω T(jω)| is lowered: times the lag that sampling adds, that bounds how far the sampled
loop is from the continuous one.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from flint import fmpq
from sympy import Basic, Symbol

from tdsl.algebra.numbers import decimal
from tdsl.algebra.polynomials import Pole, S
from tdsl.algebra.rational import Rat
from tdsl.language.respond import closed_loop
from tdsl.language.spec import AtMost, Requirement, Sum
from tdsl.placement.design.fixed import design
from tdsl.placement.design.realise import cost_of
from tdsl.placement.design.records import Attempt, NoDesign, Options
from tdsl.placement.family.margins import lag_gain
from tdsl.placement.family.task import Task
from tdsl.placement.family.timing import minimised_times
from tdsl.placement.origin import Placed
from tdsl.proof.decide import decide, objective_bound
from tdsl.runtime.clock import checkpoint

_ROUNDS = 24
_SLOWING = 0.7
_LAG = Symbol("the bound on the effect of sampling")


@dataclass(frozen=True)
class _Tightening:
    """A margin for each source, in the sampled problem's scale, and the bound on the peak of |ω T(jω)|."""

    margins: Mapping[Basic | None, float]
    speed: float = math.inf

    def applied(self, task: Task) -> Task:
        """The task in continuous time."""
        requirements = task.spec.requirements
        if self.speed < math.inf:
            bound = AtMost(lag_gain(closed_loop("yw")) + Sum(-decimal(self.speed, 4)))
            requirements += (Requirement(_LAG, _LAG, (bound,)),)
        spec, statement = replace(task.spec, requirements=requirements), replace(task.statement, sampling=None)
        return replace(task, spec=spec, statement=statement, margins=self.margins)

    def halfway_to(self, other: "_Tightening") -> "_Tightening":
        margins = {source: (self.margins.get(source, 0.0) + x) / 2 for source, x in other.margins.items()}
        return _Tightening(margins, min((self.speed + other.speed) / 2, 1.2 * other.speed))


def design_sampled(task: Task, poles: Sequence[Pole], options: Options) -> Placed:
    """The design for a statement with `sampling`, or else NoDesign. Nothing in continuous time bounds its objective."""
    assert task.statement.sampling is not None
    dt, delay, _ = task.statement.sampling.numbers(partial(task.statement.reader().number, role="sampling"))
    lag, held = float(dt * (delay + fmpq(1, 2))), _Tightening({})
    trial, best, speed, failures = held, None, math.inf, 0
    missed: dict[Basic, tuple[float, float]] = {}
    designs: list[Placed] = []
    for _ in range(_ROUNDS):
        try:
            planned = design(trial.applied(task), poles, options)
        except NoDesign as failed:
            if best is None:
                raise NoDesign(f"{failed}, before sampling is allowed for") from None
            failures += 1
            if designs or failures > 8:
                break
            trial = held.halfway_to(trial) if failures % 3 else replace(held, speed=_SLOWING * speed)
            continue
        stated = replace(planned.statement, sampling=task.statement.sampling)
        held, speed, best = trial, _speed(planned), Attempt(planned.origin.loop, stated, decide(stated))
        checkpoint()
        slacks = {check.source: check.slack for check in best.proof.checks if not check}
        if best.proof.verdict == "proved":
            designs.append(replace(planned, statement=stated, proof=best.proof, objective=objective_bound(stated)))
            if len(designs) > 5 or not (slacks := _late_objective(task, planned, designs[-1], lag)):
                break
        if not best.proof.stable or not all(map(math.isfinite, slacks.values())):
            trial = replace(held, speed=min(_SLOWING * speed, 1 / lag))
            continue
        first, margins = min(0.05 * lag * speed, 0.01), dict(held.margins)
        for source, slack in slacks.items():
            margins[source] = _next_margin(held.margins.get(source, 0.0), slack, missed.get(source)) or first
            missed[source] = held.margins.get(source, 0.0), slack
        trial = replace(held, margins=margins)
    if not designs:
        raise NoDesign("no tightening of the continuous design made its sampled loop meet the requirements", best=best)
    placed = min(designs, key=lambda each: cost_of(each.statement, each.objective) or 0.0)
    reason = f"{placed.origin.reason}; the requirements were tightened until the sampled loop was proved"
    return replace(placed, origin=replace(placed.origin, lower_bound=None, reason=reason))


def _next_margin(margin: float, slack: float, before: tuple[float, float] | None) -> float:
    """A little past where the secant reaches a slack of 0."""
    if before is None or slack <= before[1] or margin <= before[0]:
        return 4 * margin
    return margin + min(max(-1.2 * slack * (margin - before[0]) / (slack - before[1]), margin / 5), 5 * margin)


def _late_objective(task: Task, planned: Placed, sampled: Placed, lag: float) -> dict[Basic, float]:
    """A least settling time rides its band, and is longer by a whole swing if the sampled loop leaves that."""
    assert planned.origin.compiled is not None
    if not minimised_times(planned.origin.compiled.model) or planned.objective is None or task.spec.objective is None:
        return {}
    late = abs((sampled.objective or 0.0) - planned.objective) - 0.03 * abs(planned.objective) - lag
    return {task.spec.objective.source: -1.0} if late > 0 else {}


def _speed(placed: Placed) -> float:
    compiled = placed.origin.compiled
    assert compiled is not None and compiled.x is not None
    transfer = compiled.model.coordinates.transfer(closed_loop("yn", Rat(S)))
    return float(np.abs(transfer.on_grid @ np.append(1, compiled.x[: compiled.model.size])).max())
