"""Coordinates for the controllers of one order: their poles, and further ones that stay of order one.

The further ones are 0 for a least-squares design with those poles, and are orthonormal in its residual.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np
from flint import fmpq

from tdsl.algebra.numbers import decimal
from tdsl.algebra.polynomials import Poly, valuation
from tdsl.algebra.rational import Rat
from tdsl.language.respond import IMPULSE, closed_loop
from tdsl.language.spec import Spec
from tdsl.numeric import grids, modes
from tdsl.numeric.arrays import Complexes, Reals
from tdsl.numeric.known_poles import FamilyGrid, LoopFamily, coefficients, unfolded
from tdsl.placement.family.subspace import transforms
from tdsl.placement.search.frame import OFF_AXIS, Frame
from tdsl.placement.search.space import ControllerSpace, combine
from tdsl.system.loop import Channel
from tdsl.system.rational import RationalLoop

SENSITIVITY, NOISE_GAIN, TRACKING, EFFORT, ERROR = range(5)
"""The grid's first maps are S, CS, and those from r to y and to u. With two paths, the next is r to e."""

_FIT_POINTS = 0.013j * grids.geometric(1, 5900, 0.597)
_IDEAL = np.array([[0.0], [0.0], [1.0], [0.0]])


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


class ControllerChart:
    """From trials to loops, and the `grid` on which a Spec is read for them."""

    def __init__(self, frame: Frame, space: ControllerSpace, spec: Spec, marks: Sequence[fmpq], steps: int) -> None:
        rate, loops = frame.rate, _normalised(space, frame.rate)
        self.loops, self.two_dof = loops, any(loop.f != loop.d for loop in loops)
        transform = partial(transforms, loops=loops, zs=[loop.z for loop in loops])
        kept, corners = unfolded(space.kept, rate), np.array(frame.poles + frame.zeros, complex)
        family = LoopFamily(transform, len(loops), space.moving, rate, kept, corners, frame.slowest, frame.fastest)
        maps = [*map(closed_loop, ("yw", "un", "yr", "ur")), *[IMPULSE + closed_loop("yr", Rat(-1))] * self.two_dof]
        self.grid = FamilyGrid(family, spec, maps, marks, steps)
        fit = self.grid.axis.numerators(_FIT_POINTS)[:, : ERROR if self.two_dof else TRACKING]
        self._placing, self._free = np.split(fit, [space.moving + 1])
        order = loops[0].a.degree()
        self._plant = coefficients([loops[0].b, loops[0].a], rate, order, order + 1)
        self.effort_unit = 1 / float(self._plant_gain(np.ones(1))[0])
        shared = reduce(Poly.gcd, (loop.c for loop in loops), Poly())
        order = space.order - shared.degree()
        self._dens = coefficients([loop.c // shared for loop in loops], rate, order, order + 1)

    def weights(self, points: Trials) -> Reals:
        """The weight of each of `loops` in each controller."""
        placing = modes.polynomial(points.poles)
        if not points.free.shape[1]:
            return placing
        triangle = self._least_squares(points.poles, placing, _IDEAL)
        target = points.free * triangle[:, -1, -1:] / 2 - triangle[:, :-1, -1]
        return np.hstack([placing, np.linalg.solve(triangle[:, :-1, :-1], target[..., None])[..., 0]])

    def loop(self, point: Trials) -> RationalLoop:
        """The first controller, in exact numbers."""
        return combine(self.loops, [decimal(weight) for weight in self.weights(point)[0]])

    def controller_poles(self, weights: Reals) -> Complexes:
        """The roots of each c, without those that the exact conditions force."""
        c = weights @ self._dens
        companion = np.zeros((len(c), 1, 1)) + np.eye(c.shape[1] - 1, k=-1)
        companion[:, :, -1:] = np.fmax(np.fmin(-c[:, :-1, None] / c[:, -1:, None], 1e100), -1e100)
        return np.linalg.eigvals(companion)

    def shape(self, point: Trials) -> Complexes:
        """A sketch of a closed loop, which `imitate` reads in a chart of any order."""
        return self.grid.axis.at(point.poles, self.weights(point), _FIT_POINTS[None])[0, :ERROR]

    def imitate(self, poles: Complexes, shape: Complexes) -> Reals:
        """The coordinates of the controllers with these poles that come closest to a shape."""
        placing = modes.polynomial(poles)
        ideal = self._least_squares(poles, placing, _IDEAL)
        return 2 * (ideal - self._least_squares(poles, placing, shape))[:, :-1, -1] / ideal[:, -1, -1:]

    def _least_squares(self, poles: Complexes, placing: Reals, wanted: Complexes) -> Reals:
        """The triangle R of [free loops, placed loop - wanted], weighted for the poles' bandwidth."""
        sets, (count, maps, points) = len(poles), self._free.shape
        bandwidth = np.exp(np.log(np.abs(poles)).sum(axis=1) / poles.shape[1])
        weight = np.empty((sets, maps, points))
        weight[:, ::2] = np.sqrt(bandwidth[:, None] / (_FIT_POINTS.imag + bandwidth[:, None] / 20))[:, None]
        weight[:, 1::2] = self._plant_gain(bandwidth)[:, None, None] / 3
        over_z = weight / modes.characteristic(poles, _FIT_POINTS)[:, None]
        placed = (placing @ self._placing.reshape(len(self._placing), -1)).reshape(weight.shape)
        columns = np.concatenate([self._free * over_z[:, None], (placed * over_z - wanted[:maps] * weight)[:, None]], 1)
        triangle = np.linalg.qr(columns.reshape(sets, count + 1, -1).view(float).transpose(0, 2, 1), mode="r")
        return triangle * np.sign(np.diagonal(triangle, axis1=1, axis2=2))[..., None]

    def _plant_gain(self, frequencies: Reals) -> Reals:
        b, a = np.abs(self._plant @ (OFF_AXIS * frequencies) ** np.arange(self._plant.shape[1])[:, None])
        return b / a


def _normalised(space: ControllerSpace, rate: fmpq) -> list[RationalLoop]:
    """The space's columns, sized so that their weights are free of units."""
    placing = [combine([loop], [rate ** (space.moving - k)]) for k, loop in enumerate(space.placing)]
    top, free = placing[-1].z, []
    for loop in space.free:
        output = loop.numerator(Channel("y", "w")) or loop.numerator(Channel("y", "r"))
        low = valuation(output)
        free.append(combine([loop], [rate ** (top.degree() - low) / output[low]]))
    return placing + free
