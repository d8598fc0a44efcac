"""The requirements and the objective, sampled on the grid, as functions that an optimiser can follow.

A row is at most 0 where its requirement is met. It is the logarithm of the ratio of a value to its limit, as far as the
requirement has such a ratio, and the worst over a short stretch of the grid.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import assert_never

import numpy as np
from flint import fmpq

from tdsl.language import spec as kinds
from tdsl.language.spec import AtMost, Clause, Equal, Floor, Sign
from tdsl.numeric.arrays import Reals
from tdsl.placement.family.task import Task
from tdsl.placement.search.contents import bands, clauses, holders
from tdsl.placement.search.frame import Frame
from tdsl.placement.search.readings import SignalIndex, TrialReadings
from tdsl.placement.search.responses import ResponseGrid, Trials
from tdsl.placement.search.space import ControllerSpace, is_eliminated

_NOISE, _TAIL_NOISE = 1e-10, 1e-14
_EQUALITY_BAND = 0.01
_TINY = 1e-300
_BAND_SLACK = 2.0
"""The further slack on a settling band, in units of the usual: a late lobe that leaves the band costs a whole swing."""


@dataclass(frozen=True)
class _GapShape:
    """What a gap does for every controller: it starts or ends at 0, or at the level `cap`.

    A gap with a unit is somewhere no wider than `room` of them, so it cannot be asked for as much slack as that.
    """

    starts_closed: bool = False
    ends_closed: bool = False
    cap: float = np.inf
    room: float = np.inf


@dataclass(frozen=True)
class _Clearance:
    """`values` must not be negative. `unit` is their limit; those without one are a signal in time."""

    values: Reals
    unit: Reals | float | None = None


class Surrogate:
    """The problem at one order. `extras` are the unknowns, and then each settling time that has no fixed limit."""

    def __init__(self, task: Task, frame: Frame, space: ControllerSpace, density: int) -> None:
        self.task, self.frame, self.space, self.density = task, frame, space, density
        self.clauses = [
            x for x in clauses(task.spec) if not (isinstance(x, Equal) and space.exact and is_eliminated(x.difference))
        ]
        limited = [found[0] for clause in self.clauses if (found := _single_limit(clause))]
        self.index = SignalIndex(task.spec, limited)
        times = [getattr(x, name, None) for x in holders(task.spec) for name in ("start", "stop", "time")]
        last = max((float(time * frame.rate) for time in times if time is not None), default=0.0)
        self.grid = ResponseGrid(frame, space, self.index.signals, self.index.maps, last, density)
        same = [(a, b) for a, b in bands(task.spec) if (a.start, a.stop, a.open_end) == (b.start, b.stop, b.open_end)]
        self._facing = {id(x): y for a, b in same for x, y in ((a, b), (b, a))}
        self._shapes = self._observe()

    def __reduce__(self) -> tuple[type, tuple]:
        return Surrogate, (self.task, self.frame, self.space, self.density)

    @property
    def needs_real_tail(self) -> bool:
        """Whether a signal must near its bound from one side, which no oscillating mode does."""
        return any(shape.ends_closed for shape in self._shapes)

    def read(self, points: Trials) -> TrialReadings:
        return TrialReadings(self.grid, self.index, points)

    def rows(self, readings: TrialReadings, slack: float) -> Reals:
        """The rows, with each requirement tightened by the fraction `slack`."""
        blocks = [np.full((len(readings.points), 1), -1.0)]
        for gap, shape in zip(self._gaps(readings, slack), self._shapes):
            blocks.append(readings.thinned(_shortfall(gap, shape, slack)))
        rows = np.nan_to_num(np.hstack(blocks), nan=1e30, posinf=1e30, neginf=-1.0)
        return np.arcsinh(rows)

    def cost(self, readings: TrialReadings) -> Reals:
        """Columns whose greatest is the objective."""
        objective = self.task.spec.objective
        return np.zeros((len(readings.points), 1)) if objective is None else readings.options(objective.cost)

    def fitted(self, readings: TrialReadings, slack: float) -> TrialReadings:
        """The same controllers, with each extra as tight as its bounds allow."""
        extras = np.zeros((len(readings.points), self.index.extra_count))
        readings = readings.with_extras(extras)
        for column, atom in self.index.settlings.values():
            extras[:, column] = readings.settling_time(atom, 1 - 2 * slack)
        for column in range(len(self.task.spec.unknowns)):
            extras[:, column] = self._tightest(readings, column, slack)
        return readings

    def _tightest(self, readings: TrialReadings, column: int, slack: float) -> Reals:
        moved = readings.with_extras(readings.points.extras + np.eye(self.index.extra_count)[column])
        low, high = np.full(len(readings.points), -np.inf), np.full(len(readings.points), np.inf)
        for gap, other in zip(self._gaps(readings, 0.0), self._gaps(moved, 0.0)):
            slope = other.values - gap.values
            telling = np.abs(slope) > 1e-3 * np.abs(slope).max(axis=1, keepdims=True)
            needed = -gap.values / np.where(telling, slope, 1.0)
            low = np.maximum(low, np.where(telling & (slope > 0), needed, -np.inf).max(axis=1))
            high = np.minimum(high, np.where(telling & (slope < 0), needed, np.inf).min(axis=1))
        dearer = self.cost(moved).max(axis=1) >= self.cost(readings).max(axis=1)
        use_low = np.isfinite(low) & (dearer | ~np.isfinite(high))
        value = np.where(use_low, low + 2 * slack * np.abs(low), high - 2 * slack * np.abs(high))
        return np.where(np.isfinite(value), value, 0.0)

    def _gaps(self, readings: TrialReadings, slack: float) -> Iterator[_Clearance]:
        for clause in self.clauses:
            if isinstance(clause, Sign):
                values, facing = readings.window(clause), self._facing.get(id(clause))
                width = None if facing is None else np.abs(values + readings.window(facing)) / 2
                yield _Clearance(values, width)
            elif isinstance(clause, Equal):
                difference, size = readings.options(clause.difference), readings.size(clause.difference)
                yield _Clearance(np.hstack([difference, -difference]) + (_EQUALITY_BAND + slack) * size, size)
            elif isinstance(clause, AtMost):
                if found := _single_limit(clause):
                    yield _measure_gap(readings, *found, slack)
                else:
                    yield _Clearance(-readings.options(clause.excess), readings.size(clause.excess))
            elif isinstance(clause, Floor):
                raise AssertionError("a problem that is not `is_readable` is tuned, not searched")
            else:
                assert_never(clause)
        for column, atom in self.index.settlings.values():
            yield _settling_gap(readings, atom, readings.points.extras[:, column], 0.0)

    def _observe(self) -> list[_GapShape]:
        """Find each gap's shapes by trying two unrelated controllers."""
        steps = np.arange(1.0, self.space.moving + 1)
        poles = -(np.array([[0.71], [1.13]]) * steps**0.6) * max(1, 2 * self.frame.slowest) + 0j
        free = np.cos(np.arange(2.0 * len(self.space.free))).reshape(2, -1)
        extras = np.array([[1.0], [2.0]]) * np.ones(self.index.extra_count)
        return [_shape(gap) for gap in self._gaps(self.read(Trials(poles, free, extras)), 0.0)]


