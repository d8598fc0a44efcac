"""The impulses of a signal. In a neutral loop each one echoes for ever."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import Literal

from flint import arb, ctx, fmpq

from tdsl.algebra.numbers import ZERO, to_float
from tdsl.algebra.rational import Rat
from tdsl.proof.balls import INF, Budget, Enclosure, Exhausted, Number, ball, is_tight
from tdsl.proof.delayed.enclosed import EnclosedTrace
from tdsl.proof.delayed.series import Train, as_quasi, inverse_norm, long_division, never_fades, weighted_sum
from tdsl.proof.rational.integrals import formula_wave
from tdsl.proof.rational.signs import impulse_note
from tdsl.proof.rational.wave import Wave
from tdsl.proof.records import Check

MOST_IMPULSES = 5000
"""The impulses that are followed one by one."""


@dataclass(frozen=True)
class Impulses:
    """The inverse transform of s^order·num/den, where den starts with 1."""

    order: int
    num: Train
    den: Train

    @property
    def is_endless(self) -> bool:
        return as_quasi(self.num).quotient(as_quasi(self.den)) is None

    def within(self, start: fmpq, stop: fmpq | None) -> Iterator[tuple[fmpq, fmpq, dict[fmpq, fmpq]]]:
        """The time and the size of each impulse in a closed window, with the numerator of those still to come."""
        remainder = dict(self.num)
        series = long_division(remainder, self.den[1:])
        for time, size in islice(series, MOST_IMPULSES):
            if stop is not None and time > stop:
                return
            if time >= start:
                yield time, size, remainder
        if next(series, None):
            raise Exhausted(f"the signal holds more than {MOST_IMPULSES} impulses")

    def area(self, weight: Rat | None, start: fmpq, stop: fmpq | None) -> Number:
        """The sum of weight·|size| over a closed window."""
        total, scale, echo = ZERO, formula_wave(weight), None
        if stop is None and self.is_endless:
            if weight is None and never_fades(self.den) and len(self.num) == 1:
                return INF
            if weight is not None or (echo := inverse_norm(self.den, ZERO)) is None:
                raise Exhausted("the signal's impulses never end, and their sum could not be bounded")
        for time, size, remainder in self.within(start, stop):
            total += abs(size) * scale.at(time)
            if echo is not None:
                whole = ball(total, arb(total) + echo * weighted_sum(list(remainder.items()), ZERO))
                if is_tight(whole, int(ctx.prec) // 4):
                    return whole
        return total


@dataclass(frozen=True)
class ImpulsiveTrace(EnclosedTrace):
    """An enclosed signal and its impulses, of distinct orders."""

    impulses: tuple[Impulses, ...] = ()

    def last_impulse(self) -> Enclosure | None:
        if any(train.is_endless for train in self.impulses):
            return Enclosure(INF, float("inf"), "the signal holds impulses that never end")
        found = [(time, size) for train in self.impulses for time, size, _ in train.within(ZERO, None)]
        return _described(*max(found)) if found else None

    def check_sign(
        self, budget: Budget, start: fmpq = ZERO, stop: fmpq | None = None, open_end: bool = False
    ) -> tuple[Check, bool]:
        first = self._first(0, start, stop)
        if first is not None and not (open_end and first.value == stop):
            return Check(None, "violated", -float("inf"), first.time, first.note), True
        return super().check_sign(budget, start, stop, open_end)

    def integral(
        self, power: Literal[1, 2], weight: Rat | None, start: fmpq, stop: fmpq | None, budget: Budget
    ) -> Enclosure:
        if first := self._first(2 - power, start, stop):
            return Enclosure(INF, note=first.note)
        mass = (
            sum((train.area(weight, start, stop) for train in self.impulses if not train.order), ZERO)
            if power == 1
            else ZERO
        )
        if mass == INF:
            return Enclosure(INF, note="the signal holds impulses that never fade")
        smooth = super().integral(power, weight, start, stop, budget)
        return smooth if smooth.value == INF else replace(smooth, value=smooth.value + mass)

    def _first(self, order: int, start: fmpq, stop: fmpq | None) -> Enclosure | None:
        """The first impulse in a closed window, of at least that order."""
        trains = (train.within(start, stop) for train in self.impulses if train.order >= order)
        found = [(time, size) for train in trains for time, size, _ in islice(train, 1)]
        return _described(*min(found)) if found else None


def _described(time: fmpq, size: fmpq) -> Enclosure:
    return Enclosure(time, to_float(time), impulse_note(Wave(time, None, ZERO, (), None, abs(size))))
