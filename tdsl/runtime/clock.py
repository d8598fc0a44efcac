"""A time limit that holds in every phase. Loops that may run long call `checkpoint`."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Real

from tdsl.algebra.errors import SpecError

_DEADLINE: ContextVar[float | None] = ContextVar("deadline", default=None)


class OutOfTime(Exception):
    """The time limit has passed. Whoever set it turns this into an undecided result."""


@contextmanager
def until(moment: float | None) -> Iterator[None]:
    """Run with a deadline, which is a `time.time()` so that it holds in another process. An earlier one stays."""
    token = _DEADLINE.set(min((x for x in (moment, deadline()) if x is not None), default=None))
    try:
        yield
    finally:
        _DEADLINE.reset(token)


@contextmanager
def overtime(seconds: float) -> Iterator[None]:
    """Allow at least that long, to finish work that would otherwise be lost."""
    moment = deadline()
    token = _DEADLINE.set(None if moment is None else max(moment, time.time() + seconds))
    try:
        yield
    finally:
        _DEADLINE.reset(token)


def deadline_in(time_limit: object) -> float | None:
    """The deadline for a user's limit in seconds, counted from now."""
    if time_limit is None:
        return None
    if not isinstance(time_limit, Real) or not float(time_limit) >= 0:
        raise SpecError(f"time_limit={time_limit!r} is not a duration: give a number of seconds, or None")
    return time.time() + float(time_limit) if float(time_limit) < math.inf else None


def deadline() -> float | None:
    return _DEADLINE.get()


def time_left() -> float | None:
    moment = deadline()
    return None if moment is None else moment - time.time()


def checkpoint() -> None:
    if (moment := _DEADLINE.get()) is not None and time.time() >= moment:
        raise OutOfTime("the time limit ran out")
