"""What a descent lowers, and under which constraints, as columns read from the simulator."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from flint import fmpq

from tdsl.language.spec import AtMost, Clause, Composite, Equal, LastExit, Primitive, Sum, Unknown
from tdsl.numeric.arrays import Reals
from tdsl.numeric.readings import Readings
from tdsl.numeric.simulator import FrozenGrid, GridReadings
from tdsl.tuning.chart import Chart
from tdsl.tuning.scenario import CEILING, Scenario
from tdsl.tuning.sqp import Columns, Surface
from tdsl.tuning.task import TuningTask

SLACK = 0.1
"""The share of each bound that a gentle design leaves unused, where that is not dear."""

_GREATEST_SENSITIVITY = 20
_LONGEST_INTEGRAL = 1000
_SPAN = 1e4
_NEAR = 0.15
"""A grid that fits a point is taken to fit those that are this close in the chart."""

_UNBOUNDED = "nothing limits the gains, so the search stopped at large ones: bound hinf(CS(s)), or u"
_VANISHING = "a term has next to no effect, so a simpler structure may do as well"
_FRAGILE = "nothing bounds the sensitivity, so the loop is near instability: bound hinf(S(s))"


@dataclass(frozen=True)
class Goal:
    """The least objective, if there is one; or if `is_gentle` the gentlest loop whose objective is within `ceiling`."""

    is_gentle: bool = False
    ceiling: float | None = None


@dataclass(frozen=True)
class GainRange:
    """The logarithms of the least and the greatest size that the search gives each variable."""

    low: Reals
    high: Reals


class Landscape:
    """A goal over a chart. Each reading keeps the unit that it had on the first surface, so that surfaces compare."""

    def __init__(self, task: TuningTask, goal: Goal, chart: Chart, gain_range: GainRange) -> None:
        self.task, self.goal, self.chart, self.gain_range = task, goal, chart, gain_range
        self._units: dict[object, float] = {}
        self._grids: list[FrozenGrid] = []

    def survey(self, point: Reals) -> Surface | None:
        gains = self.chart.variables(point[None])[:, : len(self.task.gains)]
        grids, is_full = [], self.goal.is_gentle or not all(_is_on_variables(x.clause) for x in self.task.limits)
        for scenario, form in zip(self.task.scenarios, self.task.forms):
            simulator = scenario.full_simulator if is_full else scenario.simulator
            grids.append(simulator.grid(form.controllers(gains), self.task.tolerance))
            if not grids[-1].stable[0]:
                return None
        self._grids = grids
        return partial(self._columns, grids, [point])

    def objective(self, cost: float) -> float:
        """The objective's value at that cost."""
        return float(np.sinh(cost)) * self._units["objective"] / _SPAN

    def limits_reached(self, point: Reals) -> tuple[str, ...]:
        """The notes of tdsl's own limits that hold there. Some are empty."""
        variables = self.chart.variables(point[None])
        bounds = self._own_bounds(variables, self._read(self._grids, variables))
        return tuple(dict.fromkeys(note for note, columns in bounds if columns.max(initial=-1) > -0.02))

    def _read(self, grids: list[FrozenGrid], variables: Reals) -> list[GridReadings]:
        values, gains = self.task.values(variables), variables[:, : len(self.task.gains)]
        return [grid.read(form.controllers(gains), values) for grid, form in zip(grids, self.task.forms)]

    def _columns(self, grids: list[FrozenGrid], fitted: list[Reals], points: Reals) -> Columns:
        """The grids are known to fit at the `fitted` points, and so near them. That list grows."""
        task, variables = self.task, self.chart.variables(points)
        readings = self._read(grids, variables)
        costs: dict[object, list[Reals]] = defaultdict(list)
        excess, differences = [], []
        bounds = [columns for _, columns in self._own_bounds(variables, readings)]
        for number, (scenario, read) in enumerate(zip(task.scenarios, readings)):
            for place, (requirement, clause) in enumerate(scenario.clauses):
                if (number, place) not in self._units:
                    self._units[number, place] = scenario.unit(place, read)[0]
                columns = shortfall(clause, read.excess(clause) / self._units[number, place])
                if isinstance(clause, Equal):
                    differences.append(columns)
                elif _is_on_variables(clause):
                    bounds.append(columns)
                else:
                    excess.append(columns)
                    if self.goal.is_gentle and requirement.source != CEILING:
                        costs[requirement.source].append(_tightness(read, clause, columns))
            for name, columns in roughness(task, scenario, read) if self.goal.is_gentle else ():
                costs[name].append(columns)
            if scenario.spec.objective is not None:
                costs["objective"].append(read.options(scenario.spec.objective.cost))
        if "objective" in costs:
            options = np.hstack(costs.pop("objective"))
            unit = self._units.setdefault("objective", _positive(abs(options[0].max())))
            if self.goal.ceiling is not None:
                bounds.append(_softened((options - self.goal.ceiling) / (abs(self.goal.ceiling) or unit)))
            if not self.goal.is_gentle:
                costs["objective"] = [_relative(options, unit / _SPAN)]
        resolved = np.ones(len(points), bool)
        if all(abs(points - known).max(initial=0) > _NEAR for known in fitted):
            resolved = np.all([read.resolved for read in readings], axis=0)
            fitted += list(points[resolved][:1])

        def joined(columns: list[Reals]) -> Reals:
            return np.concatenate([np.zeros((len(points), 0)), *columns], axis=1)

        usable = np.all([read.stable for read in readings], axis=0)
        terms = tuple(map(joined, costs.values()))
        return Columns(terms, joined(excess), joined(bounds), joined(differences), usable, resolved)

    def _own_bounds(self, variables: Reals, readings: list[GridReadings]) -> Iterator[tuple[str, Reals]]:
        task, chart = self.task, self.chart
        sizes = np.log(abs(variables) + 1e-300)
        yield _UNBOUNDED, np.maximum(sizes - self.gain_range.high, -9)
        yield _VANISHING, (self.gain_range.low - sizes)[:, chart.keeps_sign]
        for limit in task.limits:
            yield limit.note, _softened(readings[0].excess(limit.clause))
        for number, total in enumerate(task.integral_times):
            times = abs(readings[0].value(total))
            longest = self._units.setdefault(("ti", number), max(_LONGEST_INTEGRAL / chart.crossover, times[0]))
            yield _VANISHING, np.log(times / longest + 1e-4)[:, None]
        for follower, leader, sign in task.signs:
            wanted = sign * (1 if leader is None else np.sign(chart.centre[leader]))
            yield "", -wanted * np.arcsinh(variables[:, [follower]] / chart.sizes[follower])
        for normal, level in task.cuts:
            yield "", _softened(variables @ normal - level)[:, None]
        for scenario, read in zip(task.scenarios, readings):
            if not scenario.bounds_sensitivity:  # or a descent may run into the edge of stability, and stall there
                peaks = read.options(scenario.indicators.sensitivity)
                most = self._units.setdefault(scenario, max(_GREATEST_SENSITIVITY, 1.2 * peaks[0].max()))
                yield _FRAGILE, 3 * np.log(np.maximum(peaks / most, 0.01))


