"""The signals of the controllers of one order, in floating point, on a grid of times and of frequencies.

It only guides the search. Nothing that it computes is trusted.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from flint import arb, arb_poly, fmpq

from tdsl.algebra.numbers import ZERO, decimal, precision
from tdsl.algebra.polynomials import Poly, least_multiple, valuation
from tdsl.algebra.rational import Rat
from tdsl.algebra.response import Part
from tdsl.analysis.realisation import poles_of
from tdsl.language.respond import IMPULSE, closed_loop
from tdsl.language.spec import Signal
from tdsl.numeric import modes
from tdsl.numeric.arrays import Complexes, Reals
from tdsl.placement.family.subspace import transforms
from tdsl.placement.search.frame import Frame, unfolded
from tdsl.placement.search.space import ControllerSpace, combine
from tdsl.runtime.clock import checkpoint
from tdsl.system.loop import Channel
from tdsl.system.rational import RationalLoop

SENSITIVITY, NOISE_GAIN, TRACKING, EFFORT, ERROR = *range(4), -1
"""The first four maps are S, CS, and those from r to y and to u. With two paths, the last is r to e."""

_CHANNELS = ("yw", "un", "yr", "ur")
_FIT_POINTS = 1j * np.geomspace(0.013, 77, 22)
_IDEAL = np.array([[0.0], [0.0], [1.0], [0.0]])
_RAY = np.exp(1.1j)
_ROUND_OFF = 1e-11
_WORK_AT_ONCE = 5_000_000


@dataclass(frozen=True)
class Trials:
    """Trials, one in each row: the moving poles, coordinates for the rest, and the problem's own variables."""

    poles: Complexes
    free: Reals
    extras: Reals

    def __len__(self) -> int:
        return len(self.poles)

    def take(self, rows: Sequence[int]) -> "Trials":
        return Trials(self.poles[list(rows)], self.free[list(rows)], self.extras[list(rows)])


