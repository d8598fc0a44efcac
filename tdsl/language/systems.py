"""Systems in any accepted form, as SymPy expressions in s.

Other packages' systems are known by their classes' names, so that none of those packages is imported.
"""

from typing import Any

import sympy
from sympy import Expr

from tdsl.algebra.errors import SpecError
from tdsl.language.coefficients import (
    Ratio,
    coefficient_ratio,
    is_sequence,
    root_ratio,
    several_channels,
    state_space_ratio,
)
from tdsl.language.constants import as_expr, without_floats
from tdsl.language.nodes import s

_CONTROL, _SCIPY, _SYMPY = "control.", "scipy.signal.", "sympy.physics.control."

_FORMS = (
    "give a rational function of s, (num, den) in descending powers, or a continuous SISO system of python-control, "
    "scipy.signal or sympy.physics.control"
)


def transfer_function(system: Any) -> Expr:
    """The system as tdsl reads it: a SymPy expression in s.

    `system` is (num, den) in descending powers, or a continuous SISO system of python-control, scipy.signal or
    sympy.physics.control.
    """
    return system_expr(system, "the system")


def system_expr(system: Any, role: str) -> Expr:
    """An expression as it is, and any other form as num/den, left unevaluated so that a hidden mode still shows."""
    if getattr(system, "is_Matrix", False):
        if system.shape != (1, 1):
            raise several_channels(role, "outputs × inputs = {} × {}".format(*system.shape))
        return system[0, 0]
    if isinstance(system, sympy.Poly):
        return system.as_expr()
    if not (is_foreign(system) or isinstance(system, tuple | list | sympy.Tuple)):
        try:
            return as_expr(system, role)
        except SpecError:
            raise SpecError(f"{role} is {system!r}: {_FORMS}") from None
    num, den = _ratio(system, role)
    if den.is_zero:
        raise SpecError(f"{role} has the denominator 0: correct it")
    if num.is_number or den.is_number:
        return num / den
    return sympy.Mul(num, sympy.Pow(den, -1, evaluate=False), evaluate=False)


def is_foreign(value: Any) -> bool:
    """Whether the value is an object of python-control, scipy.signal or sympy.physics.control."""
    return any(_kinds(value, package) for package in (_CONTROL, _SCIPY, _SYMPY))


def _kinds(value: Any, package: str) -> set[str]:
    return {cls.__name__ for cls in type(value).__mro__ if cls.__module__.startswith(package)}


def _ratio(system: Any, role: str) -> Ratio:
    if kinds := _kinds(system, _CONTROL):
        return _from_control(system, kinds, role)
    if kinds := _kinds(system, _SCIPY):
        return _from_scipy(system, kinds, role)
    if kinds := _kinds(system, _SYMPY):
        return _from_sympy(system, kinds, role)
    if len(system) != 2 or not any(is_sequence(side) or getattr(side, "free_symbols", None) for side in system):
        raise SpecError(
            f"{role} is {system!r}, which is not (num, den): give two lists in descending powers, as in ([1], [1, 2]). "
            "Wrap (zeros, poles, gain) or (A, B, C, D) in scipy.signal.lti(...)"
        )
    return coefficient_ratio(system[0], system[1], role)


def _from_control(system: Any, kinds: set[str], role: str) -> Ratio:
    if "FrequencyResponseData" in kinds:
        raise SpecError(
            f"{role} is frequency response data (FRD), and a proof needs a model: fit a transfer function to it, and "
            "cover the fit's error with an hinf(W*T(s)) bound"
        )
    if not kinds & {"TransferFunction", "StateSpace"}:
        raise SpecError(
            f"{role} is a {type(system).__name__}, not a rational linear system: linearize it, and replace a delay as "
            "in docs/dead-time.md"
        )
    if system.dt:
        raise _discrete(role, system.dt)
    if (system.noutputs, system.ninputs) != (1, 1):
        raise several_channels(role, f"outputs × inputs = {system.noutputs} × {system.ninputs}")
    if "StateSpace" in kinds:
        return state_space_ratio(system, role)
    return coefficient_ratio(system.num[0][0], system.den[0][0], role)


def _from_scipy(system: Any, kinds: set[str], role: str) -> Ratio:
    if "dlti" in kinds:
        raise _discrete(role, system.dt)
    if "StateSpace" in kinds:
        return state_space_ratio(system, role)
    if "TransferFunction" in kinds:
        return coefficient_ratio(system.num, system.den, role)
    if "ZerosPolesGain" not in kinds:
        raise SpecError(f"{role} is a {type(system).__name__}: {_FORMS}")
    if system.zeros.ndim > 1:
        raise several_channels(role, f"{len(system.zeros)} rows of zeros")
    return root_ratio(system.zeros, system.poles, system.gain, role)


def _from_sympy(system: Any, kinds: set[str], role: str) -> Ratio:
    """Connections are worked out here, since SymPy's `doit` repeats denominators, which look like hidden modes."""
    if getattr(system, "sampling_time", 0):
        raise _discrete(role, system.sampling_time)
    if "StateSpace" in kinds:
        return state_space_ratio(system, role)
    if "TransferFunction" in kinds:
        if system.var.name != "s" and any(x.name == "s" for x in system.free_symbols):
            raise SpecError(f"{role} is a function of {system.var} with a parameter named s: rename that parameter")
        num, den = (without_floats(side).xreplace({system.var: s}) for side in (system.num, system.den))
        return num, den
    if "Feedback" in kinds:
        (num, den), (back_num, back_den) = _ratio(system.sys1, role), _ratio(system.sys2, role)
        return num * back_den, den * back_den - system.sign * num * back_num
    if not kinds & {"Series", "Parallel"}:
        if system.shape != (1, 1):
            raise several_channels(role, "outputs × inputs = {} × {}".format(*system.shape))
        return _ratio(system.doit()[0, 0], role)
    parts = [(part, sympy.S.One) if isinstance(part, Expr) else _ratio(part, role) for part in system.args]
    (num, den), *others = parts
    for top, bottom in others:
        num, den = num * top if "Series" in kinds else num * bottom + top * den, den * bottom
    return num, den


def _discrete(role: str, dt: Any) -> SpecError:
    return SpecError(
        f"{role} is a discrete-time system (dt = {dt}), and tdsl works in continuous time: give the continuous model, "
        "and sample the controller afterwards with design.discretize(dt)"
    )
