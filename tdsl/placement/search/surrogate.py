"""The requirements and the objective, as functions of a trial that an optimiser can follow.

A row is at most 0 where its requirement is met. It is the logarithm of the ratio of a value to its limit, as far as the
requirement has such a ratio, and the worst over a stretch of the grid. It only guides the search, and is not trusted.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from flint import fmpq

from tdsl.algebra.numbers import decimal
from tdsl.language.spec import (
    AtMost,
    Atom,
    Clause,
    Equal,
    Excursion,
    Largest,
    LastExit,
    Sign,
    Spec,
    Sum,
    Unknown,
    single,
)
from tdsl.numeric.arrays import Reals
from tdsl.numeric.curves import Curve
from tdsl.numeric.known_poles import FamilyReadings
from tdsl.placement.family.task import Task
from tdsl.placement.search.coordinates import ControllerChart, Trials
from tdsl.placement.search.frame import Frame, bands
from tdsl.placement.search.space import ControllerSpace, is_eliminated

GENTLE_SLACK, LEAN_SLACK, TIGHT_SLACK = 0.08, 0.02, 0.002
"""The share of each limit that is left unused: by choice, if that costs too much, and beside an objective."""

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
    """`values` must not be negative, and `unit` is their limit. Those `in_time` run through stretches of the grid."""

    values: Reals
    unit: Reals | float | None
    in_time: bool = False


def usual_slack(spec: Spec) -> float:
    return GENTLE_SLACK if spec.objective is None else TIGHT_SLACK


class Surrogate:
    """The problem at one order, with so many `steps` in half an octave of time.

    A trial's extras are the values of `unknowns`: the user's, and then one for each of the `settlings`, which have no
    fixed limit. Such a time falls by a jump when a lobe enters its band, so an unknown that bounds it takes its place.
    """

    def __init__(self, task: Task, frame: Frame, space: ControllerSpace, steps: int) -> None:
        self.task, self.frame, self.space, self.steps = task, frame, space, steps
        spec, hurry = task.spec, 1 - decimal(usual_slack(task.spec) / 2)
        marks = [found[1] * share for found in map(_deadline, spec.clauses) if found for share in (1, hurry)]
        self.chart = ControllerChart(frame, space, spec, marks, steps)
        self.settlings: dict[str, LastExit] = {}
        self._clauses = [
            AtMost(self._bounding(x.excess)) if isinstance(x, AtMost) and not _deadline(x) else x
            for x in spec.clauses
            if not (isinstance(x, Equal) and space.exact and is_eliminated(x.difference))
        ]
        self._cost = self._bounding(spec.objective.cost) if spec.objective else Sum()
        self.unknowns = [*(symbol.name for symbol in spec.unknowns), *self.settlings]
        same = [(a, b) for a, b in bands(spec) if (a.start, a.stop, a.open_end) == (b.start, b.stop, b.open_end)]
        self._facing = {id(x): id(y) for a, b in same for x, y in ((a, b), (b, a))}
        self._shapes = self._observe()

    def __reduce__(self) -> tuple[type, tuple]:
        return Surrogate, (self.task, self.frame, self.space, self.steps)

    @property
    def needs_real_tail(self) -> bool:
        """Whether a signal must near its bound from one side, which no oscillating mode does."""
        return any(shape.ends_closed for shape in self._shapes)

    def read(self, points: Trials) -> FamilyReadings:
        return FamilyReadings(self.chart.grid, points.poles, self.chart.weights(points), self._named(points.extras))

    def rows(self, readings: FamilyReadings, slack: float) -> Reals:
        """The rows, with each requirement tightened by the fraction `slack`."""
        blocks, curves = [np.full((readings.count, 1), -1.0)], list[Reals]()
        for gap, shape in zip(self._gaps(readings, slack), self._shapes):
            (curves if gap.in_time else blocks).append(_shortfall(gap, shape, slack))
        if curves:
            stretches = np.hstack(curves).reshape(readings.count, -1, self.steps + 1)
            blocks.append(Curve(np.arange(stretches.shape[1] + 1.0), stretches).peaks())
        return np.arcsinh(np.maximum(np.fmin(np.hstack(blocks), 1e30), -1e3))

    def cost(self, readings: FamilyReadings) -> Reals:
        """Columns whose greatest is the objective."""
        return readings.options(self._cost)

    def fitted(self, readings: FamilyReadings, slack: float) -> tuple[FamilyReadings, Reals]:
        """The same controllers with each extra as tight as its bounds allow, and those extras."""
        extras, own = np.zeros((readings.count, len(self.unknowns))), len(self.task.spec.unknowns)
        for column, name in enumerate(self.settlings, own):
            extras[:, column] = self._soonest(readings, name, slack)
        for column in range(own):
            extras[:, column] = self._tightest(readings, extras, column, slack)
        return readings.with_values(self._named(extras)), extras

    def _named(self, extras: Reals) -> dict[str, Reals]:
        return dict(zip(self.unknowns, extras.T))

    def _bounding(self, total: Sum) -> Sum:
        """The sum with an unknown, in the frame's units, for each settling time."""

        def replaced(atom: Atom) -> Sum:
            if isinstance(atom, LastExit):
                self.settlings[name := f"settling time {len(self.settlings)}"] = atom
                return single(Unknown(name)) * (1 / self.frame.rate)
            return single(Largest(tuple(map(self._bounding, atom.options))) if isinstance(atom, Largest) else atom)

        return sum((replaced(atom) * weight for weight, atom in total.terms), Sum(total.constant))

    def _soonest(self, readings: FamilyReadings, name: str, slack: float) -> Reals:
        """The least of some times by which a signal has settled.

        The trial's own is among them, since a descent leaves lobes just inside the band. So is the time for a far
        narrower band, since a lobe may leave the band between two points of the grid.
        """
        atom, first = self.settlings[name], self.chart.grid.timeline.edges[1] / self.steps
        roomy, tight = (
            readings.value(single(replace(atom, band=atom.band * decimal(x)))) for x in (0.9, 1 - 2 * slack)
        )
        for time in (tight, np.asarray(readings.values[name]) / readings.rate):
            roomy = np.where((time < roomy) & (readings.outside(atom, time).max(axis=1) <= 0), time, roomy)
        return np.fmax(roomy, first) * readings.rate

    def _tightest(self, readings: FamilyReadings, extras: Reals, column: int, slack: float) -> Reals:
        here, moved = (readings.with_values(self._named(extras + k * np.eye(extras.shape[1])[column])) for k in (0, 1))
        low, high = np.full(readings.count, -np.inf), np.full(readings.count, np.inf)
        for gap, other in zip(self._gaps(here, 0.0), self._gaps(moved, 0.0)):
            slope = other.values - gap.values
            telling = np.abs(slope) > 1e-3 * np.abs(slope).max(axis=1, keepdims=True)
            needed = -gap.values / np.where(telling, slope, 1.0)
            low = np.maximum(low, np.where(telling & (slope > 0), needed, -np.inf).max(axis=1))
            high = np.minimum(high, np.where(telling & (slope < 0), needed, np.inf).min(axis=1))
        dearer = self.cost(moved).max(axis=1) >= self.cost(here).max(axis=1)
        use_low = np.isfinite(low) & (dearer | ~np.isfinite(high))
        value = np.where(use_low, low + 2 * slack * np.abs(low), high - 2 * slack * np.abs(high))
        return np.where(np.isfinite(value), value, 0.0)

    def _gaps(self, readings: FamilyReadings, slack: float) -> Iterator[_Clearance]:
        windows = {id(x): _window(readings.curve(x.signal), x) for x in self._clauses if isinstance(x, Sign)}
        for clause in self._clauses:
            if isinstance(clause, Sign):
                values, facing = windows[id(clause)], self._facing.get(id(clause))
                yield _Clearance(values, None if facing is None else np.abs(values + windows[facing]) / 2, in_time=True)
            elif deadline := _deadline(clause):
                start, edges = float(deadline[1]) * (1 - slack / 2), self.chart.grid.timeline.edges
                edge = edges[np.abs(edges - start).argmin()]  # from an edge on, the reading is far quicker
                yield _settling_gap(readings, deadline[0], edge if math.isclose(edge, start) else start, slack)
            elif atom := _forbidden(clause):  # its peak is 0 wherever it is met, so the signal itself is followed
                ratio = readings.curve(atom.signal, relative=True).values.reshape(readings.count, -1)
                yield _Clearance(float(atom.level) - np.max([x * ratio for x in atom.sides], 0), None, in_time=True)
            else:
                excess, size = readings.excess(clause), readings.scale(clause)[:, None]
                if isinstance(clause, Equal):
                    excess = np.hstack([excess, -excess]) - (_EQUALITY_BAND + slack) * size
                yield _Clearance(-excess, size)
        for name, settling in self.settlings.items():
            yield _settling_gap(readings, settling, np.asarray(readings.values[name]) / readings.rate, 0.0)

    def _observe(self) -> list[_GapShape]:
        """Find each gap's shapes by trying two unrelated controllers."""
        steps = np.arange(1.0, self.space.moving + 1)
        poles = -(np.array([[0.71], [1.13]]) * steps**0.6) * max(1, 2 * self.frame.slowest) + 0j
        free = np.cos(np.arange(2.0 * len(self.space.free))).reshape(2, -1)
        extras = np.array([[1.0], [2.0]]) * np.ones(len(self.unknowns))
        return [_shape(gap) for gap in self._gaps(self.read(Trials(poles, free, extras)), 0.0)]


