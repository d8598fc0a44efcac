"""What a descent lowers, and under which constraints, as columns read from the simulator."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache, partial

import numpy as np
from flint import fmpq

from tdsl.language.spec import AtMost, Clause, Equal, LastExit, PoleBound, Sum, signals_in
from tdsl.numeric.readings import Readings
from tdsl.numeric.simulator import FrozenGrid
from tdsl.tuning.chart import Chart
from tdsl.tuning.scenario import CEILING, Scenario
from tdsl.tuning.sqp import Columns, Floats, Surface
from tdsl.tuning.task import TuningTask

SLACK = 0.1
"""The share of each bound that a gentle design leaves unused, where that is not dear."""


@dataclass(frozen=True)
class Goal:
    """The least objective; or if `is_gentle` the gentlest loop whose objective is within `ceiling`.

    With `eased`, it is the least excess of the requirement that has that source, under the others.
    """

    is_gentle: bool = False
    ceiling: float | None = None
    eased: object = None


@dataclass(frozen=True)
class Range:
    """The logarithms of the least and the greatest size that the search gives each variable."""

    low: Floats
    high: Floats


@dataclass
class Landscape:
    """A goal over a chart. Each reading keeps the unit that it had on the first surface, so that surfaces compare."""

    task: TuningTask
    goal: Goal
    chart: Chart
    reach: Range
    tolerance: float
    _units: dict[object, float] = field(default_factory=dict)

    def survey(self, point: Floats) -> Surface | None:
        gains = self.chart.variables(point[None])[:, : len(self.task.gains)]
        grids = []
        for scenario, form in zip(self.task.scenarios, self.task.forms):
            controllers = form.controllers(gains)
            if not scenario.simulator.is_stable(controllers)[0]:
                return None
            grids.append(scenario.simulator.grid(controllers, self.tolerance))
        return partial(self._columns, grids)

    def objective(self, cost: float) -> float:
        """The objective's value at that cost."""
        return float(np.sinh(cost)) * self._units["objective"] / 1e4

    def _columns(self, grids: list[FrozenGrid], points: Floats) -> Columns:
        task, variables = self.task, self.chart.variables(points)
        values, gains = task.values(variables), variables[:, : len(task.gains)]
        readings = [grid.read(form.controllers(gains), values) for grid, form in zip(grids, task.forms)]
        costs: dict[object, list[Floats]] = defaultdict(list)
        excess, bounds, differences = [], list(self._own_bounds(variables, readings[0])), []
        for number, (scenario, read) in enumerate(zip(task.scenarios, readings)):
            for index, requirement in enumerate(scenario.spec.requirements):
                for place, clause in enumerate(requirement.clauses):
                    columns = read.excess(clause)
                    if (key := (number, index, place)) not in self._units:
                        self._units[key] = scenario.unit(index, clause, read)[0]
                    columns = columns / self._units[key]
                    if requirement.source is self.goal.eased:
                        costs["eased"] += [softened(abs(columns) if isinstance(clause, Equal) else columns)]
                    elif isinstance(clause, Equal):
                        differences.append(np.arcsinh(columns))
                    elif is_on_variables(clause):
                        bounds.append(softened(columns))
                    else:
                        excess.append(softened(columns))
                        if self.goal.is_gentle and requirement.source != CEILING:
                            costs[requirement.source, place].append(_tightness(read, clause, excess[-1]))
            if self.goal.is_gentle:
                for name, columns in roughness(scenario, read, task.two_dof):
                    costs[name].append(columns)
            if scenario.spec.objective is not None and self.goal.eased is None:
                costs["objective"].append(read.options(scenario.spec.objective.cost))
        if "objective" in costs:
            options = np.hstack(costs.pop("objective"))
            unit = self._units.setdefault("objective", _positive(abs(options[0].max())))
            if self.goal.ceiling is not None:
                bounds.append(softened((options - self.goal.ceiling) / (abs(self.goal.ceiling) or unit)))
            if not self.goal.is_gentle:
                costs["objective"] = [_relative(options, unit / 1e4)]
        none = [np.zeros((len(points), 0))]
        return Columns(
            tuple(np.hstack(columns) for columns in costs.values()),
            *(np.hstack(none + columns) for columns in (excess, bounds, differences)),
            usable=np.all([read.stable for read in readings], axis=0),
            resolved=np.all([read.resolved for read in readings], axis=0),
        )

    def _own_bounds(self, variables: Floats, read: Readings) -> Iterator[Floats]:
        sizes = np.log(abs(variables) + 1e-300)
        yield np.maximum(sizes - self.reach.high, -9)
        yield (self.reach.low - sizes)[:, self.chart.keeps_sign]
        for clause in self.task.limits:
            yield softened(read.excess(clause))
        for normal, level in self.task.cuts:
            yield softened(variables @ normal - level)[:, None]


