"""The solution of D y = f for all time, as covers."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from flint import acb, arb, fmpq

from tdsl.algebra.numbers import ZERO
from tdsl.algebra.rational import Rat
from tdsl.proof.balls import Blurred, Budget, Exhausted, Number, Undefined
from tdsl.proof.delayed.collocation import Collocation
from tdsl.proof.delayed.contour import SweptLine
from tdsl.proof.delayed.forcing import Forcing, moved
from tdsl.proof.delayed.march import March
from tdsl.proof.delayed.series import derivative
from tdsl.proof.delayed.zeros import Zeros
from tdsl.proof.rational.cells import Cell
from tdsl.proof.rational.integrals import energy
from tdsl.proof.rational.roots import Root
from tdsl.proof.rational.signs import Response
from tdsl.proof.rational.trace import ModalTrace
from tdsl.proof.rational.waveform import Mode, Waveform

LONG_MARCH = 160
"""The cells after which it pays to look for the slowest zeros, whose modes may take the cells' place."""

UNBOUNDED = "the signal has infinitely many modes that may not decay, so it is bounded only over a finite time"


@dataclass(frozen=True)
class TimeCover:
    """The cells run from 0 to the tail's start. From there on the signal is within error·exp(-rate·τ) of the tail."""

    cells: Sequence[Cell]
    tail: Waveform
    error: arb
    rate: fmpq

    def edge(self, side: int) -> list[Waveform]:
        """The lower bound (side -1) or the upper one (side 1) past the cells, as a response."""
        if self.error.is_zero():
            return [self.tail]
        return [replace(self.tail, modes=(*self.tail.modes, _decay(side * self.error, self.rate)), transform=None)]

    def error_integral(self, power: int, weight: Rat | None, start: fmpq, stop: fmpq | None, budget: Budget) -> Number:
        """Of weight·error^power past the cells. It is taken as that of a square, which needs no search for signs."""
        root = _decay((self.error**power).sqrt(), self.rate * power / 2)
        return energy([Waveform(self.tail.start, None, ZERO, (root,), None)], weight, start, stop, budget).value

    def holds(self, stop: fmpq | None) -> bool:
        """Whether the cells reach past that time."""
        return stop is not None and stop < self.tail.start


class DelaySolution:
    """One signal, without its impulses.

    The first covers have only the forced response for a tail. Later ones add the modes at D's slowest zeros.
    """

    def __init__(
        self, zeros: Zeros, collocation: Collocation, forcing: Forcing, head_end: fmpq, head: Callable[[], Response]
    ) -> None:
        self.zeros, self.collocation, self.forcing = zeros, collocation, forcing
        self.head_end, self._head = head_end, head
        self._steady = forcing.steady_response(zeros.quasi, zeros.origin)
        self._found: dict[tuple[int, fmpq], TimeCover] = {}

    @cached_property
    def head(self) -> Response:
        """The signal in closed form, up to `head_end`. It decides the bounds that the start meets exactly."""
        end = self.head_end
        early = [wave for wave in self._head() if wave.start < end]
        return [replace(wave, stop=min(wave.stop or end, end), impulse=ZERO, impulse_area=None) for wave in early]

    def final(self) -> Number:
        if not self.zeros.decays:
            if any(self.forcing.transform(zero) != 0 for zero in self.zeros.unstable):
                raise Undefined("the signal has no final value: it grows without bound")
            raise Exhausted(UNBOUNDED)
        return ModalTrace([self._steady]).final()

    def covers(self, budget: Budget, until: fmpq | None = None) -> Iterator[TimeCover]:
        """One or more covers that reach past the head. Later ones tend to be sharper, up to a time if one is given."""
        line = self.zeros.decaying or self.zeros.causal
        stages = self._stages(self._steady, line, budget, until)
        for cover in stages:
            yield cover
            is_long = len(cover.cells) > LONG_MARCH and cover.tail.start - self._steady.start > 30 * self.zeros.longest
            if is_long or (line.rate <= 0 and until is None):
                break
        if self._modal is not None:
            yield from self._stages(*self._modal, budget, until)
        else:
            yield from stages

    @cached_property
    def _march(self) -> March:
        return March(self.zeros, self.collocation, self.forcing)

    @cached_property
    def _modal(self) -> tuple[Waveform, SweptLine] | None:
        """The forced response with the modes at the slowest zeros, and a line that has no other zero right of it."""
        if self.zeros.slowest is None:
            return None
        line, zeros = self.zeros.slowest
        slope, start, modes = derivative(self.zeros.quasi), self._steady.start, []
        for zero in zeros:
            residue = self.forcing.transform(zero) / slope.at(zero) * (zero * start).exp()
            if not residue.is_finite():
                raise Blurred
            is_real = zero.imag == 0
            root = Root(zero, zero.real, ZERO if is_real else None)
            modes.append(Mode(root, (acb(residue.real) if is_real else 2 * residue,)))
        return replace(self._steady, modes=(*self._steady.modes, *modes)), line

    def _stages(self, tail: Waveform, line: SweptLine, budget: Budget, until: fmpq | None) -> Iterator[TimeCover]:
        """Covers with ever more cells, until the tail is as sharp as they are."""
        march, count, last = self._march, 0, None
        while count < 4 or march.cells[count - 1].stop <= max(tail.start, self.head_end):
            if budget.is_spent:
                raise Exhausted("the response takes too many steps to reach the last change of its input")
            count = self._one_more(count, budget)
        while True:
            key = count, line.rate
            if key not in self._found:
                now = moved(tail, march.cells[count - 1].stop)
                distance = march.distance(count, now, line, budget)
                self._found[key] = TimeCover(march.cells[:count], now, distance, line.rate)
            yield (cover := self._found[key])
            if line.rate > 0:
                error = cover.error / march.tolerance
                if error < 16 or (last is not None and last < 2 * error < 2**12):
                    return
                last = error
            elif count > LONG_MARCH and until is None:
                return
            if budget.is_spent:
                return
            most, far = count + count // 3 + 2, 4 * march.cells[count - 1].stop  # late steps grow very fast
            count = self._one_more(count, budget)
            while count < most and march.cells[count - 1].stop < far and not budget.is_spent:
                count = self._one_more(count, budget)

    def _one_more(self, count: int, budget: Budget) -> int:
        if len(self._march.cells) == count:
            self._march.advance(budget)
        return count + 1


def _decay(size: arb, rate: fmpq) -> Mode:
    return Mode(Root(acb(-rate), -rate, ZERO), (acb(size),))
