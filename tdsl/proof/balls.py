"""The prover's numbers, and the ways in which its work can stop short.

A `Number` is an exact rational or a ball. A comparison of balls is true only when it is certain, so `not x < 0` is
never used to mean `x >= 0`.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TypeAlias

from flint import acb_poly, arb, arb_poly, fmpq

from tdsl.algebra.numbers import precision, to_float
from tdsl.runtime.clock import checkpoint

Number: TypeAlias = fmpq | arb
INF = arb("inf")
ANY = arb(0, INF)
"""The ball that says nothing."""


class Blurred(Exception):
    """The working precision is too low to go on."""


class Exhausted(Exception):
    """A budget has run out. The message says which."""


class Undefined(Exception):
    """It is proved that a quantity has no value on this loop. The message says why."""


@dataclass(frozen=True)
class Enclosure:
    """A number, with the time or the frequency that it refers to and a note, if it has them.

    No ball holds a number that is bounded on one side only. `value` is then ANY, and `span` has the two bounds.
    """

    value: Number
    time: float | None = None
    note: str = ""
    frequency: float | None = None
    span: tuple[arb, arb] | None = None

    @property
    def bounds(self) -> tuple[arb, arb]:
        return self.span or (lower(self.value), upper(self.value))


@dataclass
class Budget:
    """Work that may still be done, counted in operations and never by the clock, so that answers are repeatable."""

    left: float

    @property
    def is_spent(self) -> bool:
        checkpoint()
        return self.left <= 0


def clear_of_the_axis(why_unstable: Callable[[], str]) -> str:
    """The answer to a question of stability, at the first precision that tells on which side the poles lie."""
    for bits in (128, 512, 2048):
        with precision(bits), suppress(Blurred):
            return why_unstable()
    raise Exhausted("a pole is too close to the imaginary axis")


def ball(low: Number, high: Number) -> arb:
    """A ball that holds everything from low to high."""
    low, high = arb(low), arb(high)
    if low.is_finite() and high.is_finite():
        return low.union(high)
    return low if low == high else ANY


def enclosing(low: Number, high: Number) -> Number:
    """The same, but a number that both ends agree on stays exact."""
    return low if low == high else ball(low, high)


def lower(number: Number) -> arb:
    """An exact number, or an infinity, that is not above it."""
    number = arb(number)
    return number.lower() if number.is_finite() else INF if number == INF else -INF


def upper(number: Number) -> arb:
    return -lower(-number)


def bounded_by(
    low: arb, high: arb, time: float | None = None, note: str = "", frequency: float | None = None
) -> Enclosure:
    """The enclosure between two exact bounds, either of which may be infinite."""
    value = ball(low, high)
    return Enclosure(value, time, note, frequency, (low, high) if value is ANY else None)


def frequency_note(frequency: float) -> str:
    return "as ω → ∞" if math.isinf(frequency) else f"at ω = {frequency:.6g}"


def greatest(numbers: Iterable[Number]) -> Number:
    """The maximum. It stays exact when an exact number is certainly the greatest."""
    best, *others = sorted(numbers, key=lambda number: isinstance(number, arb))
    for other in others:
        if other > best or other == INF:
            best = other
        elif not (other <= best or best == INF):
            best = arb(best).max(arb(other))
    return best


def highest(options: Sequence[Enclosure]) -> Enclosure:
    if any(option.span for option in options):
        lows, highs = zip(*(option.bounds for option in options))
        leader = options[lows.index(max(lows))]
        return bounded_by(max(lows), max(highs), leader.time, leader.note, leader.frequency)
    leader = max(options, key=lambda option: approximate(option.value))
    return replace(leader, value=greatest(option.value for option in options))


def square_root(number: Number) -> Number:
    """The root of a number known not to be negative, exact when it is rational."""
    if isinstance(number, fmpq):
        root = fmpq(number.p.isqrt(), number.q.isqrt())
        return root if root * root == number else arb(number).sqrt()
    return number.nonnegative_part().sqrt() if number.is_finite() else number


def split(poly: acb_poly) -> tuple[arb_poly, arb_poly]:
    """The real and the imaginary part, for a real argument."""
    coefficients = poly.coeffs()
    return arb_poly([c.real for c in coefficients]), arb_poly([c.imag for c in coefficients])


def reciprocal(series: acb_poly, count: int) -> acb_poly:
    """The first terms of 1/series, by Newton's method."""
    inverse, known = acb_poly([1 / series[0]]), 1
    while known < count:
        excess = (series.truncate(2 * known) * inverse).right_shift(known).truncate(known)
        inverse, known = inverse - (inverse * excess).truncate(known).left_shift(known), 2 * known
    return inverse.truncate(count)


def is_tight(number: Number, bits: int) -> bool:
    """Whether the number is known to that many bits, relative to its size."""
    return isinstance(number, fmpq) or number.is_exact() or number.rel_accuracy_bits() >= bits


def approximate(number: Number) -> float:
    """The nearest float to the centre; nan for a ball that says nothing."""
    if isinstance(number, fmpq):
        return to_float(number)
    return float(number) if number.is_finite() or number.is_exact() else math.nan
