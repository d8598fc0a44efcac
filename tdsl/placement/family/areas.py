"""A bound on the integral of weight·|response|, as IAE, total variation and the worst peak are.

The window is cut into segments, on each of which the integrand is a polynomial. The sum of the sizes of the segments'
signed integrals is never above the area, and equals it once they are cut wherever the response changes sign.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from flint import arb_mat, fmpq, fmpq_mat
from numpy.polynomial import chebyshev
from sympy import Basic

from tdsl.algebra.errors import LimitExceeded
from tdsl.algebra.numbers import ZERO, dyadic
from tdsl.numeric import grids
from tdsl.numeric.arrays import Reals
from tdsl.placement.family.bounds import AffineForm, Cone
from tdsl.placement.family.modal import ModalResponse, floats

MAX_SEGMENTS = 400
"""The most segments, of four radians each, until the integrand has died out."""

_RADIANS = 4.0
_NEGLIGIBLE = math.log(1e-9)
NODES = chebyshev.chebpts1(16)
TO_SERIES = np.linalg.inv(chebyshev.chebvander(NODES, len(NODES) - 1))
_BETWEEN = chebyshev.chebvander(np.cos(np.linspace(0, np.pi, 65)), len(NODES) - 1)

LEAST_SIZE = 1e-3
"""The least unit of a segment's slack. One that cost next to nothing would be driven past the solver's accuracy."""

MEANS = np.array([0.0 if k % 2 else 1 / (1 - k * k) for k in range(len(NODES))])
"""The mean of each Chebyshev polynomial on [-1, 1]."""


@dataclass(frozen=True, eq=False)
class AreaIntegrand:
    """weight·response, in segments between `edges`. They are values of τ, from `start` to no later than `stop`."""

    response: ModalResponse
    weight: ModalResponse | None
    start: fmpq
    stop: fmpq | None
    edges: Reals

    @staticmethod
    def over(
        response: ModalResponse, weight: ModalResponse | None, start: fmpq, stop: fmpq | None, unit: float
    ) -> "AreaIntegrand":
        """Segments follow the fastest mode that still counts beside `unit`, a typical area."""
        speeds = np.abs(response.poles) + (0 if weight is None else np.abs(weight.poles).max())
        low, high = 0.1 / response.paces.max(), 1e9 / response.paces.min()
        times = float(start) + low * grids.geometric(1, high / low, 0.18)
        logs = response.log_sizes(times) + (response.slowest * times + np.log(times / unit))[:, None]
        if weight is not None:
            logs += (weight.log_sizes(times).max(axis=1) + weight.slowest * times)[:, None]
        deaths = np.where(logs > _NEGLIGIBLE, np.roll(times, -1)[:, None], times[0]).max(axis=0)
        edges, end = [float(start)], min(deaths.max(), math.inf if stop is None else float(stop))
        while edges[-1] < end and len(edges) <= MAX_SEGMENTS:
            alive = deaths > edges[-1]
            crowd = response.crowding @ alive
            speed = max(speeds[alive].max(), 0.7 * crowd / math.sqrt(1 + crowd * edges[-1]), 1e-300)
            edges.append(min(edges[-1] + _RADIANS / speed, end))
        if edges[-1] < end:
            raise LimitExceeded(
                f"an integral of an absolute value lasts for over {MAX_SEGMENTS * _RADIANS:g} radians of its modes: "
                "damp the poles more, or end its window sooner"
            )
        return AreaIntegrand(response, weight, start, stop, np.array(edges))

    @cached_property
    def series(self) -> Reals:
        """Its Chebyshev coefficients on each segment, times that one's length, as (segments, terms, (1, x))."""
        lengths = np.diff(self.edges)[:, None]
        times = self.edges[:-1, None] + lengths * (NODES + 1) / 2
        scales = np.repeat(lengths, len(NODES))[:, None]
        scales = scales if self.weight is None else scales * self.weight.values(times.ravel())
        return TO_SERIES @ (scales * self.response.values(times.ravel())).reshape(
            *times.shape, self.response.basis.ncols()
        )

    def cut_at(self, point: Reals, tolerance: float) -> "AreaIntegrand":
        """With an edge wherever it changes sign at that (1, x), if more than `tolerance` of area is at stake."""
        series = self.series @ point
        values, edges = series @ _BETWEEN.T, [self.edges]
        for k in np.flatnonzero(np.minimum(values.max(axis=1), -values.min(axis=1)) > tolerance):
            roots = chebyshev.chebroots(chebyshev.chebtrim(series[k], 1e-13 * np.abs(series[k]).max()))
            inside = roots.real[(roots.imag == 0) & (np.abs(roots) < 1 - 1e-9)]
            edges.append(self.edges[k] + (self.edges[k + 1] - self.edges[k]) * (inside + 1) / 2)
        return replace(self, edges=np.unique(np.concatenate(edges)))

    def balls(self, bits: int) -> arb_mat:
        """Enclosures of the signed integral over each segment, as rows on (1, x)."""
        inner = [edge for edge in map(dyadic, self.edges[1:]) if self.stop is None or edge < self.stop]
        edges = [self.start, *(edge for edge in inner if edge > self.start), self.stop]
        weight = None if self.weight is None else self.weight.expansion
        return self.response.expansion.integrals(edges, bits, weight) * arb_mat(self.response.basis)


