"""Functions tabulated in even steps on each of several stretches, for many candidates at once."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tdsl.numeric.arrays import Flags, Indices, Reals

_TO_CUBIC = np.linalg.inv(np.vander(np.arange(4.0), increasing=True)).T


@dataclass(frozen=True, eq=False)
class Curve:
    """`values` has the axes (candidates, stretches, points). A stretch has its own values at both its `edges`.

    A place on it is a stretch and a number of steps into that, which need not be whole.

    Examples
    --------
    >>> arch = Curve(np.array([0.0, 3.0]), np.sin(np.linspace(0, 3, 49))[None, None])
    >>> arch.peaks().round(6).tolist(), arch.first_reaching(0.5).round(6).tolist()
    ([[1.0]], [0.523599])
    """

    edges: Reals
    values: Reals

    @property
    def steps(self) -> int:
        return self.values.shape[2] - 1

    @cached_property
    def abscissae(self) -> Reals:
        """Where the values are, a row for each stretch."""
        return np.linspace(self.edges[:-1], self.edges[1:], self.steps + 1, axis=1)

    def with_values(self, values: Reals) -> Curve:
        return Curve(self.edges, values)

    def at(self, x: Reals | float, left: bool = False) -> Reals:
        """The values at one x for each candidate, as limits from the right, or from the `left`."""
        x = np.broadcast_to(x, len(self.values)).clip(self.edges[0], self.edges[-1])
        stretch = self.edges[1:-1].searchsorted(x * (1 - 1e-12 if left else 1 + 1e-12))
        into = (x - self.edges[stretch]) / (self.edges[stretch + 1] - self.edges[stretch]) * self.steps
        return self.between(np.arange(len(x)), stretch, into)

    def between(self, rows: Indices, stretch: Indices, into: Reals) -> Reals:
        """The values at places, by cubic interpolation."""
        first = (np.nan_to_num(into).astype(int) - 1).clip(0, self.steps - 3)
        cubic = self.values[rows[..., None], stretch[..., None], first[..., None] + np.arange(4)] @ _TO_CUBIC
        x = into - first
        return cubic[..., 0] + x * (cubic[..., 1] + x * (cubic[..., 2] + x * cubic[..., 3]))

    def abscissa(self, stretch: Indices, into: Reals) -> Reals:
        return self.edges[stretch] + np.diff(self.edges)[stretch] * into / self.steps

    def summits(self, allowed: Flags | None = None) -> tuple[Reals, Reals]:
        """The greatest value in each stretch and its place. A parabola gives the place, and a cubic the value there."""
        best = (self.values if allowed is None else np.where(allowed, self.values, -np.inf)).argmax(axis=2)
        middle = best.clip(1, self.steps - 1)
        flat = middle + np.arange(best.size).reshape(best.shape) * (self.steps + 1)
        values = self.values.ravel()
        before, here, after = values[flat - 1], values[flat], values[flat + 1]
        slope, bend = (after - before) / 2, 2 * here - before - after
        offset = np.where(bend > 0, (slope / bend).clip(-1, 1), best - middle)
        side = np.where((middle == 1) | ((offset > 0) & (middle < self.steps - 1)), 1, -1)
        twist = side * (values[flat + 2 * side] - here + 2 * bend) - 2 * slope  # the third difference
        return here + offset * (slope - offset * bend / 2 + (offset * offset - 1) * twist / 6), middle + offset

    def peaks(self) -> Reals:
        """A column for each stretch, with its greatest value."""
        return self.summits()[0]

    def peaks_within(self, start: Reals | float, stop: float = np.inf, open_end: bool = False) -> Reals:
        """Columns whose greatest is the greatest value on a window, whose start may differ among the candidates."""
        if np.ndim(start) == 0 and stop == np.inf:
            k = int(self.edges[:-2].searchsorted(start))
            if self.edges[k] == max(start, self.edges[0]):  # so the window is whole stretches
                return Curve(self.edges[k:], self.values[:, k:]).peaks()
        ends = [self.at(start), *([self.at(stop, open_end)] if stop < np.inf else [])]
        first = np.reshape(start, (-1, 1))
        peaks, into = self.summits((self.abscissae >= first[..., None]) & (self.abscissae <= stop))
        x = self.abscissa(np.arange(peaks.shape[1]), into)
        overlaps = (self.edges[1:] > first * (1 + 1e-12)) & (self.edges[:-1] < stop * (1 - 1e-12))
        lower = np.minimum(ends[0], ends[-1]) - np.abs(self.values).max(axis=(1, 2))
        peaks = np.where(overlaps & (x >= first) & (x <= stop), peaks, lower[:, None])
        return np.column_stack([*ends, peaks if np.ndim(start) else peaks[:, overlaps[0]]])

    def crossings(self) -> tuple[Indices, Indices, Reals]:
        """Each change of sign, in order: its candidate and its place. A jump across 0 is at the stretch's start."""
        positive = (self.values >= 0).reshape(len(self.values), -1)
        rows, flat = np.nonzero(np.diff(positive))
        stretch, after = np.divmod(flat + 1, self.steps + 1)
        early, late = self.values[rows, stretch, after - 1], self.values[rows, stretch, after]
        into = after - late / (late - early)
        for _ in range(2):
            into = (into - self.between(rows, stretch, into) / (late - early)).clip(after - 1, after)
        return rows, stretch, np.where(after > 0, np.where(np.isnan(into), after, into), 0)

    def first_reaching(self, level: float) -> Reals:
        """The first x at which each candidate is at that level or above; the last x if there is none."""
        rows, stretch, into = self.with_values(self.values - level).crossings()
        first = np.where(self.values[:, 0, 0] >= level, self.edges[0], self.edges[-1])
        np.minimum.at(first, rows, self.abscissa(stretch, into))
        return first

    def last_reaching(self, level: float) -> Reals:
        """The last such x; the first x if there is none."""
        rows, stretch, into = self.with_values(self.values - level).crossings()
        last = np.where(self.values[:, -1, -1] >= level, self.edges[-1], self.edges[0])
        np.maximum.at(last, rows, self.abscissa(stretch, into))
        return last

    def integral(self) -> Curve:
        """The running integral, by cubics."""
        v = self.values
        cells = np.zeros(v.shape)
        cells[..., 2:-1] = 13 * (v[..., 1:-2] + v[..., 2:-1]) - v[..., :-3] - v[..., 3:]
        cells[..., 1], cells[..., -1] = v[..., :4] @ (9, 19, -5, 1), v[..., -4:] @ (1, -5, 19, 9)
        cells *= np.diff(self.edges)[:, None] / (24 * self.steps)
        return self.with_values(cells.reshape(len(v), -1).cumsum(axis=1).reshape(v.shape))

    def variation(self, weight: Reals | None, start: float, stop: float) -> Reals:
        """The integral of weight·|change| over a closed window, from a value of 0 before the first edge."""
        values = self.values.reshape(len(self.values), -1)
        changes = np.diff(values, prepend=0.0)
        travel = np.abs(changes)
        # Where it turns, it passes the nearest point on the way out, and again on the way back.
        rows, k = np.nonzero(changes[:, :-1] * changes[:, 1:] < 0)
        early, late = travel[rows, k], travel[rows, k + 1]
        travel[rows, k] += (early - late) ** 2 / (4 * (early + late)) * (k % (self.steps + 1) % self.steps > 0)
        if weight is not None:
            cells, slope = travel.reshape(self.values.shape), np.diff(weight, prepend=weight[..., :1])
            # Within a step, the travel leans towards the side where there is more of it.
            lean = np.gradient(np.abs(changes).reshape(cells.shape)[..., 1:], axis=2) / 12
            cells *= weight - slope / 2
            cells[..., 1:] += lean * slope[..., 1:]
        if start <= self.edges[0] and stop == np.inf:
            return travel.sum(axis=1)
        running = self.with_values(travel.cumsum(axis=1).reshape(self.values.shape))
        return running.at(stop) - (running.at(start, left=True) if start > self.edges[0] else 0)
