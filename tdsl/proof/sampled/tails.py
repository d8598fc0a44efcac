"""Bounds on an endless strip from some sample on."""

from __future__ import annotations

import heapq
from fractions import Fraction
from functools import cached_property
from itertools import count

from flint import acb, arb, fmpq

from tdsl.algebra.numbers import log2_size, midpoint
from tdsl.proof.balls import INF, Number
from tdsl.proof.rational.roots import ORIGIN, Root
from tdsl.proof.rational.tail import tail_of
from tdsl.proof.rational.waveform import Mode
from tdsl.proof.sampled.strips import Chord, Strip

MOST_HALVINGS = 100


class StripTail:
    """sign·modes + level. For the `Tail`, each coefficient is replaced by its worst within a sample.

    `low` bounds the infimum of the slowest terms, without their decay or growth.
    """

    def __init__(self, strip: Strip, sign: int, level: Number) -> None:
        self.strip = strip
        columns = {
            own.mode.root: [[x * sign for x in own.coordinates(k)] for k in range(own.bound.length())]
            for own in strip.sequences
        }
        if not (columns and level == 0):
            columns.setdefault(ORIGIN, [[acb(0)] * len(strip.basis)])[0][0] += level
        modes = [Mode(root, tuple(acb(_worst(root, strip.chord, x)) for x in own)) for root, own in columns.items()]
        self.tail = tail = tail_of(modes)
        self._lead = [
            (root, own[tail.power])
            for root, own in columns.items()
            if len(own) > tail.power and (root.rate is tail.rate or root.rate - tail.rate == 0)
        ]
        # Oscillations that die away need no search: their least value is only asked for in `ends_negative`.
        is_plain = tail.rate < 0 and not any(root.is_real for root, _ in self._lead)
        sizes = (abs(mode.coefficients[0]) for mode in tail.lead)
        self.low = -sum(sizes, arb(0)).upper() if is_plain else self._trough[0]

    @property
    def ends_negative(self) -> bool:
        return bool(self.tail.is_ranked and self._trough[1] < 0)

    def floor(self, sample: int) -> arb:
        return self.tail.floor(self.low, self._time(sample))

    def is_positive(self, sample: int) -> bool:
        return bool(self.tail.ratio(self.low, self._time(sample)) > 0)

    def limit(self) -> arb:
        """An upper bound on the limit inferior."""
        return self.tail.limit(INF if self.tail.rate < 0 else self._trough[1])

    def _time(self, sample: int) -> fmpq:
        return (sample - self.strip.anchor) * self.strip.dt

    @cached_property
    def _trough(self) -> tuple[arb, arb]:
        """An enclosure of that infimum.

        The real terms less the sizes of the others are concave in their values, so least at an end of a chord.
        """
        order, high, queue, chords = count(), INF, list[tuple[arb, int, Chord]](), [self.strip.chord]
        lasts = not self.tail.rate < 0
        for _ in range(MOST_HALVINGS):
            for chord in chords:
                lefts, rights, bends = zip(*(chord.apply(coordinates) for _, coordinates in self._lead))
                ends = [[(root, value) for (root, _), value in zip(self._lead, own)] for own in (lefts, rights)]
                left, right = (sum((x.real if root.is_real else -abs(x) for root, x in end), arb(0)) for end in ends)
                low = (left.min(right) - sum(bends)).lower()
                heapq.heappush(queue, (low if low.is_finite() else -INF, next(order), chord))
                high = min(high, *map(self._recurring, ends))
            low, _, chord = heapq.heappop(queue)
            if chord.is_flat or high - low <= abs(high) * (2.0**-44 if lasts else 0.5) or (high < 0 and not lasts):
                break
            chords = list(chord.halves)
        return low, high

    def _recurring(self, lead: list[tuple[Root, acb]]) -> arb:
        """A value that the lead comes below, or as near to as one likes, again and again: any that it takes.

        One sinusoid of the input meets the samples at every phase, as dt is rational and π is not. That is not used
        where only the rounding of π keeps its period from being a fraction of few samples.
        """
        mean = sum((value.real for root, value in lead if root.is_real), arb(0))
        turning = [(root, value) for root, value in lead if not root.is_real]
        turns = [midpoint(root.value.imag * self.strip.dt / (2 * arb.pi())) for root, _ in turning]
        if len(turning) == 1 and isinstance(turning[0][0].rate, fmpq) and not _is_commensurate(turns[0]):
            return (mean - abs(turning[0][1])).upper()
        samples = {0, 1, 2} if turning else {0}
        for (_, value), turn in zip(turning, turns):
            if step := turn - turn.round():
                wait = fmpq(1, 2) - midpoint(value.mid().arg() / (2 * arb.pi()))
                samples |= {int(((wait + k) / step).round()) for k in range(-2, 3)}
        values = (
            mean + sum((value * acb(0, root.value.imag * (k * self.strip.dt)).exp()).real for root, value in turning)
            for k in samples
        )
        return min((value.upper() for value in values if value.is_finite()), default=INF)


def later_sample(strip: Strip, sample: int, bits: int) -> int | None:
    """Where the next tail begins; None once this precision cannot resolve a mode."""
    slowest = min((own.mode.speed for own in strip.sequences if own.mode.speed > 0), default=1 / arb(strip.dt))
    scale = max(int(midpoint(1 / (slowest * strip.dt)).floor()), 1)
    step = max(sample - strip.anchor, 2 * scale)
    return sample + step if log2_size(fmpq(step, scale)) < bits // 2 - 8 else None


def _worst(root: Root, chord: Chord, coordinates: list[acb]) -> arb:
    """The least value in a sample of a real mode's coefficient, or the greatest size of another's."""
    left, right, bend = chord.apply(coordinates)
    return left.real.min(right.real) - bend if root.is_real else abs(left).max(abs(right)) + bend


def _is_commensurate(turn: fmpq) -> bool:
    exact = Fraction(int(turn.p), int(turn.q))
    return abs(exact - exact.limit_denominator(10**5)) < abs(exact) / 10**13
