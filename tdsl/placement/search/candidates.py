"""From seeds to ranked candidates, at one order."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tdsl.analysis.margins import ROBUST_MS
from tdsl.numeric.arrays import Complexes, Reals
from tdsl.placement.search.coordinates import EFFORT, NOISE_GAIN, SENSITIVITY, Trials
from tdsl.placement.search.descent import DescentGoal, descend
from tdsl.placement.search.gentleness import fragility, harshness
from tdsl.placement.search.seeds import confined, seeds
from tdsl.placement.search.surrogate import GENTLE_SLACK, LEAN_SLACK, TIGHT_SLACK, Surrogate
from tdsl.runtime.clock import overtime

_RESTARTS = 4
_ROUND_OFF = 1e-9
_BATCH = 48
_DISTINCT = 0.35


@dataclass(frozen=True)
class Candidate:
    """A controller as the surrogate judges it. Its `rows` are those without any slack."""

    point: Trials
    rows: Reals
    cost: float
    ms: float
    stable: bool
    harshness: float
    gain: float

    @cached_property
    def miss(self) -> float:
        """At most 0, but for round-off, if it meets the requirements."""
        return float(self.rows.max())

    @property
    def feasible(self) -> bool:
        return self.miss <= _ROUND_OFF

    @property
    def robust(self) -> bool:
        return self.stable and self.ms <= ROBUST_MS

    @property
    def rank(self) -> tuple[float, ...]:
        """Lower is better."""
        fragile = max(math.log(self.ms / ROBUST_MS), 0.0) + (0.0 if self.stable else 0.2)
        cramped = max(self.miss + GENTLE_SLACK, 0.0)
        return 0.0 if self.feasible else self.miss, self.cost, self.harshness + 20 * fragile + 10 * cramped


def judge(surrogate: Surrogate, points: Trials) -> list[Candidate]:
    """The controllers as candidates, each with its extras fitted."""
    judged = []
    for first in range(0, len(points), _BATCH):
        batch = points.take(range(first, min(first + _BATCH, len(points))))
        readings, extras = surrogate.fitted(surrogate.read(batch), TIGHT_SLACK)
        rows = surrogate.rows(readings, 0.0)
        columns = [
            surrogate.cost(readings).max(axis=1),
            readings.peaks[:, SENSITIVITY].max(axis=1).clip(1.0),
            fragility(surrogate.chart, readings)[:, -1] - 0.01,
            harshness(surrogate.chart, readings),
            readings.peaks[:, [NOISE_GAIN, EFFORT]].max(axis=(1, 2)),
        ]
        table = np.nan_to_num(np.array(columns).T, nan=1e30, posinf=1e30, neginf=1e30).tolist()
        for k, (cost, ms, drift, harsh, gain) in enumerate(table):
            point = Trials(batch.poles[k : k + 1], batch.free[k : k + 1], extras[k : k + 1])
            judged.append(Candidate(point, rows[k], cost, ms, drift < 0, harsh, gain))
    return judged


def screen(surrogate: Surrogate, count: int) -> list[Candidate]:
    """The most promising seeds, no two of them alike."""
    poles = seeds(surrogate.frame, surrogate.space.moving)
    judged = judge(surrogate, _with_poles(surrogate, poles, np.zeros((len(poles), len(surrogate.space.free)))))
    costs = np.array([each.cost for each in judged])
    knee = np.quantile(np.abs(costs), 0.1) or 1.0
    merits = [max(each.miss, 0.0) + 0.05 * each.harshness for each in judged] + 0.3 * np.arcsinh(costs / knee)
    chosen: list[int] = []
    for k in np.argsort(merits.round(9), kind="stable"):
        if len(chosen) < count and all(_distance(poles[k], poles[other]) > _DISTINCT for other in chosen):
            chosen.append(k)
    return [judged[k] for k in chosen]


def raised(surrogate: Surrogate, lower: Surrogate, candidate: Candidate) -> list[Candidate]:
    """The same controller in a space of higher order, with the new poles hidden: once far out, once among the rest."""
    old = candidate.point.poles[0]
    new = surrogate.space.moving - len(old)
    places = [3 * np.abs(old).max(), np.exp(np.log(np.abs(old)).mean())]
    poles = np.array([[*old, *confined(-x * 1.3 ** np.arange(new) + 0j, surrogate.frame)] for x in places])
    free = surrogate.chart.imitate(poles, lower.chart.shape(candidate.point))
    return judge(surrogate, _with_poles(surrogate, poles, free))


def refine(surrogate: Surrogate, start: Candidate, goal: DescentGoal) -> Candidate:
    """Meet the requirements if that is possible from this start; then lower the objective, or else grow gentler."""
    best = _step(surrogate, start.point, goal)
    lean = replace(goal, slack=min(goal.slack, LEAN_SLACK))
    if not best.feasible and best.miss < 0.1:
        best = _better(best, _step(surrogate, best.point, lean))
    if not best.feasible:
        return best
    best = _better(best, _step(surrogate, best.point, replace(goal, improve=True)))
    if not best.robust and lean != goal:
        best = _better(best, _step(surrogate, best.point, replace(lean, improve=True)))
    return best


def pursue(surrogate: Surrogate, best: Candidate, goal: DescentGoal) -> Candidate:
    """Lower a feasible candidate's objective further, by fresh descents for as long as they pay."""
    for _ in range(_RESTARTS):
        before, best = best, _better(best, _step(surrogate, best.point, replace(goal, improve=True)))
        if not gains(best.cost, before.cost, 0.01):
            break
    return best


def leap(surrogate: Surrogate, start: Candidate, goal: DescentGoal) -> Candidate:
    """Try to meet the requirements with the start's extras held as they are.

    A settling time falls by a jump when a lobe enters its band, which no slope foretells. So it is cut short outright.
    """
    return _step(surrogate, start.point, replace(goal, hold_extras=True))


def _step(surrogate: Surrogate, start: Trials, goal: DescentGoal) -> Candidate:
    with np.errstate(all="ignore"):  # a worker has its own setting
        reached = descend(surrogate, start, goal)
        with overtime(0.1):
            return judge(surrogate, reached)[0]


def gains(cost: float, before: float, share: float) -> bool:
    """Whether a cost is below an earlier one by that share of it."""
    return cost < before - share * abs(before)


def _better(first: Candidate, second: Candidate) -> Candidate:
    return min(first, second, key=lambda each: each.rank)


def _with_poles(surrogate: Surrogate, poles: Complexes, free: Reals) -> Trials:
    return Trials(poles, np.nan_to_num(free), np.zeros((len(poles), len(surrogate.unknowns))))


def _distance(first: Complexes, second: Complexes) -> float:
    """The root mean square of the logarithmic distance from each pole to the nearest in the other set."""
    apart = np.abs(np.log(first[:, None] / second))
    return float(np.sqrt((apart.min(axis=0) ** 2 + apart.min(axis=1) ** 2).mean()))
