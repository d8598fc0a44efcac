"""Step metrics with no time grid."""

from typing import Any

from tdsl.algebra.errors import SpecError
from tdsl.analysis.step import step_metrics
from tdsl.language.coefficients import is_sequence
from tdsl.language.reader import Reader


def step_info(system: Any, *, band: Any = 0.02, limits: Any = (0.1, 0.9)) -> dict[str, float]:
    """The metrics of a stable system's step response, under python-control's keys and correct to 1e-9.

    `band` is the settling band and `limits` are the two levels of the rise time, as fractions of the final value. A
    response that never passes its final value has PeakTime = inf. If the final value is 0, the metrics that are
    relative to it are nan. An unstable, integrating or improper system is a SpecError.
    """
    reader = Reader()
    transfer = reader.system(system, "system")
    width = reader.number(band, "band")
    if not 0 < width < 1:
        raise SpecError(f"band is {band}: give a positive fraction of the final value, below 1, such as 0.02")
    levels = [reader.number(level, "limits") for level in limits] if is_sequence(limits) else []
    if len(levels) != 2 or not 0 <= levels[0] < levels[1] <= 1:
        raise SpecError(f"limits is {limits}: give two ascending fractions from 0 to 1, such as (0.1, 0.9)")
    return step_metrics(transfer, width, *levels)
