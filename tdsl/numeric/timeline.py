"""Signals on a grid of times that is fitted to them."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tdsl.algebra.errors import SpecError
from tdsl.numeric import grids
from tdsl.numeric.arrays import Complexes, Flags, Reals
from tdsl.numeric.closed_loop import ClosedLoop, Evaluator, FrequencyProbe
from tdsl.numeric.contour import Contour
from tdsl.numeric.controllers import Controllers
from tdsl.numeric.curves import Curve
from tdsl.numeric.plants import FloatPlant
from tdsl.numeric.series import DelaySeries, Points
from tdsl.numeric.survey import AxisSurvey, ripples
from tdsl.numeric.transforms import SignalTransform

MAX_WEIGHTS = 8_000_000
"""A grid stops being refined when the table that inverts the transforms has so many entries."""

_CIRCLE = np.exp(2j * np.pi * np.arange(12) / 12)
_TO_NODES = np.linalg.pinv(grids.TO_STEPS)


@dataclass(frozen=True, eq=False)
class TimeResponse:
    """A signal without its impulses. For each candidate, its final value (or nan) and whether it has any impulse."""

    curve: Curve
    final: Reals
    impulsive: Flags

    def unsettled(self) -> Reals:
        """For each candidate, how far the curve ends from its final value, as a share of its size."""
        values = self.curve.values
        return np.fmax(np.abs(values[:, -1, -1] - self.final) / np.abs(values).max(axis=(1, 2)), 0)


def time_span(lag: float, transforms: Sequence[SignalTransform], last: float, growth: float, tolerance: float) -> float:
    """A time past `last`, by which the modes of a loop with that longest time constant and of its inputs are gone."""
    systems = [x for transform in transforms for x in transform.systems]
    poles = np.concatenate([np.zeros(0), *(x.poles for x in systems)])
    lag = max([lag, *(1 / np.where(poles.real, np.abs(poles.real), np.abs(poles))[poles != 0])])
    settled = min(lag * (3 - math.log(tolerance)), 10 / growth if growth else math.inf)
    return max(max((delay for x in systems for delay in x.delays), default=0) + settled, 1.25 * last)


class Timeline(ABC):
    """The signals up to `horizon`, for candidates like those surveyed. None may grow faster than exp(shift·t)."""

    edges: Reals

    def __init__(
        self,
        plant: FloatPlant,
        controllers: Controllers,
        found: AxisSurvey,
        transforms: Sequence[SignalTransform],
        horizon: float,
        tolerance: float,
        shift: float = 0.0,
    ) -> None:
        systems = [x for transform in transforms for x in transform.systems]
        self.plant, self.controllers, self.tolerance = plant, controllers, tolerance
        self._high = max([found.high, 1 / horizon, *(x.corners.max(initial=0) for x in systems)])
        self.horizon, top = self._extent(horizon, max(self._high / tolerance, found.edges[-1]))
        self._evaluators = {transform: self._evaluator(plant, transform) for transform in transforms}
        sigma = shift + 2 / self.horizon

        def evaluated(probe: FrequencyProbe) -> list[DelaySeries]:
            self._loop = ClosedLoop(probe, controllers)
            return [self._loop.evaluate(evaluator) for evaluator in self._evaluators.values()]

        shifts = {path.delay for x in systems for path in x.paths if path.delay}
        own = found.edges[(found.edges > sigma) & (found.edges < found.edges[-1])]
        edges = grids.merged(0, top, own, grids.geometric(4 * sigma, top), *(ripples(x, 0, top) for x in shifts))
        self.contour = Contour(plant, found, sigma, 2 / self.horizon, edges, evaluated, tolerance)

    @classmethod
    def growth(cls, plant: FloatPlant, controllers: Controllers, transform: SignalTransform) -> float:
        """The rate at which its inputs and filters make a signal grow.

        The loop may cancel their poles, as it does in the filter that gives a state of an unstable plant.
        """
        for pole in sorted({p for poles in transform.lasting for p in poles if p.real > 0}, key=lambda p: -p.real):
            probe = FrequencyProbe(plant, Points(pole + pole.real * _CIRCLE[None] / 100))
            for values in ClosedLoop(probe, controllers).evaluate(cls._evaluator(plant, transform)).terms.values():
                negative_powers = np.abs(values @ np.vander(_CIRCLE, 4, increasing=True)[:, 1:])
                if negative_powers.max() > 1e-7 * np.abs(values).max():
                    return float(pole.real)
        return 0.0

    @property
    def kinks(self) -> Reals:
        """The times at which a signal may jump or turn a corner, apart from the samples."""
        return self.contour.delays[self.contour.delays < self.horizon]

    def close(self, controllers: Controllers) -> ClosedLoop:
        return ClosedLoop(self.contour.probe, controllers)

    @abstractmethod
    def tabulate(self, marks: Sequence[float] = ()) -> None:
        """Fit the grid of times. It has edges wherever a signal may jump or kink, and at the `marks` if it can."""

    @abstractmethod
    def response(self, loop: ClosedLoop, transform: SignalTransform) -> TimeResponse:
        """On that grid."""

    @abstractmethod
    def misfit(self, loop: ClosedLoop, transform: SignalTransform, response: TimeResponse) -> Reals:
        """For each candidate, about the relative error that the contour and that grid cause."""

    @abstractmethod
    def at(self, transform: SignalTransform, times: Reals) -> Reals:
        """The signal of the one candidate surveyed, at any times from 0 to the horizon. It needs no grid."""

    @abstractmethod
    def _extent(self, horizon: float, high: float) -> tuple[float, float]:
        """The last time and the highest frequency, given those that are wanted."""

    @staticmethod
    @abstractmethod
    def _evaluator(plant: FloatPlant, transform: SignalTransform) -> Evaluator:
        """What the contour is fitted to."""

    def _terms(self, loop: ClosedLoop, evaluator: Evaluator) -> Complexes:
        return self.contour.terms(loop.evaluate(evaluator), loop)

    def _in_parts(self, times: Reals) -> list[Reals]:
        """Few enough in each for their weights to fit in a cache."""
        return np.array_split(times, min(len(times) * self.contour.size // 600_000 + 1, len(times)))

    @staticmethod
    def _response(transform: SignalTransform, curve: Curve, final: Reals, impulsive: Flags) -> TimeResponse:
        if transform.may_not_settle:
            scale = np.abs(curve.values).max(axis=(1, 2))
            final = np.where(np.abs(curve.values[:, -1, -8:].T - final).max(axis=0) <= 0.05 * scale, final, np.nan)
        return TimeResponse(curve, final, impulsive)


class ContinuousTimeline(Timeline):
    def _extent(self, horizon: float, high: float) -> tuple[float, float]:
        return horizon, grids.geometric(high, high)[-1]

    @staticmethod
    def _evaluator(plant: FloatPlant, transform: SignalTransform) -> Evaluator:
        return transform

    def tabulate(self, marks: Sequence[float] = ()) -> None:
        contour = self.contour
        amplitudes = np.vstack([contour.amplitudes(self._terms(self._loop, x)) for x in self._evaluators])
        kinks = np.append(self.kinks, self.horizon)
        steps = grids.geometric(16 / self._high, self.horizon, 3)
        after = [kink + steps[steps < gap / 4] for kink, gap in zip(kinks, np.diff(kinks))]
        known: dict[tuple[float, float], tuple[Reals, Reals]] = {}

        def too_rough(edges: Reals) -> Flags:
            panels = list(zip(edges.tolist(), edges[1:].tolist()))
            new = [k for k, panel in enumerate(panels) if panel not in known]
            weights = contour.weights(grids.nodes(edges)[new].ravel()).reshape(len(new), grids.NODES, -1)
            known.update((panels[k], (w, amplitudes @ w.T)) for k, w in zip(new, weights))
            return _misfits(np.stack([known[panel][1] for panel in panels], axis=1)).max(axis=0) > self.tolerance

        limit = max(MAX_WEIGHTS // (contour.size * grids.NODES), 48)
        self.edges = grids.refined(grids.merged(0, self.horizon, kinks, list(marks), *after), too_rough, limit)
        self._weights = np.vstack([known[panel][0] for panel in zip(self.edges.tolist(), self.edges[1:].tolist())])

    def response(self, loop: ClosedLoop, transform: SignalTransform) -> TimeResponse:
        contour, terms = self.contour, self._terms(loop, transform)
        at_nodes = (self._weights @ contour.amplitudes(terms).T).T
        values = (at_nodes.reshape(-1, grids.NODES) @ grids.TO_STEPS).reshape(len(terms), -1, grids.STEPS + 1)
        impulsive = np.abs(contour.impulses(terms)).max(axis=1) > 100 * np.abs(at_nodes).max(axis=1)
        # Bounds are often met exactly at the start, so that is not left to the quadrature.
        first = self._onset(terms)
        stretch = min(self.edges.searchsorted(contour.delays[first] * (1 - 1e-10)), values.shape[1] - 1)
        values[:, :stretch] = 0
        values[:, stretch, 0] = np.where(impulsive, values[:, stretch, 0], contour.jumps(terms)[:, first])
        return self._response(transform, Curve(self.edges, values), contour.final(terms), impulsive)

    def misfit(self, loop: ClosedLoop, transform: SignalTransform, response: TimeResponse) -> Reals:
        on_panels = _misfits(response.curve.values @ _TO_NODES).max(axis=1)
        return np.maximum(self.contour.misfit(loop.evaluate(transform)), np.fmax(on_panels, response.unsettled()))

    def at(self, transform: SignalTransform, times: Reals) -> Reals:
        contour, terms = self.contour, self._terms(self._loop, transform)
        if contour.is_improper(terms):
            raise SpecError("the signal holds the derivative of an impulse: filter it, or give a smoother input")
        amplitudes = contour.amplitudes(terms)[0]
        values = np.concatenate([contour.weights(part) @ amplitudes for part in self._in_parts(times)])
        return np.where(times < contour.delays[self._onset(terms)] * (1 - 1e-11), 0, values)

    def _onset(self, terms: Complexes) -> int:
        """The first of the contour's delays at which a signal stirs."""
        return int(self.contour.impulses(terms).any(axis=0).argmax())


def _misfits(values: Reals) -> Reals:
    """Relative ones, from (signals, panels, nodes). A tail is held to more, since an integral adds up its wiggles."""
    scale = np.maximum(np.ptp(values, axis=2), 0.1 * np.abs(values).max(axis=(1, 2))[:, None])
    return np.fmax(grids.misfit(values) / scale, 0)
