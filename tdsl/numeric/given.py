"""An exact loop as a plant and one candidate in floats."""

import numpy as np

from tdsl.algebra.delayed import Quasi
from tdsl.algebra.numbers import to_float
from tdsl.numeric.controllers import Coefficients, Controllers
from tdsl.numeric.plants import FloatPlant
from tdsl.system.loop import Loop
from tdsl.system.matrix import ControlLaw, LinearSystem, MatrixLoop
from tdsl.system.matrix_poles import common_denominator, numerators


def in_floats(loop: Loop) -> tuple[FloatPlant, Controllers]:
    """The loop's plant and its controller."""
    if isinstance(loop, MatrixLoop):
        process, law = loop.process, loop.law
    else:
        process, law = LinearSystem.minimal(loop.plant), ControlLaw.minimal(loop.controller, loop.reference_path)
    c = [common_denominator(feedback + forward) for feedback, forward in zip(law.feedback, law.forward)]
    d, f = (
        tuple(tuple(map(_coefficients, numerators(row, den))) for row, den in zip(rows, c))
        for rows in (law.feedback, law.forward)
    )
    return FloatPlant(process), Controllers(tuple(map(_coefficients, c)), d, f, _coefficients(law.modes))


def _coefficients(quasi: Quasi) -> Coefficients:
    return {to_float(delay): np.array([[to_float(c) for c in poly.coeffs()]]) for delay, poly in quasi.terms}
