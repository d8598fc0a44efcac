"""Sets of poles to start from.

A good loop moves the plant's poles no further than it must. Each seed takes the plant's poles, as they are or as an
optimal regulator of some bandwidth moves them, and spreads the rest around that bandwidth or puts them on the zeros.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from tdsl.numeric.arrays import Complexes
from tdsl.placement.search.frame import OFF_AXIS, Frame

_BANDWIDTHS = 2.0 ** np.arange(-3, 4.5)


def seeds(frame: Frame, count: int) -> Complexes:
    """Sets of `count` poles, one in each row."""
    found: dict[bytes, Complexes] = {}
    zeros = _mirrored([zero for zero in frame.zeros if zero.real and abs(zero) < frame.fastest])
    regulators = [_regulator(frame, bandwidth) for bandwidth in (*_BANDWIDTHS, 2 * _BANDWIDTHS[-1])]
    for bandwidth, regulator, observer in zip(_BANDWIDTHS, regulators, regulators[1:]):
        for first in (regulator, _reused(frame.poles, bandwidth), []):
            for rest in _fillings(observer, zeros, count - len(first), bandwidth):
                poles = np.sort_complex(confined(_trimmed([*first, *rest], count), frame))
                found.setdefault(poles.round(2).tobytes(), poles)
    return np.array(list(found.values()))


def confined(poles: Complexes, frame: Frame) -> Complexes:
    """The nearest poles that the frame allows."""
    poles = poles * np.minimum(1, 0.9 * frame.fastest / np.abs(poles))
    return np.minimum(poles.real, -1.1 * frame.slowest) + 1j * poles.imag


def _fillings(observer: list[complex], zeros: list[complex], count: int, bandwidth: float) -> Iterator[list[complex]]:
    """Sets of further poles. `observer` has those of a regulator that is twice as fast."""
    count = max(count, 0)
    for spread in (1.0, 2.5):
        yield _arc(count, spread * bandwidth)
        if 0 < len(zeros) <= count:
            yield zeros + _arc(count - len(zeros), spread * bandwidth)
    yield [complex(-0.7 * bandwidth * 1.8**k) for k in range(count)]
    yield observer + _arc(max(count - len(observer), 0), 2 * bandwidth)


def _regulator(frame: Frame, bandwidth: float) -> list[complex]:
    """The stable roots of a(s) a(-s) + k² b(s) b(-s), with k P of size 1 at the bandwidth."""
    if not frame.poles:
        return []
    poles = np.array(frame.poles) / bandwidth
    zeros = np.array(sorted(frame.zeros, key=abs)[: len(poles) - 1], complex) / bandwidth
    gain = np.abs(np.prod(OFF_AXIS - poles) / np.prod(OFF_AXIS - zeros))
    a, b = (np.atleast_1d(np.poly(x**2)).real * (-1) ** len(x) for x in (poles, zeros))
    squares = np.roots(np.polyadd(a, gain**2 * b)).astype(complex)
    return [-bandwidth * (np.sqrt(x) if x.imag else complex(np.sqrt(abs(x.real)))) for x in squares]


def _reused(poles: Sequence[complex], bandwidth: float) -> list[complex]:
    """The plant's poles, mirrored if unstable; those on the axis are damped."""
    return [pole if pole.real else pole - (0.3 * abs(pole) or bandwidth) for pole in _mirrored(poles)]


def _mirrored(roots: Sequence[complex]) -> list[complex]:
    return [complex(-abs(root.real), root.imag) for root in roots]


def _arc(count: int, radius: float) -> list[complex]:
    """Well damped poles on a circle."""
    angles = (np.arange(count) - (count - 1) / 2) * 2.2 / max(count, 1)
    return list(-radius * np.exp(1j * angles))


def _trimmed(poles: list[complex], count: int) -> Complexes:
    """The `count` slowest poles. A pair that would be split becomes one real pole."""
    chosen: list[complex] = []
    for pole in sorted((pole for pole in poles if pole.imag >= 0), key=abs):
        room = count - len(chosen)
        chosen += [pole, pole.conjugate()] if pole.imag and room > 1 else [complex(-abs(pole))][:room]
    return np.array(chosen)
