"""The best gains that floating point can find for one structure: many starts, descents from a few, and a polish."""

from __future__ import annotations

import math
import time
from collections.abc import Generator, Sequence
from concurrent.futures import Executor
from contextlib import AbstractContextManager, closing, suppress
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from tdsl.numeric.arrays import Reals
from tdsl.runtime.clock import OutOfTime, checkpoint, deadline, time_left, until
from tdsl.runtime.jobs import Meter, await_done, submitted
from tdsl.tuning.chart import Chart, chart_at
from tdsl.tuning.goals import GainRange, Goal, Landscape
from tdsl.tuning.sqp import Columns, Linearisation, Precision, descend
from tdsl.tuning.starts import Hints, distinct, proposals, ranked, shortlist, spread, stable_among, with_unknowns
from tdsl.tuning.task import TuningTask

_GREATEST_FACTOR = 1e5
"""How many times greater or smaller than at its start a gain may become."""

_CLEARANCE, _STEPS = 1e-4, 40


@dataclass(frozen=True)
class Effort:
    """Who runs the descents, where progress is shown, and how hard to try.

    A round has at most so many `starts`. A structure that misses by more than `hopeless` gets only a few.
    If it `takes_first`, a search ends at the first gains that meet the requirements.
    If it `advises`, a failure is followed by a search for remedies.
    """

    executor: Executor | None = None
    meter: Meter = field(default_factory=lambda: Meter(False))
    starts: int = 8
    hopeless: float = math.inf
    takes_first: bool = False
    advises: bool = True


@dataclass(frozen=True, eq=False)
class Optimum:
    """Where a descent ended. `cost` is the objective's value or the loop's roughness, as the goal has it.

    `end` is the linearisation there, in the `chart`. There is a note, perhaps empty, for each of tdsl's own limits
    that holds it back.
    """

    task: TuningTask
    goal: Goal
    gain_range: GainRange
    chart: Chart
    end: Linearisation
    cost: float
    notes: tuple[str, ...]

    @property
    def variables(self) -> Reals:
        return self.chart.variables(self.end.point)

    @property
    def violation(self) -> float:
        """About the greatest share by which a requirement is missed."""
        return self.end.violation

    @property
    def is_flat(self) -> bool:
        """Whether the gains do not change the cost there."""
        costs = self.end.values[self.end.term == 0]
        return bool(len(costs) and abs(self.end.slopes[costs.argmax()]).max(initial=0) < 1e-3)

    @property
    def gains(self) -> Reals:
        return self.variables[: len(self.task.gains)]

    @property
    def is_feasible(self) -> bool:
        return self.end.is_feasible(_CLEARANCE * self.task.caution)

    @property
    def rank(self) -> tuple[float, bool, float]:
        return 0 if self.is_feasible else self.violation, not self.goal.is_gentle, self.cost

    def resumed(self, task: TuningTask, goal: Goal | None = None, steps: int = _STEPS) -> Optimum | None:
        """The descent carried on from here, for a changed task or goal. With no `steps`, it is only read."""
        return refined(task, goal or self.goal, self.variables, self.gain_range, steps)


def part_of_time(share: float) -> AbstractContextManager[None]:
    """Run within that share of the time that is left, so that the rest remains for a proof."""
    left = time_left()
    return until(None if left is None else time.time() + share * left)


def search(task: TuningTask, hints: Hints, effort: Effort, known: Sequence[Optimum] = ()) -> Optimum | None:
    """The best of new descents and the `known` ones. None without a stable loop on which every reading is finite."""
    found = list(known)
    with suppress(OutOfTime):
        for is_wide in (False, True):
            earlier = len(found)
            with closing(_descents(task, first_starts(task, hints, is_wide)[: effort.starts], effort)) as ends:
                for end in ends:
                    found += [] if end is None else [end]
                    if _is_enough(found, len(found) - earlier, effort):
                        break
            if found and (any(x.is_feasible for x in found) or min(x.violation for x in found) > effort.hopeless):
                break
    return min(found, key=lambda end: end.rank, default=None)


def stable_starts(task: TuningTask, hints: Hints, is_wide: bool) -> Reals:
    """A start that the user gave comes first, if it is stable."""
    checkpoint()
    if not len(proposed := proposals(task, hints, is_wide)):
        return proposed
    stable = shortlist(task, proposed, is_wide)
    if hints.start and not is_wide and stable_among(task, proposed[:1])[0]:
        stable = np.vstack([proposed[:1], stable])
    return _stabilised_among(task, proposed) if is_wide and not len(stable) else stable


def first_starts(task: TuningTask, hints: Hints, is_wide: bool) -> Reals:
    """Stable gains, the most promising first, and each unlike those before it."""
    if not len(stable := stable_starts(task, hints, is_wide)):
        return stable
    if task.is_benign and not is_wide:  # so any will do
        gains = stable
    else:
        given = [ranked(task, stable[:1])] if hints.start and not is_wide else []
        gains = np.vstack([*given, ranked(task, stable)])
    gaps = abs(gains[:, None] - gains) - 0.4 * np.maximum(abs(gains[:, None]), abs(gains))
    return gains[distinct(gaps.max(axis=2, initial=0) > 0)]


