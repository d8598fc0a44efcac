"""The shortest decimals near an optimum that still meet the requirements, and cost next to nothing."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from flint import fmpq

from tdsl.algebra.numbers import decimal
from tdsl.numeric.arrays import Flags, Indices, Reals
from tdsl.tuning.chart import Chart
from tdsl.tuning.equations import solved
from tdsl.tuning.scenario import CEILING
from tdsl.tuning.search import Optimum
from tdsl.tuning.sqp import Linearisation

_OBJECTIVE_COST = 8.5e-4
"""The share of the objective that rounding may cost. The clearance from the requirements takes the rest of 0.1%."""

_ROUGHNESS_COST = 0.03
_MOST_DIGITS, _MOST_NEIGHBOURS, _MOST_READ = 12, 3000, 8


def rounded(optimum: Optimum) -> dict[str, fmpq]:
    """The value of each gain and unknown. Those that an equation fixes are exact, and may not be decimals."""
    task, end = optimum.task, optimum.end
    if not task.names:
        return {}
    released = 0.3 * end.shifts.clip(0)
    if optimum.is_feasible:  # what is within the clearance already may stay there
        released = np.maximum(released, np.minimum(end.values, end.shifts))
    here = replace(end, values=end.values - released, shifts=end.shifts - released)
    chart = replace(optimum.chart, centre=optimum.variables)
    cost = end.cost + (_ROUGHNESS_COST if optimum.goal.is_gentle else _OBJECTIVE_COST)
    limits = (cost, 0.0) if optimum.is_feasible else (np.inf, 1.02 * here.violation)
    judge = _Judge(chart, here, len(task.gains), *limits, np.zeros(len(task.names), bool))
    results = []
    for pivots in itertools.islice(_pivot_choices(chart, here), 4):
        variables = replace(judge, pivots=pivots).shortest()
        names = [name for name, is_pivot in zip(task.names, pivots) if is_pivot]
        values = _exact(task.names, variables, pivots)
        exact = solved(task.statement_on(task.scenarios[0]), values, names) if names else values
        results.append((exact is None, sum(map(_length, (exact or values).values())), exact or values))
    return min(results, key=lambda result: result[:2])[2]


@dataclass(frozen=True)
class _Judge:
    """Finds variables within a cost and a violation. The `pivots` are not rounded, but follow from the equations."""

    chart: Chart
    here: Linearisation
    gains: int
    cost: float
    violation: float
    pivots: Flags

    def shortest(self) -> Reals:
        centre = self.chart.centre
        least = np.where(np.arange(len(centre)) < self.gains, 1, 4)
        for digits in range(1, _MOST_DIGITS):
            candidates = _neighbours(centre, np.maximum(digits, least), self.pivots)
            if (found := self._best(candidates, self.here.hessian / 4)) is not None:
                break
        else:
            return centre
        while (shorter := self._best(_shortenings(found, self.pivots, self.chart.keeps_sign))) is not None:
            found = shorter
        return found

    def _best(self, candidates: Reals, curvature: Reals | float = 0.0) -> Reals | None:
        """The linear model picks a few, and the surface judges them. The fewest digits win, and then the least cost.

        A `curvature` rules out more of the far ones.
        """
        here, chart = self.here, self.chart
        candidates = candidates[(candidates * chart.centre > 0)[:, chart.keeps_sign].all(axis=1)]
        if self.pivots.any():
            candidates = self._corrected(candidates, here.values + chart.points(candidates) @ here.slopes.T)
        points = chart.points(candidates)
        cost, violation = here.totals(here.values + points @ here.slopes.T)
        distance = (points**2).sum(axis=1)
        cost += (np.dot(points, curvature) * points).sum(axis=1) / 2
        likely = (cost <= self.cost + 0.02 * distance) & (violation <= self.violation + 1e-9 + 0.05 * distance)
        order = np.argsort(np.maximum(cost - self.cost, 0) + 10 * violation + 0.1 * distance, kind="stable")
        if not len(candidates := candidates[order[likely[order]][:_MOST_READ]]):
            return None
        for _ in range(4 if self.pivots.any() else 1):
            read = here.surface(here.point + chart.points(candidates))
            table = read.table + here.shifts
            candidates = self._corrected(candidates, table)
        table[:, here.equations] = np.where(abs(table[:, here.equations]) < 1e-6, 0, np.inf)
        table[:, here.equations + read.differences.shape[1]] = 0
        cost, violation = here.totals(table)
        good = read.usable & read.resolved & (cost <= self.cost) & (violation <= self.violation + 1e-12)
        if not good.any():
            return None
        lengths = _digits(candidates[good])[:, ~self.pivots].sum(axis=1)
        return candidates[good][np.lexsort((cost[good], lengths))[0]]

    def _corrected(self, candidates: Reals, table: Reals) -> Reals:
        """A Newton step in the pivots."""
        if not self.pivots.any():
            return candidates
        slopes = (self.here.slopes[self.here.equations] @ np.linalg.inv(self.chart.basis))[:, self.pivots]
        warped = self.chart.warped(candidates)
        warped[:, self.pivots] -= np.nan_to_num(table[:, self.here.equations]) @ np.linalg.pinv(slopes).T
        return np.where(self.pivots, self.chart.unwarped(warped), candidates)


def _pivot_choices(chart: Chart, here: Linearisation) -> Iterator[Flags]:
    """Sets of variables that can solve the equations, those with the most effect first."""
    slopes = here.slopes[here.equations] @ np.linalg.inv(chart.basis)
    slopes /= np.linalg.norm(slopes, axis=1, keepdims=True)
    rank = np.linalg.matrix_rank(slopes, 1e-4) if len(slopes) else 0
    useful = np.flatnonzero(abs(slopes).max(axis=0, initial=0) > 1e-4)
    choices = [list(choice) for choice in itertools.islice(itertools.combinations(useful, rank), 2000)] or [[]]
    effects = [np.linalg.svd(slopes[:, choice], compute_uv=False).min(initial=1) for choice in choices]
    for k in np.argsort(effects, kind="stable")[::-1]:
        if effects[k] >= 0.03 * max(effects):
            yield np.isin(np.arange(len(chart.centre)), choices[k])


def _neighbours(centre: Reals, digits: Indices, held: Flags) -> Reals:
    """The nearest numbers of so many digits, in all combinations or in a seeded sample of them."""
    count = int((~held).sum())
    span = max(k for k in (1, 2, 3, 5) if k == 1 or (2 * k + 1) ** count <= _MOST_NEIGHBOURS)
    if 3**count <= _MOST_NEIGHBOURS:
        offsets = np.indices([2 * span + 1] * count).reshape(count, (2 * span + 1) ** count).T - span
    else:
        spreads = np.linspace(0, 0.7, _MOST_NEIGHBOURS)[:, None]
        offsets = np.round(np.random.default_rng(0).normal(size=(_MOST_NEIGHBOURS, count)) * spreads)
    unit = _last_place(centre, digits)[~held]
    found = np.tile(centre, (len(offsets), 1))
    found[:, ~held] = (np.round(centre[~held] / unit) + offsets) * unit
    return found


def _shortenings(variables: Reals, held: Flags, keeps_sign: Flags) -> Reals:
    """Each way to take digits off one variable."""
    found = []
    for k, digits in enumerate(_digits(variables)):
        units = _last_place(variables[k], np.arange(1, digits))
        shorter = {*(np.floor(variables[k] / units) * units), *(np.ceil(variables[k] / units) * units)}
        for value in sorted(shorter | ({0.0} if digits and not keeps_sign[k] else set())) if not held[k] else ():
            found.append(np.where(np.arange(len(variables)) == k, value, variables))
    return np.array(found).reshape(len(found), len(variables))


def _last_place(values: Reals, digits: Indices) -> Reals:
    return 10.0 ** (np.floor(np.log10(abs(values) * (1 + 1e-14) + 1e-300)) + 1 - digits)


def _digits(values: Reals) -> Indices:
    """How many significant ones each has."""
    units = _last_place(values[..., None], np.arange(_MOST_DIGITS + 1))
    fits = abs(np.round(values[..., None] / units) * units - values[..., None]) <= 1e-14 * abs(values[..., None])
    fits[..., -1] = True
    return fits.argmax(axis=-1)


def _exact(names: Sequence[str], variables: Reals, pivots: Flags) -> dict[str, fmpq]:
    digits = np.where(pivots, 6, _MOST_DIGITS)
    return {name: decimal(x, int(n)) for name, x, n in zip(names, variables, digits) if name != CEILING}


def _length(value: fmpq) -> int:
    """The significant digits of a decimal, and many for another fraction."""
    return next((digits for digits in range(1, 16) if decimal(float(value), digits) == value), 20)
