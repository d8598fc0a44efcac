"""Systems in any accepted form, as models: SymPy functions of s or of z.

Other packages' systems are known by their classes' names, so that none of those packages is imported.
"""

from collections.abc import Sequence
from typing import Any

import sympy
from sympy import Expr, ImmutableMatrix

from tdsl.algebra.errors import SpecError
from tdsl.language.coefficients import ArrayReader, coefficient_rows, is_matrix, is_sequence, rows_of
from tdsl.language.constants import as_expr
from tdsl.language.models.assembly import Assembler
from tdsl.language.models.connections import connected
from tdsl.language.models.conversions import remember, with_remembered_repair
from tdsl.language.models.model import Model, require_size
from tdsl.language.models.ratios import NumericRatio, RatioMatrix
from tdsl.language.symbols import names_in, s, warn, z

_CONTROL, _SCIPY, _SYMPY = "control.", "scipy.signal.", "sympy.physics.control."

_FORMS = (
    "give a rational function of s, a Matrix of them, (num, den) in descending powers, or a system of python-control, "
    "scipy.signal or sympy.physics.control"
)


def transfer_function(system: object, *, repair: bool = False) -> Expr:
    """The system as tdsl reads it: a SymPy function of s, or of z if it is discrete, with exact coefficients.

    Parameters
    ----------
    system : tuple or system
        (num, den) in descending powers, or a system of python-control, scipy.signal or sympy.physics.control.
    repair : bool
        Whether to undo what looks like round-off, such as an integrator at 1e-17. That is a guess: look at the result.
        Without it, a plant or a controller that holds the result is read as the system itself would be.

    Returns
    -------
    Expr or ImmutableMatrix
        A matrix is outputs by inputs. A discrete system's sampling period is not part of it.

    Examples
    --------
    >>> from tdsl import s
    >>> transfer_function(([2], [50, 1])) * sympy.exp(-10 * s)
    2*exp(-10*s)/(50*s + 1)
    >>> transfer_function(([1], [1, 1 / 3, 1e-17 / 3]), repair=True).is_rational_function()
    True
    """
    found = recognised(system, "the system")
    model = found.with_repair() if isinstance(found, RatioMatrix) else with_remembered_repair(found)
    if repair:
        model = model.repaired or model
    elif model.repaired is not None and isinstance(found, RatioMatrix):
        remember(x for row in found.rows for x in row if isinstance(x, NumericRatio))
    _warn_of_lost_modes(model)
    return model.expr


def _warn_of_lost_modes(model: Model) -> None:
    """A Matrix has no place for a hidden state, and SymPy's arithmetic cancels equal factors."""
    ratios = [entry for row in model.entries for entry in row if entry.is_Mul]
    if not model.symbols and (model.modes != 1 or any({*sympy.Mul(*x.args).args} != {*x.args} for x in ratios)):
        try:
            Assembler().plant(model, "the system")
        except SpecError as error:
            warn(f"{error}. Its transfer function may not show that mode, so that no later check can find it")


def system_expr(system: object, role: str) -> Expr:
    """A filter, a weight or an input: an expression as it is, and any other form with its numbers as given."""
    model = read_model(system, role, repair=False)
    if model.variable == "z" and is_foreign(system) or model.dt is not None:
        raise SpecError(f"{role} is a discrete-time system: give it as a function of s")
    return model.expr


def read_model(system: object, role: str, repair: bool = True) -> Model:
    """A system in any accepted form, as given. With `repair`, what round-off seems to have changed is proposed too."""
    if isinstance(found := recognised(system, role), Model):
        return with_remembered_repair(found) if repair and found is not system else found
    return found.with_repair() if repair else found.as_given()


def recognised(system: object, role: str) -> Model | RatioMatrix:
    """An expression as a model, and any other accepted form as its numerators and denominators."""
    if isinstance(system, Model):
        return system
    if is_foreign(system):
        return _from_foreign(system, role)
    if is_matrix(system):
        return _from_matrix(system, role)
    if isinstance(system, sympy.Poly):
        return Model(system.as_expr())
    if isinstance(system, tuple | list | sympy.Tuple):
        return _from_pair(system, role)
    try:
        return Model(as_expr(system, role))
    except SpecError:
        raise SpecError(f"{role} is {system!r}: {_FORMS}") from None