@dataclass(frozen=True)
class Impulse:
    """One at `time`, of the size `row` · (1, x). `weight` is in the time since then."""

    time: fmpq
    row: fmpq_mat
    weight: ModalResponse | None

    def balls(self, bits: int) -> arb_mat:
        return arb_mat(self.row) * (1 if self.weight is None else self.weight.balls([ZERO], bits)[0, 0])


@dataclass(frozen=True, eq=False)
class AreaBound:
    """area/unit <= head · (1, x). `limit` is the bound in the user's units. The segments may be cut for a `point`."""

    source: Basic | None
    integrands: tuple[AreaIntegrand, ...]
    impulses: tuple[Impulse, ...]
    unit: float
    head: Reals
    limit: AffineForm
    point: Reals | None = None

    @cached_property
    def series(self) -> Reals:
        """That of every segment, in units. An impulse is a segment on which the integrand is constant."""
        constant = np.eye(len(NODES), 1)
        impulses = [constant * floats(each.balls(128)) for each in self.impulses]
        blocks = [np.reshape(impulses, (-1, len(NODES), len(self.head))), *(x.series for x in self.integrands)]
        return np.concatenate(blocks) / self.unit

    @property
    def windows(self) -> list[tuple[float, float]]:
        """The start and stop of every segment, in t."""
        segments = (pair for x in self.integrands for pair in pairwise((x.edges + float(x.response.origin)).tolist()))
        return [*((float(each.time),) * 2 for each in self.impulses), *segments]

    def cut_at(self, x: Reals, tolerance: float = 1e-12) -> "AreaBound":
        point = np.append(1.0, x[: len(self.head) - 1])
        integrands = tuple(each.cut_at(point, tolerance * self.unit) for each in self.integrands)
        return replace(self, integrands=integrands, point=point)

    def slack(self, x: Reals) -> float:
        """By how much the bound holds at x, as far as these segments can tell."""
        point = np.append(1.0, x[: len(self.head) - 1])
        return float(self.head @ point - np.abs(MEANS @ self.series @ point).sum())

    def relaxed(self, first: int) -> tuple[Cone, Cone]:
        """A necessary condition, with a variable for each segment from the column `first` on.

        One cone bounds their sum, and the other keeps each above the size of its segment's integral.
        """
        rows = MEANS @ self.series
        sizes = np.maximum(np.linalg.norm(rows, axis=1), LEAST_SIZE)
        rows, own = np.pad(rows / sizes[:, None], ((0, 0), (0, first - len(self.head)))), np.eye(len(rows))
        total = np.append(np.pad(self.head, (0, first - len(self.head))), -sizes)
        return Cone(self.source, "nonneg", total[None]), Cone(None, "nonneg", np.block([[rows, own], [-rows, own]]))
