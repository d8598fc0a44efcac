"""Local refinement of one controller, its poles and the rest together, by sequential quadratic programming."""

import math
import time
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from tdsl.numeric.arrays import Complexes, Reals
from tdsl.placement.search.coordinates import Trials
from tdsl.placement.search.gentleness import fragility, harshness
from tdsl.placement.search.surrogate import Surrogate
from tdsl.runtime.clock import OutOfTime

_STEP = 1e-6
_LEAST_DAMPING = 1e-3
_TAIL_LEAD = 1.12
_COMMENSURATE_SPREAD = 10.0
_PATIENCE = 6
_FRAGILITY_WEIGHT = 4.0
_TIE_BREAK = 0.005


@dataclass(frozen=True)
class DescentGoal:
    """Meet the requirements with `slack` to spare. If `improve`, then lower the cost while keeping what is met.

    `commensurate` poles will be rounded to small multiples of one number, so they must stay close together.
    All work stops at the `deadline`, and improvement at `last_call`, which leaves time for the proof.
    """

    slack: float
    iterations: int
    improve: bool = False
    commensurate: bool = False
    real_poles: bool = False
    deadline: float | None = None
    last_call: float | None = None
    hold_extras: bool = False

    def is_late(self, improving: bool) -> bool:
        limit = self.last_call if improving else self.deadline
        return limit is not None and time.time() > limit


class _Stop(Exception):
    pass


def descend(surrogate: Surrogate, start: Trials, goal: DescentGoal) -> Trials:
    """The best controller met on the way down from the start."""
    from scipy.optimize import minimize

    program = _Descent(surrogate, start, goal)
    with suppress(_Stop, OutOfTime, np.linalg.LinAlgError):
        origin, bounds = program.begin()
        minimize(
            lambda v: program.values(v)[0],
            origin,
            jac=lambda v: program.slopes(v)[0].copy(),
            method="SLSQP",
            bounds=bounds,
            constraints={
                "type": "ineq",
                "fun": lambda v: -program.values(v)[1:],
                "jac": lambda v: -program.slopes(v)[1:],
            },
            options={"maxiter": goal.iterations, "ftol": 1e-5},
        )
    return start if program.best is None else program.chart.points(program.best[None])


class _PoleCoordinates:
    """Coordinates near a controller: the logarithm of each lone real pole, and of each pair's ω and ζ, then the rest.

    A pair with ζ above 1 is two real poles, so poles can meet and leave the axis.
    """

    def __init__(self, start: Trials, lone_slowest: bool) -> None:
        poles = start.poles[0]
        reals = sorted(-poles[poles.imag == 0].real)
        pairs = sorted((abs(pole), -pole.real / abs(pole)) for pole in poles[poles.imag > 0])
        if lone_slowest and not reals:
            size = pairs.pop(0)[0]
            reals = [0.7 * size, 1.2 * size]
        lone = [reals.pop(0)] if lone_slowest else []
        while len(reals) > 1:
            k = int(np.argmin(np.diff(np.log(reals))))
            slow, fast = reals.pop(k), reals.pop(k)
            pairs.append((math.sqrt(slow * fast), (slow + fast) / (2 * math.sqrt(slow * fast))))
        self.lone, self.count, self.free = len(lone + reals), len(poles), start.free.shape[1]
        self.knees = np.where(start.extras[0] == 0, 1.0, np.abs(start.extras[0]) / 20)
        logs = np.log([*lone, *reals, *(pair[0] for pair in pairs), *(pair[1] for pair in pairs)])
        self.origin = np.concatenate([logs, start.free[0], np.arcsinh(start.extras[0] / self.knees)])

    def points(self, coordinates: Reals) -> Trials:
        sizes = np.exp(coordinates[:, : self.count])
        middle = (self.lone + self.count) // 2
        omega, zeta = sizes[:, self.lone : middle], sizes[:, middle:]
        far = zeta + np.sqrt(zeta**2 - 1 + 0j)
        near = np.where(zeta < 1, far.conj(), 1 / far)
        poles = -np.hstack([sizes[:, : self.lone], omega * far, omega * near])
        extras = self.knees * np.sinh(coordinates[:, self.count + self.free :])
        return Trials(poles, coordinates[:, self.count : self.count + self.free], extras)

    def box(self, slowest: float, fastest: float, goal: DescentGoal) -> tuple[Reals, Reals]:
        pairs, least_damping = (self.count - self.lone) // 2, 1.0 if goal.real_poles else _LEAST_DAMPING
        low = np.log([slowest] * (self.lone + pairs) + [least_damping] * pairs)
        high = np.log([fastest] * (self.lone + pairs) + [math.sqrt(fastest / slowest)] * pairs)
        rest = self.origin[self.count :]
        reach = np.array([1e3] * self.free + [1e-9 if goal.hold_extras else 12.0] * len(self.knees))
        return np.concatenate([low, rest - reach]), np.concatenate([high, rest + reach])