def is_foreign(value: object) -> bool:
    """Whether the value is an object of python-control, scipy.signal or sympy.physics.control."""
    return bool(_kinds(value, (_CONTROL, _SCIPY, _SYMPY)))


def _kinds(value: object, package: str | tuple[str, ...]) -> set[str]:
    return {cls.__name__ for cls in type(value).__mro__ if cls.__module__.startswith(package)}


def _from_matrix(matrix: Any, role: str) -> Model:
    require_size(role, *matrix.shape)
    rows = rows_of(matrix)
    if any(map(is_foreign, (x for row in rows for x in row))):
        raise SpecError(f"{role} has another package's system for an entry: convert it with transfer_function")
    entries = [[as_expr(x, f"an entry of {role}") for x in row] for row in rows]
    return Model(entries[0][0] if matrix.shape == (1, 1) else ImmutableMatrix(entries))


def _from_pair(pair: Sequence[Any], role: str) -> RatioMatrix:
    if len(pair) != 2 or any(map(is_foreign, pair)) or any(map(_is_fraction, pair)) or not any(map(_is_side, pair)):
        raise SpecError(
            f"{role} is {pair!r}, which is not (num, den): give two lists in descending powers, as in ([1], [1, 2]). "
            "Wrap (zeros, poles, gain) or (A, B, C, D) in scipy.signal.lti(...), and the rows of a matrix in "
            "Matrix(...). For several plants, name them in a dict: {'empty': P1, 'full': P2}"
        )
    arrays = ArrayReader(role, s)
    return RatioMatrix([[arrays.coefficients(num, pair[1])] for num in coefficient_rows(pair[0])], role)


def _is_side(side: object) -> bool:
    return is_sequence(side) or bool(getattr(side, "free_symbols", None))


def _is_fraction(side: object) -> bool:
    """Whether it is a system of its own, or a row of them, where a polynomial or its coefficients should be."""
    if isinstance(side, list | tuple):
        return len(side) > 1 and any(isinstance(x, Expr) and "s" in names_in(x) for x in side)
    powers = side.atoms(sympy.Pow) if isinstance(side, Expr) else ()
    return any(power.exp.is_negative and "s" in names_in(power.base) for power in powers)


def _from_foreign(system: Any, role: str) -> RatioMatrix:
    kinds = _kinds(system, (_CONTROL, _SCIPY, _SYMPY))
    if "FrequencyResponseData" in kinds:
        raise SpecError(
            f"{role} is frequency response data (FRD), and a proof needs a model: fit a transfer function to it, and "
            "cover the fit's error with an hinf(W*T(s)) bound"
        )
    period = getattr(system, "sampling_time" if _kinds(system, _SYMPY) else "dt", None)
    dt = as_expr(period, f"the sampling period of {role}") if period and period is not True else None
    arrays = ArrayReader(role, z if period else s)
    if kinds & {"StateSpace", "DiscreteStateSpace"}:
        return RatioMatrix(arrays.state_space(system), role, dt, shared=True)
    if _kinds(system, _SYMPY):
        rows, modes = connected(system, arrays)
        return RatioMatrix(rows, role, dt, modes=modes)
    if _kinds(system, _CONTROL) and "TransferFunction" in kinds:
        require_size(role, system.noutputs, system.ninputs)
        return RatioMatrix([list(map(arrays.coefficients, *row)) for row in zip(system.num, system.den)], role, dt)
    if "TransferFunction" in kinds:
        return RatioMatrix([[arrays.coefficients(num, system.den)] for num in coefficient_rows(system.num)], role, dt)
    if "ZerosPolesGain" in kinds:
        zeros = coefficient_rows(system.zeros)
        gains = list(system.gain) if is_sequence(system.gain) else [system.gain] * len(zeros)
        if len(gains) != len(zeros):
            raise SpecError(f"{role} has {len(zeros)} rows of zeros and {len(gains)} gains: give one for each output")
        return RatioMatrix([[arrays.roots(row, system.poles, gain)] for row, gain in zip(zeros, gains)], role, dt)
    raise SpecError(f"{role} is a {type(system).__name__}, not a linear system: linearize it")
