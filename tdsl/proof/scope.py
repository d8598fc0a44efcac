"""What the prover asks of a loop. Each kind of loop answers with a `Scope` of its own.

Every answer is an enclosure at the working precision, which the prover raises until a clause is decided. A method
may raise `Blurred` to ask for more, `Exhausted` to give up, or `Undefined` when it has proved that there is no value.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Literal

from flint import ctx, fmpq

from tdsl.algebra.errors import SpecError
from tdsl.algebra.numbers import ZERO
from tdsl.algebra.polynomials import Pole
from tdsl.algebra.rational import Rat
from tdsl.language.spec import Signal, Unknown, Value
from tdsl.proof.balls import Budget, Enclosure, Number, highest
from tdsl.proof.frequency.margins import LoopBreak
from tdsl.proof.frequency.response import FrequencyResponse
from tdsl.proof.records import Check


class Trace(ABC):
    """One signal for all t >= 0. At a jump it takes its limit from the right."""

    @abstractmethod
    def __neg__(self) -> Trace: ...

    @abstractmethod
    def __add__(self, level: Number) -> Trace: ...

    @abstractmethod
    def at(self, time: fmpq) -> Number:
        """The value, without any impulse. It is an exact fraction where that is known, as at t = 0."""

    @abstractmethod
    def final(self) -> Number:
        """The limit, as an exact fraction if it is one."""

    @abstractmethod
    def last_impulse(self) -> Enclosure | None:
        """The time of the last impulse (infinite if they never end) with a note on it; None if there is none."""

    @abstractmethod
    def check_sign(
        self, budget: Budget, start: fmpq = ZERO, stop: fmpq | None = None, open_end: bool = False
    ) -> tuple[Check, bool]:
        """Whether it is >= 0, with no impulse, on the window; and whether the slack is known as well as it need be."""

    @abstractmethod
    def supremum(self, budget: Budget, after: fmpq = ZERO) -> Enclosure:
        """The supremum over t >= after, without impulses. It is exact when it is a rational initial or final value."""

    def peak(self, budget: Budget) -> Enclosure:
        """The supremum of its size, without impulses."""
        return highest([self.supremum(budget), (-self).supremum(budget)])

    @abstractmethod
    def last_negative(self, budget: Budget, after: fmpq = ZERO) -> Number:
        """The least T >= after such that it is >= 0 for all t >= T."""

    @abstractmethod
    def first_nonpositive(self, budget: Budget) -> Number:
        """The first time at which it is <= 0; infinite if there is none."""

    @abstractmethod
    def integral(
        self, power: Literal[1, 2], weight: Rat | None, start: fmpq, stop: fmpq | None, budget: Budget
    ) -> Enclosure:
        """The integral of weight·|signal|^power, as `spec.Area` and `spec.Energy` define it."""


class Scope(ABC):
    """A loop under examination. It holds what the clauses of one call share, and nothing outlives the call."""

    accuracy = 42
    """The relative accuracy, in bits, at which a value is good enough to report."""

    has_damping = True
    """False with dead time in the loop, where `damping` is refused whether or not the loop is stable."""

    def __init__(self, values: Mapping[str, fmpq]) -> None:
        self.values = values
        self._breaks: dict[tuple[Signal, int], LoopBreak] = {}

    @abstractmethod
    def instability(self) -> str:
        """Why the loop is proved not to be stable; empty if it is proved stable. It picks its own precision."""

    @cached_property
    def why_unstable(self) -> str:
        return self.instability()

    @abstractmethod
    def trace(self, signal: Signal) -> Trace: ...

    @abstractmethod
    def frequency_response(self, signal: Signal) -> FrequencyResponse:
        """Of the system whose impulse response is the signal."""

    @abstractmethod
    def why_no_norm(self, signal: Signal) -> str:
        """Why that system is proved to have no H∞ norm, being improper or unstable; empty if it is proved to have."""

    @abstractmethod
    def rms_gain(self, signal: Signal, budget: Budget) -> Enclosure:
        """That system's H2 norm."""

    @abstractmethod
    def residue_energy(self, signal: Signal, pole: Pole) -> Enclosure: ...

    @abstractmethod
    def pole_bound(self, kind: Literal["decay_rate", "damping"], budget: Budget) -> Enclosure:
        """As `spec.PoleBound` defines it. It is asked only of a stable loop."""

    def loop_break(self, sensitivity: Signal, budget: Budget) -> LoopBreak:
        """The margins that are paid from one budget share their crossings."""
        key = sensitivity, int(ctx.prec)
        if key not in self._breaks or self._breaks[key].budget is not budget:
            self._breaks[key] = LoopBreak(self.frequency_response(sensitivity), budget)
        return self._breaks[key]

    def worst_peak(self, signal: Signal, budget: Budget) -> Enclosure:
        """As `spec.WorstPeak` defines it. For a time-invariant loop it is the area under the impulse response."""
        return self.trace(signal).integral(1, None, ZERO, None, budget)

    def value(self, atom: Unknown | Value) -> Number:
        if isinstance(atom, Unknown):
            if atom.name not in self.values:
                raise SpecError(f"{atom.name} has no value. Give it one in parameters.")
            return self.values[atom.name]
        trace = self.trace(atom.signal)
        return trace.final() if atom.time is None else trace.at(atom.time)