def roughness(task: TuningTask, scenario: Scenario, read: Readings) -> Iterator[tuple[object, Reals]]:
    """Terms, each the greatest of its columns, whose sum is least for a gentle, robust loop.

    Speed counts for less than noise, so the loop is as fast as modest noise allows, and faster only on demand.
    """
    indicators = scenario.indicators

    def logarithm(total: Sum, floor: float = 0) -> Reals:
        return np.log(np.column_stack([read.options(total).clip(1e-300), np.full(read.count, floor + 1e-300)]))

    modest = scenario.modest_noise * max(6 if task.habits else 2, task.lift)
    peak = logarithm(indicators.sensitivity, 1) - np.log(1.4)
    yield "sensitivity", np.hstack([0.3 * peak, 2.5 * peak, 5 * peak - 2.5 * np.log(1.8 / 1.4)])
    noise = logarithm(indicators.noise, modest / 3) - np.log(modest)
    yield "noise", np.hstack([0.1 * noise, noise])
    through = abs(scenario.wide.plant[-1]).max() / 2  # with this, no gain however high would add to the noise
    yield "load", 0.25 * logarithm(indicators.load, through / scenario.corners[-1])
    yield "ringing", 0.2 * logarithm(indicators.ringing, through)
    if indicators.sinusoids is not None:  # or the least noise would have C's zeros all but cancel its resonance
        yield "sinusoids", 0.25 * logarithm(indicators.sinusoids)
    for habit in task.habits:
        yield habit, np.hstack([_softened(read.excess(habit)), np.zeros((read.count, 1))])
    if task.tunes_reference:
        kick, tracking = logarithm(indicators.kick, modest / 3) - np.log(modest), logarithm(indicators.tracking)
        yield "kick", np.hstack([0.05 * kick, 0.3 * kick])
        yield "tracking", 0.15 * tracking
        # Where F outruns the feedback, an error in the model leaves a slow tail.
        behind = logarithm(indicators.recovery) - tracking.max(axis=1, keepdims=True)
        yield "share", 4 * np.hstack([behind, np.zeros((len(behind), 1))])