def refined(
    task: TuningTask, goal: Goal, variables: Reals, gain_range: GainRange | None = None, steps: int = _STEPS
) -> Optimum | None:
    """Descents from these variables, each in a new chart, until one ends near where it began."""
    best, gain = None, 1e-3 if goal.is_gentle else max(5e-5, 5 * task.tolerance)
    with suppress(OutOfTime):
        for attempt in range(5):
            chart = chart_at(task, variables)
            gain_range = gain_range or _gain_range(task, chart)
            landscape = Landscape(task, goal, chart, gain_range)
            precision = Precision(gain, 3 * task.tolerance, _CLEARANCE * task.caution, steps, 0.2 if attempt else 0.7)
            if (end := descend(landscape.survey, chart.origin, precision)) is None:
                break
            variables = chart.variables(end.point)
            cost = landscape.objective(end.cost) if task.has_objective and not goal.is_gentle else end.cost
            notes = landscape.limits_reached(end.point)
            previous, best = best, Optimum(task, goal, gain_range, chart, end, cost, notes)
            if previous is not None and (_agree(previous, best) or previous.rank < best.rank):
                return min(best, previous, key=lambda found: found.rank)
            if (end.is_stationary and (attempt or not notes)) or abs(end.point).max(initial=0) < 0.02:
                break
    return best


def stabilised(task: TuningTask, gains: Reals) -> Reals | None:
    """Stable gains, found by pushing the rightmost poles to the left."""
    task = replace(task, unknowns=())
    chart = chart_at(task, gains)
    unit = chart.crossover / 10

    def columns(points: Reals) -> Columns:
        batch = chart.variables(points)
        rates = np.full((len(points), len(task.scenarios), 6), -np.inf)
        for k, (scenario, form) in enumerate(zip(task.scenarios, task.forms)):
            poles = scenario.simulator.poles(form.controllers(batch))[:, :6]
            rates[:, k, : poles.shape[1]] = np.arcsinh(poles.real / (unit + abs(poles.imag) / 10))
        none, always = np.zeros((len(points), 0)), np.ones(len(points), bool)
        return Columns((rates.reshape(len(points), -1),), none, abs(points) - 12, none, always, always)

    end = descend(lambda _: columns, chart.origin, Precision(1e-4, 0, 0, 50), enough=-0.3)
    if end is None or end.cost > -1e-6:
        return None
    found = chart.variables(end.point)
    return found if stable_among(task, found[None])[0] else None


def _stabilised_among(task: TuningTask, proposed: Reals) -> Reals:
    rows = proposed[spread(len(proposed), 48)]
    poles = task.scenarios[0].simulator.poles(task.forms[0].controllers(rows))
    unstable = np.nan_to_num(poles.real, nan=0).clip(0).sum(axis=1)
    found = []
    for gains in rows[np.argsort(unstable, kind="stable")[[*range(min(3, len(rows))), *range(3, len(rows), 9)]]]:
        checkpoint()
        found += [] if (stable := stabilised(task, gains)) is None else [stable]
        if len(found) == 2:
            break
    return np.array(found).reshape(len(found), len(task.gains))


def descended(task: TuningTask, gains: Reals, moment: float | None) -> Optimum | None:
    """From one start, by a deadline. Without an objective it meets the requirements first, and then grows gentle."""
    with until(moment), np.errstate(all="ignore"):
        end = refined(task, Goal(), with_unknowns(task, gains))
        if end is None or task.has_objective or not end.is_feasible:
            return end
        gentle = end.resumed(task, Goal(is_gentle=True))
        return gentle if gentle is not None and gentle.is_feasible else end


def _descents(task: TuningTask, starts: Reals, effort: Effort) -> Generator[Optimum | None, None, None]:
    """In order, whoever runs them, so that an executor changes nothing but the time."""

    def tick() -> None:
        effort.meter.show()
        checkpoint()

    jobs = [partial(descended, task, gains, deadline()) for gains in starts]
    if effort.executor is None:
        for job in jobs:
            tick()
            yield job()
        return
    with submitted(effort.executor, jobs) as futures:
        for future in futures:
            await_done(future, effort.meter.show if future is futures[0] else tick)
            end = future.result()
            yield None if end is None else replace(end, task=task)


def _is_enough(found: Sequence[Optimum], recent: int, effort: Effort) -> bool:
    """Whether further starts are unlikely to do better: as a rule, once the best end has been reached twice."""
    if not recent:
        return False
    best = min(found, key=lambda end: end.rank)
    repeats = sum(_agree(best, end) for end in found)
    if not best.is_feasible:
        is_far = best.violation > effort.hopeless
        return recent >= (2 if repeats >= 3 or (repeats == 2 and is_far) else 3 if is_far else 5)
    count = len(best.gains)
    if not best.task.has_objective:
        is_sluggish = best.chart.crossover < best.task.scenarios[0].corners[0] / 20
        return len(found) >= (1 if count <= 4 and not is_sluggish else 3)
    if effort.takes_first or (best.task.is_benign and best.end.is_stationary):
        return True
    least = 4 if count > 3 or best.task.unknowns else max(count, 2)
    return len(found) >= 6 or (len(found) >= least and repeats >= 2)


def _agree(one: Optimum, other: Optimum) -> bool:
    if not (one.is_feasible and other.is_feasible):
        return abs(one.violation - other.violation) < 0.03 * one.violation
    return abs(one.cost - other.cost) <= (0.01 if one.goal.is_gentle else 0.003 * abs(one.cost))


def _gain_range(task: TuningTask, chart: Chart) -> GainRange:
    sizes = np.log(np.where(chart.keeps_sign, abs(chart.centre), np.hypot(chart.centre, chart.sizes)))
    spans = math.log(_GREATEST_FACTOR) * np.where(np.arange(len(sizes)) < len(task.gains), 1, 3)
    return GainRange(sizes - spans, sizes + spans)
