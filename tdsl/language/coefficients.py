"""Coefficients, roots and matrices, as a numerator and a denominator in s."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import sympy
from sympy import Expr

from tdsl.algebra.errors import LimitExceeded, SpecError
from tdsl.algebra.polynomials import Poly
from tdsl.language import round_off
from tdsl.language.constants import MAX_DEGREE, as_expr, to_sympy, without_floats
from tdsl.language.nodes import s

Ratio = tuple[Expr, Expr]
"""A numerator and a denominator, with nothing cancelled between them."""

MAX_STATES = 100
"""The most states in a state-space model."""


def several_channels(role: str, size: str) -> SpecError:
    return SpecError(
        f"{role} is a MIMO system ({size}), and tdsl handles one input and one output: pick one channel, as in "
        "system[0, 0]. Constrain another output with through(G, u)"
    )


def coefficient_ratio(num: Any, den: Any, role: str) -> Ratio:
    """The polynomials with these descending coefficients."""
    sides = [_ascending(side, f"the {name} of {role}") for side, name in ((num, "numerator"), (den, "denominator"))]
    floats = [_floats(side) for side in sides]
    if floats[0] is not None and floats[1] is not None:
        return _ratio(round_off.from_coefficients(floats[0], floats[1]))
    top, bottom = (sympy.Add(*(without_floats(c) * s**k for k, c in enumerate(side))) for side in sides)
    return top, bottom


def root_ratio(zeros: Iterable[complex], poles: Iterable[complex], gain: complex, role: str) -> Ratio:
    """gain · Π(s - zero)/Π(s - pole)."""
    sides = [[complex(root) for root in roots] for roots in (zeros, poles)]
    numbers = [part for x in (*sides[0], *sides[1], complex(gain)) for part in (x.real, x.imag)]
    if not all(map(math.isfinite, numbers)) or complex(gain).imag:
        raise SpecError(f"{role} has a root or a gain that is not finite, or a complex gain: correct it")
    return _ratio(round_off.from_roots(_upper(sides[0], role), _upper(sides[1], role), complex(gain).real))


def state_space_ratio(system: Any, role: str) -> Ratio:
    """C (sI - A)⁻¹ B + D over det(sI - A), for anything with those four matrices."""
    a, b, c, d = (matrix.tolist() for matrix in (system.A, system.B, system.C, system.D))
    if system.D.shape != (1, 1):
        raise several_channels(role, "outputs × inputs = {} × {}".format(*system.D.shape))
    n = len(a)
    if n > MAX_STATES:
        raise LimitExceeded(f"{role} has {n} states, past the limit of {MAX_STATES}: reduce the model")
    rows = [*(row + column for row, column in zip(a, b)), (c[0] if n else []) + d[0]]
    entries = [[_coefficient(x, f"an entry of {role}") for x in row] for row in rows]
    if any(x.has(sympy.nan, sympy.oo, -sympy.oo) for row in entries for x in row):
        raise SpecError(f"{role} has an entry that is NaN or infinite: replace it with a finite one")
    floats = [row for row in map(_floats, entries) if row is not None]
    if len(floats) == len(entries):
        num, den = round_off.from_state_space(floats)
        if num.is_zero() and any(row[n] for row in floats[:n]) and any(floats[n]):
            raise SpecError(
                f"{role} has no path from input to output that stands out from round-off: correct its matrices, or "
                "give it in a better scaled basis or as a transfer function"
            )
        return _ratio((num, den))
    matrix = without_floats(sympy.ImmutableMatrix(entries))
    state, variable = matrix[:n, :n], sympy.Dummy()
    den, closed = (m.charpoly(variable).as_expr(s) for m in (state, state - matrix[:n, n] * matrix[n, :n]))
    return sympy.expand(closed + den * (matrix[n, n] - 1)), den


def _ratio(polynomials: tuple[Poly, Poly]) -> Ratio:
    return to_sympy(polynomials[0]), to_sympy(polynomials[1])


def is_sequence(value: Any) -> bool:
    scalar = getattr(value, "shape", None) == ()
    return isinstance(value, Iterable) and not scalar and not isinstance(value, str | bytes | Mapping | set)


def _ascending(side: Any, role: str) -> list[Expr]:
    if isinstance(side, sympy.Poly):
        side = side.all_coeffs()
    elif type(side).__module__.startswith("numpy.polynomial"):
        from numpy.polynomial import Polynomial

        side = side.convert(kind=Polynomial).coef[::-1]
    elif hasattr(side, "tolist"):
        side = side.tolist() if getattr(side, "ndim", 2) > 1 else side
    values = list(side) if is_sequence(side) else [side]
    while len(values) == 1 and is_sequence(values[0]):
        values = list(values[0])
    if any(map(is_sequence, values)):
        raise several_channels(role, f"{len(values)} rows of coefficients")
    if not values:
        raise SpecError(f"{role} is empty: give its coefficients, in descending powers of s")
    if len(values) > MAX_DEGREE + 1:
        raise LimitExceeded(f"{role} has a degree above the limit of {MAX_DEGREE}: reduce the model")
    coefficients = [_coefficient(value, f"a coefficient in {role}") for value in reversed(values)]
    while len(coefficients) > 1 and coefficients[-1].is_zero:
        coefficients.pop()
    return coefficients


def _coefficient(value: Any, role: str) -> Expr:
    expr = as_expr(value, role)
    if expr.is_number and expr.has(sympy.I):
        real, imaginary = expr.as_real_imag()
        if not abs(complex(imaginary)) <= 1e-13 * abs(complex(real)):
            raise SpecError(f"{role} is {value}, which is complex: give each complex root with its conjugate")
        return real
    return expr


def _floats(values: Sequence[Expr]) -> list[float] | None:
    """The values as floats, if that loses nothing: they are floats, or integers that a typed float can hold."""
    floats = [float(x) for x in values if (x.is_Float and x._prec <= 53) or (x.is_Integer and abs(x) < 10**10)]
    fits = len(floats) == len(values) and all(math.isfinite(x) and bool(x) != y.is_zero for x, y in zip(floats, values))
    return floats if fits else None


def _upper(roots: list[complex], role: str) -> list[complex]:
    """The real roots, and the upper one of each conjugate pair."""
    real = [root for root in roots if abs(root.imag) <= 1e-13 * abs(root.real)]
    upper = [root for root in roots if root not in real and root.imag > 0]
    lower = Counter(root.conjugate() for root in roots if root not in real and root.imag < 0)
    for root in upper:
        match = next((other for other in +lower if abs(other - root) <= 1e-9 * abs(root)), root)
        lower[match] -= 1
    if lonely := [root for root, count in lower.items() if count]:
        raise SpecError(f"{role} has only one root of the pair at {lonely[0]}: give each with its conjugate")
    return [complex(root.real) for root in real] + upper