class _Descent:
    """Minimise  price · excess + top + weight · harshness,  where excess bounds the rows and top bounds the costs.

    The variables are the scaled step from the start, then excess and top. `values` has the objective first, and then
    the constraints, each at most 0.
    """

    def __init__(self, surrogate: Surrogate, start: Trials, goal: DescentGoal) -> None:
        self.surrogate, self.goal = surrogate, goal
        self.best: Reals | None = None
        self.chart = _PoleCoordinates(start, surrogate.needs_real_tail)
        self._has_objective = surrogate.task.spec.objective is not None
        self._price = 10.0 if goal.improve else 1.0
        self._weight = 0.01 if not goal.improve else _TIE_BREAK if self._has_objective else 1.0
        self._knee = self._allowed = 0.0
        self._merits: list[float] = []
        self._merit = math.inf
        self._cache: tuple[bytes, Reals, Reals | None] = (b"", np.zeros(0), None)
        self._tries, self._expects_success = 0, True

    def begin(self) -> tuple[Reals, list[tuple[float | None, float | None]]]:
        chart, frame = self.chart, self.surrogate.frame
        self._low, self._high = chart.box(frame.slowest, frame.fastest, self.goal)
        self._origin = chart.origin.clip(self._low, self._high)
        self._scale = np.ones(len(self._origin))
        table = self._table(self._origin + _STEP * np.eye(len(self._scale) + 1, len(self._scale), -1))
        rows, costs = table[0, self._rows], table[0, self._costs]
        # A pole close to one of the plant's can move the responses far more than the others do.
        urgent = np.concatenate([[True], table[0, 1:] > -0.5])
        self._scale = 1 / np.sqrt(np.abs(table[1:, urgent] - table[0, urgent]).max(axis=1) / _STEP).clip(1.0, 1e4)
        self._allowed = max(rows.max(), 0.0)
        self._consider(self._origin, table[0])
        self._cache = (0 * self._scale).tobytes(), table[0], self._scale * (table[1:] - table[0]).T / _STEP
        steps = zip((self._low - self._origin) / self._scale, (self._high - self._origin) / self._scale)
        excess = (0.0, self._allowed + 1e-9 if self.goal.improve else None)
        return np.append(0 * self._scale, [self._allowed, costs.max()]), [*steps, excess, (None, None)]

    def values(self, v: Reals) -> Reals:
        step = v[:-2]
        if self._cache[0] != step.tobytes():
            # Slopes cost little more in the same batch, and are wanted next if the line search takes its first step.
            self._read(step, sloped=self._expects_success and not self._tries)
            self._tries += 1
        table = self._cache[1].copy()
        table[0] += self._price * v[-2] + v[-1]
        table[self._rows] -= v[-2]
        table[self._costs] -= v[-1]
        return table

    def slopes(self, v: Reals) -> Reals:
        if self._tries:
            self._tries, self._expects_success = 0, self._tries == 1
            if self._stalled():
                raise _Stop
        if self._cache[0] != v[:-2].tobytes() or self._cache[2] is None:
            self._read(v[:-2], sloped=True)
        jacobian = np.zeros((len(self._cache[1]), len(v)))
        jacobian[:, :-2], jacobian[0, -2:] = self._cache[2], (self._price, 1.0)
        jacobian[self._rows, -2] = jacobian[self._costs, -1] = -1.0
        return jacobian

    def _read(self, step: Reals, sloped: bool) -> None:
        if self.goal.is_late(self.goal.improve or self.goal.hold_extras) or not np.isfinite(step).all():
            raise _Stop
        here = (self._origin + self._scale * step).clip(self._low, self._high)
        table = self._table(here + _STEP * self._scale * np.eye(sloped * len(step) + 1, len(step), -1))
        self._consider(here, table[0])
        self._cache = step.tobytes(), table[0], (table[1:] - table[0]).T / _STEP if sloped else None

    def _table(self, coordinates: Reals) -> Reals:
        """For each point: the smooth part of the objective, the rows, the costs, and the limits on the poles."""
        surrogate, points = self.surrogate, self.chart.points(coordinates)
        readings = surrogate.read(points)
        rows, costs = surrogate.rows(readings, self.goal.slack), np.zeros((len(points), 1))
        if self.goal.improve and self._has_objective:
            costs = surrogate.cost(readings)
            self._knee = self._knee or abs(costs[0].max()) / 20 or 1.0
            costs = np.arcsinh(costs / self._knee)
        elif self.goal.improve:
            costs = np.hstack([costs, _FRAGILITY_WEIGHT * fragility(surrogate.chart, readings)])
        self._rows = slice(1, 1 + rows.shape[1])
        self._costs = slice(self._rows.stop, self._rows.stop + costs.shape[1])
        smooth = self._weight * harshness(surrogate.chart, readings)[:, None]
        return np.maximum(np.fmin(np.hstack([smooth, rows, costs, self._fences(points.poles)]), 100.0), -100.0)

    def _fences(self, poles: Complexes) -> Reals:
        frame, pairs = self.surrogate.frame, poles[:, self.chart.lone :]
        fences = [frame.slowest / -pairs.real, np.abs(pairs) / frame.fastest]
        if self.surrogate.needs_real_tail:
            fences.append(_TAIL_LEAD * poles[:, :1].real / poles[:, 1:].real)
        if self.goal.commensurate:
            fences.append(np.abs(poles).max(axis=1, keepdims=True) / -poles.real / _COMMENSURATE_SPREAD)
        return np.log(np.hstack(fences))

    def _consider(self, here: Reals, table: Reals) -> None:
        """Keep the point if it is the best so far. It may use up a little of the slack."""
        excess, astray = max(table[self._rows].max(), 0.0), table[self._costs.stop :].max(initial=0.0)
        merit = table[0] + table[self._costs].max() + self._price * excess + 100 * max(astray - 0.01, 0.0)
        if self.goal.improve:
            merit += 1e3 * max(excess - self._allowed - self.goal.slack / 5, 0.0)
        if merit < self._merit:
            self._merit, self.best = merit, here
        self._latest = table[0] + table[self._costs].max() + self._price * min(excess, 1.0) ** 2
        if not self.goal.improve and excess < self.goal.slack / 5 and astray < 0.01:
            self.best = here
            raise _Stop

    def _stalled(self) -> bool:
        """Whether the last few iterations have gained next to nothing."""
        self._merits.append(self._latest if self.goal.improve else self._merit)
        recent = self._merits[-_PATIENCE:]
        if self.goal.improve:
            if (
                len(recent) > 2
                and not self._has_objective
                and max(self._merit, *recent[-3:]) < min(recent[-3:]) + 0.015
            ):
                return True  # the best point is among three that are about as gentle
            return len(recent) == _PATIENCE and max(recent) - min(recent) < (0.002 if self._has_objective else 0.02)
        return len(recent) == _PATIENCE and recent[0] - recent[-1] < 0.004 + 0.03 * recent[-1]
