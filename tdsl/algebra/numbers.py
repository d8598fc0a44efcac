"""Exact numbers from floats and balls, and the working precision of ball arithmetic."""

import math
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from fractions import Fraction

from flint import arb, ctx, fmpq

ZERO, ONE = fmpq(0), fmpq(1)

_lock = threading.RLock()
_outer: list[int] = []
"""The precisions to go back to, outermost first. Only the thread that holds the lock touches it."""


class precision:
    """Run ball arithmetic at `bits`. FLINT has one setting for all threads, so one thread at a time holds it."""

    def __init__(self, bits: int) -> None:
        self.bits = bits

    def __enter__(self) -> None:
        _lock.acquire()
        _outer.append(ctx.prec)
        ctx.prec = self.bits

    def __exit__(self, *_: object) -> None:
        if _outer:  # unless this process was forked in between
            ctx.prec = _outer[-1]
            _outer.pop()
            _lock.release()


@contextmanager
def interruptible() -> Iterator[None]:
    """Around a public call. Ctrl-C can strike inside `precision`'s own steps, and must not leave it held."""
    try:
        yield
    except KeyboardInterrupt:
        if _lock.acquire(blocking=False):
            _restore()
            with suppress(RuntimeError):
                while True:
                    _lock.release()
        raise


def _restore() -> None:
    if _outer:
        ctx.prec = _outer[0]
        _outer.clear()


def _after_fork() -> None:
    """The thread that held the lock does not exist in the child."""
    global _lock
    _lock = threading.RLock()
    _restore()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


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
