"""Formulas: sums of terms c·t^k·exp(a t)·cos or sin(b t), and their Laplace transforms."""

from __future__ import annotations

from dataclasses import dataclass
from math import factorial

import sympy
from flint import fmpq
from sympy import Expr

from tdsl.algebra.errors import LimitExceeded, SpecError
from tdsl.algebra.numbers import ONE, ZERO
from tdsl.algebra.polynomials import Poly
from tdsl.algebra.rational import Rat
from tdsl.language.constants import (
    MAX_BITS,
    Constants,
    check_power,
    is_integer_power,
    to_sympy,
    without_floats,
)
from tdsl.language.nodes import has_time
from tdsl.language.symbols import is_named

Mode = tuple[int, fmpq, fmpq]
"""(k, a, b) stands for t^k·exp((a + jb) t)."""

MAX_ORDER = 100
"""The highest degree of a formula's transform: each exponential, sine and cosine counts once for each power of t."""

_CONSTANT: Mode = (0, ZERO, ZERO)


@dataclass(frozen=True)
class Formula:
    """A real function, as the complex weight (re, im) of each of its modes."""

    weights: dict[Mode, tuple[fmpq, fmpq]]

    @staticmethod
    def of(number: fmpq) -> Formula:
        return Formula({_CONSTANT: (number, ZERO)} if number else {})

    def __add__(self, other: Formula) -> Formula:
        return _collect([*self.weights.items(), *other.weights.items()])

    def __mul__(self, other: Formula) -> Formula:
        return _collect(
            [
                ((k + m, a + c, b + d), (p * x - q * y, p * y + q * x))
                for (k, a, b), (p, q) in self.weights.items()
                for (m, c, d), (x, y) in other.weights.items()
            ]
        )

    def polynomial(self) -> Poly | None:
        """The formula as a polynomial in t, if it is one."""
        if any(a or b for _, a, b in self.weights):
            return None
        return sum((Poly([re]).left_shift(k) for (k, _, _), (re, _) in self.weights.items()), Poly())

    def transform(self) -> Rat:
        """t^k·exp(p t) becomes k!/(s - p)^(k+1). A conjugate pair gives twice the real part."""
        result = Rat(0)
        for (k, a, b), (re, im) in self.weights.items():
            shifted = Poly([-a, 1])
            if b == 0:
                result += Rat(re * factorial(k), shifted ** (k + 1))
            elif b > 0:
                real, imaginary = Poly([re]), Poly([im])
                for _ in range(k + 1):
                    real, imaginary = real * shifted - imaginary * b, real * b + imaginary * shifted
                result += Rat(real * 2 * factorial(k), (shifted**2 + b * b) ** (k + 1))
        return result


def read_formula(expr: Expr, anchor: fmpq, constants: Constants) -> Formula:
    """The formula in the time t - anchor."""
    if not has_time(expr):
        return Formula.of(constants.number(expr))
    if is_named(expr, "t"):
        return Formula({(1, ZERO, ZERO): (ONE, ZERO)}) + Formula.of(anchor)
    if expr.is_Add or expr.is_Mul:
        result, *others = (read_formula(arg, anchor, constants) for arg in expr.args)
        for other in others:
            result = result + other if expr.is_Add else result * other
        return result
    if is_integer_power(expr) and expr.exp > 0:
        result, base = Formula.of(ONE), read_formula(expr.base, anchor, constants)
        for _ in range(check_power(expr, degree=1)):
            result *= base
        return result
    if expr.is_Pow and not has_time(expr.base) and expr.base.is_positive:
        base, power = map(without_floats, expr.args)
        return _exponential(sympy.exp, power * sympy.log(base), anchor, constants)
    if expr.is_Pow and isinstance(expr.base, sympy.exp):
        return _exponential(sympy.exp, expr.exp * expr.base.args[0], anchor, constants)
    if isinstance(expr, sympy.sinh | sympy.cosh):
        return read_formula(without_floats(expr).rewrite(sympy.exp), anchor, constants)
    if isinstance(expr, sympy.exp | sympy.cos | sympy.sin):
        return _exponential(expr.func, expr.args[0], anchor, constants)
    if isinstance(expr, sympy.DiracDelta):
        raise SpecError(f"{expr} can only be a term of an input, times a constant, as in response(d=DiracDelta(t))")
    raise _not_a_formula(expr)


def _exponential(function: type, argument: Expr, anchor: fmpq, constants: Constants) -> Formula:
    line = read_formula(argument, anchor, constants).polynomial()
    if line is None or line.degree() > 1:
        raise _not_a_formula(function(argument))
    if function is sympy.exp and abs(line[0]) > MAX_BITS:  # SymPy would work out 2**t there exactly
        raise LimitExceeded(f"exp({argument}) is too far from 1 to hold exactly at t = {anchor}: use earlier times")
    rate = line[1]
    # The phase stays symbolic until after the function is applied, so that cos(pi*t) is exactly -1 at t = 1.
    times = {x: constants.joints.get(anchor, to_sympy(anchor)) for x in argument.atoms(sympy.Symbol) if x.name == "t"}
    phase = without_floats(argument).xreplace(times)
    if function is sympy.exp:
        return _collect([((0, rate, ZERO), (constants.number(sympy.exp(phase)), ZERO))])
    cos, sin = constants.number(sympy.cos(phase)) / 2, constants.number(sympy.sin(phase)) / 2
    re, im = (cos, sin) if function is sympy.cos else (sin, -cos)
    return _collect([((0, ZERO, rate), (re, im)), ((0, ZERO, -rate), (re, -im))])


def _collect(terms: list[tuple[Mode, tuple[fmpq, fmpq]]]) -> Formula:
    weights: dict[Mode, tuple[fmpq, fmpq]] = {}
    for mode, (re, im) in terms:
        old_re, old_im = weights.get(mode, (ZERO, ZERO))
        weights[mode] = (old_re + re, old_im + im)
    orders: dict[tuple[fmpq, fmpq], int] = {}
    for k, a, b in weights:
        orders[a, b] = max(orders.get((a, b), 0), k + 1)
    if sum(orders.values()) > MAX_ORDER:
        raise LimitExceeded(f"a formula's Laplace transform has a degree above {MAX_ORDER}: use fewer or lower terms")
    return Formula({mode: weight for mode, weight in weights.items() if any(weight)})


def _not_a_formula(expr: Expr) -> SpecError:
    return SpecError(
        f"{expr} is outside the language: a formula is a sum of terms c*t**k*exp(a*t)*cos(b*t) or sin(b*t), "
        "or such sums joined at fixed times by Piecewise or Heaviside"
    )
