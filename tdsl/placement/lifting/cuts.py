"""Where to cut a claim's window, so that the response is nearly a low-degree polynomial on each segment."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from tdsl.numeric import grids
from tdsl.numeric.arrays import Flags, Reals
from tdsl.placement.family.bounds import SignBound
from tdsl.placement.family.modal import ModalResponse

_NEGLIGIBLE = math.log(1e-11)
_SEGMENT_RADIANS = 2.0
FOLLOWED_RADIANS = 1200.0
"""A mode is followed for this phase, about 190 cycles. After that only its amplitude counts."""


@dataclass(frozen=True)
class TimeCuts:
    """`edges` are values of τ. `faded[k]` marks the modes that count by amplitude alone on segment k.

    With `tail`, the window goes on past the last edge, where only the modes marked `lasting` are left. A window whose
    last segments hold a whole period of those modes has no tail.
    """

    edges: Reals
    faded: Flags
    lasting: Flags
    tail: bool


def local_window(claim: SignBound) -> tuple[float, float]:
    """The claim's window, in τ."""
    origin = claim.response.origin
    return float(claim.start - origin), math.inf if claim.stop is None else float(claim.stop - origin)


def cut(claim: SignBound) -> TimeCuts:
    """Segments follow the fastest mode still alive, and grow geometrically where only powers of τ are."""
    response, (start, stop) = claim.response, local_window(claim)
    slowest = response.poles.real == response.slowest
    lasting = slowest & (response.powers == response.powers[slowest].max())
    deaths = np.where(lasting, np.inf, _deaths(response))
    frequencies = response.poles.imag
    fades = start + FOLLOWED_RADIANS / np.maximum(frequencies, 1e-300)
    end = max(start + 1 / response.paces[lasting].min(), deaths[~lasting].max(initial=0))
    waving, repeats = lasting & (frequencies > 0), False
    if waving.any():
        period = _period(frequencies[waving])
        repeats = end + period <= fades[waving].min()
        end = end + period if repeats else max(end, fades[waving].max())
    tail, end = stop == math.inf and not repeats, min(stop, end)
    end = end if stop == math.inf or repeats or not waving.any() else stop

    decays = response.slowest - response.poles.real
    until, speeds = np.append(np.minimum(deaths, fades), deaths), np.append(np.hypot(decays, frequencies), decays)
    phases = sorted(zip(speeds.tolist(), until.tolist()))
    power = max(int(response.powers.max()), response.expansion.zero_order)
    growth, first = min(1.0, 100 ** (1 / max(power, 1)) - 1), 1 / float(response.paces.max())
    crowding = sorted(zip(deaths.tolist(), response.crowding.tolist()), reverse=True)
    crowd, edges = float(response.crowding.sum()), [start]
    while (time := edges[-1]) < end:
        while phases and phases[-1][1] <= time:
            phases.pop()
        while crowding[-1][0] <= time:
            crowding.pop()
            crowd = sum(rate for _, rate in crowding)
        early = 0.7 * crowd / math.sqrt(1 + crowd * time) if crowd * time < 4 * len(frequencies) ** 2 else 0
        natural = _SEGMENT_RADIANS / max(phases[-1][0] if phases else 0, early, 1e-300)
        length = min(natural, max(growth * time, first if time < first else 0))
        edges.append(end if end - time < 1.1 * length else time + length)
    if stop < math.inf and not repeats:
        edges[-1:] = [stop] if end == stop else [end, stop]
    starts = np.array(edges[:-1])[:, None]
    return TimeCuts(np.array(edges), (fades <= starts) & (starts < deaths), lasting, tail)


def _deaths(response: ModalResponse) -> Reals:
    """For each mode, a time after which it is negligible beside the largest."""
    low, high = 1 / response.paces.max(), 1e12 / response.paces.min()
    times = low * grids.geometric(1, high / low, 0.22)
    logs = response.log_sizes(times)
    alive = logs > logs.max(axis=1, keepdims=True) + _NEGLIGIBLE
    last = len(times) - np.argmax(alive[::-1], axis=0)
    return np.where(alive.any(axis=0), times[np.minimum(last, len(times) - 1)], 0.0)


def _period(frequencies: Reals) -> float:
    """The common period of some frequencies, if they have a short one."""
    ratios = [(ratio, Fraction(ratio).limit_denominator(100)) for ratio in (frequencies / frequencies.min()).tolist()]
    if any(abs(ratio - near) > 1e-14 * ratio for ratio, near in ratios):
        return math.inf
    return float(2 * math.pi / frequencies.min() * math.lcm(*(near.denominator for _, near in ratios)))
