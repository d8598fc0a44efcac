"""Claims at sample times and gains at sample frequencies: necessary conditions, and where a point breaks them."""

from collections.abc import Callable
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from tdsl.numeric.arrays import Reals
from tdsl.placement.family.bounds import SignBound
from tdsl.placement.family.gains import GainBound
from tdsl.placement.family.modal import ModalResponse
from tdsl.placement.lifting.cuts import TimeCuts, cut, local_window

_PER_SEGMENT = np.arange(8) / 8
_EARLY = 2.0 ** np.arange(-6, 0)
_PER_CYCLE = np.arange(1, 16) / 12 * 2 * np.pi
_SIDES = np.array([[-1], [0], [1]])

Weighted = tuple[Reals, Reals]
"""Values, and positive weights that make them a smooth function."""


@dataclass(frozen=True, eq=False)
class FineSamples:
    """A claim at values of τ that are close enough to show every dip.

    `rows` are the response's, divided by `lengths`: the greatest of their lengths there and next to it.
    """

    grid: TimeCuts
    times: Reals
    rows: Reals
    lengths: Reals


@dataclass(frozen=True)
class Dips:
    """Local minima, lowest first: where, how low, and the second derivative."""

    places: Reals
    values: Reals
    curvatures: Reals
    reach: Reals
    """The spacing of the survey there."""

    @property
    def least(self) -> float:
        return float(self.values[0]) if len(self.values) else np.inf

    def around(self, level: float, most: int, points: int) -> Reals:
        """Points that cover each of the deepest dips, where it is below `level`."""
        count = min(most, np.count_nonzero(self.values < level))
        widths = np.sqrt(2 * (level - self.values[:count]) / np.maximum(self.curvatures[:count], 1e-300))
        offsets = np.arange(1 - points, points, 2) / (points + 1)
        return (self.places[:count, None] + np.minimum(widths, 2 * self.reach[:count])[:, None] * offsets).ravel()


_NO_DIPS = Dips(*[np.zeros(0)] * 4)
_SURVEYS: WeakKeyDictionary[ModalResponse, dict[tuple[float, ...], FineSamples]] = WeakKeyDictionary()


def survey(claim: SignBound) -> FineSamples:
    response, known = claim.response, _SURVEYS.setdefault(claim.response, {})
    if (key := (*local_window(claim), claim.margin)) not in known:
        grid = cut(claim)
        starts, lengths = grid.edges[:-1, None], np.diff(grid.edges)[:, None]
        times = np.append((starts + lengths * _PER_SEGMENT).ravel(), grid.edges[-1])
        if grid.faded.any():  # a cycle of each mode that the segments no longer follow
            segments, modes = np.nonzero(grid.faded & (response.powers == 0))
            anchors = (starts + lengths * _PER_SEGMENT[::2])[segments, :, None]
            cycles = (anchors + _PER_CYCLE / response.poles.imag[modes, None, None]).ravel()
            times = np.unique(np.append(times, cycles[cycles < grid.edges[-1]]))
        if times[0] == 0:  # a response that starts flat can dip very early
            first = [1e-7 * times[1] if response.expansion.zero_order else 0]
            times = np.concatenate([first, times[1] * _EARLY, times[1:]])
        rows = np.vstack([response.rows(times[k : k + 4096]) for k in range(0, len(times), 4096)])
        own = np.concatenate([[1e-300], np.sqrt(np.vecdot(rows, rows)), [1e-300]])
        lengths = np.maximum(np.maximum(own[:-2], own[2:]), own[1:-1])
        known[key] = FineSamples(grid, times, _normalised(claim, rows, lengths), lengths)
    return known[key]


def rows_at(claim: SignBound, times: Reals) -> tuple[Reals, Reals]:
    """Rows and lengths as in the survey, at any τ in the window."""
    full = survey(claim)
    lengths = np.interp(times, full.times, full.lengths)
    return _normalised(claim, claim.response.rows(times), lengths), lengths


def _normalised(claim: SignBound, rows: Reals, lengths: Reals) -> Reals:
    rows = rows / lengths[:, None]
    if claim.margin:
        rows[:, 0] -= claim.margin * np.minimum(1, 10 * np.linalg.norm(rows[:, 1:], axis=1))  # as far as x moves them
    return rows


def sparse_times(claim: SignBound) -> tuple[Reals, Reals]:
    """A few samples, evenly spaced along the curve that the rows trace, and their rows."""
    full = survey(claim)
    travelled = np.append(0, np.cumsum(np.linalg.norm(np.diff(full.rows, axis=0), axis=1)))
    width = full.rows.shape[1]
    step = max(min(0.1 + 0.02 * width, 0.6), travelled[-1] / (8 * width + 40))
    marks = np.searchsorted(travelled, np.arange(0, travelled[-1], step))
    chosen = np.unique(np.append(marks, [0, len(travelled) - 1]))
    return full.times[chosen], full.rows[chosen]


