"""Refuse a short expression that stands for an enormous one, such as a tower of powers, before SymPy works on it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import reduce
from operator import add, mul

import sympy
from flint import acb, arb, fmpq
from sympy import Basic

from tdsl.algebra.errors import LimitExceeded, SpecError
from tdsl.algebra.numbers import precision
from tdsl.language.constants import MAX_BITS, MAX_DEGREE
from tdsl.language.magnitudes import MAX_DIGITS
from tdsl.language.nodes import Quantity

MAX_NODES = 100_000
"""The most nodes in all the expressions of a file."""

FUNCTIONS = (
    "exp", "log", "sin", "cos", "tan", "cot", "sec", "csc", "asin", "acos", "atan", "sinh", "cosh", "tanh", "asinh",
    "acosh", "atanh", "erf", "gamma",
)  # fmt: skip

_MAX_LENGTH, _MAX_MODEL_LENGTH = 10 * MAX_BITS, 50 * MAX_BITS
_MAX_ARGUMENT_BITS = 4096
_MAX_WRITTEN = 10**MAX_DIGITS


@dataclass(frozen=True)
class _Cost:
    """A ball that holds the value (with t, s and unknowns at 0), and bounds on its exact length and its node count."""

    value: acb
    bits: float
    nodes: int


def check_cost(expressions: Iterable[Basic], parameters: Mapping[str, Basic], is_model: bool = False) -> None:
    """Raise LimitExceeded if, with the parameters put in, the expressions are too large to work on.

    A model's numbers may be longer, since they are printed rounded.
    """
    named: dict[str, _Cost | None] = {}

    def cost(expr: Basic) -> _Cost:
        if not (expr.is_Symbol and expr.name in parameters):
            total = _combined(expr, [cost(arg) for arg in expr.args])
            if total.bits > (_MAX_MODEL_LENGTH if is_model else _MAX_LENGTH) or total.nodes > 4 * MAX_NODES:
                raise _too_large()
            if expr.is_Rational and not is_model and max(abs(expr.p), expr.q) >= _MAX_WRITTEN:
                raise _too_large()
            return total
        if expr.name not in named:
            named[expr.name] = None
            named[expr.name] = cost(parameters[expr.name])
        if (found := named[expr.name]) is None:
            raise SpecError("the parameters are defined by each other")
        return found

    with precision(64):
        if sum(cost(expr).nodes for expr in expressions) > 4 * MAX_NODES:
            raise _too_large()


def _combined(expr: Basic, parts: list[_Cost]) -> _Cost:
    values, name = [part.value for part in parts], type(expr).__name__
    bits, nodes = 1 + sum(part.bits for part in parts), 1 + sum(part.nodes for part in parts)
    if expr.is_Rational:
        value, bits = acb(fmpq(expr.p, expr.q)), max(expr.p.bit_length(), expr.q.bit_length())
    elif expr.is_Float:
        _, mantissa, exponent, _ = expr._mpf_
        value, bits = acb(arb((int(mantissa), int(exponent)))) * (-1 if expr < 0 else 1), 53 + abs(exponent)
    elif expr.is_Add or expr.is_Mul:
        value = reduce(add if expr.is_Add else mul, values)
    elif expr.is_Pow:
        power, is_whole = _magnitude(values[1]), values[1].is_exact() and values[1].real.is_integer()
        if (power > MAX_DEGREE and parts[0].nodes > 1) or (not is_whole and parts[0].bits > _MAX_ARGUMENT_BITS):
            raise _too_large()
        value, bits = values[0] ** values[1], parts[0].bits * max(1, power)
    elif name in FUNCTIONS:
        size = _magnitude(values[0])
        if parts[0].bits > 10 * _MAX_ARGUMENT_BITS or (name == "gamma" and size > MAX_DEGREE):
            raise _too_large()
        value, bits = getattr(values[0], name)(), bits + (size if name in ("exp", "sinh", "cosh") else 0)
    elif expr.is_Symbol:
        value = acb(0)
    elif isinstance(expr, Quantity | sympy.Integral):  # SymPy never works these out
        value = acb(1)
    elif isinstance(expr, sympy.Set):
        value = max(values[:2] if expr.is_Interval else values, key=_magnitude, default=acb(0))
    elif isinstance(expr, sympy.NumberSymbol) or expr is sympy.I:
        value = acb(complex(expr)) + arb(0, 1e-15)
    else:  # no other node's value exceeds its arguments' by more than π
        value = acb(arb(0, (4 + sum((abs(x) for x in values), arb(0))).upper()))
    return _Cost(value, bits, nodes)


def _magnitude(value: acb) -> float:
    size = abs(value).upper()
    return float(size) if size < 1e300 else 1e300


def _too_large() -> LimitExceeded:
    return LimitExceeded("an expression stands for a number or a formula that is too large to work with")