def roughness(scenario: Scenario, read: Readings, two_dof: bool) -> Iterator[tuple[str, Floats]]:
    """Terms, each the greatest of its columns, whose sum is least for a gentle, robust loop.

    Speed counts for less than noise, so the loop is as fast as modest noise allows, and faster only on demand.
    """
    temper = scenario.temper

    def logarithm(total: Sum) -> Floats:
        return np.log(np.maximum(read.options(total), 1e-300))

    peak = logarithm(temper.sensitivity) - np.log(1.4)
    yield "sensitivity", np.hstack([0.3 * peak, 2.5 * peak, 5 * peak - 2.5 * np.log(1.8 / 1.4)])
    noise = logarithm(temper.noise) - np.log(2 * scenario.modest_noise)
    yield "noise", np.hstack([0.1 * noise, noise])
    yield "load", 0.3 * logarithm(temper.load)
    if two_dof:
        kick, tracking = logarithm(temper.kick) - np.log(2 * scenario.modest_noise), logarithm(temper.tracking)
        yield "kick", np.hstack([0.05 * kick, 0.3 * kick])
        yield "tracking", 0.15 * tracking
        # Where F outruns the feedback, an error in the model leaves a slow tail.
        behind = logarithm(temper.recovery) - tracking.max(axis=1, keepdims=True)
        yield "share", 4 * np.hstack([behind, np.zeros((len(behind), 1))])


def softened(excess: Floats) -> Floats:
    """The same near 0 and below, and a logarithm far above, where a ratio is nearer to linear in the coordinates."""
    return np.where(excess > 0, np.log1p(abs(excess)), excess)


@lru_cache(maxsize=256)
def is_on_variables(clause: Clause) -> bool:
    """Whether it speaks of the gains and unknowns alone, and not of the loop."""
    if not isinstance(clause, AtMost) or any(signals_in(clause)):
        return False
    return not any(isinstance(atom, PoleBound) for atom in clause.excess.atoms())


def _tightness(read: Readings, clause: Clause, excess: Floats) -> Floats:
    """The price of using a bound's slack. A settling time should have some in time, as well as in its band."""
    price = 5 * (excess + SLACK)
    if (sooner := _sooner(clause)) is not None:
        price = 1.5 * (softened(read.excess(sooner)) + 2 * SLACK)
    return np.hstack([price, np.zeros((len(price), 1))])


@lru_cache(maxsize=256)
def _sooner(clause: Clause) -> AtMost | None:
    if isinstance(clause, AtMost) and len(clause.excess.terms) == 1:
        ((weight, atom),) = clause.excess.terms
        if isinstance(atom, LastExit) and weight > 0:
            return AtMost(Sum(clause.excess.constant * fmpq(9, 10), clause.excess.terms))
    return None


def _relative(options: Floats, floor: float) -> Floats:
    """The greatest option's logarithm, or asinh within `floor` of 0, and the others on its tangent."""
    top = options.max(axis=1, keepdims=True)
    return np.arcsinh(top / floor) + (options - top) / np.hypot(top, floor)


def _positive(size: float) -> float:
    return float(size) if 0 < size < np.inf else 1.0
