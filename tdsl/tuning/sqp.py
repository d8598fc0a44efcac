"""Sequential quadratic programming in a trust region, for a sum of maxima under constraints.

SciPy's SLSQP would need the same constraints throughout, and finite ones. Here the readings are taken afresh when a
grid stops fitting, a step into instability is simply refused, and requirements that conflict give the closest point.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy.optimize import nnls

from tdsl.numeric.arrays import Flags, Indices, Reals
from tdsl.runtime.clock import OutOfTime, checkpoint

_DIFFERENCE = 1e-6
_PENALTY = 1e3
_LEAST_RADIUS, _GREATEST_RADIUS = 1e-6, 2.0
_PATIENCE = 8
_PLAINLY_WORSE = 0.02
"""A step that raises the merit by this much is refused without a new grid, even if the old one fits it badly."""


@dataclass(frozen=True)
class Columns:
    """A row for each point. The cost is the sum of each array's greatest column.

    No `excess` may be positive, nor any of the `bounds`, which are known to round-off and so need no clearance.
    `differences` must be 0. `usable` is false where the columns mean nothing, and `resolved` if a new grid is due.
    """

    costs: tuple[Reals, ...]
    excess: Reals
    bounds: Reals
    differences: Reals
    usable: Flags
    resolved: Flags

    @property
    def table(self) -> Reals:
        return np.concatenate([*self.costs, self.excess, self.bounds, self.differences, -self.differences], axis=1)


Surface: TypeAlias = Callable[[Reals], Columns]
"""Readings that are smooth near the point that it was made for, with the same columns at every point."""


@dataclass(frozen=True)
class Linearisation:
    """A surface's table at one point, with its gradients. `term` is each column's in the cost, or -1 for a constraint.

    `values` are the readings plus `shifts`. `equations` are the columns of the differences that the point can change.
    A descent that converges leaves its estimate of the Lagrangian's `hessian`.
    """

    surface: Surface
    point: Reals
    values: Reals
    shifts: Reals
    slopes: Reals
    term: Indices
    equations: Indices
    is_resolved: bool
    is_stationary: bool = False
    hessian: Reals | float = 0.0

    def totals(self, values: Reals) -> tuple[Reals, Reals]:
        """The cost and the violation for other values of the columns, which are along the last axis."""
        terms = (values[..., self.term == k].max(axis=-1) for k in range(self.term.max(initial=-1) + 1))
        return sum(terms, np.zeros(values.shape[:-1])), values[..., self.term < 0].max(axis=-1, initial=0.0)

    @cached_property
    def _totals(self) -> tuple[Reals, Reals]:
        return self.totals(self.values)

    @property
    def cost(self) -> float:
        return float(self._totals[0])

    @property
    def violation(self) -> float:
        return float(self._totals[1])

    def is_feasible(self, clearance: float) -> bool:
        """Whether the constraints hold, if not with all their clearance, to within a tenth of it."""
        return bool(self.totals(self.values - self.shifts.clip(0))[1] <= clearance / 10)

    def merit(self, weight: float, values: Reals | None = None) -> float:
        cost, violation = self._totals if values is None else self.totals(values)
        return float(cost + weight * violation)


@dataclass(frozen=True)
class Precision:
    """`gain` is the least decrease worth a step, and `noise` the error of a reading.

    Each inequality is kept `clearance` away from its edge, in the units of the point, so that one which no gain moves,
    such as y(0) >= 0, may touch it.
    """

    gain: float
    noise: float
    clearance: float
    steps: int
    radius: float = 0.7


def linearise(surface: Surface, point: Reals, precision: Precision) -> Linearisation | None:
    """By forward differences, in one batch. None where there are no finite readings."""
    read = surface(point + _DIFFERENCE * np.eye(len(point) + 1, len(point), -1))
    table = read.table
    if not read.usable[0] or not (table[0] < np.inf).all():
        return None
    widths = [cost.shape[1] for cost in read.costs]
    first, sides = sum(widths), read.differences.shape[1]
    term = np.repeat([*range(len(widths)), -1], [*widths, table.shape[1] - first])
    values = np.maximum(table[0], -1e30)
    slopes = ((table[1:] - table[0]) / _DIFFERENCE).T
    slopes[~np.isfinite(slopes) | ~read.usable[1:]] = 0
    touches = (term < 0) & (abs(values) < precision.noise) & (np.linalg.norm(slopes, axis=1) < 10 * precision.noise)
    slopes[touches] = 0
    equations = np.arange(len(values) - 2 * sides, len(values) - sides)
    equations = equations[~touches[equations]]
    inexact = slice(first, first + read.excess.shape[1])
    along = slopes[inexact]
    if len(equations) and len(point):  # u(0) may touch its limit where an equation holds it there
        along = along - along @ np.linalg.pinv(slopes[equations]) @ slopes[equations]
    shifts = np.zeros(len(values))
    shifts[inexact] = precision.clearance * np.minimum(np.linalg.norm(along, axis=1), 30)
    shifts[touches] = -2 * precision.noise
    return Linearisation(surface, point, values + shifts, shifts, slopes, term, equations, bool(read.resolved[0]))


def descend(
    survey: Callable[[Reals], Surface | None], point: Reals, precision: Precision, enough: float = -math.inf
) -> Linearisation | None:
    """A local minimum, or the point of least violation. It stops early at a feasible cost below `enough`.

    `survey` makes a surface around a point, if the point is usable. None if the start is not. When time runs out, it
    gives the last feasible point.
    """
    surface = survey(point)
    if surface is None or (here := linearise(surface, point, precision)) is None:
        return None
    history = [here]
    with suppress(OutOfTime):
        for here in _iterates(survey, history[0], precision) if len(point) else ():
            history.append(here)
            if here.cost < enough and not here.violation:
                break
    feasible = [point for point in history if point.is_feasible(precision.clearance)]
    return feasible[-1] if feasible else history[-1]


def _iterates(
    survey: Callable[[Reals], Surface | None], here: Linearisation, precision: Precision
) -> Iterator[Linearisation]:
    hessian, radius, weight = np.eye(len(here.point)), precision.radius, 1.0
    history, is_far = [here], True  # until a step can reach the constraints
    for _ in range(precision.steps):
        checkpoint()
        step, multipliers = _step(here, here.values, hessian, radius)
        if is_far and here.totals(here.values + here.slopes @ step)[1] < 1e-6:
            is_far = False
            if weight > _PENALTY / 10:  # the Hessian has the penalty's size by now, and would stall the descent
                hessian, weight = np.eye(len(step)), 1.0
                continue
        needed = 1.5 * multipliers[here.term < 0].sum() + 0.1
        weight = max(needed, math.sqrt(needed * weight))
        merit = here.merit(weight)
        predicted = merit - here.merit(weight, here.values + here.slopes @ step) - step @ hessian @ step / 2
        is_stuck = here.violation > 0.003 and predicted < 1e-3 * weight * here.violation and radius > 0.02
        if predicted < 1e-9 or is_stuck or (predicted < precision.gain and here.violation <= precision.clearance / 10):
            yield replace(here, is_stationary=abs(step).max() < 0.9 * radius or radius > 0.002, hessian=hessian)
            return
        if len(history) > _PATIENCE and _has_stalled(history[-_PATIENCE], here, weight, precision):
            return
        trial = linearise(here.surface, here.point + step, precision)
        if trial is not None and trial.is_resolved and merit - trial.merit(weight) < 0.3 * predicted:
            bent = _step(here, trial.values - here.slopes @ step, hessian, radius)[0]  # a second-order correction
            if 1e-9 < abs(bent - step).max() < abs(step).max():
                other = linearise(here.surface, here.point + bent, precision)
                if other is not None and other.merit(weight) < trial.merit(weight):
                    trial, step = other, bent
        if trial is not None:
            hessian = _updated(hessian, step, multipliers @ (trial.slopes - here.slopes))
        if trial is not None and not trial.is_resolved and trial.merit(weight) < merit + _PLAINLY_WORSE:
            surface = survey(trial.point)
            trial = None if surface is None else linearise(surface, trial.point, precision)
        ratio = -1.0 if trial is None else (merit - trial.merit(weight)) / predicted
        if trial is not None and ratio > 0.01:
            history.append(here := trial)
            yield here
        length = float(abs(step).max())
        if ratio < 0.2:
            radius = length * (0.5 if ratio > 0 else 0.3)
        elif ratio > 0.6:
            radius = min(max(radius, 2 * length), _GREATEST_RADIUS)
        if radius < _LEAST_RADIUS:
            return


def _has_stalled(before: Linearisation, now: Linearisation, weight: float, precision: Precision) -> bool:
    if now.violation > 10 * precision.clearance and before.violation >= now.violation:
        return before.violation < 1.01 * now.violation and before.cost - now.cost < 0.01
    return abs(before.merit(weight) - now.merit(weight)) < 10 * precision.gain


def _step(here: Linearisation, values: Reals, hessian: Reals, radius: float) -> tuple[Reals, Reals]:
    """The step that is best on the model, and each column's multiplier.

    The further variables are the change in each term of the cost, and last the violation.
    """
    size, terms = len(hessian), here.term.max(initial=-1) + 1
    tops = np.array([*(values[here.term == k].max() for k in range(terms)), 0.0])
    gaps, reach = values - tops[here.term], radius * abs(here.slopes).sum(axis=1)
    lowest = np.array([*((gaps - reach)[here.term == k].max() for k in range(terms)), 0.0])
    rows = np.flatnonzero(gaps + reach >= lowest[here.term])
    identity = np.eye(size + terms + 1)
    columns = np.hstack([here.slopes[rows], -np.eye(terms + 1)[here.term[rows]]])
    matrix = np.vstack([columns, identity[:size], -identity[:size], -identity[-1:]])
    bounds = np.concatenate([-gaps[rows], np.full(2 * size, radius), [0.0]])
    curvature = np.diag([*np.zeros(size), *np.full(terms, 0.01), _PENALTY])
    curvature[:size, :size] = hessian
    solution, dual = _quadratic(curvature, np.array([*np.zeros(size), *np.ones(terms), _PENALTY]), matrix, bounds)
    multipliers = np.zeros(len(values))
    multipliers[rows] = dual[: len(rows)]
    return solution[:size].clip(-radius, radius), multipliers


def _quadratic(curvature: Reals, gradient: Reals, matrix: Reals, bounds: Reals) -> tuple[Reals, Reals]:
    """min x'Hx/2 + g'x with Ax <= b, and its multipliers, as a least-distance problem (Lawson and Hanson)."""
    eigenvalues, vectors = np.linalg.eigh(curvature)
    root = vectors / np.sqrt(np.maximum(eigenvalues, 1e-4))
    centre = -root @ (gradient @ root)
    turned = matrix @ root
    lengths = np.linalg.norm(turned, axis=1)
    system = -np.vstack([turned.T, bounds - matrix @ centre]) / lengths
    unit = max(1.0, system[-1].max())
    system[-1] /= unit
    try:
        weights = nnls(system, np.eye(len(system))[-1], maxiter=20 * len(bounds))[0]
    except (RuntimeError, ValueError):
        return np.zeros(len(gradient)), np.zeros(len(bounds))
    dual = unit * weights / lengths / max(1 - system[-1] @ weights, 1e-14)
    return centre - root @ (dual @ turned), dual


def _updated(hessian: Reals, step: Reals, change: Reals) -> Reals:
    """The BFGS update, with Powell's damping."""
    image = hessian @ step
    expected, found = step @ image, step @ change
    if not expected > 1e-20:
        return hessian
    if found < 0.2 * expected:
        share = 0.8 * expected / (expected - found)
        change, found = share * change + (1 - share) * image, 0.2 * expected
    return hessian + np.outer(change, change) / found - np.outer(image, image) / expected
