"""The language's primitives, read off the search's grid for many controllers at once.

Sums are read as they are for tuning. The primitives are read at the grid's own points, with no interpolation between
them, since the search wants a row for each point and makes thousands of readings.
"""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, assert_never

import numpy as np

from tdsl.language import spec as kinds
from tdsl.language.spec import Signal, Spec, Sum
from tdsl.numeric.arrays import Reals
from tdsl.numeric.sums import SumReadings
from tdsl.numeric.transforms import by_factor
from tdsl.placement.design.gentle import LAG_CORNER
from tdsl.placement.search.contents import Holder, holders
from tdsl.placement.search.frame import unfolded
from tdsl.placement.search.responses import EFFORT, ERROR, NOISE_GAIN, SENSITIVITY, ResponseGrid, Trials

_STRETCHES_PER_OCTAVE = 2
_BESIDE_POLE = 1e-7
_MS_AIM = 1.88  # a little below what the fixed-pole design asks, which would otherwise have to spend its slack
_DAMPED, _SLOW, _FAST = 0.6, 0.3, 4.0
_NEGLIGIBLE_GAIN = 0.3


class SignalIndex:
    """Where each of a Spec's signals is on the grid. Records are looked up by identity, since hashing one is slow."""

    def __init__(self, spec: Spec, limited: Sequence[kinds.LastExit | kinds.Excursion]) -> None:
        self.signals: list[Signal] = []
        self.maps: list[Signal] = []
        self.unknowns = {symbol.name: k for k, symbol in enumerate(spec.unknowns)}
        self.mixes: dict[int, list[tuple[kinds.Unknown | kinds.Value | None, int]]] = {}
        self.settlings: dict[int, tuple[int, kinds.LastExit]] = {}
        for holder in holders(spec):
            spectral = isinstance(holder, kinds.PeakGain | kinds.RmsGain | kinds.Residue)
            pool = self.maps if spectral else self.signals
            self.mixes[id(holder)] = [(factor, _place(pool, x)) for factor, x in by_factor(holder.signal).items()]
            if isinstance(holder, kinds.LastExit) and not any(holder is atom for atom in limited):
                self.settlings.setdefault(id(holder), (self.extra_count, holder))

    @property
    def extra_count(self) -> int:
        return len(self.unknowns) + len(self.settlings)


def _place(pool: list[Signal], signal: Signal) -> int:
    if signal not in pool:
        pool.append(signal)
    return pool.index(signal)


