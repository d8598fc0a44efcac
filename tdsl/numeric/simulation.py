"""A user's signal at a user's times."""

import numpy as np
from numpy.typing import ArrayLike
from sympy import Basic, Expr

from tdsl.algebra.errors import SpecError
from tdsl.language.nodes import Tap
from tdsl.language.runs import Signal
from tdsl.language.spec import Sum
from tdsl.language.statement import Statement
from tdsl.numeric.arrays import Reals
from tdsl.numeric.grids import merged
from tdsl.numeric.responses import LoopResponses


def simulate(statement: Statement, signal: Signal | Expr, times: ArrayLike | None) -> tuple[Reals, Reals]:
    """As `Report.simulate` has it, for a statement about one plant."""
    if isinstance(signal, list | tuple | str):
        raise SpecError(f"{signal!r} is not one signal: give one such as y or u(t), and call again for the next")
    reader, responses = statement.reader(), LoopResponses(statement.loop(), statement.values)
    expr = signal.expr if isinstance(signal, Signal) else signal
    open_taps = [tap for tap in expr.atoms(Tap) if tap.index is None] if isinstance(expr, Basic) else []
    count = max((statement.shape.size(tap.signal) for tap in open_taps), default=1)
    channels = []
    for k in range(count):
        found = reader.quantity(Signal(expr)[k] if count > 1 else signal, list(statement.values))
        if isinstance(found, Sum):
            raise SpecError(f"{signal} does not vary with t: give a signal, such as y or u(t)")
        channels.append(found)
    if times is None:
        grids = [responses.default_times(channel) for channel in channels]
        clock = merged(0, max(grid[-1] for grid in grids), *grids)
    else:
        clock = _checked(times)
    values = np.array([responses.sample(channel, clock.ravel()).reshape(clock.shape) for channel in channels])
    return clock, values if count > 1 else values[0]


def _checked(times: ArrayLike) -> Reals:
    try:
        if not np.iscomplexobj(times) and np.isfinite(clock := np.array(times, dtype=float, ndmin=1)).all():
            return clock
    except (TypeError, ValueError):
        pass
    raise SpecError("times must be finite real numbers, such as numpy.linspace(0, 10, 101), or be left out")
