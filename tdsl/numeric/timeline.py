"""Signals of a continuous loop on a grid of times that is fitted to them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tdsl.numeric import grids
from tdsl.numeric.arrays import Complexes, Flags, Reals
from tdsl.numeric.closed_loop import ClosedLoop, Probe
from tdsl.numeric.contour import Contour
from tdsl.numeric.controllers import Controllers
from tdsl.numeric.curves import Curve
from tdsl.numeric.factored import Factored
from tdsl.numeric.plants import FloatPlant
from tdsl.numeric.series import Points, Series
from tdsl.numeric.survey import Survey, ripples
from tdsl.numeric.transforms import Transform

MAX_WEIGHTS = 12_000_000
"""A grid stops being refined when the table that inverts the transforms has so many entries."""


@dataclass(frozen=True, eq=False)
class TimeResponse:
    """A signal without its impulses. For each candidate, its final value (or nan) and whether it has any impulse."""

    curve: Curve
    final: Reals
    impulsive: Flags


def time_span(lag: float, transforms: Sequence[Transform], last: float, tolerance: float) -> float:
    """A time past `last`, by which the modes of a loop with that longest time constant and of its inputs are gone."""
    systems = [x for transform in transforms for x in transform.systems]
    poles = np.concatenate([np.zeros(0), *(x.poles for x in systems)])
    lag = max([lag, *(1 / np.where(poles.real, np.abs(poles.real), np.abs(poles))[poles != 0])])
    settled = min([lag * (3 - math.log(tolerance)), *(10 / x.growth_rate for x in transforms if x.growth_rate)])
    return max(max((delay for x in systems for delay in x.delays), default=0) + settled, 1.25 * last)


def first_panels(found: Survey, systems: Sequence[Factored], sigma: float, top: float) -> Reals:
    """The edges that a contour starts from."""
    shifts = {path.delay for x in systems for path in x.paths if path.delay}
    own = found.edges[(found.edges > sigma) & (found.edges < found.edges[-1])]
    return grids.merged(0, top, own, grids.geometric(4 * sigma, top), *(ripples(x, 0, top) for x in shifts))


class Timeline:
    """The signals up to `horizon`, for candidates like those surveyed. No pole of theirs is to the right of `shift`."""

    def __init__(
        self,
        plant: FloatPlant,
        controllers: Controllers,
        found: Survey,
        transforms: Sequence[Transform],
        horizon: float,
        tolerance: float,
        shift: float = 0.0,
    ) -> None:
        systems = [x for transform in transforms for x in transform.systems]
        self.horizon, self.tolerance = horizon, tolerance
        self._high = max([found.high, 1 / horizon, *(x.corners.max(initial=0) for x in systems)])
        sigma = max(shift, *(transform.growth_rate for transform in transforms)) + 2 / horizon

        def evaluated(probe: Probe) -> list[Series]:
            self._loop = ClosedLoop(probe, controllers)
            return [transform.at(self._loop) for transform in transforms]

        top = grids.geometric(self._high, max(self._high / tolerance, found.edges[-1]))[-1]
        rule = Points(np.zeros((1, 0), complex), found.reach, found.depth(tolerance))
        self.contour = Contour(plant, rule, sigma, first_panels(found, systems, sigma, top), evaluated, tolerance)
        self._transforms = transforms

    def tabulate(self, marks: Sequence[float] = ()) -> None:
        """Fit the grid of times, with edges at the `marks` and wherever a signal may jump or kink."""
        contour = self.contour
        amplitudes = np.vstack([contour.amplitudes(self._terms(self._loop, x)) for x in self._transforms])
        kinks = np.append(contour.delays[contour.delays < self.horizon], self.horizon)
        steps = grids.geometric(16 / self._high, self.horizon, 3)
        after = [kink + steps[steps < gap / 4] for kink, gap in zip(kinks, np.diff(kinks))]
        known: dict[tuple[float, float], tuple[Reals, Reals]] = {}

        def too_rough(edges: Reals) -> Flags:
            panels = list(zip(edges.tolist(), edges[1:].tolist()))
            new = [k for k, panel in enumerate(panels) if panel not in known]
            weights = contour.weights(grids.nodes(edges)[new].ravel()).reshape(len(new), grids.NODES, -1)
            known.update((panels[k], (w, amplitudes @ w.T)) for k, w in zip(new, weights))
            values = np.stack([known[panel][1] for panel in panels], axis=1)
            return (grids.misfit(values) > self.tolerance * np.abs(values).max(axis=(1, 2))[:, None]).any(axis=0)

        limit = max(MAX_WEIGHTS // (contour.size * grids.NODES), 48)
        self.edges = grids.refined(grids.merged(0, self.horizon, kinks, list(marks), *after), too_rough, limit)
        self._weights = np.vstack([known[panel][0] for panel in zip(self.edges.tolist(), self.edges[1:].tolist())])

    def close(self, controllers: Controllers) -> ClosedLoop:
        return ClosedLoop(self.contour.probe, controllers)

    def response(self, loop: ClosedLoop, transform: Transform) -> TimeResponse:
        """On the grid that `tabulate` has made."""
        contour, terms = self.contour, self._terms(loop, transform)
        at_nodes = (self._weights @ contour.amplitudes(terms).T).T
        values = (at_nodes.reshape(-1, grids.NODES) @ grids.TO_STEPS).reshape(len(terms), -1, grids.STEPS + 1)
        scale, final = np.abs(at_nodes).max(axis=1), contour.final(terms)
        impulsive = np.abs(contour.impulses(terms)).max(axis=1) > 100 * scale
        # Bounds are often met exactly at the start, so that is not left to the quadrature.
        first = self._onset(terms)
        stretch = min(self.edges.searchsorted(contour.delays[first] * (1 - 1e-10)), values.shape[1] - 1)
        values[:, :stretch] = 0
        values[:, stretch, 0] = np.where(impulsive, values[:, stretch, 0], contour.jumps(terms)[:, first])
        if transform.may_not_settle:
            final = np.where(np.abs(values[:, -1, -8:].T - final).max(axis=0) <= 0.05 * scale, final, np.nan)
        return TimeResponse(Curve(self.edges, values), final, impulsive)

    def misfit(self, loop: ClosedLoop, transform: Transform, response: TimeResponse) -> Reals:
        """For each candidate, about the relative error that the grids cause, an early horizon included."""
        values = response.curve.values
        jagged = np.abs(np.diff(values, 4)).max(axis=(1, 2)) / 300
        unsettled = np.nan_to_num(np.abs(values[:, -1, -1] - response.final))
        scale = np.abs(values).max(axis=(1, 2)).clip(1e-300)
        return np.maximum(self.contour.misfit(transform.at(loop)), np.maximum(jagged, unsettled) / scale)

    def at(self, transform: Transform, times: Reals) -> Reals:
        """The surveyed candidates' signal at any times up to the horizon. It needs no grid."""
        contour, terms = self.contour, self._terms(self._loop, transform)
        amplitudes, parts = contour.amplitudes(terms), np.array_split(times, len(times) * contour.size // 400_000 + 1)
        values = np.hstack([amplitudes @ contour.weights(part).T for part in parts])
        return np.where(times < contour.delays[self._onset(terms)] * (1 - 1e-11), 0, values)

    def _terms(self, loop: ClosedLoop, transform: Transform) -> Complexes:
        return self.contour.terms(transform.at(loop), loop)

    def _onset(self, terms: Complexes) -> int:
        """The first of the contour's delays at which a signal stirs."""
        return int(terms[..., -4].any(axis=0).argmax())