class TrialReadings(SumReadings):
    def __init__(self, grid: ResponseGrid, index: SignalIndex, points: Trials) -> None:
        self.grid, self.index, self.points, self.count = grid, index, points, len(points)
        self.rate = float(grid.frame.rate)
        self.weights = grid.weights(points)
        self.traces = grid.traces(points.poles, self.weights)
        self.gains, self.resonant = grid.gains(points.poles, self.weights)

    def with_extras(self, extras: Reals) -> "TrialReadings":
        other = copy.copy(self)
        other.points = replace(self.points, extras=extras)
        return other

    def thinned(self, values: Reals) -> Reals:
        """The greatest of each stretch of columns."""
        if values.shape[1] <= self.grid.density:
            return values
        return np.maximum.reduceat(values, range(0, values.shape[1], self.grid.density // _STRETCHES_PER_OCTAVE), 1)

    # Functions of time

    def trace(self, holder: Holder) -> Reals:
        (_, plain), *others = self.index.mixes[id(holder)]
        return sum((self._columns(x, 1) * self.traces[:, k] for x, k in others if x), self.traces[:, plain])

    def window(self, holder: kinds.Sign | kinds.Energy) -> Reals:
        """A signal from its holder's start to its stop, both included."""
        return self._between(self.trace(holder), holder)

    def _between(self, values: Reals, holder: kinds.Sign | kinds.Energy) -> Reals:
        times, rate = self.grid.times, self.grid.frame.rate
        if holder.stop is None and not holder.start:
            return values
        start, stop = float(holder.start * rate), times[-1] if holder.stop is None else float(holder.stop * rate)
        inside = slice(times.searchsorted(start, "right"), times.searchsorted(stop, "left"))
        is_closed = isinstance(holder, kinds.Sign) and not holder.open_end
        return np.hstack(
            [self._at(values, start), values[:, inside], self._at(values, stop, "right" if is_closed else "left")]
        )

    def _at(self, values: Reals, time: Reals | float, side: Literal["left", "right"] = "right") -> Reals:
        """A signal at a time, or at a column of times, by linear interpolation."""
        times = self.grid.times
        after = times[1:-1].searchsorted(time, side) + 1
        rows = np.arange(len(values))[:, None]
        share = np.minimum((time - times[after - 1]) / (times[after] - times[after - 1]), 1.0)
        return values[rows, after - 1] * (1 - share) + values[rows, after] * share

    def from_time(self, values: Reals, starts: Reals) -> Reals:
        """A signal, with whatever comes before each row's start replaced by its value there, and less before that."""
        starts = np.maximum(starts, 0.0)[:, None]
        edge = self._at(values, starts)
        return np.hstack([edge, np.where(self.grid.times > starts, values, edge - 1)])

    def beyond(self, atom: kinds.Excursion) -> Reals:
        """The signal whose greatest value is the excursion."""
        trace = self.trace(atom)
        ratio = trace / trace[:, -1:] if atom.relative else trace
        return np.max([side * ratio for side in atom.sides], axis=0) - float(atom.level)

    def excursion(self, atom: kinds.LastExit) -> Reals:
        """The distance from the final value, in bands."""
        trace = self.trace(atom)
        return np.abs((trace - trace[:, -1:]) / (float(atom.band) * (trace[:, -1:] if atom.relative else 1.0)))

    def settling_time(self, atom: kinds.LastExit, share: float) -> Reals:
        """When the signal last leaves that share of its band, in the frame's units."""
        backwards = self.excursion(atom)[:, ::-1]
        return _first_crossing(self.grid.times[::-1], backwards, share)[:, 0].clip(self.grid.times[1])

    # Numbers

    def size(self, quantity: Sum) -> Reals:
        """What a bound on the quantity is measured against: its constant, or else the size of its terms."""
        size = np.full((self.count, 1), abs(float(quantity.constant)))
        for weight, atom in () if quantity.constant else quantity.terms:
            values = self.trace(atom) if isinstance(atom, kinds.Value) else self._columns(atom, 1)
            size = np.maximum(size, np.abs(float(weight) * values).max(axis=1, keepdims=True))
        return size

    def _primitive(self, atom: kinds.Unknown | kinds.Value | kinds.Primitive) -> tuple[Reals, int]:
        match atom:
            case kinds.Unknown():
                return self.points.extras[:, self.index.unknowns[atom.name]], 1
            case kinds.Value():
                trace = self.trace(atom)
                return trace[:, -1:] if atom.time is None else self._at(
                    trace, float(atom.time * self.grid.frame.rate)
                ), 1
            case kinds.Excursion():
                size = self.beyond(atom)
                if atom.relative:
                    return np.hstack([self.thinned(size), np.zeros((self.count, 1))]), 1
                return np.hstack([size[:, :1], self.thinned(size)]), 1
            case kinds.LastExit():
                return self.points.extras[:, self.index.settlings[id(atom)][0]] / self.rate, 1
            case kinds.Transit():
                trace = self.trace(atom)
                ratio = trace / trace[:, -1:]
                low, high = (_first_crossing(self.grid.times, ratio, float(x)) for x in (atom.low, atom.high))
                return (high - low) / self.rate, 1
            case kinds.Energy():
                times = self._between(self.grid.times[None], atom)
                return np.asarray(np.trapezoid(self.window(atom) ** 2, times)) / self.rate, 1
            case kinds.PeakGain():
                return self.peaks(self._map(atom)), 1
            case kinds.RmsGain():
                omega, gains = self.grid.frequencies, self.gains[:, self._map(atom)]
                return np.sqrt(np.trapezoid(gains**2 * omega, np.log(omega)) * self.rate / np.pi), 1
            case kinds.Residue():
                beside = np.full((self.count, 1), unfolded([atom.pole], self.grid.frame.rate)[0] + _BESIDE_POLE)
                value = self.grid.transfer(self.points.poles, self.weights, beside)[:, self._map(atom)]
                return np.abs(value * _BESIDE_POLE * self.rate) ** 2, 1
            case kinds.Area() | kinds.WorstPeak() | kinds.Margin() | kinds.PoleBound():
                raise AssertionError("a problem that is not `is_readable` is tuned, not searched")
        assert_never(atom)

    def _map(self, atom: kinds.PeakGain | kinds.RmsGain | kinds.Residue) -> int:
        """Its place among the grid's maps."""
        return EFFORT + 1 + self.index.mixes[id(atom)][0][1]

    def peaks(self, k: int) -> Reals:
        """Columns whose greatest is the H∞ norm of the grid's map k."""
        return np.hstack([self.thinned(self.gains[:, k]), self.resonant[:, k].max(axis=1, keepdims=True)])


def _first_crossing(times: Reals, values: Reals, level: float) -> Reals:
    """When each row first reaches the level; the last time if it never does."""
    reached = values >= level
    after = np.where(reached.any(axis=1), reached.argmax(axis=1), len(times) - 1)[:, None]
    before = np.maximum(after - 1, 0)
    early, late = np.take_along_axis(values, before, 1), np.take_along_axis(values, after, 1)
    share = np.where(late > early, (level - early) / (late - early + 1e-300), 1.0).clip(0, 1)
    return times[before] + share * (times[after] - times[before])


def harshness(readings: TrialReadings) -> Reals:
    """A smooth sum of logarithms: of the gains to u and of the sensitivity, and of poles slow, fast or undamped."""
    grid, poles = readings.grid, readings.points.poles
    cubes = readings.gains[:, [NOISE_GAIN, EFFORT, SENSITIVITY]] / [[grid.effort_unit], [grid.effort_unit], [1.0]]
    cubes *= cubes * cubes
    norms = (cubes[:, :2] ** 2 @ grid.shares) ** (1 / 6)
    sensitivity = ((cubes[:, 2] ** 2) ** 2 @ grid.shares) ** (1 / 12)
    size = np.abs(poles)
    strays = (0.15 * _past(_DAMPED * size / -poles.real) + 0.3 * _past(_SLOW / size) + 0.03 * _past(size / _FAST)).sum(
        axis=1
    )
    if grid.two_dof:  # the feedback should remove an error as fast as F would, or a changed plant settles slowly
        lags = (readings.gains[:, [SENSITIVITY, ERROR]] / np.hypot(grid.frequencies, LAG_CORNER)) ** 6 @ grid.shares
        strays += 3 * _past((lags[:, 0] / lags[:, 1]) ** (1 / 6))
    return np.log(norms + _NEGLIGIBLE_GAIN).mean(axis=1) + np.log(sensitivity) + strays


def fragility(readings: TrialReadings) -> Reals:
    """Columns that are all at most 0 for a stable controller with a modest peak sensitivity."""
    own = readings.grid.controller_poles(readings.weights)
    drift = (own.real / (np.abs(own) + 0.05)).max(axis=1, keepdims=True, initial=-1.0)
    return np.hstack([np.log(readings.peaks(SENSITIVITY) / _MS_AIM + 1e-3), 0.3 * (drift + 0.05)])


def _past(ratio: Reals) -> Reals:
    return np.log(np.maximum(ratio, 1.0)) ** 2