def _window(curve: Curve, sign: Sign) -> Reals:
    """The values on the stretches in a window, whose ends are edges. A closed end has one more, in case it jumps."""
    values, inner = curve.values, curve.edges[:-2]
    first = int(inner.searchsorted(float(sign.start) * (1 - 1e-10)))
    if sign.stop is None:
        return values[:, first:].reshape(len(values), -1)
    after = int(inner.searchsorted(float(sign.stop) * (1 - 1e-10)))
    closed = [values[:, after, :1].repeat(curve.steps + 1, axis=1)] * (not sign.open_end or after == first)
    return np.hstack([values[:, first:after].reshape(len(values), -1), *closed])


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
        noise = _NOISE * gap.unit.max(axis=1, keepdims=True) if isinstance(gap.unit, np.ndarray) else 0.0
        return min(slack, shape.room / 2) - (values + noise) / (gap.unit + (noise + _TINY))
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


def _deadline(clause: Clause) -> tuple[LastExit, fmpq] | None:
    """The settling time that a clause bounds by a number, and that number."""
    match clause:
        case AtMost(Sum(constant, ((weight, LastExit() as atom),))):
            return atom, -constant / weight
    return None


def _forbidden(clause: Clause) -> Excursion | None:
    """The overshoot or undershoot that a clause allows none of."""
    match clause:
        case AtMost(Sum(constant, ((_, Excursion(relative=True) as atom),))) if not constant:
            return atom
    return None


def _settling_gap(readings: FamilyReadings, atom: LastExit, starts: Reals | float, slack: float) -> _Clearance:
    """A signal many bands away may be only a little late, so far from the band it counts by its fourth root."""
    bands_away = (readings.outside(atom, starts) + 1) * (1 + _BAND_SLACK * slack)
    return _Clearance(-np.sinh(np.arcsinh(4 * (bands_away - 1)) / 4), 1.0)