def shortfall(clause: Clause, excess: Reals) -> Reals:
    """A clause's relative excess as it is near 0, and as the logarithm of a ratio where it is missed by far."""
    if isinstance(clause, Equal):
        return np.arcsinh(excess)
    if _is_least_value(clause):
        return np.where(excess > 0, -np.log(1.001 - np.minimum(excess, 1)) + np.log(1.001), excess)
    return _softened(excess)


def _is_least_value(clause: Clause) -> bool:
    """Whether it is a positive lower bound on something that is never negative, whose excess is at most 1."""
    if not isinstance(clause, AtMost) or len(clause.excess.terms) != 1 or clause.excess.constant <= 0:
        return False
    ((weight, atom),) = clause.excess.terms
    return bool(weight < 0) and isinstance(atom, Primitive)


def _softened(excess: Reals) -> Reals:
    """The same near 0 and below, and a logarithm far above, where a ratio is nearer to linear in the coordinates."""
    return np.where(excess > 0, np.log1p(abs(excess)), excess)


def _is_on_variables(clause: Clause) -> bool:
    """Whether it speaks of the gains and unknowns alone, and not of the loop."""
    return isinstance(clause, AtMost) and all(isinstance(x, Unknown | Composite) for x in clause.excess.atoms())


def _tightness(read: Readings, clause: Clause, excess: Reals) -> Reals:
    """The price of using a bound's slack. A settling time should have some in time, as well as in its band."""
    price = 3 * (excess + SLACK)
    if (sooner := _sooner(clause)) is not None:
        price = 1.2 * (_softened(read.excess(sooner)) + 2 * SLACK)
    return np.hstack([price, np.zeros((len(price), 1))])


def _sooner(clause: Clause) -> AtMost | None:
    if isinstance(clause, AtMost) and len(clause.excess.terms) == 1:
        ((weight, atom),) = clause.excess.terms
        if isinstance(atom, LastExit) and weight > 0:
            return AtMost(Sum(clause.excess.constant * fmpq(9, 10), clause.excess.terms))
    return None


def _relative(options: Reals, floor: float) -> Reals:
    """The greatest option's logarithm, or asinh within `floor` of 0, and the others on its tangent."""
    top = options.max(axis=1, keepdims=True)
    return np.arcsinh(top / floor) + (options - top) / np.hypot(top, floor)


def _positive(size: float) -> float:
    return float(size) if 0 < size < np.inf else 1.0
