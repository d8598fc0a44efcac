"""What the search prefers among the controllers that meet the requirements."""

import numpy as np

from tdsl.numeric.arrays import Reals
from tdsl.numeric.known_poles import FamilyReadings
from tdsl.placement.design.gentle import LAG_CORNER
from tdsl.placement.search.coordinates import EFFORT, ERROR, NOISE_GAIN, SENSITIVITY, ControllerChart

_MS_AIM = 1.88  # a little below what the fixed-pole design asks, which would otherwise have to spend its slack
_DAMPED, _SLOW, _FAST = 0.6, 0.3, 4.0
_NEGLIGIBLE_GAIN = 0.3


def harshness(chart: ControllerChart, readings: FamilyReadings) -> Reals:
    """A smooth sum of logarithms: of the gains to u and of the sensitivity, and of poles slow, fast or undamped."""
    axis, poles = chart.grid.axis, readings.moving
    frequencies, gains = axis.frequencies[:, 1:], readings.sizes[..., 1:]
    shares = np.minimum((axis.edges[1:] - axis.edges[:-1]) / gains.shape[3], 0.2)  # the sparse ends count for little

    def norm(cubes: Reals, power: int) -> Reals:
        return (np.einsum("...sp,...sp->...s", cubes, cubes) @ shares) ** (1 / power)

    cubes = gains[:, [NOISE_GAIN, EFFORT]] / chart.effort_unit
    efforts = np.log(norm(cubes * cubes * cubes, 6) + _NEGLIGIBLE_GAIN).sum(axis=1) / 2
    squares = gains[:, SENSITIVITY] ** 2
    size = np.abs(poles)
    strays = 0.15 * _past(_DAMPED * size / -poles.real) + 0.3 * _past(_SLOW / size) + 0.03 * _past(size / _FAST)
    total = efforts + np.log(norm(squares * squares * squares, 12)) + strays.sum(axis=1)
    if chart.two_dof:  # the feedback should remove an error as fast as F would, or a changed plant settles slowly
        lags = gains[:, [SENSITIVITY, ERROR]] / np.hypot(frequencies, LAG_CORNER)
        feedback, forward = norm(lags * lags * lags, 6).T
        total += 3 * _past(feedback / forward)
    return total


def fragility(chart: ControllerChart, readings: FamilyReadings) -> Reals:
    """Columns that are all at most 0 for a stable controller with a modest peak sensitivity."""
    own = chart.controller_poles(readings.weights)
    drift = (own.real / (np.abs(own) + 0.05)).max(axis=1, keepdims=True, initial=-1.0)
    return np.hstack([np.log(readings.peaks[:, SENSITIVITY] / _MS_AIM + 1e-3), 0.3 * (drift + 0.05)])


def _past(ratio: Reals) -> Reals:
    return np.log(np.maximum(ratio, 1.0)) ** 2
