"""The impulses of a signal. In a neutral loop each one echoes for ever."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from flint import arb, ctx, fmpq

from tdsl.algebra.numbers import ZERO
from tdsl.algebra.rational import Rat
from tdsl.proof.balls import INF, Exhausted, Number, ball, is_tight
from tdsl.proof.delayed.series import Train, as_quasi, inverse_norm, long_division, never_fades, weighted_sum
from tdsl.proof.rational.integrals import formula_wave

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
