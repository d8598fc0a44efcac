"""Step metrics with no time grid."""

from collections.abc import Sequence

from tdsl.algebra.errors import SpecError
from tdsl.algebra.numbers import interruptible
from tdsl.analysis.step import step_metrics
from tdsl.language.coefficients import is_sequence
from tdsl.language.reader import Reader
from tdsl.language.statement import exact_system

Metrics = dict[str, float]


def step_info(
    system: object, *, band: float = 0.02, limits: Sequence[float] = (0.1, 0.9)
) -> Metrics | list[list[Metrics]]:
    """The metrics of a stable system's step response, under python-control's keys, with no time grid.

    Parameters
    ----------
    system : system
        It may hold delays. An unstable, integrating or improper one is a SpecError.
    band : float
        The settling band, as a fraction of the final value.
    limits : (float, float)
        The two levels of the rise time, likewise.

    Returns
    -------
    dict, or for several channels a list for each output of a dict for each input
        A response that never reaches its final value has PeakTime = inf. If the final value is 0, the metrics that are
        relative to it are nan.

    Examples
    --------
    >>> from tdsl import s
    >>> round(step_info(1 / (s**2 + s + 1))["Overshoot"], 6)
    16.303353
    """
    reader, exact = Reader(), exact_system(system, "the system")
    if exact.discrete:
        raise SpecError("the system is a discrete-time one: give it in s, or verify its loop with sampling=")
    width = reader.number(band, "band")
    if not 0 < width < 1:
        raise SpecError(f"band is {band}: give a positive fraction of the final value, below 1, such as 0.02")
    levels = [reader.number(level, "limits") for level in limits] if is_sequence(limits) else []
    if len(levels) != 2 or not 0 <= levels[0] < levels[1] <= 1:
        raise SpecError(f"limits is {limits}: give two ascending fractions from 0 to 1, such as (0.1, 0.9)")
    with interruptible():
        metrics = [[step_metrics(entry, width, *levels) for entry in row] for row in exact.entries]
    return metrics[0][0] if len(metrics) == len(metrics[0]) == 1 else metrics
