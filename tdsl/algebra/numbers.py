"""Exact numbers from floats and balls, and the working precision of ball arithmetic."""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction

from flint import arb, ctx, fmpq

ZERO, ONE = fmpq(0), fmpq(1)

_PRECISION_LOCK = threading.RLock()


@contextmanager
def precision(bits: int) -> Iterator[None]:
    """Run ball arithmetic at `bits`. FLINT has one setting for all threads, so one thread at a time holds it."""
    with _PRECISION_LOCK:
        before, ctx.prec = ctx.prec, bits
        try:
            yield
        finally:
            ctx.prec = before


def decimal(value: float, digits: int = 15) -> fmpq:
    """The decimal reading of a float, to that many significant digits: 1.05 is 21/20."""
    reading = Fraction(f"{value:.{digits - 1}e}")
    return fmpq(reading.numerator, reading.denominator)


def dyadic(value: float) -> fmpq:
    """The very number that a float holds."""
    return fmpq(*float(value).as_integer_ratio())


def midpoint(ball: arb) -> fmpq:
    """The exact centre of a finite ball."""
    mantissa, exponent = ball.mid().man_exp()
    return mantissa * fmpq(2) ** int(exponent)


def to_float(value: fmpq) -> float:
    """The nearest float, or an infinity past their range."""
    try:
        return float(value)
    except OverflowError:
        return math.inf if value > 0 else -math.inf


def log2_size(value: fmpq) -> int:
    """The binary logarithm of a non-zero number's size, to within one."""
    return int(value.p.bit_length() - value.q.bit_length())
