"""What makes one loop gentler than another, in the frame's units."""

import numpy as np

from tdsl.placement.search.bench import EFFORT, NOISE_GAIN, SENSITIVITY
from tdsl.placement.search.modes import Reals
from tdsl.placement.search.readings import Readings

_MS_AIM = 1.88  # a little below what the fixed-pole design asks, which would otherwise have to spend its slack
_DAMPED, _SLOW, _FAST = 0.6, 0.3, 4.0
_NEGLIGIBLE_GAIN = 0.3


def harshness(readings: Readings) -> Reals:
    """A smooth sum of logarithms: of the gains to u and of the sensitivity, and of poles slow, fast or undamped."""
    bench, poles = readings.bench, readings.points.poles
    cubes = readings.gains[:, [NOISE_GAIN, EFFORT, SENSITIVITY]] / [[bench.effort_unit], [bench.effort_unit], [1.0]]
    cubes *= cubes * cubes
    norms = (cubes[:, :2] ** 2 @ bench.shares) ** (1 / 6)
    sensitivity = ((cubes[:, 2] ** 2) ** 2 @ bench.shares) ** (1 / 12)
    size = np.abs(poles)
    strays = (0.15 * _past(_DAMPED * size / -poles.real) + 0.3 * _past(_SLOW / size) + 0.03 * _past(size / _FAST)).sum(
        axis=1
    )
    return np.log(norms + _NEGLIGIBLE_GAIN).mean(axis=1) + np.log(sensitivity) + strays


def fragility(readings: Readings) -> Reals:
    """Columns that are all at most 0 for a stable controller with a modest peak sensitivity."""
    own = readings.bench.controller_poles(readings.weights)
    drift = (own.real / (np.abs(own) + 0.05)).max(axis=1, keepdims=True, initial=-1.0)
    return np.hstack([np.log(readings.peaks(SENSITIVITY) / _MS_AIM + 1e-3), 0.3 * (drift + 0.05)])


def _past(ratio: Reals) -> Reals:
    return np.log(np.maximum(ratio, 1.0)) ** 2
