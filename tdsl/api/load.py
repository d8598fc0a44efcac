"""Read a saved report or design, and prove it again."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import replace

from tdsl.algebra.errors import LimitExceeded, SpecError, Undecided
from tdsl.algebra.numbers import interruptible
from tdsl.api.design import Design
from tdsl.api.report import Report
from tdsl.language.sets import typical
from tdsl.output.design_file import NewerFile, Saved, read_file
from tdsl.output.json_file import FilePath, as_path, parse, read_bytes
from tdsl.proof.decide import decide, objective_bound
from tdsl.runtime.clock import OutOfTime, deadline_in, until
from tdsl.runtime.jobs import as_executor

_REMEDY = "Restore the file, or save it again from its source"


def load(
    path: FilePath, *, time_limit: float | None = None, progress: bool | None = None, executor: Executor | None = None
) -> Report:
    """The report or the design that was saved, proved again from the file's plant, controller and requirements.

    No text is evaluated, and no solver is imported.

    Parameters
    ----------
    path : str or path
    time_limit, progress, executor : optional
        As for `verify`.

    Returns
    -------
    Report or Design
        A report has whichever verdict the proof now gives.

    Raises
    ------
    SpecError
        If the file is damaged, or holds a design that does not meet its requirements.
    Undecided
        If it holds a design that could not be proved again.

    Examples
    --------
    >>> from tdsl import s, t, verify, y
    >>> verify(1 / (s + 1), 2, y(t) <= 0.5).save("loop.json")
    >>> load("loop.json").verdict
    'violated'
    """
    deadline, pool = deadline_in(time_limit), as_executor(executor)
    content = read_bytes(as_path(path))
    with interruptible(), until(deadline):
        with _naming(path):
            saved = _read(content)
            report = Report(saved.statement, decide(saved.statement, progress=progress, executor=pool))
        if saved.reason is None:
            return report
        if report.verdict == "violated":
            raise SpecError(f"{path} does not meet its own requirements. {_REMEDY}.\n{report}")
        if report.verdict == "undecided":
            raise Undecided(f"{path} could not be proved again.\n{report}", report)
        with _naming(path):
            objective = objective_bound(saved.statement)
    placement, sign = saved.placement, 1 if saved.statement.maximize is None else -1
    # Only a solver could confirm the saved bound. One that the design itself refutes is dropped.
    if placement is not None and (bound := placement.lower_bound) is not None:
        is_refuted = objective is None or sign * (bound - objective) > 1e-6 * max(abs(objective), 1e-6)
        placement = replace(placement, lower_bound=None) if is_refuted else placement
    return Design(saved.statement, report.proof, objective, saved.reason, placement)


def _read(content: bytes) -> Saved:
    """The file's contents, once all of them have been read into exact records."""
    try:
        saved = read_file(parse(content))
        typical(saved.statement).case()
    except SpecError:
        raise
    except RecursionError:
        raise LimitExceeded("it is nested too deeply") from None
    except (ArithmeticError, AttributeError, LookupError, NotImplementedError, TypeError, ValueError) as error:
        # These are how SymPy rejects a tree that it would never have built itself.
        raise SpecError(f"an expression in it is malformed ({error})") from error
    return saved


@contextmanager
def _naming(path: FilePath) -> Iterator[None]:
    try:
        yield
    except NewerFile as error:
        raise SpecError(f"{path} is from a newer tdsl: {error}. Upgrade tdsl") from None
    except (SpecError, LimitExceeded) as error:
        raise type(error)(f"{path} cannot be loaded: {str(error).rstrip('.')}. {_REMEDY}") from error.__cause__
    except OutOfTime:
        raise Undecided(f"{path} could not be proved again within the time limit: raise it") from None
