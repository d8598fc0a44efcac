"""A response that is a sum of modes in each of its pieces."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from flint import fmpq

from tdsl.algebra.numbers import ZERO
from tdsl.algebra.rational import Rat
from tdsl.proof.balls import Budget, Enclosure, Number, Undefined, approximate
from tdsl.proof.rational import signs
from tdsl.proof.rational.integrals import area, energy
from tdsl.proof.rational.roots import ORIGIN
from tdsl.proof.rational.tail import decays
from tdsl.proof.records import Check
from tdsl.proof.scope import Trace


@dataclass(frozen=True)
class ModalTrace(Trace):
    waves: signs.Response

    def __neg__(self) -> ModalTrace:
        return ModalTrace([-wave for wave in self.waves])

    def __add__(self, level: Number) -> ModalTrace:
        return ModalTrace([wave + level for wave in self.waves])

    def at(self, time: fmpq) -> Number:
        wave, since, _ = next(signs.windows(self.waves, time, time))
        return wave.at(since)

    def final(self) -> Number:
        last = self.waves[-1]
        if not decays(last.modes):
            grows = any(mode.root is ORIGIN or mode.root.rate > 0 for mode in last.modes)
            raise Undefined(f"the signal has no final value: it {'grows without bound' if grows else 'oscillates'}")
        return last.offset

    def last_impulse(self) -> Enclosure | None:
        wave = next((wave for wave in reversed(self.waves) if wave.has_impulse), None)
        return None if wave is None else Enclosure(wave.start, approximate(wave.start), signs.impulse_note(wave))

    def check_sign(
        self, budget: Budget, start: fmpq = ZERO, stop: fmpq | None = None, open_end: bool = False
    ) -> tuple[Check, bool]:
        return signs.check_sign(self.waves, budget, start, stop, open_end)

    def supremum(self, budget: Budget, after: fmpq = ZERO) -> Enclosure:
        return signs.supremum(self.waves, budget, after)

    def last_negative(self, budget: Budget, after: fmpq = ZERO) -> Number:
        return signs.last_negative(self.waves, budget, after)

    def first_nonpositive(self, budget: Budget) -> Number:
        return signs.first_nonpositive(self.waves, budget)

    def integral(
        self, power: Literal[1, 2], weight: Rat | None, start: fmpq, stop: fmpq | None, budget: Budget
    ) -> Enclosure:
        return (area if power == 1 else energy)(self.waves, weight, start, stop, budget)
