"""Responses of many rational loops whose poles are known, as they are to the search that moves them.

No grid has to be fitted to a candidate then: `modes` gives a response at each time, however far out in its tail.
`readings` interprets the primitives on them, as it does on the simulator's.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from flint import arb, arb_poly, fmpq

from tdsl.algebra.numbers import ZERO, precision
from tdsl.algebra.polynomials import Pole, Poly, least_multiple
from tdsl.algebra.rational import Rat
from tdsl.algebra.response import Part
from tdsl.analysis.realisation import poles_of
from tdsl.language import spec
from tdsl.language.respond import IMPULSE, scaled
from tdsl.language.spec import Signal, Spec
from tdsl.numeric import grids, modes
from tdsl.numeric.arrays import Complexes, Reals
from tdsl.numeric.curves import Curve
from tdsl.numeric.modal import known_function
from tdsl.numeric.readings import Readings
from tdsl.numeric.timeline import TimeResponse
from tdsl.numeric.transforms import by_factor
from tdsl.runtime.clock import checkpoint

_ROUND_OFF = 1e-11
_BESIDE_POLE = 1e-7
_WORK_AT_ONCE = 5_000_000
_SHARP = 3.0
"""The ratio of a pole's frequency to its decay from which its peak is too narrow for the grid."""


@dataclass(frozen=True)
class LoopFamily:
    """Loops that are weighted sums of `size` others. Each has `moving` poles of its own, and those that are `kept`.

    `transform` gives a signal's transform in each of those others, times its characteristic polynomial. Poles are in
    units of `rate`. A moving one decays at `slowest` or more, and lies within `fastest`. `corners` are the plant's.
    """

    transform: Callable[[Signal], list[Part]]
    size: int
    moving: int
    rate: fmpq
    kept: Complexes
    corners: Complexes
    slowest: float
    fastest: float

    @property
    def degree(self) -> int:
        return self.moving + len(self.kept)


def unfolded(poles: Sequence[Pole], rate: fmpq) -> Complexes:
    """Both of each pair, in units of the rate."""
    upper = [complex(float(re / rate), float(im / rate)) for re, im in poles]
    return np.array([x for pole in upper for x in ((pole, pole.conjugate()) if pole.imag else (pole,))], complex)


def coefficients(polys: Sequence[Poly], rate: fmpq, degree: int, width: int) -> Reals:
    """Those of p(rate · s)/rate^degree, a row for each p."""
    checkpoint()
    rows = np.zeros((len(polys), width))
    with precision(96):
        scales = [arb(rate) ** (k - degree) for k in range(width)]
        for row, poly in zip(rows, polys):
            row[: poly.length()] = [float(x * scale) for x, scale in zip(arb_poly(poly).coeffs(), scales)]
    return rows


