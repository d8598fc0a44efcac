"""The closed-loop maps of many candidates, at many complex frequencies.

With c·u = f·r - d·(y + n), the loop is solved by the inverse of one matrix, c + d·P.
"""

from __future__ import annotations

from functools import cached_property
from typing import Protocol

import numpy as np

from tdsl.numeric.arrays import Complexes, Reals
from tdsl.numeric.controllers import Coefficients, Controllers
from tdsl.numeric.plants import FloatPlant
from tdsl.numeric.series import DelaySeries, Points, determinant, logarithm
from tdsl.system.loop import Channel


class Fixed(Protocol):
    """A system that does not depend on the controller."""

    def at(self, points: Points) -> DelaySeries: ...


class Evaluator(Protocol):
    """A transform that does."""

    def at(self, loop: ClosedLoop) -> DelaySeries: ...


class FrequencyProbe:
    """Points, with all that is the same there for every candidate."""

    def __init__(self, plant: FloatPlant, points: Points) -> None:
        self.plant, self.points = plant, points
        self._logs: dict[tuple[str, int], Complexes] = {}
        self._fixed: dict[Fixed, DelaySeries] = {}
        self._powers: dict[tuple[str, int], Complexes] = {}

    @cached_property
    def process(self) -> DelaySeries:
        return self.plant.at(self.points)

    def log_open(self, variable: str, degree: int) -> Complexes:
        """The logarithm of the plant's pole function, times the polynomial that `polynomial` divides by."""
        if (variable, degree) not in self._logs:
            plant, s, echoes = self.plant, self.points.s, self.plant.echoes(self.points)
            logs = logarithm(plant.factor(s[..., None], plant.poles)).sum(axis=-1)
            logs += degree * logarithm(plant.variable(variable, s)[2])
            self._logs[variable, degree] = logs if echoes is None else logs + logarithm(echoes.terms[0.0][0, 0])
        return self._logs[variable, degree]

    def fixed(self, system: Fixed) -> DelaySeries:
        if system not in self._fixed:
            self._fixed[system] = system.at(self.points)
        return self._fixed[system]

    def polynomial(self, entry: Coefficients, variable: str, degree: int) -> DelaySeries:
        """An entry of a controller, over a stable polynomial of that degree, which keeps it from overflowing."""
        if (variable, degree) not in self._powers:
            top, bottom, size = (x[:, None] for x in self.plant.variable(variable, self.points.s))
            k = np.arange(degree + 1)[:, None]
            self._powers[variable, degree] = (top / size) ** k * (bottom / size) ** (degree - k)
        powers = self._powers[variable, degree]
        terms = []
        for delay, p in entry.items():
            values = p @ powers[0, : p.shape[1]] if len(powers) == 1 else (p[:, None] @ powers[:, : p.shape[1]])[:, 0]
            terms.append(self.plant.delayed(self.points, values[None, None], delay))
        return terms[0] if len(terms) == 1 else DelaySeries.total(terms)


class ClosedLoop:
    """Each map is computed when it is first asked for."""

    def __init__(self, probe: FrequencyProbe, controllers: Controllers) -> None:
        self.probe, self.controllers = probe, controllers
        self.shape = (len(controllers), probe.points.s.shape[1])
        self._maps: dict[str, DelaySeries] = {}
        self._signals: dict[Evaluator, DelaySeries] = {}

    @cached_property
    def c(self) -> DelaySeries:
        dens = self.controllers.c
        return self._matrix(tuple(tuple(c if i == k else {} for k in range(len(dens))) for i, c in enumerate(dens)))

    @cached_property
    def d(self) -> DelaySeries:
        return self._matrix(self.controllers.d)

    @cached_property
    def feedback(self) -> DelaySeries:
        """d·P."""
        return self.d @ self.probe.process

    @cached_property
    def difference(self) -> DelaySeries:
        return self.c + self.feedback

    @cached_property
    def inverse(self) -> DelaySeries:
        return self.difference.inverse(self.probe.points.depth)

    def evaluate(self, signal: Evaluator) -> DelaySeries:
        if signal not in self._signals:
            self._signals[signal] = signal.at(self)
        return self._signals[signal]

    def channel(self, channel: Channel) -> DelaySeries:
        return self.map(channel.name).entry(channel.row, channel.column)

    def map(self, name: str) -> DelaySeries:
        """The matrix from one port to another, such as "yr"."""
        if name not in self._maps:
            self._maps[name] = self._map(name)
        return self._maps[name]

    def _map(self, name: str) -> DelaySeries:
        plant, sensors = self.probe.process, len(self.controllers.d[0])
        match name:
            case "ur":
                return self.inverse @ self._matrix(self.controllers.f)
            case "un":
                return self.inverse @ -self.d
            case "uw":
                return self.map("un")
            case "ud":
                return self.inverse @ -self.feedback
            case "yr" | "yn":
                return plant @ self.map("u" + name[1])
            case "yd":
                return plant @ (self.inverse @ self.c)
            case "yw" if sensors == len(self.controllers.c) == 1:
                return self.inverse @ self.c
            case "yw":
                return self.map("yn") + DelaySeries({0.0: np.eye(sensors, dtype=complex)[:, :, None, None]})
        raise KeyError(name)

    def log_characteristic(self) -> Complexes:
        """Of the function whose zeros are the closed-loop poles, as (candidates, points), with its delays folded."""
        probe, controllers = self.probe, self.controllers
        value, degree = determinant(self.difference.terms[0.0]), sum(controllers.degrees)
        if controllers.poles is not None:
            degree = max(p.shape[1] for p in controllers.poles.values()) - 1
            poles = probe.polynomial(controllers.poles, controllers.variable, degree)
            value = value * poles.terms[0.0][0, 0] / determinant(self.c.terms[0.0])
        return self.for_each(logarithm(value) + probe.log_open(controllers.variable, degree))

    def echo(self) -> Reals:
        """The share of a signal that comes back from a trip round the delays, where those are not folded."""
        echoes = self.probe.plant.echoes(self.probe.points)
        return self.for_each(self.difference.echo() + (0 if echoes is None else echoes.echo()))

    def for_each(self, values: Complexes) -> Complexes:
        """With a row for each candidate, where one row stood for all."""
        return values if values.shape == self.shape else np.broadcast_to(values, self.shape)

    def _matrix(self, rows: tuple[tuple[Coefficients, ...], ...]) -> DelaySeries:
        variable, degrees = self.controllers.variable, self.controllers.degrees
        return DelaySeries.matrix(
            [[self.probe.polynomial(x, variable, n) for x in row] for row, n in zip(rows, degrees)]
        )
