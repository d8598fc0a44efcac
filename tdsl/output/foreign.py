"""A controller as a python-control or scipy.signal system."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tdsl.algebra.numbers import dyadic, to_float
from tdsl.algebra.polynomials import Poly
from tdsl.analysis.discrete_controller import MEASUREMENT, REFERENCE, Sampled
from tdsl.analysis.realisation import Array, Realisation, floats, realise, sections_of
from tdsl.output.optional import require
from tdsl.system.rational import RationalLoop


@dataclass(frozen=True)
class Exported:
    """(num, den) or (A, B, C, D) in floats, with the inputs' names. dt is 0 in continuous time."""

    arrays: tuple[Array, ...]
    inputs: tuple[str, ...]
    dt: float = 0


def in_floats(loop: RationalLoop, two_dof: bool) -> Iterator[tuple[Exported, RationalLoop]]:
    """Ways to round the controller of a reduced loop to floats, best first, each with the exact loop that it makes.

    [F, -C] comes as one state-space model: as two transfer functions, each would get its own copy of an integrator.
    """
    if not two_dof:
        num, den = (floats(p.coeffs()[::-1]) if p else np.zeros(1) for p in (loop.d, loop.c))
        d, c = (Poly([dyadic(x) for x in side[::-1]]) for side in (num, den))
        yield Exported((num, den), ("e",)), replace(loop, c=c, d=d, f=d)
        return
    system = realise([loop.f, -loop.d], sections_of(loop.c))
    yield _from_two_inputs(system, loop)
    if loop.f[0] == loop.d[0] and loop.c[0] and system.b.sum(axis=1).any():
        yield _from_two_inputs(_idle_without_error(system), loop)


def _from_two_inputs(system: Realisation, loop: RationalLoop) -> tuple[Exported, RationalLoop]:
    (f, c), (negated, _) = system.polynomials(0), system.polynomials(1)
    arrays = (system.a, system.b, system.c[None, :], system.d[None, :])
    return Exported(arrays, ("r", "y")), replace(loop, c=c, d=-negated, f=f)


def _idle_without_error(system: Realisation) -> Realisation:
    """The same system, in floats that keep F(0) = C(0) exact. With that, an integrating plant has no final error.

    The state at rest under r = y = 1 is made the unit vector k. The equality then says that three entries of each
    row add up to 0, and a sum, unlike a product, can be kept exact.
    """
    rest = np.linalg.solve(system.a, -system.b.sum(axis=1))
    k = int(np.argmax(np.abs(rest)))
    basis = rest[k] * np.eye(len(rest))
    basis[:, k] = rest
    rows = np.vstack([np.linalg.solve(basis, np.hstack([system.a @ basis, system.b])), [*system.c @ basis, *system.d]])
    for row in rows:
        *lesser, greatest = sorted((k, -2, -1), key=lambda column: abs(row[column]))
        spacing = 2 * math.ulp(row[greatest])
        row[lesser] = np.round(row[lesser] / spacing) * spacing
        row[greatest] = -row[lesser].sum()
    return Realisation(rows[:-1, :-2], rows[:-1, -2:], rows[-1, :-2], rows[-1, -2:])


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
