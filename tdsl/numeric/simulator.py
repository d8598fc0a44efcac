"""A plant and its requirements in floats, to be read for many candidate controllers."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, reduce
from typing import assert_never

import numpy as np

from tdsl.algebra.numbers import to_float
from tdsl.algebra.polynomials import S
from tdsl.algebra.rational import Rat
from tdsl.language import spec
from tdsl.language.respond import IMPULSE, scaled
from tdsl.language.spec import Signal, Spec
from tdsl.numeric.arrays import Complexes, Flags, Reals
from tdsl.numeric.axis import Axis, AxisReadings
from tdsl.numeric.closed_loop import ClosedLoop, FrequencyProbe
from tdsl.numeric.controllers import Controllers
from tdsl.numeric.grids import STEPS
from tdsl.numeric.kinds import timeline_for
from tdsl.numeric.modal import known_function
from tdsl.numeric.plants import FloatPlant
from tdsl.numeric.poles import closed_loop_poles
from tdsl.numeric.readings import Readings
from tdsl.numeric.series import Points
from tdsl.numeric.sums import quietly
from tdsl.numeric.survey import survey
from tdsl.numeric.timeline import Timeline, TimeResponse, time_span
from tdsl.numeric.transforms import SignalTransform, by_factor, impulse_responses

Band = tuple[float, float]

_EVERYWHERE: Band = (0.0, math.inf)
_CIRCLE = np.exp(2j * np.pi * np.arange(8) / 8)


class Simulator:
    """It holds what does not depend on the controller. Any signal that the requirements speak of can be read.

    Examples
    --------
    >>> from tdsl import overshoot, s, y
    >>> from tdsl.language.statement import state
    >>> from tdsl.numeric.kinds import float_plant
    >>> statement = state(1 / (s + 1), None, [overshoot(y) <= 20])
    >>> simulator = Simulator(float_plant(statement), statement.spec())
    >>> gains = {0.0: np.array([[20.0, 3.0], [10.0, 3.0]])}
    >>> candidates = Controllers(({0.0: np.array([[0.0, 1.0]])},), ((gains,),), ((gains,),))
    >>> (clause,) = statement.spec().requirements[0].clauses
    >>> simulator.grid(candidates).read(candidates).excess(clause).max(axis=1).round(1).tolist()
    [7.3, -4.6]
    """

    def __init__(self, plant: FloatPlant, requirements: Spec) -> None:
        self.plant = plant
        self.signals: dict[tuple[Signal, bool], SignalTransform] = {}
        self.systems: dict[Signal, SignalTransform] = {}
        self.bands: dict[Band, dict[Signal, SignalTransform]] = {}
        self.marks: list[float] = []
        self.has_rms_gain = False
        self._prepare(spec.PeakGain(impulse_responses("y", "w", *[len(plant.process.entries)] * 2)))
        self.sensitivity = list(self.systems.values())
        for item in spec.leaves(requirements):
            self._prepare(item)

    @quietly
    def plant_response(self, omega: Reals) -> Complexes:
        """As (frequencies, sensors, actuators). In a sampled loop it has the hold and the delay."""
        terms, entries = self.plant.at(Points(1j * np.asarray(omega, float)[None])).terms, self.plant.process.entries
        if not terms:  # the plant is 0
            return np.zeros((len(omega), len(entries), len(entries[0])), complex)
        return terms[0.0][:, :, 0].transpose(2, 0, 1)

    @quietly
    def is_stable(self, controllers: Controllers) -> Flags:
        return survey(self.plant, controllers).stable

    @quietly
    def poles(self, controllers: Controllers, near: Complexes | None = None) -> Complexes:
        """As `closed_loop_poles` gives them."""
        return closed_loop_poles(self.plant, controllers, near)

    def grid(self, controllers: Controllers, tolerance: float = 1e-5) -> FrozenGrid:
        """Grids on which the stable ones among these candidates are read to about that relative error."""
        return FrozenGrid(self, controllers, tolerance)

    def _prepare(self, item: spec.Sign | spec.Unknown | spec.Value | spec.Primitive) -> None:
        match item:
            case spec.Unknown() | spec.PoleBound():
                pass
            case spec.PeakGain():
                for entry in (entry for row in item.entries for entry in row):
                    self.bands.setdefault(_band(item), {})[entry] = self._system(entry)
            case spec.RmsGain() | spec.Margin():
                self.bands[_EVERYWHERE][item.signal] = self._system(item.signal)
                self.has_rms_gain |= isinstance(item, spec.RmsGain)
            case spec.Residue():
                for part in by_factor(item.signal).values():
                    self._system(part)
            case spec.Sign() | spec.Energy() | spec.Area():
                self._signal(item.signal, isinstance(item, spec.Area))
                self.marks += [to_float(time) for time in (item.start, item.stop) if time]
            case spec.Value():
                self._signal(item.signal)
                self.marks += [to_float(item.time)] if item.time else []
            case spec.Excursion() | spec.LastExit() | spec.Transit() | spec.WorstPeak():
                self._signal(item.signal, isinstance(item, spec.WorstPeak))
            case _:
                assert_never(item)

    def _system(self, signal: Signal) -> SignalTransform:
        if signal not in self.systems:
            self.systems[signal] = SignalTransform(signal, in_loop=True)
        return self.systems[signal]

    def _signal(self, signal: Signal, integrated: bool = False) -> None:
        for part in by_factor(signal).values():
            if (part, integrated) not in self.signals:
                self.signals[part, integrated] = SignalTransform(scaled(part, Rat(1, S)) if integrated else part)


class FrozenGrid:
    """Grids of times and frequencies, on which readings are smooth in a candidate's coefficients.

    Each is made when it is first needed. `stable` tells which of the candidates that it was made for are.
    """

    @quietly
    def __init__(self, simulator: Simulator, controllers: Controllers, tolerance: float) -> None:
        self.simulator, self.tolerance = simulator, tolerance
        transforms = (*simulator.signals.values(), *simulator.systems.values())
        filters = [system for transform in transforms for system in transform.systems]
        self.survey = survey(simulator.plant, controllers, filters)
        self.stable = self.survey.stable
        rows = np.flatnonzero(self.stable) if self.stable.any() else np.zeros(1, int)
        self.controllers, self.lag = controllers.take(rows), float(self.survey.lag[rows].max())
        self._axes: dict[Band, Axis] = {}
        self._weights: dict[Rat, Reals] = {}

    def read(self, controllers: Controllers, values: Mapping[str, Reals | float] | None = None) -> GridReadings:
        """The readings of candidates, with a value of each unknown for each. Those of an unstable one mean nothing."""
        return GridReadings(self, controllers, values or {})

    @cached_property
    def timeline(self) -> Timeline:
        simulator, transforms = self.simulator, list(self.simulator.signals.values())
        plant, kind = simulator.plant, timeline_for(simulator.plant)
        growth = max(kind.growth(plant, self.controllers, transform) for transform in transforms)
        horizon = time_span(self.lag, transforms, max(simulator.marks, default=0), growth, self.tolerance)
        timeline = kind(plant, self.controllers, self.survey, transforms, horizon, self.tolerance, growth)
        timeline.tabulate(simulator.marks)
        return timeline

    @cached_property
    def first_poles(self) -> Complexes:
        return self.simulator.poles(self.controllers.take([0]))[0]

    def weight(self, transform: Rat) -> Reals:
        if transform not in self._weights:
            times = np.linspace(self.timeline.edges[:-1], self.timeline.edges[1:], STEPS + 1, axis=1)
            self._weights[transform] = known_function(scaled(IMPULSE, transform), times)
        return self._weights[transform]

    def axis(self, band: Band) -> Axis:
        if band not in self._axes:
            plant, systems = self.simulator.plant, list(self.simulator.bands[band].values())
            found = self.survey
            if self.simulator.has_rms_gain and plant.dead_time:  # the crests of ripples say little of their area
                found = replace(found, reach=max(found.reach, 100 / plant.dead_time))
            self._axes[band] = Axis(plant, self.controllers, found, systems, band, self.tolerance)
        return self._axes[band]


class GridReadings(Readings):
    """Each response is computed when it is first needed, and once."""

    def __init__(self, grid: FrozenGrid, controllers: Controllers, values: Mapping[str, Reals | float]) -> None:
        super().__init__(len(controllers), values)
        self.grid, self.simulator, self.controllers = grid, grid.simulator, controllers
        self._responses: dict[SignalTransform, TimeResponse] = {}
        self._axes: dict[Band, AxisReadings] = {}

    @cached_property
    @quietly
    def stable(self) -> Flags:
        """As far as the grid can tell, which it can unless the candidate is far from being `resolved`."""
        return self._on_axis().is_stable()

    @cached_property
    @quietly
    def resolved(self) -> Flags:
        """Whether the grid still fits each candidate, in all that has been read so far.

        S always counts, since it grows without bound before a loop turns unstable.
        """
        errors = [self._on_axis().misfits(self.simulator.sensitivity).max(axis=1)]
        errors += [axis.misfits().max(axis=1) for band, axis in self._axes.items() if band != _EVERYWHERE]
        for transform, response in self._responses.items():
            errors.append(self.grid.timeline.misfit(self._on_contour, transform, response))
        return reduce(np.maximum, errors) < 30 * self.grid.tolerance

    def response(self, signal: Signal, integrated: bool = False) -> TimeResponse:
        transform = self.simulator.signals[signal, integrated]
        if transform not in self._responses:
            self._responses[transform] = self.grid.timeline.response(self._on_contour, transform)
        return self._responses[transform]

    def weight(self, transform: Rat) -> Reals:
        return self.grid.weight(transform)

    def gains(self, atom: spec.PeakGain) -> Reals:
        entries = [[self.simulator.systems[x] for x in row] for row in atom.entries]
        return self._on_axis(_band(atom)).peaks(entries, atom.structured)

    def margins(self, atom: spec.Margin) -> Reals:
        return self._on_axis().margins(self.simulator.systems[atom.signal], atom.kind)

    def rms_gain(self, signal: Signal) -> Reals:
        return self._on_axis().rms_gain(self.simulator.systems[signal])

    def residue(self, signal: Signal, pole: complex) -> Complexes:
        circle = _CIRCLE / (50 * self.grid.lag)
        loop = ClosedLoop(FrequencyProbe(self.simulator.plant, Points(pole + circle[None])), self.controllers)
        return self.simulator.systems[signal].at(loop).stacked([0.0], loop.shape)[:, 0] @ circle / len(circle)

    def poles(self) -> Complexes:
        return self._poles

    @cached_property
    def _poles(self) -> Complexes:
        return self.simulator.poles(self.controllers, self.grid.first_poles)

    @cached_property
    def _on_contour(self) -> ClosedLoop:
        return self.grid.timeline.close(self.controllers)

    def _on_axis(self, band: Band = _EVERYWHERE) -> AxisReadings:
        if band not in self._axes:
            self._axes[band] = AxisReadings(self.grid.axis(band), self.controllers)
        return self._axes[band]


def _band(atom: spec.PeakGain) -> Band:
    if atom.band is None:
        return _EVERYWHERE
    return to_float(atom.band[0]), math.inf if atom.band[1] is None else to_float(atom.band[1])
