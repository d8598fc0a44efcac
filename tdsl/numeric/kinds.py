"""Which classes serve which kind of loop."""

import math
from collections.abc import Sequence

import numpy as np
from flint import fmpq

from tdsl.algebra.delayed import Quasi
from tdsl.algebra.numbers import ONE, to_float
from tdsl.language.statement import Statement
from tdsl.numeric.controllers import Coefficients, Controllers
from tdsl.numeric.plants import FloatPlant
from tdsl.numeric.sampled_plants import DiscretePlant, SampledPlant
from tdsl.numeric.sampled_timeline import SampledTimeline
from tdsl.numeric.timeline import ContinuousTimeline, Timeline
from tdsl.system.loop import Loop
from tdsl.system.matrix import ControlLaw, LinearSystem, MatrixLoop
from tdsl.system.matrix_minors import Quasis
from tdsl.system.matrix_poles import common_denominator, numerators
from tdsl.system.sampled import SampledLoop


def float_plant(statement: Statement) -> FloatPlant:
    """The one plant of a statement, with its sampling. It needs no controller.

    Examples
    --------
    >>> from tdsl import s
    >>> from tdsl.language.statement import state
    >>> float_plant(state(1 / (s + 2))).corners.tolist()
    [2.0]
    """
    process = statement.plant_system()
    if statement.sampling is None:
        return FloatPlant(process)
    reader = statement.reader()
    timing = statement.sampling.numbers(lambda expr: reader.constants.number(reader.expression(expr)))
    return (DiscretePlant if process.discrete else SampledPlant)(process, *timing)


def in_floats(loop: Loop) -> tuple[FloatPlant, Controllers]:
    """An exact loop's plant, and its controller as the one candidate."""
    if isinstance(loop, SampledLoop):
        rows, hidden = loop.law.rows, loop.law.hidden
        modes = math.prod((row.den for row in rows), start=Quasi.of(hidden.num))
        sides = [row.den for row in rows], [row.feedback for row in rows], [row.forward for row in rows]
        plant = (DiscretePlant if loop.process.discrete else SampledPlant)(loop.process, loop.dt, loop.delay)
        return plant, Controllers(*_law(*sides, modes.reduced(hidden.den), loop.dt), "z-1")
    if isinstance(loop, MatrixLoop):
        process, law = loop.process, loop.law
    else:
        process, law = LinearSystem.minimal(loop.plant), ControlLaw.minimal(loop.controller, loop.reference_path)
    c = [common_denominator(feedback + forward) for feedback, forward in zip(law.feedback, law.forward)]
    d, f = ([numerators(row, den) for row, den in zip(rows, c)] for rows in (law.feedback, law.forward))
    return FloatPlant(process), Controllers(*_law(c, d, f, law.modes, ONE))


def timeline_for(plant: FloatPlant) -> type[Timeline]:
    return SampledTimeline if isinstance(plant, SampledPlant) else ContinuousTimeline


_Row = tuple[Coefficients, ...]


def _law(
    c: Sequence[Quasi], d: Quasis, f: Quasis, modes: Quasi, unit: fmpq
) -> tuple[_Row, tuple[_Row, ...], tuple[_Row, ...], Coefficients]:
    """The fields of `Controllers`, from functions whose delays are in that unit of time."""

    def floats(quasi: Quasi) -> Coefficients:
        return {to_float(lag * unit): np.array([[to_float(x) for x in poly.coeffs()]]) for lag, poly in quasi.terms}

    feedback, forward = (tuple(tuple(map(floats, row)) for row in rows) for rows in (d, f))
    return tuple(map(floats, c)), feedback, forward, floats(modes)