class ResponseGrid:
    """`signals` have no factors. `maps` are impulse responses, of which only the transforms are wanted.

    `density`, a power of 2, is the number of times in an octave. `last` is the latest time that must be on the grid.
    """

    def __init__(
        self,
        frame: Frame,
        space: ControllerSpace,
        signals: Sequence[Signal],
        maps: Sequence[Signal],
        last: float,
        density: int,
    ) -> None:
        self.frame, self.density = frame, density
        self.kept = np.array(unfolded(space.kept, frame.rate), complex)
        self.loops = _normalised(space, frame.rate)
        self._zs = [loop.z for loop in self.loops]
        self._moving, self._degree = space.moving, space.moving + len(self.kept)
        self._plant = [self._floats([p], self.loops[0].a.degree())[0] for p in (self.loops[0].b, self.loops[0].a)]
        self.effort_unit = 1 / float(self._plant_gain(np.ones(1))[0])
        self._prepare_times([transforms(signal, self.loops, self._zs) for signal in signals], last)
        self.two_dof = any(loop.f != loop.d for loop in self.loops)
        error = [IMPULSE + closed_loop("yr", Rat(-1))] * self.two_dof
        self._prepare_maps([*(closed_loop(channel) for channel in _CHANNELS), *maps, *error])
        shared = reduce(Poly.gcd, (loop.c for loop in self.loops), Poly())
        self._c = self._floats([loop.c // shared for loop in self.loops], space.order - shared.degree())

    def _floats(self, polys: Sequence[Poly], degree: int, width: int | None = None) -> Reals:
        """The coefficients of p(rate · s)/rate^degree, a row for each p."""
        checkpoint()
        rows = np.zeros((len(polys), width or max(1, *(p.length() for p in polys))))
        with precision(96):
            scales = [arb(self.frame.rate) ** (k - degree) for k in range(rows.shape[1])]
            for row, poly in zip(rows, polys):
                row[: poly.length()] = [float(x * scale) for x, scale in zip(arb_poly(poly).coeffs(), scales)]
        return rows

    def _prepare_times(self, signals: list[list[Part]], last: float) -> None:
        rate, parts = self.frame.rate, [part for signal in signals for part in signal]
        den = least_multiple(part.den for part in parts)
        inputs = np.array(sorted(unfolded(poles_of(den), rate), key=abs), complex)
        self._lasting, self._passing = inputs[inputs.real >= 0], np.concatenate([inputs[inputs.real < 0], self.kept])
        joints = sorted({ZERO, *(part.anchor for part in parts)})
        width = max((num.length() + den.degree() - x.den.degree() for x in parts for num in x.nums), default=0) + 1
        self._nums = np.zeros((len(self.loops), len(joints), len(signals), width))
        for k, signal in enumerate(signals):
            for part in signal:
                nums = [num * (den // part.den) for num in part.nums]
                self._nums[:, joints.index(part.anchor), k] = self._floats(nums, self._degree + den.degree() - 1, width)
        horizon = max(30 / min([self.frame.slowest, *-self._passing.real]), 2 * last)
        horizon = min([horizon, *(100 / self._lasting.real[self._lasting.real > 0])])
        self._step = 6 / self.frame.fastest / self.density
        self._octaves = max(1, math.ceil(math.log2(horizon * self.frame.fastest / 6)))
        grid = modes.octave_grid(self._step, self.density, self._octaves)
        starts = np.array([float(joint * rate) for joint in joints])
        self._lengths = np.diff(starts)
        self._counts = [*np.searchsorted(grid, self._lengths * (1 - 1e-9)), len(grid)]
        # A joint is on the grid twice: for the limit from the left, and then for the one from the right.
        pieces = [np.append(start + grid[:count], stop) for start, stop, count in zip(starts, starts[1:], self._counts)]
        self.times = np.concatenate([*pieces, starts[-1] + grid])

    def _prepare_maps(self, maps: Sequence[Signal]) -> None:
        self._maps = []
        corners = [*self.kept, *self.frame.poles, *self.frame.zeros]
        for signal in maps:
            parts = transforms(signal, self.loops, self._zs) or [Part(ZERO, (Poly(),) * len(self.loops), Poly([1]))]
            nums, den = parts[0].nums, parts[0].den
            corners += unfolded(poles_of(den), self.frame.rate) if den.degree() else ()
            self._maps.append((self._floats(nums, self._degree + den.degree()), self._floats([den], den.degree())[0]))
        low, high = self.frame.slowest / 4, self.frame.fastest * 4
        sizes = [abs(corner) for corner in corners if corner]
        lowest, highest = min([low, *sizes]) / 30, max([high, *sizes]) * 30
        grids = [
            np.geomspace(start, stop, math.ceil(per_octave * math.log2(stop / start)) + 1)
            for start, stop, per_octave in ((lowest, low, 1), (low, high, self.density * 3 / 8), (high, highest, 1))
        ]
        self.frequencies = np.unique(np.concatenate([*grids, *([abs(x) * 1.000001] for x in corners if x.imag)]))
        self.shares = np.gradient(np.log(self.frequencies)).clip(max=0.2)  # the sparse ends count for little
        self._on_grid = self._numerators(1j * self.frequencies)
        self._fit = self._numerators(_FIT_POINTS)[:, : len(_CHANNELS)]

    def _numerators(self, points: Complexes) -> Complexes:
        """Each map times the moving poles' polynomial, as (columns, maps, points)."""
        kept = (points[:, None] - self.kept).prod(axis=1)
        vandermonde = points ** np.arange(max(max(n.shape[1], len(d)) for n, d in self._maps))[:, None]
        maps = [nums @ vandermonde[: nums.shape[1]] / (den @ vandermonde[: len(den)]) for nums, den in self._maps]
        return np.stack(maps, axis=1) / kept

    def _plant_gain(self, frequencies: Reals) -> Reals:
        """|P| on a ray off the axis, where undamped modes do not blow it up."""
        b, a = (np.polyval(side[::-1], _RAY * frequencies) for side in self._plant)
        return np.abs(b / a)

    # A controller is its poles and `free`. Those coordinates are 0 for a least-squares design with these poles, and are
    # orthonormal in its residual, so that they stay of order one wherever the poles go.

    def weights(self, points: Trials) -> Reals:
        """The weight of each of `loops` in each controller."""
        placing = modes.polynomial(points.poles)
        if not points.free.shape[1]:
            return placing
        triangle = self._least_squares(points.poles, placing, _IDEAL)
        target = points.free * triangle[:, -1, -1:] / 2 - triangle[:, :-1, -1]
        return np.hstack([placing, np.linalg.solve(triangle[:, :-1, :-1], target[..., None])[..., 0]])

    def shape(self, points: Trials) -> Complexes:
        """A sketch of each closed loop, which `imitate` reads on a grid of any order."""
        return np.tensordot(self.weights(points), self._fit, 1) / _product(_FIT_POINTS, points.poles)[:, None]

    def imitate(self, poles: Complexes, shape: Complexes) -> Reals:
        """The coordinates of the controllers with these poles that come closest to a shape."""
        placing = modes.polynomial(poles)
        ideal = self._least_squares(poles, placing, _IDEAL)
        return 2 * (ideal - self._least_squares(poles, placing, shape))[:, :-1, -1] / ideal[:, -1, -1:]

    def _least_squares(self, poles: Complexes, placing: Reals, wanted: Complexes) -> Reals:
        """The triangle R of [free loops, placed loop - wanted], weighted for the poles' bandwidth."""
        bandwidth = np.exp(np.log(np.abs(poles)).mean(axis=1))[:, None]
        error = np.sqrt(bandwidth / (_FIT_POINTS.imag + bandwidth / 20))
        effort = self._plant_gain(bandwidth) * np.ones_like(error) / 3
        weight = np.stack([error, effort, error, effort], axis=1)[:, None]
        z = _product(_FIT_POINTS, poles)[:, None]
        placed = np.tensordot(placing, self._fit[: self._moving + 1], 1) / z - wanted
        columns = np.concatenate([self._fit[self._moving + 1 :] / z[:, None], placed[:, None]], axis=1) * weight
        columns = columns[:, :, : 4 if self.two_dof else 2].reshape(*columns.shape[:2], -1)
        triangle = np.linalg.qr(np.ascontiguousarray(columns).view(float).transpose(0, 2, 1), mode="r")
        return triangle * np.sign(np.diagonal(triangle, axis1=1, axis2=2))[..., None]

    def traces(self, poles: Complexes, weights: Reals) -> Reals:
        """The signals at `times`, as (controllers, signals, times)."""
        sets, lasting, most = len(poles), len(self._lasting), max(1, _WORK_AT_ONCE // poles.shape[1] ** 3)
        checkpoint()
        if sets > most:
            return np.vstack([self.traces(poles[k : k + most], weights[k : k + most]) for k in range(0, sets, most)])
        if not self._nums.shape[2]:
            return np.zeros((sets, 0, len(self.times)))
        nodes = np.hstack([poles, np.tile(self._passing, (sets, 1))])
        nodes = np.take_along_axis(nodes, np.argsort(np.abs(nodes), axis=1), axis=1)
        nodes = np.hstack([np.tile(self._lasting, (sets, 1)), nodes])
        powers = modes.powers(nodes, self._nums.shape[3])[:, None]
        kicks = np.tensordot(weights, self._nums, 1) @ powers
        sizes = np.tensordot(np.abs(weights), np.abs(self._nums), 1) @ np.abs(powers[..., :lasting])
        states = modes.states(nodes, self._step, self.density, self._octaves)
        flows = modes.doublings(nodes, self._lengths[:, None], 1)[0] if len(self._lengths) else ()
        pieces, row, size = [], np.zeros_like(kicks[:, 0]), np.zeros_like(sizes[:, 0])
        for k, count in enumerate(self._counts):
            # The first entries weigh the modes that last. Those that cancel must not be left as round-off, to grow.
            size = size + sizes[:, k] + np.abs(row[..., :lasting])
            row = row + kicks[:, k]
            row[..., :lasting] *= np.abs(row[..., :lasting]) > _ROUND_OFF * size
            pieces.append((row @ states[:, :, :count]).real)
            if k < len(flows):
                row = row @ flows[k]
                pieces.append(row[..., -1:].real)
        return np.concatenate(pieces, axis=2)

    def gains(self, poles: Complexes, weights: Reals) -> tuple[Reals, Reals]:
        """The maps' magnitudes at `frequencies`, and at each controller's own resonances, which a grid may miss."""
        on_grid = np.tensordot(weights, self._on_grid, 1) / _product(1j * self.frequencies, poles)[:, None]
        resonances = np.sort(np.abs(poles), axis=1)
        return np.abs(on_grid), np.abs(self.transfer(poles, weights, 1j * resonances))

    def transfer(self, poles: Complexes, weights: Reals, points: Complexes) -> Complexes:
        """The maps at each controller's own points, as (controllers, maps, points)."""
        numerators = self._numerators(points.ravel()).reshape(len(self.loops), -1, *points.shape)
        return np.einsum("bc,cmbp->bmp", weights, numerators) / _product(points, poles)[:, None]

    def controller_poles(self, weights: Reals) -> Complexes:
        """The roots of each c, without those that the exact conditions force."""
        c = weights @ self._c
        companion = np.tile(np.eye(c.shape[1] - 1, k=-1), (len(c), 1, 1))
        companion[:, :, -1:] = np.nan_to_num(-c[:, :-1, None] / c[:, -1:, None]).clip(-1e100, 1e100)
        return np.linalg.eigvals(companion)

    def loop(self, point: Trials) -> RationalLoop:
        """The first controller, in exact numbers."""
        return combine(self.loops, [decimal(weight) for weight in self.weights(point)[0]])


def _product(points: Complexes, poles: Complexes) -> Complexes:
    return (points[..., None, :] - poles[:, :, None]).prod(axis=1)


def _normalised(space: ControllerSpace, rate: fmpq) -> list[RationalLoop]:
    """The space's columns, sized so that their weights are free of units."""
    placing = [combine([loop], [rate ** (space.moving - k)]) for k, loop in enumerate(space.placing)]
    top, free = placing[-1].z, []
    for loop in space.free:
        output = loop.numerator(Channel("y", "w")) or loop.numerator(Channel("y", "r"))
        low = valuation(output)
        free.append(combine([loop], [rate ** (top.degree() - low) / output[low]]))
    return placing + free
