"""A first look at candidates along the frequency axis: whether they are stable, and what a grid must cover."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tdsl.numeric import grids
from tdsl.numeric.arrays import Complexes, Flags, Reals
from tdsl.numeric.closed_loop import ClosedLoop, FrequencyProbe
from tdsl.numeric.controllers import Controllers
from tdsl.numeric.factored import Factored
from tdsl.numeric.plants import FloatPlant
from tdsl.numeric.series import Points, cutoff, logarithm, spectral_radius

MAX_PHASE = 4000
"""A loop whose gain is near 1 past so many radians of its longest delay is taken to be unstable."""

_BEYOND = 64
_MAX_PANELS = 2500


@dataclass(frozen=True, eq=False)
class AxisSurvey:
    """What holds for all candidates that are not plainly unstable.

    Their corners lie between `low` and `high`. Past `reach`, at most the share `echo` of a signal comes back from a
    trip round the delays. The panels between `edges` resolve the characteristic function. `lag` is about the longest
    time constant of each closed loop.
    """

    low: float
    high: float
    reach: float
    echo: float
    edges: Reals
    stable: Flags
    lag: Reals

    def depth(self, tolerance: float) -> int:
        """The number of trips round the delays after which the rest does not matter."""
        trips = math.log(tolerance) / math.log(min(max(self.echo, 1e-3), 0.99))
        return min(math.ceil(trips), 24 if tolerance > 1e-7 else 64)


def survey(
    plant: FloatPlant, controllers: Controllers, filters: Sequence[Factored] = (), shift: float = 0.0
) -> AxisSurvey:
    """Along the line Re s = shift, to the right of which a "stable" loop has no pole."""
    filters = [x for x in filters if x.echoes]
    delays = {*plant.delays, *controllers.delays, *(echo.delay for x in filters for echo in x.echoes)}
    corners = np.concatenate([plant.corners, controllers.corners(plant.nyquist), [shift] if shift else []])
    omega = _first_frequencies(plant, controllers, corners if len(corners) else np.ones(1))
    loop = ClosedLoop(FrequencyProbe(plant, Points(shift + 1j * omega[None], None, 1)), controllers)
    echo = np.nan_to_num(loop.echo() + sum(x.denominator(loop.probe.points).echo() for x in filters), nan=np.inf)
    loud = echo > (np.maximum(0.9, (1 + echo[:, -1:]) / 2) if math.isinf(plant.nyquist) else 0.9)
    reaches = 1.5 * (loud * omega).max(axis=1)
    hopeful = reaches * max(delays, default=0) < MAX_PHASE
    hopeful &= (echo[:, -1] < 1) | (plant.nyquist < math.inf)
    reach = float(reaches[hopeful].max(initial=0))

    corners = np.append(corners, omega[1:][_crossovers(loop)[hopeful].any(axis=0)])
    low, high = (float(corners.min()), float(corners.max())) if len(corners) else (1.0, 1.0)
    top = plant.nyquist if plant.nyquist < math.inf else max([high * _BEYOND, *(2 * cutoff(x, reach) for x in delays)])
    low, high = min(low, top), min(high, top)
    edges = grids.merged(0, top, grids.geometric(low / _BEYOND, top), *(ripples(x, reach, top) for x in delays))
    unfolded = omega >= min((cutoff(delay, reach) for delay in delays), default=math.inf) / 1.2
    far_echo = echo[:, unfolded].max(axis=1, initial=0)

    logs: Complexes = np.zeros(0)
    rough: Flags = np.zeros(0, bool)

    def too_rough(edges: Reals) -> Flags:
        nonlocal logs, rough
        s = shift + 1j * grids.nodes(edges).reshape(1, -1)
        logs = ClosedLoop(FrequencyProbe(plant, Points(s, reach)), controllers).log_characteristic()
        smooth = logarithm(plant.factor(s[..., None], -np.abs(plant.poles).clip(low))).sum(axis=-1)
        rough = (np.abs(_steps(grids.by_panel(logs - smooth))) > 1).any(axis=2) & (edges[:-1] > 0)
        return rough[hopeful].any(axis=0)

    edges = grids.refined(edges, too_rough, _MAX_PANELS)
    stable = hopeful & ~rough.any(axis=1) & encloses_no_pole(plant, edges, logs)
    lag = (_steps(grids.by_panel(logs)).imag / np.diff(grids.nodes(edges))).max(axis=(1, 2))
    longest = max([controllers.round_trip(plant.dead_time), *delays])
    lag = np.fmax(lag + longest / -np.log(far_echo.clip(1e-3, 0.999)), 1 / high)
    return AxisSurvey(low, high, reach, float(far_echo[hopeful].max(initial=0)), edges, stable, lag)


def ripples(delay: float, reach: float, top: float) -> Reals:
    """Edges about one turn of a delay's phase apart, as far as it is folded."""
    step, last = cutoff(delay, 0) / 2, min(cutoff(delay, reach), top)
    return step * np.arange(min(last // step, _MAX_PANELS) + 1)


def encloses_no_pole(plant: FloatPlant, edges: Reals, logs: Complexes) -> Flags:
    """By the argument principle, from the logarithms of characteristic functions at the nodes of a whole axis."""
    steps, omega = _steps(logs), grids.nodes(edges).ravel()
    at_origin = steps[:, 0].real > math.log(omega[1] / omega[0]) / 2
    degree = steps[:, -1].real / math.log(omega[-1] / omega[-2]) if math.isinf(plant.nyquist) else 0
    return (np.abs(degree / 2 - steps.imag.sum(axis=1) / np.pi) < 0.45) & ~at_origin


def _steps(logs: Complexes) -> Complexes:
    """The changes from one node to the next, with the phase taken to move by less than half a turn."""
    steps = logs[..., 1:] - logs[..., :-1]
    steps.imag -= 2 * np.pi * np.rint(steps.imag / (2 * np.pi))
    return steps


def _first_frequencies(plant: FloatPlant, controllers: Controllers, corners: Reals) -> Reals:
    """Far past the corners either way, with those of the open loop's resonances."""
    low, high = float(corners.min()), float(corners.max())
    poles = np.append(plant.poles, plant.to_s(controllers.variable, controllers.roots()))
    resonances = np.abs(poles.imag[np.abs(poles.imag) > 2 * np.abs(poles.real)]) * (1 + 1e-6)
    wide, close = grids.geometric(low / 1e12, high * 1e12), grids.geometric(low / 30, high * 300, 1 / 3)
    return grids.merged(wide[0], min(wide[-1], plant.nyquist), wide, close, resonances[np.isfinite(resonances)])


def _crossovers(loop: ClosedLoop) -> Flags:
    """Whether the loop gain passes 1 between each point and the next."""
    gains = sum((np.abs(x) for x in loop.feedback.terms.values()), np.zeros(loop.c.terms[0.0].shape))
    gains = gains / np.abs(np.einsum("iibp->ibp", loop.c.terms[0.0]))[:, None]
    loops = np.concatenate([np.einsum("iibp->ibp", gains), spectral_radius(gains)[None]])
    return np.broadcast_to(np.diff(loops > 1).any(axis=0), (loop.shape[0], loop.shape[1] - 1))
