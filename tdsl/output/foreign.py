"""A controller as a python-control or scipy.signal system."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tdsl.algebra.loop import Loop
from tdsl.algebra.numbers import dyadic, to_float
from tdsl.algebra.polynomials import Poly
from tdsl.analysis.discrete_controller import MEASUREMENT, REFERENCE, Sampled
from tdsl.analysis.realisation import Array, floats, realise, sections_of
from tdsl.output.optional import require


@dataclass(frozen=True)
class Exported:
    """(num, den) or (A, B, C, D) in floats, with the inputs' names. dt is 0 in continuous time."""

    arrays: tuple[Array, ...]
    inputs: tuple[str, ...]
    dt: float = 0


def in_floats(loop: Loop, two_dof: bool) -> tuple[Exported, Loop]:
    """The controller of a reduced loop rounded to floats, and the exact loop that those floats make.

    [F, -C] comes as one state-space model: as two transfer functions, each would get its own copy of an integrator.
    """
    if not two_dof:
        num, den = (floats(p.coeffs()[::-1]) if p else np.zeros(1) for p in (loop.d, loop.c))
        d, c = (Poly([dyadic(x) for x in side[::-1]]) for side in (num, den))
        return Exported((num, den), ("e",)), replace(loop, c=c, d=d, f=d)
    system = realise([loop.f, -loop.d], sections_of(loop.c))
    (f, c), (negated, _) = system.polynomials(0), system.polynomials(1)
    arrays = (system.a, system.b, system.c[None, :], system.d[None, :])
    return Exported(arrays, ("r", "y")), replace(loop, c=c, d=-negated, f=f)


def sampled_in_floats(sampled: Sampled, two_dof: bool) -> Exported:
    """The discrete controller in the usual form x(next) = A x + B v."""
    a, b, c, d = sampled.controller
    columns, inputs = ([REFERENCE, MEASUREMENT], ("r", "y")) if two_dof else ([REFERENCE], ("e",))
    arrays = (np.eye(len(a)) + a, b[:, columns], c[None, :].copy(), d[None, columns])
    return Exported(arrays, inputs, to_float(sampled.dt))


def as_control(system: Exported) -> Any:
    control = require("control", "control")
    build = control.tf if len(system.arrays) == 2 else control.ss
    return build(*system.arrays, system.dt, inputs=list(system.inputs), outputs=["u"])


def as_scipy(system: Exported) -> Any:
    from scipy import signal

    if len(system.arrays) == 4:
        return signal.StateSpace(*system.arrays, **({"dt": system.dt} if system.dt else {}))
    # The constructor would drop leading numerator coefficients below 1e-14, whatever the units.
    result = signal.TransferFunction([1.0], system.arrays[1])
    result.num = system.arrays[0]
    return result
