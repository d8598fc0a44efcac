"""Integrals over t of squares and absolute values of signals, weighted by formulas."""

from typing import NamedTuple

import sympy
from flint import fmpq
from sympy import Expr

from tdsl.algebra.errors import SpecError
from tdsl.algebra.numbers import ZERO
from tdsl.language.constants import is_integer_power, without_floats
from tdsl.language.formulas import read_formula
from tdsl.language.joints import spans
from tdsl.language.nodes import Sample, has_time
from tdsl.language.signals import Signals
from tdsl.language.spec import Area, Energy, Sum, labelled, single
from tdsl.language.symbols import is_named
from tdsl.language.weights import sign_on


class _Integrand(NamedTuple):
    """weight · |base|^power."""

    weight: Expr
    base: Expr
    power: int


def read_integral(expr: sympy.Integral, read: Signals) -> Sum:
    limits = expr.limits[0]
    if len(expr.limits) > 1 or len(limits) != 3 or not is_named(limits[0], "t"):
        raise SpecError(f"{expr} is not a definite integral over t: write Integral(e(t)**2, (t, 0, oo))")
    start, stop = (read.time(limit, str(expr)) for limit in limits[1:])
    if start is None or (stop is not None and stop < start):
        raise SpecError(f"{expr} ends before it starts: swap its limits")
    whole = _as_written(expr.function) is not None  # or SymPy has moved a Piecewise out, or multiplied squares out
    total = Sum()
    for left, right, part in (
        [(start, stop, expr.function)] if whole else spans(expr.function, start, stop, read.constants)
    ):
        if (costs := _as_written(part) or _completed(part)) is None:
            raise SpecError(
                f"{expr} is not a quadratic cost, nor one of absolute values: integrate a weighted sum of terms such "
                "as e(t)**2 and t*Abs(e(t)). The plain integral of e up to T is through(1/s, e)(T)"
            )
        for cost in costs:
            for first, last, weight in spans(cost.weight, left, right, read.constants):
                total += _integrated(cost._replace(weight=weight), first, last, first > start, read)
    return labelled(total, sympy.sstr(expr, full_prec=False))


def _integrated(cost: _Integrand, start: fmpq, stop: fmpq | None, at_joint: bool, read: Signals) -> Sum:
    signal = read.signal(cost.base)
    sharp = [term.excitation for term in signal if (term.gain * term.excitation.transform).relative_degree <= 0]
    if at_joint and cost.power == 1 and any(start in (excitation.start, excitation.stop) for excitation in sharp):
        raise SpecError(f"{cost.base} may have an impulse just where the integrand switches: move one of them")
    timed, fixed = sympy.sift(sympy.Mul.make_args(cost.weight), has_time, binary=True)
    formula, weight, sign = sympy.Mul(*timed), None, 1
    if timed:
        if read.varies(formula) or not (sign := sign_on(formula, start, stop, read.constants)):
            raise SpecError(
                f"the weight {formula} cannot be shown to keep one sign between the limits: use one such as t, "
                "exp(-t) or sin(t)**2"
            )
        weight = read_formula(formula, ZERO, read.constants).transform() * sign
    atom = (Area if cost.power == 1 else Energy)(signal, start, stop, weight=weight)
    return read.scalar(sympy.Mul(*fixed)).times(single(atom)) * sign


def _as_written(expr: Expr) -> list[_Integrand] | None:
    """The costs, if the expression is written as a sum of them."""
    if expr.is_Add:
        parts = [_as_written(arg) for arg in expr.args]
        return None if None in parts else [cost for part in parts for cost in part or ()]
    if expr.is_Mul:
        subjects = [x for x in expr.args if _is_live(x)] or [x for x in expr.args if has_time(x)]
        inner = _as_written(subjects[0]) if len(subjects) == 1 else None
        scale = sympy.Mul(*(without_floats(arg) for arg in expr.args if arg not in subjects))
        return None if inner is None else [cost._replace(weight=scale * cost.weight) for cost in inner]
    if is_integer_power(expr) and int(expr.exp) == 2:
        return [_Integrand(sympy.S.One, expr.base.args[0] if isinstance(expr.base, sympy.Abs) else expr.base, 2)]
    if isinstance(expr, sympy.Abs):
        live, others = sympy.sift(sympy.Mul.make_args(expr.args[0]), _is_live, binary=True)
        return [
            _Integrand(abs(sympy.Mul(*others)), sympy.Mul(*live), 1)
            if live
            else _Integrand(sympy.S.One, expr.args[0], 1)
        ]
    return [] if expr == 0 else None


def _is_live(expr: Expr) -> bool:
    return has_time(expr) and any(map(has_time, expr.atoms(Sample)))


def _completed(expr: Expr) -> list[_Integrand] | None:
    """The squares of a quadratic form that was multiplied out, by completing the square in each signal in turn."""
    signals = {x: sympy.Dummy(real=True) for x in sympy.ordered(expr.atoms(Sample))}
    back = {dummy: x for x, dummy in signals.items()}
    rest, squares = without_floats(expr.xreplace(signals)), []
    for x in (dummy for signal, dummy in signals.items() if has_time(signal)):
        poly = rest.as_poly(x) if rest.has(x) else None
        if poly is not None and poly.degree() == 2 and poly.LC().is_positive and poly.LC().is_number:
            a, b, c = poly.all_coeffs()
            squares.append(_Integrand(a, sympy.expand(x + b / (2 * a)).xreplace(back), 2))
            rest = sympy.expand(c - b**2 / (4 * a))
    last = _as_written(sympy.factor(rest).xreplace(back))
    return None if last is None else squares + last
