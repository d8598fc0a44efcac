"""Gains and margins, on a grid of frequencies that is fitted to them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import assert_never

import numpy as np

from tdsl.language.spec import MarginKind
from tdsl.numeric import grids
from tdsl.numeric.arrays import Complexes, Flags, Indices, Reals
from tdsl.numeric.closed_loop import ClosedLoop, FrequencyProbe
from tdsl.numeric.controllers import Controllers
from tdsl.numeric.curves import Curve
from tdsl.numeric.plants import FloatPlant
from tdsl.numeric.series import DelaySeries, Points
from tdsl.numeric.survey import MAX_PHASE, AxisSurvey, encloses_no_pole, ripples
from tdsl.numeric.transforms import SignalTransform

Entries = Sequence[Sequence[SignalTransform]]
"""A matrix of transfer functions, as its rows."""

_MAX_PANELS = 3000
_CROSSINGS = 3
"""A margin is given for so many crossings, the worst first."""


class Axis:
    """Panels on a `band` of frequencies, on which the `systems` of candidates like these are resolved."""

    def __init__(
        self,
        plant: FloatPlant,
        controllers: Controllers,
        found: AxisSurvey,
        systems: Sequence[SignalTransform],
        band: tuple[float, float],
        tolerance: float,
    ) -> None:
        fixed = [x for transform in systems for x in transform.systems]
        corners = np.concatenate([[found.low, found.high], *(x.corners for x in fixed)])
        low, high = (min(end, plant.nyquist) for end in band)
        top = high if high < math.inf else max(corners.max() * 1e3, found.edges[-1], 1e3 * low)
        delays = {*plant.delays, *controllers.delays, *(delay for x in fixed for delay in x.delays)}
        # A band's ends may lie anywhere in a ripple, so its delays are folded throughout if that can be afforded.
        reach = max(found.reach, band[1]) if (band[1] - low) * max(delays, default=0) < MAX_PHASE else found.reach
        if low < top:
            parts = [found.edges, grids.geometric(min(corners.min() / 64, top), top)]
            edges = grids.merged(low, top, *parts, *(ripples(delay, reach, top) for delay in delays))
        else:
            edges = low + np.array([0, 1e-9 * (low or corners.min())])

        def too_rough(edges: Reals) -> Flags:
            points = Points(1j * grids.nodes(edges).reshape(1, -1), reach, found.depth(tolerance))
            self.edges, self.probe = edges, FrequencyProbe(plant, points)
            return AxisReadings(self, controllers).misfits(systems).max(axis=0) > tolerance

        grids.refined(edges, too_rough, _MAX_PANELS)


class AxisReadings:
    """Candidates on an axis. Each system is evaluated when it is first needed, and once."""

    def __init__(self, axis: Axis, controllers: Controllers) -> None:
        self.edges, self.loop = axis.edges, ClosedLoop(axis.probe, controllers)
        self._values: dict[SignalTransform, Complexes] = {}

    def values(self, system: SignalTransform) -> Complexes:
        """As (candidates, panels, nodes). Where a delay's ripple is too fast to follow, they are its crests."""
        if system not in self._values:
            self._values[system] = _at_nodes(self.loop.evaluate(system), self.loop)
        return self._values[system]

    def misfits(self, systems: Iterable[SignalTransform] = ()) -> Reals:
        """For each candidate and panel, about the relative error in these systems and in those read so far."""
        values = np.array([self.values(system) for system in {*self._values, *systems}])
        sizes = np.abs(values).max(axis=3)
        errors = grids.misfit(values) / np.maximum(sizes, 0.03 * sizes.max(axis=2, keepdims=True))
        return np.fmax.reduce(errors, initial=0)

    def is_stable(self) -> Flags:
        """As far as a whole axis can tell, which it can unless its panels are far from fitting the candidate."""
        winding = encloses_no_pole(self.loop.probe.plant, self.edges, self.loop.log_characteristic())
        return winding & (self.loop.echo() < 1).all(axis=1)

    def peaks(self, entries: Entries, structured: bool = False) -> Reals:
        """A column for each panel, with the greatest gain there."""
        values = np.array([[self.values(entry) for entry in row] for row in entries])
        if min(values.shape[:2]) == 1:
            squares = _tabulated(values.real) ** 2 + _tabulated(values.imag) ** 2
            return np.sqrt(Curve(self.edges, squares.sum(axis=(0, 1))).peaks())
        # Singular values are costly, so those at the nodes only tell where to look.
        into = Curve(self.edges, _tabulated(largest_gain(values, structured))).summits()[1]
        there = (values * grids.interpolation(into / grids.STEPS)).sum(axis=-1)
        return largest_gain(there, structured)

    def rms_gain(self, system: SignalTransform) -> Reals:
        self.values(system)  # so that its misfit counts
        loop, series = self.loop, self.loop.evaluate(system)
        power = grids.by_panel(_squared(series.stacked(series.terms, loop.shape)).sum(axis=1))
        shares = power @ grids.GAUSS_WEIGHTS * np.diff(self.edges) / 2
        if loop.probe.plant.nyquist < math.inf:
            return np.sqrt(shares.sum(axis=1) / np.pi)
        beyond = power[:, -1, -1] * self.edges[-1]
        return np.where(beyond > 0.1 * shares.sum(axis=1), np.inf, np.sqrt((shares.sum(axis=1) + beyond) / np.pi))

    def margins(self, sensitivity: SignalTransform, kind: MarginKind) -> Reals:
        """Columns whose least is the margin. The greatest crossover is negated, so that it is a least one too."""
        loop, crests = self.loop, self.values(sensitivity)
        first = _at_nodes(DelaySeries({0.0: loop.evaluate(sensitivity).terms[0.0]}), loop)
        unfolded = (crests != first).any(axis=(0, 2))
        # S is smooth where L = 1/S - 1 has a pole. L is real where S is, and |L| = 1 where Re S = 1/2.
        values = _tabulated(first)
        values[:, unfolded] = np.abs(_tabulated(crests[:, unfolded]) / values[:, unfolded])
        real, imag = Curve(self.edges, values.real), Curve(self.edges, values.imag)
        if kind == "gain_up" or kind == "gain_down":
            return self._gain_margins(real, imag, unfolded, 1 if kind == "gain_up" else -1)
        rows, stretch, into = real.with_values(real.values - 0.5).crossings()
        omega, count = real.abscissa(stretch, into), len(values)
        angle = np.angle(1 - 1 / (0.5 + 1j * imag.between(rows, stretch, into)))
        match kind:
            case "phase":
                return _least(count, rows, np.degrees(np.abs(angle)))
            case "delay":
                limited = (real.values[:, -1, -1:] > 0.5) | (loop.probe.plant.nyquist < math.inf)
                return np.where(limited, _least(count, rows, angle % (2 * np.pi) / omega), 0)
            case "crossover":
                return _least(count, rows, omega, np.abs(angle), np.nan)[:, :1]
            case "least_crossover":
                return _least(count, rows, omega, absent=np.nan)[:, :1]
            case "greatest_crossover":
                return _least(count, rows, -omega, absent=np.nan)[:, :1]
        assert_never(kind)

    def _gain_margins(self, real: Curve, imag: Curve, unfolded: Flags, side: int) -> Reals:
        """From the parts of S where L is real and negative: at crossings, at the axis's ends, and on crests."""
        rows, stretch, into = imag.crossings()
        values = np.where(unfolded[stretch], 1, real.between(rows, stretch, into))
        ends = [(real.values[:, k, k], imag.values[:, k, k]) for k in (0, -1)]
        others = [np.where(np.abs(y) < 1e-2 * np.abs(x * (1 - x)), x, 1) for x, y in ends]
        others.append(real.values[:, unfolded].max(axis=(1, 2), initial=1))
        rows = np.concatenate([rows, *(np.arange(len(x)) for x in others)])
        decibels = -20 * side * np.log10(1 - 1 / np.concatenate([values, *others]))
        counts = (decibels > 0) & (decibels < 90)  # past that, it is round-off in S
        return _least(len(real.values), rows[counts], decibels[counts])


