"""A signal that solves a delay equation, with its impulses."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from typing import Literal

from flint import arb, ctx, fmpq

from tdsl.algebra.delayed import Transfer
from tdsl.algebra.numbers import ZERO, to_float
from tdsl.algebra.polynomials import S
from tdsl.algebra.rational import Rat
from tdsl.proof.balls import INF, Budget, Enclosure, Exhausted, Number
from tdsl.proof.delayed.enclosed import EnclosedTrace
from tdsl.proof.delayed.impulses import Impulses
from tdsl.proof.frequency.transfer import TransferResponse
from tdsl.proof.rational.signs import impulse_note
from tdsl.proof.rational.waveform import Waveform
from tdsl.proof.records import Check

EXACT_AREA_BITS = 256
"""The precision from which an area is sought as a fraction, since a ball has by then failed to decide."""


@dataclass(frozen=True, kw_only=True)
class DelayedTrace(EnclosedTrace):
    """The source's `impulses` are of distinct orders. Its `transform` raises Exhausted if it is not exact."""

    impulses: tuple[Impulses, ...]
    transform: Callable[[], Transfer]

    def last_impulse(self) -> Enclosure | None:
        if any(train.is_endless for train in self.impulses):
            return Enclosure(INF, math.inf, "the signal holds impulses that never end")
        found = [(time, size) for train in self.impulses for time, size, _ in train.within(ZERO, None)]
        return _described(*max(found)) if found else None

    def check_sign(
        self, budget: Budget, start: fmpq = ZERO, stop: fmpq | None = None, open_end: bool = False
    ) -> tuple[Check, bool]:
        first = self._first(0, start, stop)
        if first is not None and not (open_end and first.value == stop):
            return Check(None, "violated", -math.inf, first.time, first.note), True
        return super().check_sign(budget, start, stop, open_end)

    def integral(
        self, power: Literal[1, 2], weight: Rat | None, start: fmpq, stop: fmpq | None, budget: Budget
    ) -> Enclosure:
        if first := self._first(2 - power, start, stop):
            return Enclosure(INF, note=first.note)
        trains = [train for train in self.impulses if power == 1 and not train.order]
        if (mass := sum((train.area(weight, start, stop) for train in trains), ZERO)) == INF:
            return Enclosure(INF, note="the signal holds impulses that never fade")
        smooth = super().integral(power, weight, start, stop, budget)
        if smooth.value == INF:
            return smooth
        if (power, weight, start, stop) == (1, None, 0, None) and not self.impulses and ctx.prec >= EXACT_AREA_BITS:
            return Enclosure(self._exact_area(smooth.value, budget))
        return replace(smooth, value=smooth.value + mass)

    def _exact_area(self, found: Number, budget: Budget) -> Number:
        """A signal that keeps its sign has its transform at 0 as its area."""
        if not isinstance(self.level, fmpq) or not arb(found).is_finite():
            return found
        with suppress(Exhausted):
            signed, order = TransferResponse(self.transform() + Transfer.of(Rat(self.sign * self.level, S))).at_zero()
            upright = self if self.sign * signed > 0 else -self
            if not order and arb(found).overlaps(arb(abs(signed))) and upright.check_sign(budget)[0]:
                return abs(signed)
        return found

    def _first(self, order: int, start: fmpq, stop: fmpq | None) -> Enclosure | None:
        """The first impulse in a closed window, of at least that order."""
        trains = (train.within(start, stop) for train in self.impulses if train.order >= order)
        found = [(time, size) for train in trains for time, size, _ in islice(train, 1)]
        return _described(*min(found)) if found else None


def _described(time: fmpq, size: fmpq) -> Enclosure:
    return Enclosure(time, to_float(time), impulse_note(Waveform(time, None, ZERO, (), None, abs(size))))
