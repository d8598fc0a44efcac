"""Check a given controller against requirements, for all t."""

from collections.abc import Mapping
from typing import Any

from tdsl.api.report import Report
from tdsl.language.reader import Reader
from tdsl.proof import prove
from tdsl.system.rational import RationalLoop


def verify(
    plant: Any,
    controller: Any,
    constraints: Any = (),
    *,
    reference_path: Any = None,
    parameters: Mapping[Any, Any] | None = None,
) -> Report:
    """Prove or refute the loop's stability and each constraint, with u = F r - C (y + n).

    C is `controller` and F is `reference_path`, which equals C if left out. Only a proved report is true, so
    `assert verify(...)` is a regression test.
    """
    reader = Reader(parameters)
    process, feedback = reader.system(plant, "plant"), reader.system(controller, "controller")
    forward = feedback if reference_path is None else reader.system(reference_path, "reference path")
    spec = reader.spec(constraints)
    reader.finish()
    # [F, -C] is one system, so a pole of F that C lacks is a closed-loop pole.
    c = feedback.den * (forward.den // forward.den.gcd(feedback.den))
    loop = RationalLoop(
        process.den, process.num, c, feedback.num * (c // feedback.den), forward.num * (c // forward.den)
    )
    return Report(loop, spec, prove(loop, spec), parameters=parameters or {})
