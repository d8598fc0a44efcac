"""A fixed plant in floats, as the controller sees it."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from tdsl.algebra.delayed import Quasi, Transfer
from tdsl.numeric.arrays import Complexes, Reals
from tdsl.numeric.factored import Factored
from tdsl.numeric.series import DelaySeries, Points
from tdsl.system.matrix import LinearSystem


class FloatPlant:
    """A plant in continuous time. `SampledPlant` overrides what sampling changes."""

    nyquist = math.inf
    """The highest frequency."""

    def __init__(self, process: LinearSystem) -> None:
        self.process = process

    @cached_property
    def entries(self) -> list[list[Factored]]:
        return [[Factored(entry) for entry in row] for row in self.process.entries]

    @cached_property
    def _modes(self) -> Factored:
        return Factored(Transfer(Quasi.of(1), self.process.modes))

    @cached_property
    def poles(self) -> Complexes:
        """Those of a minimal realisation, without regard to delays."""
        poles = self._modes.poles
        return poles[np.argsort(np.abs(poles))][self.process.false_zeros :]

    @cached_property
    def delays(self) -> set[float]:
        return {delay for row in (*self.entries, [self._modes]) for entry in row for delay in entry.delays}

    @cached_property
    def dead_time(self) -> float:
        """Its longest delay."""
        return max(self.delays, default=0.0)

    @cached_property
    def corners(self) -> Reals:
        """The frequencies at which it changes its course, in order."""
        return np.unique(self._own_corners())

    @cached_property
    def rate(self) -> float:
        """A frequency that is typical of it."""
        return float(np.exp(np.log(self.corners).mean())) if len(self.corners) else 1.0

    def at(self, points: Points) -> DelaySeries:
        return DelaySeries.matrix([[entry.at(points) for entry in row] for row in self.entries])

    def echoes(self, points: Points) -> DelaySeries | None:
        """Its pole function over the part of that without a delay, if it has a delay."""
        return self._modes.denominator(points) if len(self.process.modes.terms) > 1 else None

    def factor(self, s: Complexes, pole: Complexes | Reals) -> Complexes:
        """What a pole contributes to a characteristic function."""
        return s - pole

    def variable(self, name: str, s: Complexes) -> tuple[Complexes, Complexes, Complexes]:
        """A controller's variable as top/bottom, and a combination of the two that is not 0 for Re s >= 0."""
        return s, np.ones_like(s), s + self.rate

    def to_s(self, name: str, roots: Complexes) -> Complexes:
        """Roots in a controller's variable, as values of s."""
        return roots[:, np.isfinite(roots).all(axis=0)]

    def delayed(self, points: Points, values: Complexes, delay: float) -> DelaySeries:
        """A term of a controller, with its delay."""
        return points.delayed(values, delay)

    def log_slope(self, s: Complexes, pole: Complexes) -> Complexes:
        """The derivative of the logarithm of that pole's `factor`."""
        return 1 / (s - pole)

    def principal(self, s: Complexes) -> Complexes:
        """Of the values of s that stand for one pole, that of the lowest frequency."""
        return s

    def _own_corners(self) -> Reals:
        return np.concatenate([entry.corners for row in self.entries for entry in row])