class FamilyTimeline:
    """Signals without factors, on stretches of half an octave that start afresh wherever an input changes.

    `steps`, a power of 2, are those in a stretch. The `marks` are among the `edges`, which are in the user's units.
    """

    def __init__(self, family: LoopFamily, signals: Sequence[Signal], marks: Sequence[fmpq], steps: int) -> None:
        rate, transforms = family.rate, [family.transform(signal) for signal in signals]
        parts = [part for transform in transforms for part in transform]
        den, joints = least_multiple(part.den for part in parts), sorted({ZERO, *(part.anchor for part in parts)})
        width = max((num.length() + den.degree() - x.den.degree() for x in parts for num in x.nums), default=0) + 1
        self._nums = np.zeros((family.size, len(joints), len(signals), width))
        for k, transform in enumerate(transforms):
            for part in transform:
                nums, degree = [num * (den // part.den) for num in part.nums], family.degree + den.degree() - 1
                self._nums[:, joints.index(part.anchor), k] = coefficients(nums, rate, degree, width)
        inputs = unfolded(poles_of(den)[::-1], rate)
        self._lasting, self._passing = inputs[inputs.real >= 0], np.append(inputs[inputs.real < 0], family.kept)

        starts, cuts = (np.array([float(time * rate) for time in times]) for times in (joints, marks))
        horizon = max([30 / min([family.slowest, *-self._passing.real]), *(2 * cuts)])
        horizon = min([horizon, *(100 / self._lasting.real[self._lasting.real > 0])])
        self._lengths = np.diff(starts)
        span = 1.4 * max([horizon, *self._lengths])  # the last half octave is not complete
        self._octaves = 3 / family.fastest / steps, 2 * steps, max(1, math.ceil(math.log2(span * family.fastest / 6)))
        plain = grids.octaves(*self._octaves)[::steps]
        stops = [*starts[1:], starts[-1] + plain[plain.searchsorted(horizon)]]
        pieces = [start + plain[start + plain < stop] for start, stop in zip(starts, stops)]
        edges = grids.merged(0, stops[-1], cuts, *pieces)
        self.edges = edges / float(rate)

        # Each stretch is a plain one after a joint, or else it is interpolated from the one that it is cut from.
        middles, points = (edges[:-1] + edges[1:]) / 2, np.arange(steps + 1)
        joint = starts.searchsorted(middles) - 1
        within = plain.searchsorted(middles - starts[joint]) - 1
        self._counts = [steps * (within[joint == k].max(initial=0) + 1) + 1 for k in range(len(starts))]
        self._places = (np.cumsum([0, *self._counts])[joint] + steps * within)[:, None] + points
        since, widths = edges[:-1] - starts[joint] - plain[within], np.diff(plain)[within]
        into = (steps * since[:, None] + np.diff(edges)[:, None] * points) / widths[:, None]
        self._cut = np.flatnonzero(np.abs(into - points).max(axis=1) > 1e-9)
        units = Curve(np.arange(2.0), np.eye(steps + 1)[:, None])
        self._resampling = units.between(points[:, None], 0 * points[:, None], into[self._cut, None])

    def values(self, poles: Complexes, weights: Reals) -> Reals:
        """As (signals, loops, stretches, points)."""
        sets, lasting, most = len(poles), len(self._lasting), max(1, _WORK_AT_ONCE // poles.shape[1] ** 3)
        checkpoint()
        if sets > most:
            return np.hstack([self.values(poles[k : k + most], weights[k : k + most]) for k in range(0, sets, most)])
        if not self._nums.shape[2]:
            return np.zeros((0, sets, *self._places.shape))
        nodes = np.empty((sets, lasting + poles.shape[1] + len(self._passing)), complex)
        nodes[:, : poles.shape[1]], nodes[:, poles.shape[1] : nodes.shape[1] - lasting] = poles, self._passing
        order = np.abs(nodes[:, : nodes.shape[1] - lasting]).argsort(axis=1)
        nodes[:, lasting:], nodes[:, :lasting] = nodes[np.arange(sets)[:, None], order], self._lasting
        powers, nums = modes.powers(nodes, self._nums.shape[3])[:, None], self._nums.reshape(len(self._nums), -1)
        kicks = (weights @ nums).reshape(sets, *self._nums.shape[1:]) @ powers
        sizes = (np.abs(weights) @ np.abs(nums)).reshape(sets, *self._nums.shape[1:]) @ np.abs(powers[..., :lasting])
        states = modes.states(nodes, *self._octaves)
        flows = modes.doublings(nodes, self._lengths[:, None], 1)[0] if len(self._lengths) else ()
        pieces, row, size = [], kicks[:, 0], sizes[:, 0]
        for k, count in enumerate(self._counts):
            # The first entries weigh the modes that last. Those that cancel must not be left as round-off, to grow.
            row[..., :lasting] *= np.abs(row[..., :lasting]) > _ROUND_OFF * size
            pieces.append((row @ states[:, :, :count]).real.transpose(1, 0, 2))
            if k < len(flows):
                row = row @ flows[k]
                row, size = row + kicks[:, k + 1], size + sizes[:, k + 1] + np.abs(row[..., :lasting])
        values = np.concatenate(pieces, axis=2).take(self._places, axis=2)
        for stretch, resampling in zip(self._cut, self._resampling):
            values[:, :, stretch] = values[:, :, stretch] @ resampling
        return values


class FamilyAxis:
    """Transfer functions, given as impulse responses without delays. `edges` are logarithms of frequencies.

    Frequencies are in units of the family's rate. They are closest where a moving pole may be.
    """

    def __init__(self, family: LoopFamily, maps: Sequence[Signal], steps: int) -> None:
        nothing = Part(ZERO, (Poly(),) * family.size, Poly([1]))
        parts, rate = [(family.transform(signal) or [nothing])[0] for signal in maps], family.rate
        width = max(poly.length() for part in parts for poly in (*part.nums, part.den))
        nums = [coefficients(x.nums, rate, family.degree + x.den.degree(), width) for x in parts]
        self._nums, self._kept = np.stack(nums, axis=1), family.kept
        self._dens = np.vstack([coefficients([x.den], rate, x.den.degree(), width) for x in parts])
        own = (unfolded(poles_of(x.den), rate) for x in parts if x.den.degree())
        corners = np.concatenate([family.kept, family.corners, *own])
        low, high, sizes = family.slowest / 3, family.fastest * 3, np.abs(corners[corners != 0])
        lowest, highest = sizes.min(initial=low) / 30, sizes.max(initial=high) * 30
        close, sparse = grids.geometric(low, high, 4 / 3), grids.geometric(lowest, highest, 8)
        self.edges = np.log(grids.merged(lowest, highest, close, sparse[(sparse < low) | (sparse > high)]))
        self.frequencies = np.exp(np.linspace(self.edges[:-1], self.edges[1:], steps + 1, axis=1))
        self._resonances = np.abs(corners[corners.imag > 0]) * (1 + 1e-6)
        self._fixed = 1j * np.append(self.frequencies, self._resonances)
        self._on_grid = self.numerators(self._fixed).reshape(family.size, -1).view(float)

    def numerators(self, points: Complexes) -> Complexes:
        """Each map times the polynomial of the moving poles, as (the family's loops, maps, points)."""
        vandermonde = np.vander(points, self._dens.shape[1], increasing=True).T
        return self._nums @ vandermonde / (self._dens @ vandermonde * (points[:, None] - self._kept).prod(axis=1))

    def at(self, poles: Complexes, weights: Reals, points: Complexes) -> Complexes:
        """The maps at each loop's own points, as (loops, maps, points)."""
        numerators = self.numerators(points.ravel()).reshape(*self._nums.shape[:2], *points.shape)
        return np.einsum("bc,cmbp->bmp", weights, numerators) / modes.characteristic(poles, points)[:, None]

    def gains(self, poles: Complexes, weights: Reals) -> tuple[Reals, Reals]:
        """The maps' sizes, as (loops, maps, stretches, points); and columns whose greatest is each one's peak.

        The last column is for the resonances, which a grid may miss.
        """
        sizes = np.abs((weights @ self._on_grid).view(complex)).reshape(len(poles), -1, len(self._fixed))
        sizes /= np.abs(modes.characteristic(poles, self._fixed))[:, None]
        sizes, sharp = sizes[..., : self.frequencies.size], sizes[..., self.frequencies.size :]
        if (poles.imag > -_SHARP * poles.real).any():
            sharp = np.concatenate([sharp, np.abs(self.at(poles, weights, 1j * np.abs(poles)))], axis=2)
        sizes = sizes.reshape(*sizes.shape[:2], *self.frequencies.shape)
        peaks = Curve(self.edges, sizes.reshape(-1, *self.frequencies.shape)).peaks().reshape(*sizes.shape[:3])
        return sizes, np.concatenate([peaks, sharp.max(axis=2, keepdims=True, initial=0)], axis=2)


class FamilyGrid:
    """Grids on which a Spec is read for any member of a family. The further `maps` come first on the axis, and the
    further `marks` are edges in time.

    It takes neither areas nor margins, nor a gain of a matrix, on a band or with a delay.
    """

    def __init__(
        self, family: LoopFamily, requirements: Spec, maps: Sequence[Signal], marks: Sequence[fmpq], steps: int
    ) -> None:
        self.family = family
        self.signals: dict[Signal, int] = {}
        self.maps = {signal: k for k, signal in enumerate(maps)}
        listed, marks = list(maps), list(marks)
        for leaf in spec.leaves(requirements):
            if isinstance(leaf, spec.PeakGain | spec.RmsGain | spec.Residue):
                for part in by_factor(leaf.signal).values():
                    listed += [part] * (self.maps.setdefault(part, len(listed)) == len(listed))
            elif not isinstance(leaf, spec.Unknown | spec.PoleBound):
                for part in by_factor(leaf.signal).values():
                    self.signals.setdefault(part, len(self.signals))
                marks += [time for name in ("start", "stop", "time") if (time := getattr(leaf, name, None))]
        self.timeline = FamilyTimeline(family, list(self.signals), marks, steps)
        self.axis = FamilyAxis(family, listed, steps)


class FamilyReadings(Readings):
    """Of loops with these `moving` poles and these `weights`, a row of each for a loop. They must have no impulses."""

    def __init__(self, grid: FamilyGrid, moving: Complexes, weights: Reals, values: Mapping[str, Reals]) -> None:
        super().__init__(len(moving), values)
        self.grid, self.moving, self.weights, self.rate = grid, moving, weights, float(grid.family.rate)
        self.sizes, self.peaks = grid.axis.gains(moving, weights)
        edges, never = grid.timeline.edges, np.zeros(len(moving), bool)
        self._responses = [
            TimeResponse(Curve(edges, x), x[:, -1, -1], never) for x in grid.timeline.values(moving, weights)
        ]

    def with_values(self, values: Mapping[str, Reals]) -> FamilyReadings:
        """The same loops, with other values of the unknowns."""
        other = copy.copy(self)
        Readings.__init__(other, self.count, values)
        return other

    def curve(self, signal: Signal, relative: bool = False) -> Curve:
        """A signal in time; if `relative`, over its final value."""
        return self._relative(signal, relative)

    def response(self, signal: Signal, integrated: bool = False) -> TimeResponse:
        assert not integrated
        return self._responses[self.grid.signals[signal]]

    def weight(self, transform: Rat) -> Reals:
        return known_function(scaled(IMPULSE, transform), self._responses[0].curve.abscissae)

    def gains(self, atom: spec.PeakGain) -> Reals:
        return self.peaks[:, self.grid.maps[atom.signal]]

    def margins(self, atom: spec.Margin) -> Reals:
        raise NotImplementedError("a margin needs the simulator's axis, which is fitted to its crossings")

    def rms_gain(self, signal: Signal) -> Reals:
        axis = self.grid.axis
        power = Curve(axis.edges, self.sizes[:, self.grid.maps[signal]] ** 2 * axis.frequencies)
        return np.sqrt(power.integral().values[:, -1, -1] * self.rate / np.pi)

    def residue(self, signal: Signal, pole: complex) -> Complexes:
        beside = np.full((self.count, 1), pole / self.rate + _BESIDE_POLE)
        return (
            self.grid.axis.at(self.moving, self.weights, beside)[:, self.grid.maps[signal], 0]
            * _BESIDE_POLE
            * self.rate
        )

    def poles(self) -> Complexes:
        return np.hstack([self.moving, np.tile(self.grid.family.kept, (self.count, 1))]) * self.rate