def _shape(gap: _Clearance) -> _GapShape:
    if gap.unit is not None:
        first, second = gap.values / (gap.unit + _TINY)
        return _GapShape(room=max(first[np.abs(first - second) < 1e-5].min(initial=np.inf), 0.0))
    size = np.abs(gap.values).max(axis=1)
    ends = gap.values[:, [0, -1]]
    closed = (np.abs(ends) <= 1e-12 * size[:, None]).all(axis=0)
    levels = [end[0] for end, shut in zip(ends.T, closed) if not shut and abs(end[0] - end[1]) < 1e-7 * end[0]]
    return _GapShape(bool(closed[0]), bool(closed[1]), min(levels, default=np.inf))


def _shortfall(gap: _Clearance, shape: _GapShape, slack: float) -> Reals:
    """By how much the gap falls short of its slack, in its own unit."""
    values = gap.values
    if gap.unit is not None:
        noise = _NOISE * np.max(gap.unit, axis=-1, keepdims=True) if np.ndim(gap.unit) else 0.0
        return min(slack, shape.room / 2) - (values + noise) / (gap.unit + noise + _TINY)
    magnitude = np.abs(values)
    size = magnitude.max(axis=1, keepdims=True) + _TINY
    unit = np.minimum(size, shape.cap)
    if not (shape.starts_closed or shape.ends_closed):
        return slack - values / unit
    # Where the gap closes of necessity, its slack has to close with it, and the slightest wrong sign has to show.
    noise, envelope = _TAIL_NOISE * unit, unit
    if shape.starts_closed:
        envelope = np.minimum(envelope, np.maximum.accumulate(magnitude, axis=1))
    if shape.ends_closed:
        envelope = np.minimum(envelope, np.maximum.accumulate(magnitude[:, ::-1], axis=1)[:, ::-1])
    return (slack * envelope - values - noise) / ((envelope + noise) ** 0.75 * unit**0.25)


def _single_limit(clause: Clause) -> tuple[kinds.LastExit | kinds.Excursion, fmpq] | None:
    """The measure and its limit, for a clause that is a bound on a response in time."""
    if isinstance(clause, AtMost) and len(clause.excess.terms) == 1:
        weight, atom = clause.excess.terms[0]
        if isinstance(atom, kinds.LastExit) or (isinstance(atom, kinds.Excursion) and atom.relative):
            return atom, -clause.excess.constant / weight
    return None


def _settling_gap(readings: TrialReadings, atom: kinds.LastExit, starts: Reals, slack: float) -> _Clearance:
    """A signal many bands away may be only a little late, so far from the band it counts by its fourth root."""
    bands_away = readings.from_time(readings.excursion(atom), starts) * (1 + _BAND_SLACK * slack)
    return _Clearance(-np.sinh(np.arcsinh(4 * (bands_away - 1)) / 4), 1.0)


def _measure_gap(
    readings: TrialReadings, atom: kinds.LastExit | kinds.Excursion, limit: fmpq, slack: float
) -> _Clearance:
    if isinstance(atom, kinds.LastExit):
        start = float(limit * readings.grid.frame.rate) * (1 - slack / 2)
        return _settling_gap(readings, atom, np.full(len(readings.points), start), slack)
    values = float(limit) - readings.beyond(atom)
    return _Clearance(values, abs(float(limit)) or None)
