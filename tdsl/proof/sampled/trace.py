"""One signal of a sampled loop, for all real t."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal

from flint import arb, fmpq

from tdsl.algebra.numbers import ONE, ZERO, to_float
from tdsl.algebra.rational import Rat
from tdsl.proof.balls import (
    INF,
    Blurred,
    Budget,
    Enclosure,
    Exhausted,
    Number,
    Undefined,
    approximate,
    ball,
    greatest,
    is_tight,
)
from tdsl.proof.rational import signs
from tdsl.proof.rational.roots import ORIGIN
from tdsl.proof.rational.search import POLISH
from tdsl.proof.rational.trace import ModalTrace
from tdsl.proof.rational.waveform import Waveform
from tdsl.proof.records import Check, Verdict, worst
from tdsl.proof.sampled.forms import FormPiece
from tdsl.proof.sampled.integrals import integral
from tdsl.proof.sampled.response import SampledResponse
from tdsl.proof.sampled.search import Doubt, View, least, suspects
from tdsl.proof.sampled.strips import Strip
from tdsl.proof.scope import Trace


@dataclass(frozen=True)
class SampledTrace(Trace):
    """With a `grid`, only multiples of it count as times, and the signal is held in between."""

    view: View
    impulses: tuple[Waveform, ...]
    grid: fmpq | None
    mixes_jumps: bool

    @staticmethod
    def of(response: SampledResponse, dt: fmpq, at_samples: bool) -> SampledTrace:
        waves, strips, phases = list(response.waves), [], response.phases
        for span in response.spans:
            own = [Strip(span, k, dt, a * dt, (b - a) * dt) for k, (a, b) in enumerate(zip(phases, [*phases[1:], ONE]))]
            if any(strip.modes for strip in own) or not _is_one_level(own):
                strips += own
            else:
                waves.append(Waveform(span.start, span.stop, own[0].level, (), None))
        return SampledTrace(
            View(tuple(waves), tuple(strips)), response.impulses, dt if at_samples else None, response.mixes_jumps
        )

    @staticmethod
    def of_pieces(pieces: Iterable[FormPiece], phases: tuple[fmpq, ...], dt: fmpq) -> SampledTrace:
        return SampledTrace.of(SampledResponse((), tuple(pieces), phases), dt, False)

    def __neg__(self) -> SampledTrace:
        return replace(self, view=-self.view)

    def __add__(self, level: Number) -> SampledTrace:
        return replace(self, view=self.view + level)

    def at(self, time: fmpq) -> Number:
        waves = [item for item in self.view.items(time, time, True, Budget(0)) if isinstance(item, Waveform)]
        return next(
            wave.at(time - wave.start)
            for wave in waves
            if wave.start <= time and (wave.stop is None or time < wave.stop)
        )

    def final(self) -> Number:
        last = [strip for strip in self.view.strips if strip.stop is None]
        if not last:
            return ModalTrace([self.view.turned(self.view.waves[-1])]).final()
        lasting = [(root, basis, poly) for x in last for (root, basis), poly in x.modes.items() if not root.rate < 0]
        steady = [
            poly[0].real for root, basis, poly in lasting if root is ORIGIN and basis.is_constant and len(poly) == 1
        ]
        if len(steady) == len(lasting) and (len(last) == 1 or not lasting and _is_one_level(last)):
            return sum((x * self.view.sign for x in steady), self.view.offset(last[0]))
        for root, basis, poly in sorted(lasting, key=lambda mode: -len(mode[2])):
            if (
                root.rate >= 0
                and poly[poly.degree()] != 0
                and (root is not ORIGIN or len(poly) > 1 or not basis.is_constant)
            ):
                how = "ripples between the samples, so bound it on a window" if root is ORIGIN else "oscillates"
                grows = root.rate > 0 or len(poly) > 1
                raise Undefined(f"the signal has no final value: it {'grows without bound' if grows else how}")
        raise Blurred

    def last_impulse(self) -> Enclosure | None:
        return ModalTrace(self.impulses).last_impulse()

    def check_sign(
        self, budget: Budget, start: fmpq = ZERO, stop: fmpq | None = None, open_end: bool = False
    ) -> tuple[Check, bool]:
        start = self._first_time(start)
        if stop is not None and (start > stop or start == stop and open_end):
            return Check(None, "proved", math.inf, note="no sample lies in the window"), True
        for wave, left, _ in signs.windows(self.impulses, start, stop, open_end):
            if wave.has_impulse and not left:
                return signs.check_sign([wave], budget, start, stop, open_end)
        found = least(self.view, start, stop, open_end, budget, sign_only=True)
        if found.low >= 0 or found.high < 0:
            verdict: Verdict = "proved" if found.low >= 0 else "violated"
            check = Check(None, verdict, approximate(found.high), _clock(found.time))
            return check, found.is_final or is_tight(ball(found.low, found.high), 14)
        check = self._sign(budget, start, stop, open_end)
        return (replace(check, time=_clock(found.time)) if check.verdict != "violated" else check), True

    def supremum(self, budget: Budget, after: fmpq = ZERO) -> Enclosure:
        after, turned = self._first_time(after), -self
        found = least(turned.view, after, None, False, budget, sign_only=False)
        last = [strip for strip in self.view.strips if strip.stop is None]
        ends = [(turned.view.offset(x), None) for x in last if turned.view.tail(x, False).tail.rate < 0]
        for wave, left, _ in signs.windows(self.view.waves, after, None):
            ends.append((turned.view.turned(wave).at(left), wave.start + left))
        for level, time in ends:
            is_near = isinstance(level, fmpq) and not (found.high < level or found.low > level)
            polish = Budget(min(budget.left, POLISH))
            if is_near and (found.low >= level or (turned + -level)._sign(polish, after, None, False)):
                return Enclosure(-level, _clock(time))
        return Enclosure(-ball(found.low, found.high), _clock(found.time))

    def last_negative(self, budget: Budget, after: fmpq = ZERO) -> Number:
        latest: Number = after
        for item in suspects(self.view, after, None, budget, backward=True):
            if item.stop is not None and item.stop <= latest:
                break
            if isinstance(item, Waveform):
                time = signs.last_negative([item], budget, max(after, item.start))
                latest = latest if time == max(after, item.start) else greatest([latest, time])
            elif item.is_negative:
                return INF
            else:
                latest = ball(latest, INF if item.stop is None else item.stop)
        return latest

    def first_nonpositive(self, budget: Budget) -> Number:
        earliest: Number = INF
        unknown = None
        for item in suspects(self.view, ZERO, None, budget):
            if isinstance(item, Doubt) and item.is_negative:
                continue
            if item.start >= earliest:
                break
            time = signs.first_nonpositive([item], budget) if isinstance(item, Waveform) else ball(item.start, INF)
            if isinstance(time, fmpq) or time.is_finite():
                earliest = time if earliest == INF else -greatest([-earliest, -time])
            elif not time.is_exact() and unknown is None:
                unknown = item.start
        return earliest if unknown is None else ball(unknown, earliest)

    def integral(
        self, power: Literal[1, 2], weight: Rat | None, start: fmpq, stop: fmpq | None, budget: Budget
    ) -> Enclosure:
        if power == 1 and self.mixes_jumps:
            raise Exhausted("the travel of a signal that jumps with the hold, and in other ways too, is not found")
        kicks = ModalTrace(self.impulses).integral(power, weight, start, stop, budget)
        found = kicks if kicks.value == INF else integral(self.view, power, weight, start, stop, budget)
        return found if found.value == INF else Enclosure(found.value + kicks.value)

    def _sign(self, budget: Budget, start: fmpq, stop: fmpq | None, open_end: bool) -> Check:
        """The verdict on a signal that comes close to 0."""
        checks = [Check(None, "proved", 0.0)]
        for item in suspects(self.view, start, stop, budget):
            if isinstance(item, Waveform):
                checks.append(signs.check_sign([item], budget, start, stop, open_end)[0])
            else:
                checks.append(Check(None, "violated" if item.is_negative else "undecided", 0.0, math.inf))
            if checks[-1].verdict == "violated" or sum(check.verdict == "undecided" for check in checks) > 8:
                break
        return worst(checks)

    def _first_time(self, time: fmpq) -> fmpq:
        return time if self.grid is None else (time / self.grid).ceil() * self.grid


def _clock(time: fmpq | None) -> float:
    return math.inf if time is None else to_float(time)


def _is_one_level(strips: list[Strip]) -> bool:
    first = strips[0].level
    return all(x.level is first or not isinstance(first, arb) and x.level == first for x in strips)
