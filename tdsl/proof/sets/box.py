"""Boxes of parameters, intervals of numbers, and the ways in which a proof on a box stops short."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

from flint import fmpq, fmpq_mpoly

from tdsl.algebra.numbers import decimal, to_float
from tdsl.language.sets import Range

_ROUNDING = 2.0**-44
_MAX_EXACT_SPLITS = 6


class TooWide(Exception):
    """Nothing could be proved on this box, though something may be on a smaller one."""


class OutOfReach(Exception):
    """The prover for boxes has no rule for this, whatever the box's size. The message says what."""


@dataclass(frozen=True)
class Box:
    """A closed range for each parameter. `splits` counts how often each has been cut to get here."""

    ranges: tuple[Range, ...]
    splits: tuple[int, ...]

    @staticmethod
    def whole(ranges: Iterable[Range]) -> Box:
        ranges = tuple(ranges)
        return Box(ranges, (0,) * len(ranges))

    @property
    def depth(self) -> int:
        return sum(self.splits)

    @property
    def volume(self) -> fmpq:
        return math.prod((high - low for low, high in self.ranges), start=fmpq(1))

    def halves(self, axis: int) -> tuple[Box, Box]:
        """A range that spans more than a factor of 4 is cut near its geometric mean."""
        low, high = self.ranges[axis]
        cut = (low + high) / 2
        if low * high > 0 and max(low / high, high / low) > 4:
            cut = low * decimal(math.sqrt(min(to_float(high / low), 1e300) or 1e-300), 2)
        splits = tuple(count + (k == axis) for k, count in enumerate(self.splits))
        before, after = self.ranges[:axis], self.ranges[axis + 1 :]
        return Box((*before, (low, cut), *after), splits), Box((*before, (cut, high), *after), splits)

    def is_nonnegative(self, poly: fmpq_mpoly, strictly: bool = False, splits: int = _MAX_EXACT_SPLITS) -> bool:
        """Whether it is proved, exactly, of a polynomial whose first variables are the parameters.

        With p = low + (high - low)·x/(1 + x), the coefficients in x have the signs of the Bernstein coefficients.
        """
        ring, image = poly.context(), poly
        if poly.is_constant():
            return not strictly if poly.is_zero() else poly.leading_coefficient() > 0
        degrees = poly.degrees()[: len(self.ranges)]
        for axis, ((low, high), degree) in enumerate(zip(self.ranges, degrees)):
            x, parts = ring.gen(axis), by_power(image, axis)
            terms = (part * (low + high * x) ** k * (1 + x) ** (degree - k) for k, part in enumerate(parts))
            image = sum(terms, ring.constant(0))
        signs = [c > 0 for c in image.coeffs()]
        if all(signs) and not (strictly and len(signs) < math.prod(degree + 1 for degree in degrees)):
            return True
        axis = min((k for k, degree in enumerate(degrees) if degree), key=lambda k: self.splits[k])
        return splits > 0 and all(half.is_nonnegative(poly, strictly, splits - 1) for half in self.halves(axis))


def by_power(poly: fmpq_mpoly, axis: int) -> list[fmpq_mpoly]:
    """The coefficients of the powers of one variable, lowest first."""
    parts, x = [], poly.context().gen(axis)
    while not poly.is_zero():
        poly, rest = divmod(poly, x)
        parts.append(rest)
    return parts


def to_double(number: fmpq | int) -> float:
    """The nearest float, which is within a round-off."""
    value = to_float(number)
    if number and not 1e-200 < abs(value) < 1e200:
        raise OutOfReach("a number is past the range of floating point")
    return value


@dataclass(frozen=True)
class Extent:
    """The numbers from `low` to `high`, either of which may be infinite."""

    low: float
    high: float

    def __post_init__(self) -> None:
        # An end that is NaN says nothing, and max and min would pass over it.
        object.__setattr__(self, "low", -math.inf if math.isnan(self.low) else float(self.low))
        object.__setattr__(self, "high", math.inf if math.isnan(self.high) else float(self.high))

    @staticmethod
    def around(low: float, high: float) -> Extent:
        """From ends that were rounded."""
        return Extent(low * (1 - math.copysign(_ROUNDING, low)), high * (1 + math.copysign(_ROUNDING, high)))

    @staticmethod
    def of(number: fmpq) -> Extent:
        return Extent.around(to_double(number), to_double(number))

    @staticmethod
    def greatest(extents: Iterable[Extent]) -> Extent:
        extents = list(extents)
        return Extent(max(extent.low for extent in extents), max(extent.high for extent in extents))

    def __neg__(self) -> Extent:
        return Extent(-self.high, -self.low)

    def __add__(self, other: Extent) -> Extent:
        return Extent.around(self.low + other.low, self.high + other.high)

    def __sub__(self, other: Extent) -> Extent:
        return self + -other

    def __mul__(self, other: Extent) -> Extent:
        ends = [x * y for x in (self.low, self.high) for y in (other.low, other.high)]
        if any(map(math.isnan, ends)):
            raise TooWide
        return Extent.around(min(ends), max(ends))

    def __abs__(self) -> Extent:
        return Extent(max(self.low, -self.high, 0.0), max(-self.low, self.high))
