"""Check a given controller against requirements, for all t."""

from concurrent.futures import Executor

from tdsl.algebra.errors import SpecError
from tdsl.algebra.numbers import interruptible
from tdsl.api.report import Report
from tdsl.language.sampling import Sampling
from tdsl.language.statement import state
from tdsl.language.symbols import BySymbol
from tdsl.proof.decide import decide
from tdsl.runtime.clock import deadline_in, until
from tdsl.runtime.jobs import as_executor


def verify(
    plant: object,
    controller: object,
    constraints: object = (),
    *,
    reference_path: object = None,
    parameters: BySymbol | None = None,
    sampling: Sampling | None = None,
    time_limit: float | None = None,
    progress: bool | None = None,
    executor: Executor | None = None,
) -> Report:
    """Prove or refute the loop's stability and each constraint, with u = F r - C (y + n).

    Parameters
    ----------
    plant : system, or dict of systems by name
        A function of s, which may hold delays, a Matrix of them, or another package's system.
    controller : system or structure
        C, such as `(3*s + 20)/s` or `PID(2, 0.5, 1, 0.05)`.
    constraints : relation, list or dict
        The requirements. The keys of a dict are their names.
    reference_path : system, optional
        F, which is C if left out.
    parameters : dict, optional
        For each symbol a value, or a set of values such as `Interval(40, 60)`.
    sampling : Sampling, optional
        How the controller is sampled. Left out, it is continuous.
    time_limit : float, optional
        In seconds. Whatever it cuts short is undecided.
    progress : bool, optional
        Whether to show the progress of a long proof over a set of plants. By default it is shown on a terminal.
    executor : concurrent.futures.Executor or dask Client, optional
        Spreads a set of plants over its workers, with the same result.

    Returns
    -------
    Report
        It is true only if everything is proved, so `assert verify(...)` is a regression test.

    Examples
    --------
    >>> from tdsl import s, t, y
    >>> assert verify(1 / (s + 1), (3 * s + 20) / s, [y(t) >= 0, y(t) <= 1.28])
    """
    deadline, pool = deadline_in(time_limit), as_executor(executor)
    if controller is None:
        raise SpecError("the controller is None: give one, or design one with Problem")
    given = state(
        plant, controller, constraints, reference_path=reference_path, parameters=parameters, sampling=sampling
    )
    with interruptible(), until(deadline):
        return Report(given, decide(given, progress=progress, executor=pool))
