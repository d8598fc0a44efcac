"""The inverse Laplace transform, along the line Re s = σ, by Filon's method.

x(t) = exp(σt)/π · Re ∫ X(σ + jω)·exp(jωt) dω. On each panel X is a polynomial, whose product with exp(jωt) is
integrated exactly: a Legendre polynomial gives a spherical Bessel function. So the panels depend on X alone, however
late t is. Where a delay τ is kept apart, its term is inverted at t - τ, and so its jump or kink is exact. Past the last
panel each term is a + b/s: an impulse, which is left out, and a jump.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy.special import sici

from tdsl.numeric import grids
from tdsl.numeric.arrays import Complexes, Flags, Reals
from tdsl.numeric.closed_loop import ClosedLoop, FrequencyProbe
from tdsl.numeric.grids import NODES
from tdsl.numeric.plants import FloatPlant
from tdsl.numeric.series import DelaySeries, Points
from tdsl.numeric.survey import AxisSurvey

Transforms = Callable[[FrequencyProbe], list[DelaySeries]]
"""The scalar transforms that a contour is fitted to."""

_MAX_PANELS = 3000
_CIRCLE = np.exp(1j * np.pi * np.array([1, 3, 5]) / 6) / 8
_TO_AMPLITUDES = grids.TO_LEGENDRE * 1j ** np.arange(NODES)


class Contour:
    """Panels on which the transforms are within `tolerance` of polynomials, split from `edges`.

    Every pole is at least `clearance` left of the line. Its `probe` has the panels' nodes, then the last edge, and
    then the upper half of a small circle round s = 0.
    """

    def __init__(
        self,
        plant: FloatPlant,
        found: AxisSurvey,
        sigma: float,
        clearance: float,
        edges: Reals,
        transforms: Transforms,
        tolerance: float,
    ) -> None:
        self.sigma, self.is_band = sigma, plant.nyquist < math.inf
        terms: list[tuple[float, Reals]] = []

        def too_rough(edges: Reals) -> Flags:
            s = np.concatenate([sigma + 1j * np.append(grids.nodes(edges), edges[-1]), sigma * _CIRCLE])
            self.edges, self.probe = edges, FrequencyProbe(plant, Points(s[None], found.reach, found.depth(tolerance)))
            terms.clear()
            rough = np.zeros(len(edges) - 1, bool)
            for series in transforms(self.probe):
                if series.terms:
                    sizes, misfits = self._shares(series)
                    terms.extend(zip(series.terms, sizes.max(axis=1)))
                    rough |= misfits.max(axis=0) > tolerance
            return rough & (np.diff(edges) > clearance / 8)  # on a narrower panel, any misfit is round-off

        grids.refined(edges, too_rough, _MAX_PANELS)
        needed: dict[float, Flags] = {0.0: np.ones(len(self.edges) - 1, bool)}
        for delay, sizes in terms:
            needed[delay] = needed.get(delay, False) | (sizes > tolerance / 30)
        self.delays = np.array(sorted(delay for delay in needed if needed[delay].any()))
        self._blocks = np.nonzero(np.array([needed[delay] for delay in self.delays]))

    @property
    def size(self) -> int:
        """The number of `amplitudes`."""
        return 2 * (len(self._blocks[0]) * NODES + len(self.delays))

    def misfit(self, series: DelaySeries) -> Reals:
        """For each candidate, about the relative error that the panels cause."""
        return self._shares(series)[1].max(axis=1) if series.terms else np.zeros(1)

    def _shares(self, series: DelaySeries) -> tuple[Reals, Reals]:
        """The size of each term on each panel, and the misfit of them all, against the greatest size so far."""
        values = grids.by_panel(np.stack(np.broadcast_arrays(*series.terms.values()))[:, 0, 0, :, :-4])
        widths = np.diff(self.edges)
        sizes = np.abs(values).max(axis=3) * widths
        scale = np.maximum.accumulate(sizes.max(axis=0), axis=1).clip(1e-300)
        return np.fmax(sizes / scale, 0), np.fmax(grids.misfit(values).sum(axis=0) * widths / scale, 0)

    def terms(self, series: DelaySeries, loop: ClosedLoop) -> Complexes:
        """A scalar transform as (candidates, delays, points), which is what the methods below take."""
        count = max([loop.shape[0], *(values.shape[2] for values in series.terms.values())])
        return series.stacked(self.delays.tolist(), (count, loop.shape[1]))

    def final(self, terms: Complexes) -> Reals:
        """The residue at s = 0."""
        return (terms[:, 0, -3:] @ _CIRCLE).real * (self.sigma / 3)

    def impulses(self, terms: Complexes) -> Complexes:
        """Each term at the last edge, times that frequency. Without an impulse, it is of the size of the jump."""
        return terms[..., -4] * self.edges[-1]

    def is_improper(self, terms: Complexes) -> bool:
        """Whether they grow with frequency, as the derivative of an impulse does."""
        return bool(np.abs(terms[..., -4]).max() > 1.5 * np.abs(terms[..., -4 - 2 * NODES]).max())

    def jumps(self, terms: Complexes) -> Reals:
        """The jump at each of `delays`."""
        return -self.impulses(terms).imag * np.exp(self.sigma * self.delays)

    def amplitudes(self, terms: Complexes) -> Reals:
        """A row for each candidate, whose product with `weights` is its signal."""
        blocks = grids.by_panel(terms[..., :-4])[:, self._blocks[0], self._blocks[1]]
        legendre = (blocks.reshape(-1, NODES) @ _TO_AMPLITUDES).reshape(len(terms), -1)
        return np.hstack([legendre, self.impulses(terms)]).view(float)

    def weights(self, times: Reals) -> Reals:
        """A row for each time. At a jump it gives the limit from the right."""
        lags = times[:, None] - self.delays
        lags[np.abs(lags) < 1e-11 * self.delays] = 0
        term, panel = self._blocks
        half, top = np.diff(self.edges)[panel] / 2, self.edges[-1]
        growth = np.exp(self.sigma * times)[:, None] / np.pi
        phases = np.exp(-1j * (self.edges[panel] + half) * lags[:, term]) * (2 * half * growth)
        weights = np.zeros((len(times), self.size // 2), complex)
        bessel = _spherical_bessel(half * lags[:, term]).transpose(1, 2, 0)
        weights[:, : -len(self.delays)] = (bessel * phases[..., None]).reshape(len(times), -1)
        if not self.is_band:
            step = np.where(lags >= 0, np.pi / 2, -np.pi / 2) - sici(top * lags)[0]
            weights[:, -len(self.delays) :] = -(np.sinc(top * lags / np.pi) + 1j * step) * growth
        return weights.view(float)


_ORDERS, _POWERS = np.arange(NODES), 22
_SERIES = np.zeros((NODES, _POWERS))
for _n in range(NODES):
    for _k in range(_POWERS - _n // 2):
        _SERIES[_n, _k + _n // 2] = (-0.5) ** _k / math.factorial(_k) / math.prod(range(1, 2 * (_n + _k) + 2, 2))


def _spherical_bessel(x: Reals) -> Reals:
    """The orders below NODES, along a new first axis. SciPy's function takes thirty times as long."""
    values = np.empty((NODES, *x.shape))
    small = np.abs(x) < 6
    inverse = 1 / np.where(small, 1, x)
    values[0] = np.sin(x) * inverse
    values[1] = (values[0] - np.cos(x)) * inverse
    for n in range(1, NODES - 1):
        values[n + 1] = (2 * n + 1) * inverse * values[n] - values[n - 1]
    near = x[small]
    powers, square = np.ones((_POWERS, len(near))), (near * near).clip(1e-14)
    for k in range(1, _POWERS):
        np.multiply(powers[k - 1], square, out=powers[k])
    series = _SERIES @ powers
    series[1::2] *= near
    values[:, small] = series
    return values
