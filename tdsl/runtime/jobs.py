"""Independent jobs on any executor, and a line of progress for work that turns out to be slow."""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, wait
from contextlib import contextmanager
from typing import Any, TypeVar

from tdsl.algebra.errors import SpecError

Result = TypeVar("Result")

PATIENCE = 1.0
"""The seconds that pass before progress is shown."""

_POLL = 0.1


def as_executor(executor: Any) -> Executor | None:
    """The executor itself, or that of a dask client."""
    if hasattr(executor, "get_executor") and not isinstance(executor, type):
        return executor.get_executor(pure=False)
    if executor is not None and (isinstance(executor, type) or not callable(getattr(executor, "submit", None))):
        raise SpecError(
            f"executor is {executor!r}, which cannot run jobs: give a concurrent.futures executor, such as "
            "ProcessPoolExecutor(4), or a dask Client"
        )
    return executor


@contextmanager
def submitted(executor: Executor, jobs: Sequence[Callable[[], Result]]) -> Iterator[list[Future[Result]]]:
    """A future for each job. Those not yet begun are cancelled on the way out, whatever the way."""
    futures: list[Future[Result]] = []
    try:
        for job in jobs:
            try:
                futures.append(executor.submit(job))
            except BrokenExecutor as error:
                futures.append(Future())
                futures[-1].set_exception(error)
        yield futures
    finally:
        for future in futures:
            future.cancel()


def await_done(future: Future, tick: Callable[[], None]) -> None:
    """Wait in short naps, calling `tick` after each, so that Ctrl-C and time limits are noticed."""
    while not future.done():
        wait([future], _POLL)
        tick()


class Meter:
    """One line on stderr, rewritten in place, and wiped when the `with` block ends. None wants it on a terminal."""

    def __init__(self, wanted: bool | None) -> None:
        enabled = bool(sys.stderr and sys.stderr.isatty() if wanted is None else wanted)
        self._enabled, self._begun, self._width, self._text = enabled, time.monotonic(), 0, ""

    def __enter__(self) -> "Meter":
        return self

    def __exit__(self, *_: object) -> None:
        if self._width:
            print(f"\r{'':{self._width}}\r", end="", file=sys.stderr, flush=True)

    def show(self, text: str | None = None) -> None:
        """Say that, or else the same again with the time brought up to date."""
        self._text = text or self._text
        elapsed = time.monotonic() - self._begun
        if self._enabled and elapsed >= PATIENCE:
            line = f"{self._text} ({elapsed:.0f} s)"
            self._width = max(self._width, len(line))
            print(f"\r{line:{self._width}}", end="", file=sys.stderr, flush=True)
