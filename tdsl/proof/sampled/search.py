"""The two searches over a sampled response: for its least value, and for the samples at which it may be negative.

Both cover a window with blocks and tails, and split those until single samples are left. Each of those is a `Waveform`.
"""

from __future__ import annotations

import heapq
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import count

from flint import arb, ctx, fmpq

from tdsl.algebra.numbers import ZERO
from tdsl.proof.balls import INF, Budget, Number, lower, upper
from tdsl.proof.rational.search import MOST_DOUBTS, Least, lowest
from tdsl.proof.rational.signs import windows
from tdsl.proof.rational.waveform import Waveform, require_precision
from tdsl.proof.sampled.strips import Chord, SampleBlock, Strip, steepest
from tdsl.proof.sampled.tails import StripTail, later_sample


@dataclass(frozen=True)
class Rest:
    """A strip from that sample on."""

    tail: StripTail
    sample: int

    @property
    def start(self) -> fmpq:
        return self.tail.strip.time(self.sample)


@dataclass(frozen=True)
class Doubt:
    """Nothing is known from `start` to `stop`. With `is_negative`, there are negative values at ever later times."""

    start: fmpq
    stop: fmpq | None
    is_negative: bool = False


Item = Waveform | SampleBlock | Rest


@dataclass(frozen=True)
class View:
    """sign·response + level, where the response is the waves and the strips."""

    waves: tuple[Waveform, ...]
    strips: tuple[Strip, ...]
    sign: int = 1
    level: Number = ZERO
    _tails: dict[tuple[Strip, int, fmpq], StripTail] = field(default_factory=dict, compare=False)

    def __neg__(self) -> View:
        return View(self.waves, self.strips, -self.sign, -self.level, self._tails)

    def __add__(self, level: Number) -> View:
        return View(self.waves, self.strips, self.sign, self.level + level, self._tails)

    def offset(self, strip: Strip) -> Number:
        return strip.level * self.sign + self.level

    def turned(self, wave: Waveform) -> Waveform:
        return (wave if self.sign > 0 else -wave) + self.level

    def tail(self, strip: Strip, with_offset: bool) -> StripTail:
        level = self.offset(strip) if with_offset else ZERO
        if not isinstance(level, fmpq):
            return StripTail(strip, self.sign, level)
        if (key := (strip, self.sign, level)) not in self._tails:
            self._tails[key] = StripTail(strip, self.sign, level)
        return self._tails[key]

    def items(self, start: fmpq, stop: fmpq | None, with_offset: bool, budget: Budget) -> Iterator[Item]:
        """What covers a window. Tails hold their offset only `with_offset`."""
        yield from (self.turned(wave) for wave, _, _ in windows(self.waves, start, stop))
        for strip in self.strips:
            first, last = strip.samples(start, stop)
            if last is None:
                yield Rest(self.tail(strip, with_offset), first)
            elif first <= last:
                yield from self.cover(strip, strip.chord if first < last else None, first, last, budget)

    def cover(self, strip: Strip, chord: Chord | None, first: int, last: int, budget: Budget) -> list[Item]:
        if chord is not None and first < last:
            return [SampleBlock(strip, chord, first, last, self.sign, self.offset(strip), budget)]
        budget.left -= 4 + len(strip.modes)
        wave = strip.wave(first, *((ZERO, strip.length) if chord is None else (chord.left, chord.right)))
        return [] if wave is None else [self.turned(wave)]

    def split(self, block: SampleBlock, target: fmpq | None, budget: Budget) -> list[Item]:
        items, is_accurate = list[Item](), block.is_accurate
        for chord, first, last in block.parts(target):
            if is_accurate and first < last:
                items.append(block.restricted(first, last, budget))
            else:
                items += self.cover(block.strip, chord, first, last, budget)
        return items

    def extend(self, rest: Rest, budget: Budget) -> list[Item] | None:
        strip = rest.tail.strip
        later = later_sample(strip, rest.sample, int(ctx.prec))
        return (
            None
            if later is None
            else [*self.cover(strip, strip.chord, rest.sample, later - 1, budget), Rest(rest.tail, later)]
        )