def _at_nodes(series: DelaySeries, loop: ClosedLoop) -> Complexes:
    return grids.by_panel(loop.for_each(series.envelope()[0, 0] if series.terms else np.zeros(1, complex)))


def _tabulated(values: Complexes) -> Complexes:
    return (values.reshape(-1, grids.NODES) @ grids.TO_STEPS).reshape(*values.shape[:-1], grids.STEPS + 1)


def _squared(values: Complexes) -> Reals:
    return values.real**2 + values.imag**2


def largest_gain(values: Complexes, structured: bool) -> Reals:
    """The largest singular value of matrices along the first two axes; if `structured`, after Osborne's balancing."""
    values = np.nan_to_num(values, nan=1e100, posinf=1e100, neginf=-1e100)
    for k in list(range(len(values))) * (0 if not structured else 1 if len(values) == 2 else 5):
        row, column = (np.delete(_squared(x), k, axis=0).sum(axis=0) + 1e-30 for x in (values[k], values[:, k]))
        scale = (column / row) ** 0.25
        values[k] *= scale
        values[:, k] /= scale
    if values.shape[:2] != (2, 2):
        return np.linalg.svd(np.moveaxis(values, (0, 1), (-2, -1)), compute_uv=False)[..., 0]
    (a, b), (c, d) = _squared(values)
    cross = values[0, 0] * values[1, 0].conj() + values[0, 1] * values[1, 1].conj()
    return np.sqrt((a + b + c + d) / 2 + np.hypot((a + b - c - d) / 2, np.abs(cross)))


def _least(count: int, rows: Indices, values: Reals, keys: Reals | None = None, absent: float = np.inf) -> Reals:
    """For each candidate, its first few values in the order of their keys, or of themselves."""
    order = np.lexsort((values if keys is None else keys, rows))
    rows, values = rows[order], values[order]
    rank = np.arange(len(rows)) - rows.searchsorted(rows)
    table, kept = np.full((count, _CROSSINGS), absent), rank < _CROSSINGS
    table[rows[kept], rank[kept]] = values[kept]
    return table
