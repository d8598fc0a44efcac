"""The landmarks of an ordinary step response, in doubles, which is several times quicker than enclosing them.

Each step in time is the longest that a bound on the second derivative shows to hold no zero, so none is stepped over.
Whatever round-off could move by 1e-11 of itself, and whatever takes many steps, is left to the prover.
"""

import cmath
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from flint import fmpq

from tdsl.algebra.numbers import to_float
from tdsl.algebra.polynomials import S
from tdsl.proof.rational.search import opening_sign
from tdsl.proof.rational.waveform import Waveform

UNSEEN = 1e-24
"""A pass by less than this fraction of the final value is none. Rounding a repeated pole leaves one of 1e-700."""

_ROUND_OFF, _ACCURACY, _MOST_STEPS = 4e-16, 1e-11, 500


class Landmarks(NamedTuple):
    """Of a response whose final value is not negative: how far it goes `over` that and `under` 0, and when; and how
    far it falls `short` of that value once it has risen. A time is inf if it never comes.
    """

    over: float
    over_time: float
    under: float
    under_time: float
    short: float = math.nan
    rise_time: float = math.nan
    settling_time: float = math.nan


class _Unclear(ArithmeticError):
    """Doubles do not settle it."""


@dataclass
class _Transient:
    """The sum of Re(c·exp(pt)) over the `modes` (p, c), which all decay."""

    modes: list[tuple[complex, complex]]
    steps: int = 0

    def at(self, time: float) -> tuple[float, float, float, float, float]:
        """Its value and slope; bounds on its size and its second derivative from then on; and the value's round-off."""
        value = slope = size = bend = noise = 0.0
        for pole, coefficient in self.modes:
            term = coefficient * cmath.exp(pole * time)
            own, speed = abs(term), abs(pole)
            value, slope = value + term.real, slope + (term * pole).real
            size, bend, noise = size + own, bend + own * speed**2, noise + own * (1 + speed * time)
        return value, slope, size, bend, _ROUND_OFF * noise

    def crossings(self, level: float, time: float) -> Iterator[float]:
        """The times from then on at which it equals the level."""
        side = 0.0
        while level or not self._keeps_its_sign(time):
            self.steps += 1
            value, slope, _, bend, noise = self.at(time)
            gap, noise = value - level, noise + _ROUND_OFF * abs(level)
            if self.steps > _MOST_STEPS:
                raise _Unclear
            if abs(gap) > noise and gap * side >= 0:  # go to where the parabola that bends most towards it gets there
                side = math.copysign(1, gap)
                closing, root = -side * slope, math.sqrt(slope**2 + 2 * abs(gap) * bend)
                time += 2 * abs(gap) / (root + closing) if closing > 0 else (root - closing) / bend
            else:  # it is there, or round-off took the last step just past
                _require_clear(slope * time, max(noise, abs(gap)))
                yield time - gap / slope
                time, side = time + abs(slope) / bend, math.copysign(1, slope)

    def _keeps_its_sign(self, time: float) -> bool:
        """Whether the slowest mode, which is the first, is real and outweighs all the others."""
        slowest, *others = (abs(c) * math.exp(p.real * time) for p, c in self.modes)
        return not self.modes[0][0].imag and slowest > 1.001 * sum(others)


def in_doubles(wave: Waveform, band: fmpq, low: fmpq, high: fmpq) -> Landmarks | None:
    """For a wave that starts at 0 and settles at a positive value. None if it has a repeated pole, or is unclear."""
    levels = [to_float(x) for x in (band, 1 - low, 1 - high)]
    if wave.transform is None or any(len(mode.coefficients) > 1 for mode in wave.modes):
        return None
    if min(levels) < UNSEEN or (low and levels[1] == 1):
        return None
    unit, (num, den) = wave.time_scale, wave.transform
    modes = [(complex(x.root.value * unit), complex(x.coefficients[0] / wave.offset)) for x in wave.modes]
    first = to_float(opening_sign(num * S, den)[1] / unit)  # up to then, the slope keeps its sign
    try:
        found = _landmarks(_Transient(sorted(modes, key=lambda mode: -mode[0].real)), first, *levels)
    except ArithmeticError:
        return None
    size, time = to_float(wave.offset), to_float(unit)
    return Landmarks(*(x * scale for x, scale in zip(found, (size, time, size, time, size, time, time))))


def _landmarks(error: _Transient, first: float, band: float, start: float, end: float) -> Landmarks:
    """Those of the response 1 + error, from its turning points up to where none can matter any more.

    It rises while the error goes from -start to -end.
    """
    turns, over, over_time = [(-1.0, 0.0)], UNSEEN, math.inf
    for time in _Transient([(p, c * p) for p, c in error.modes]).crossings(0, first):
        value, _, size, _, noise = error.at(time)
        _require_clear(value, noise)
        _require_clear(min(abs(value + 1), abs(abs(value) - band)), noise + _ROUND_OFF * abs(value))
        turns.append((value, time))
        if value > over:
            over, over_time = value, time
        if size < min(over, band, end):
            break
    begun = next(error.crossings(-start, 0)) if start < 1 else 0.0
    risen = next(error.crossings(-end, begun))
    outside, last = next(turn for turn in reversed(turns) if abs(turn[0]) >= band)
    settled = next(error.crossings(math.copysign(band, outside), last))
    if risen - begun < risen / 10:  # the difference would lose the digits that are spare
        raise _Unclear
    lowest, under_time = min(turns)
    short = max([end, *(-value for value, time in turns if time > risen)])
    return Landmarks(over if over > UNSEEN else 0.0, over_time, -1 - lowest, under_time, short, risen - begun, settled)


def _require_clear(value: float, noise: float) -> None:
    if not noise < _ACCURACY * abs(value) < math.inf:
        raise _Unclear