def least(view: View, start: fmpq, stop: fmpq | None, open_end: bool, budget: Budget, sign_only: bool) -> Least:
    """Enclose the infimum on a window, by splitting whatever has the least lower bound. Times are the clock's."""
    order, queue = count(), list[tuple[arb, int, Item | Least]]()
    low, high, best, is_final = -INF, INF, None, True
    accuracy, reserve = arb(2) ** (-int(ctx.prec) * 3 // 8), max(budget.left / 2, 0)
    new, size = list[Item | Least](view.items(start, stop, False, budget)), arb(0)
    while True:
        for floor, entry, value, when in (x for item in new for x in _bounds(view, item, start, stop, open_end)):
            high, best = (value, when) if value < high else (high, best)
            heapq.heappush(queue, (max(floor, low) if floor.is_finite() else low, -next(order), entry))
            if isinstance(entry, SampleBlock) and entry.error < entry.lowest.swing:
                size = max(size, entry.lowest.swing.upper())
        if not queue:
            return Least(INF, INF, None)
        low, _, entry = heapq.heappop(queue)
        scale = abs(high).min(abs(high - view.level)) if sign_only else abs(high - view.level)
        if high == -INF or budget.is_spent or budget.left <= reserve:
            break
        if high.is_finite() and high - low <= accuracy * (scale + size * accuracy):
            break
        if sign_only and (low > 0 or high < 0) and high - low <= abs(high) * 2**-26:
            break
        if isinstance(entry, Least) or isinstance(entry, SampleBlock) and high - low <= 16 * entry.lowest.noise:
            is_final = isinstance(entry, Least) and entry.is_final
            break
        if isinstance(entry, Waveform):
            new = [_least_of(*window, budget) for window in windows([entry], start, stop, open_end)]
        elif isinstance(entry, SampleBlock):
            cell = entry.lowest
            new = [*view.split(entry, cell.time if 16 * cell.slop < cell.swing else None, budget)]
        elif (later := view.extend(entry, budget)) is None:
            break
        else:
            new = [*later]
    return Least(min(low, high), high, best, is_final)


def _least_of(wave: Waveform, start: fmpq, stop: fmpq | None, budget: Budget) -> Least:
    require_precision(wave)
    own = lowest(wave, start, stop, budget)
    return replace(own, time=None if own.time is None else wave.start + own.time)


def _bounds(
    view: View, item: Item | Least, start: fmpq, stop: fmpq | None, open_end: bool
) -> Iterator[tuple[arb, Item | Least, arb, fmpq | None]]:
    """A lower bound on an item, what to refine for a better one, and a value that it reaches, with the time."""
    if isinstance(item, Least):
        yield item.low, item, item.high, item.time
    elif isinstance(item, Waveform):
        for wave, left, right in windows([item], start, stop, open_end):
            yield _rough_floor(wave, left, right), wave, upper(wave.at(left)), wave.start + left
    elif isinstance(item, SampleBlock):
        (value, time), ends = item.witness(), [end for end in (stop, item.strip.stop) if end is not None]
        is_inside = max(start, item.strip.start) < time and all(time < end for end in ends) and value.is_finite()
        yield item.lowest.low, item, value if is_inside else INF, time
    else:
        offset, limit = view.offset(item.tail.strip), item.tail.limit()
        floor = (item.tail.floor(item.sample) + offset).lower()
        yield floor, item, (limit + offset).upper() if limit.is_finite() else limit, None


def _rough_floor(wave: Waveform, start: fmpq, stop: fmpq | None) -> arb:
    """The lesser end, less the greatest bend between them. Most samples need no closer look."""
    if stop is None:
        return -INF
    ends = arb(wave.at(start)).min(arb(wave.at(stop)))
    return lower(ends - steepest(wave, stop, 2) * (stop - start) ** 2 / 8)


def suspects(
    view: View, start: fmpq, stop: fmpq | None, budget: Budget, backward: bool = False
) -> Iterator[Waveform | Doubt]:
    """All that is not shown to be positive, in order of where it starts; going backward, of where it stops."""
    order, queue, doubts = count(), list[tuple[tuple[int, fmpq], int, Item]](), 0
    new: list[Item] = list(view.items(start, stop, True, budget))
    for item in new:
        if isinstance(item, Rest) and item.tail.ends_negative:
            yield Doubt(item.start, None, True)
    while True:
        for item in new:
            end = None if isinstance(item, Rest) else item.stop
            key = (1, item.start) if not backward else (0, ZERO) if end is None else (1, -end)
            heapq.heappush(queue, (key, next(order), item))
        if not queue:
            return
        item, new, give_up = heapq.heappop(queue)[2], [], budget.is_spent or doubts > MOST_DOUBTS
        if isinstance(item, Waveform):
            yield item
        elif isinstance(item, Rest):
            if not item.tail.is_positive(item.sample):
                new = (None if give_up else view.extend(item, budget)) or []
                yield from [] if new else [Doubt(item.start, None)]
        elif not item.lowest.low > 0:
            cell = item.lowest
            if cell.sign < 0 and not give_up:
                edge, others = (
                    (item.last, (item.first, item.last - 1)) if backward else (item.first, (item.first + 1, item.last))
                )
                new = [x for ends in ((edge, edge), others) for x in view.cover(item.strip, item.chord, *ends, budget)]
            elif give_up or cell.swing + cell.error <= 16 * cell.noise:
                doubts += 1
                yield Doubt(item.start, item.stop)
            else:
                new = view.split(item, item.crossing(), budget)