def claim_dips(claim: SignBound, x: Reals, below: float) -> Dips:
    """The dips of a claim's rows at x that may reach below a level."""
    full = survey(claim)
    point = np.append(1.0, x[: full.rows.shape[1] - 1])

    def at(times: Reals) -> tuple[Reals, Reals]:
        rows, lengths = rows_at(claim, times)
        return rows @ point, lengths

    return _dips(full.times, (full.rows @ point, full.lengths), at, below)


def gain_dips(gain: GainBound, x: Reals, below: float) -> Dips:
    """The dips of a gain's slack at x, by the logarithm of the frequency."""
    transfer, head = gain.transfer, gain.head @ np.append(1.0, x[: len(gain.head) - 1])
    point = np.append(1.0, x[: transfer.numerator.ncols() - 1]) / gain.unit
    inner = (transfer.grid > 0) & (transfer.grid < np.inf)
    slacks = head - np.abs(transfer.on_grid[inner] @ point)
    if len(slacks) < 3:  # a band of one frequency
        return _NO_DIPS

    def at(logarithms: Reals) -> tuple[Reals, Reals]:
        return head - np.abs(transfer.at(np.exp(logarithms)) @ point), np.ones(len(logarithms))

    return _dips(np.log(transfer.grid[inner]), (slacks, np.ones(len(slacks))), at, below)


def sparse_frequencies(gain: GainBound) -> Reals:
    """The ends of the band, and a few frequencies between, evenly spaced along the curve that the rows trace."""
    transfer = gain.transfer
    rows = transfer.on_grid / gain.unit
    rows = rows / np.maximum(1, np.linalg.norm(rows, axis=1, keepdims=True))
    travelled = np.append(0, np.cumsum(np.linalg.norm(np.diff(rows, axis=0), axis=1)))
    marks = np.searchsorted(travelled, np.linspace(0, travelled[-1], 2 * rows.shape[1] + 8)[1:-1])
    return transfer.grid[np.unique(np.append(marks, [0, len(rows) - 1]))]


def _dips(places: Reals, surveyed: Weighted, function: Callable[[Reals], Weighted], level: float) -> Dips:
    """Each candidate is refined by a parabola through the survey, and then by one through three closer points."""
    values, weights = surveyed
    smooth = (values - level) * weights
    framed = np.concatenate([[np.inf], smooth, [np.inf]])
    (lowest,) = ((smooth <= framed[:-2]) & (smooth < framed[2:])).nonzero()
    three = _clipped(lowest, 1, len(values) - 2) + _SIDES
    x, y = places[three], smooth[three]
    gaps = x[1:] - x[:-1] + 1e-15 * np.abs(x[1])  # they may be very unequal
    (doubtful,) = (smooth[lowest] < (np.abs(y[1:] - y[:-1]) / gaps).max(axis=0) * gaps.max(axis=0)).nonzero()
    if not len(doubtful):
        return _NO_DIPS
    doubtful = doubtful[values[lowest[doubtful]].argsort()[:400]]
    lowest, x, y = lowest[doubtful], x[:, doubtful], y[:, doubtful]
    left, right, step = x[0], x[2], (x[2] - x[0]) / 20
    vertex = _clipped(_parabola(x, y, places[lowest])[0], left + step, right - step)
    near = _clipped(vertex + step * _SIDES, places[0], places[-1])
    close, close_weights = function(near.ravel())
    vertex, curvature = _parabola(near, ((close - level) * close_weights).reshape(3, -1), vertex)
    refined, refined_weights = function(vertex := _clipped(vertex, left, right))
    better = refined < values[lowest]
    found, depth = np.where(better, vertex, places[lowest]), np.where(better, refined, values[lowest])
    order = depth.argsort()
    return Dips(found[order], depth[order], (curvature / refined_weights)[order], 10 * step[order])


def _parabola(x: Reals, y: Reals, fallback: Reals) -> tuple[Reals, Reals]:
    """The vertex and the second derivative of the parabola through each column of three points, if it has a minimum."""
    with np.errstate(all="ignore"):
        early, late = (y[1:] - y[:-1]) / (x[1:] - x[:-1])
        curvature = 2 * (late - early) / (x[2] - x[0])
        convex = (curvature > 0) & (curvature < np.inf)
        return np.where(convex, (x[0] + x[1]) / 2 - early / curvature, fallback), np.where(convex, curvature, 0)


def _clipped(values: NDArray, low: Reals | float, high: Reals | float) -> NDArray:
    """`np.clip` takes several times as long on a few values."""
    return np.minimum(np.maximum(values, low), high)
