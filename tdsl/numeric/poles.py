"""Closed-loop poles, by Aberth's iteration on the characteristic function itself.

It needs only that function's values, so it takes delays, sampling and several channels alike.
"""

import math

import numpy as np

from tdsl.numeric.arrays import Complexes, Flags
from tdsl.numeric.closed_loop import ClosedLoop, FrequencyProbe
from tdsl.numeric.controllers import Controllers
from tdsl.numeric.plants import FloatPlant
from tdsl.numeric.series import Points
from tdsl.runtime.clock import checkpoint

_CHAIN = 8
"""The number of poles of a delay's endless chain that are sought."""

_MAX_STEPS, _PATIENCE = 80, 12


def closed_loop_poles(plant: FloatPlant, controllers: Controllers, near: Complexes | None = None) -> Complexes:
    """A row for each candidate, rightmost first, and filled with -inf. With delays they are the dominant ones.

    `near` are the poles of a similar candidate, to start from. A chain that the delays drive towards a vertical line
    (the neutral case) is followed to its end.
    """
    delay = controllers.round_trip(plant.dead_time)
    poles = _starts(plant, controllers, delay)
    count = poles.shape[1]
    if near is not None and len(known := near[np.isfinite(near) & ~is_end_of_chain(near, delay)]) == count:
        nudge = 1 + 1e-4 * np.exp(2.4j * np.arange(count))  # real poles may have to pair up
        poles = np.broadcast_to(known * nudge, poles.shape)
    # The poles that are not sought add up to about this in the function's logarithmic slope.
    unsought = max(delay - _CHAIN * np.pi / plant.nyquist, 0) / 2
    floor = 1e-9 * plant.rate
    step, size = np.zeros_like(poles), np.ones(poles.shape)
    most, idle, endless = 0, 0, delay or plant.nyquist < math.inf
    for _ in range(_MAX_STEPS if count else 0):
        checkpoint()
        size = np.minimum(np.abs(poles) + floor, 1 / delay if delay else np.inf)
        h = 1e-6 * size
        probe = FrequencyProbe(plant, Points(np.hstack([poles, poles + h, poles - h])))
        here, ahead, behind = np.split(ClosedLoop(probe, controllers).log_characteristic(), 3, axis=1)
        slope = (np.exp(ahead - here) - np.exp(behind - here)) / (2 * h)
        others = plant.log_slope(poles[:, :, None], poles[:, None, :])
        others[:, range(count), range(count)] = 0
        step = np.nan_to_num(1 / (slope + unsought - np.nan_to_num(others).sum(axis=2)))
        step[~np.isfinite(slope) & (here.real != -np.inf)] = np.inf
        limit = np.minimum(10 * np.abs(poles) + plant.rate, plant.nyquist)
        poles = poles - np.where(np.abs(step) > limit, np.nan_to_num(np.sign(step), nan=-0.1) * limit, step)
        found = int(np.sum(np.abs(step) < 1e-6 * size))
        most, idle = max(most, found), 0 if found > most else idle + 1
        if found == poles.size or (endless and most and idle > _PATIENCE):  # there may be more starts than poles
            break
    poles = np.where(np.abs(step) < 1e-2 * size, plant.principal(poles), -np.inf)
    if delay:
        poles = np.hstack([poles, _end_of_chain(plant, controllers, delay)])
    return np.take_along_axis(poles, np.argsort(-poles.real, axis=1), axis=1)


def is_end_of_chain(poles: Complexes, delay: float) -> Flags:
    """Which stand for the end of a chain. That is at an infinite frequency, and only its rate tells anything."""
    return np.abs(poles.imag) * delay > 1e6


def _starts(plant: FloatPlant, controllers: Controllers, delay: float) -> Complexes:
    """The open loop's poles, each moved its own way, and the first links of a chain."""
    links = round(min(_CHAIN, delay * plant.nyquist / np.pi)) if delay else 0
    chain = (-2 + 1j * np.pi * (2 * np.arange(links) - links + 1)) / (delay or 1)
    fixed = np.tile(np.append(plant.poles, chain), (len(controllers), 1))
    poles = np.hstack([fixed, plant.to_s(controllers.variable, controllers.roots())])
    poles = poles.real.clip(-min(5 * plant.nyquist / np.pi, 1e300)) + 1j * np.nan_to_num(poles.imag)
    if delay:  # far to the left, a delay's factor overflows
        poles = poles.real.clip(-30 / delay) + 1j * poles.imag
    sizes = np.where(poles == 0, plant.corners.min(initial=plant.rate), np.abs(poles))
    return poles + 0.3 * sizes * np.exp(1j * (0.7 + 2.4 * np.arange(poles.shape[1])))


def _end_of_chain(plant: FloatPlant, controllers: Controllers, delay: float) -> Complexes:
    """The line that poles of high frequency approach, as one pole on it."""
    if plant.nyquist < math.inf:
        return np.full((len(controllers), 1), -np.inf + 0j)
    omega = 1e9 * max(plant.corners.max(initial=0), controllers.corners(math.inf).max(initial=0))
    echo = ClosedLoop(FrequencyProbe(plant, Points(np.array([[1j * omega]]), None, 1)), controllers).echo()
    return np.log(echo.clip(1e-300)) / delay + 1j * omega
