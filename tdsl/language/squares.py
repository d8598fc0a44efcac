"""The integrand of a quadratic cost, as a weighted sum of squares."""

import sympy
from sympy import Expr

from tdsl.language.constants import is_integer_power, without_floats
from tdsl.language.nodes import Sample, has_time

Squares = list[tuple[Expr, Expr]]
"""Pairs (weight, base), for the sum of weight · base². No weight varies with t."""


def as_written(expr: Expr) -> Squares | None:
    """The squares, if the expression is written as a sum of them."""
    if expr.is_Add:
        parts = [as_written(arg) for arg in expr.args]
        return None if None in parts else [square for part in parts for square in part or ()]
    timed, fixed = sympy.sift(sympy.Mul.make_args(expr), has_time, binary=True)
    if len(timed) == 1 and fixed:
        inner, scale = as_written(timed[0]), sympy.Mul(*fixed)
        return None if inner is None or scale.has(Sample) else [(scale * weight, base) for weight, base in inner]
    if is_integer_power(expr) and int(expr.exp) == 2:
        return [(sympy.S.One, expr.base.args[0] if isinstance(expr.base, sympy.Abs) else expr.base)]
    return [] if expr == 0 else None


def completed(expr: Expr) -> Squares | None:
    """The squares of a quadratic form that was multiplied out, by completing the square in each signal in turn."""
    signals = {x: sympy.Dummy() for x in sorted(expr.atoms(Sample), key=sympy.default_sort_key)}
    back = {dummy: x for x, dummy in signals.items()}
    rest, squares = without_floats(expr.xreplace(signals)), []
    for x in (dummy for signal, dummy in signals.items() if has_time(signal)):
        poly = rest.as_poly(x) if rest.has(x) else None
        if poly is not None and poly.degree() == 2 and poly.LC().is_positive and poly.LC().is_number:
            a, b, c = poly.all_coeffs()
            squares.append((a, sympy.expand(x + b / (2 * a)).xreplace(back)))
            rest = sympy.expand(c - b**2 / (4 * a))
    last = as_written(sympy.factor(rest).xreplace(back))
    return None if last is None else squares + last
