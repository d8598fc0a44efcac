"""A controller as a python-control or scipy.signal system."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from typing import TYPE_CHECKING

import numpy as np

from tdsl.algebra.delayed import Quasi, Transfer, Transfers
from tdsl.algebra.errors import SpecError
from tdsl.algebra.numbers import dyadic
from tdsl.algebra.polynomials import Poly, pade
from tdsl.algebra.rational import Rat
from tdsl.analysis.realisation import Array, floats
from tdsl.output.optional import require
from tdsl.output.state_space import Rats, StateModel, cascaded, idle_without_error, minimal_model
from tdsl.system.matrix import ControlLaw
from tdsl.system.matrix_states import transfer_polynomials

if TYPE_CHECKING:
    import control
    import scipy.signal


@dataclass(frozen=True)
class Exported:
    """(num, den) or (A, B, C, D) in floats, with the names of its signals. dt is 0 in continuous time."""

    arrays: tuple[Array, ...]
    inputs: tuple[str, ...]
    dt: float = 0
    outputs: tuple[str, ...] = ("u",)

    def paths(self) -> tuple[Rats, Rats]:
        """The C and F that these very floats make."""
        if len(self.arrays) == 2:
            entries = [[Rat(*(Poly([dyadic(x) for x in side[::-1]]) for side in self.arrays))]]
        else:
            a, b, c, d = self.arrays
            nums, den = transfer_polynomials([[dyadic(x) for x in row] for row in np.block([[a, b], [c, d]])], len(a))
            entries = [[Rat(num, den) for num in row] for row in nums]
        if not (count := sum(name[0] == "r" for name in self.inputs)):
            return entries, entries
        return [[-entry for entry in row[count:]] for row in entries], [row[:count] for row in entries]


def rounded_forms(law: ControlLaw, two_dof: bool, dt: float) -> Iterator[Exported]:
    """Ways to round a law without delays to floats, best first.

    [F, -C] comes as one state-space model: as two transfer functions, each would get its own copy of an integrator.
    """
    feedback, forward = _rational(law.feedback), _rational(law.forward)
    actuators, sensors = len(feedback), len(feedback[0])
    two_dof = two_dof or forward != feedback
    is_scalar, c, f = actuators == sensors == 1, feedback[0][0], forward[0][0]
    if is_scalar and not two_dof:
        yield Exported(tuple(floats(p.coeffs()[::-1]) if p else np.zeros(1) for p in (c.num, c.den)), ("e",), dt)
        return

    def names(port: str, count: int) -> tuple[str, ...]:
        return (port,) if is_scalar else tuple(f"{port}[{k}]" for k in range(count))

    inputs = names("r", len(forward[0])) + names("y", sensors) if two_dof else names("e", sensors)
    model = reduce(cascaded, (_state_model(block, two_dof) for block in law.blocks or (law,)))
    yield Exported(tuple(model), inputs, dt, names("u", actuators))
    has_gain_at_rest = is_scalar and not dt and c.den[0] and f.den[0]
    if has_gain_at_rest and f.num[0] / f.den[0] == c.num[0] / c.den[0] and model.b.sum(axis=1).any():
        yield Exported(tuple(idle_without_error(model)), inputs)


def _state_model(law: ControlLaw, two_dof: bool) -> StateModel:
    entries = _rational(law.feedback)
    if two_dof:
        entries = [[*left, *(-x for x in right)] for left, right in zip(_rational(law.forward), entries)]
    if any(entry.relative_degree < 0 for row in entries for entry in row):
        raise SpecError(
            "the controller differentiates without a filter, so it has no state-space model: give the derivative a "
            "filter, such as tf=0.01 in a PID"
        )
    return minimal_model(entries, law.modes.degree())


def _rational(entries: Transfers) -> Rats:
    rows = [[rational for entry in row if (rational := entry.rational) is not None] for row in entries]
    if any(len(row) < len(entries[0]) for row in rows):
        raise SpecError(
            "the controller holds a delay, which python-control and SciPy cannot: give the order of its Padé model, "
            "as in pade=4. The C code of discretize() keeps the delay itself"
        )
    return rows


def with_pade(law: ControlLaw, order: int) -> ControlLaw:
    """The law with each delay replaced by its Padé approximant of that order."""
    if law.blocks:
        return ControlLaw.cascade([with_pade(block, order) for block in law.blocks])

    def approximant(function: Quasi) -> Rat:
        return sum((Rat(poly) * Rat(*pade(delay, order)) for delay, poly in function.terms), Rat(0))

    feedback, forward = (
        tuple(tuple(Transfer.of(approximant(x.num) / approximant(x.den)) for x in row) for row in entries)
        for entries in (law.feedback, law.forward)
    )
    return ControlLaw.minimal(feedback, forward, law.discrete)


def as_control(system: Exported) -> "control.LTI":
    package = require("control", "control")
    build = package.tf if len(system.arrays) == 2 else package.ss
    return build(*system.arrays, system.dt, inputs=list(system.inputs), outputs=list(system.outputs))


def as_scipy(system: Exported) -> "scipy.signal.lti | scipy.signal.dlti":
    from scipy import signal

    options = {"dt": system.dt} if system.dt else {}
    if len(system.arrays) == 4:
        return signal.StateSpace(*system.arrays, **options)
    # The constructor would drop leading numerator coefficients below 1e-14, whatever the units.
    result = signal.TransferFunction([1.0], system.arrays[1], **options)
    result.num = system.arrays[0]
    return result
