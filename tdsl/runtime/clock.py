"""A time limit that holds in every phase. Loops that may run long call `checkpoint`."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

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


def deadline() -> float | None:
    return _DEADLINE.get()


def time_left() -> float | None:
    moment = deadline()
    return None if moment is None else moment - time.time()


def checkpoint() -> None:
    if (moment := _DEADLINE.get()) is not None and time.time() >= moment:
        raise OutOfTime("the time limit ran out")
