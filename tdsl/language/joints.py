"""Expressions that change their formula at fixed times: Piecewise, Heaviside, and Min, Max or Abs of lines in t."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import sympy
from flint import fmpq
from sympy import Basic, Expr
from sympy.core.relational import Relational

from tdsl.algebra.errors import LimitExceeded, SpecError
from tdsl.algebra.numbers import ZERO
from tdsl.algebra.polynomials import Poly
from tdsl.language.constants import Constants, to_sympy, without_floats
from tdsl.language.formulas import read_formula
from tdsl.language.nodes import Measured, Sample, SCurve, has_time

MAX_JOINTS = 100
"""The most times at which one input or one relation changes its formula."""

KINKS = (sympy.Min, sympy.Max, sympy.Abs)


@dataclass(frozen=True)
class Stretch:
    """`expr` holds from `start` to `stop` (None: for ever), and at `stop` itself unless `open_end`."""

    expr: Expr
    start: fmpq
    stop: fmpq | None
    open_end: bool


def stretches(expr: Expr, start: fmpq, stop: fmpq | None, constants: Constants) -> list[Stretch]:
    """The closed window, cut where the formula changes. A value that holds at a joint alone is a stretch too."""
    if not has_joints(expr, constants):
        return [Stretch(expr, start, stop, False)]
    expr = written_out(without_floats(expr))
    result: list[Stretch] = []
    for left, right, inside in spans(expr, start, stop, constants):
        at_start = _resolve(expr, left, constants)
        if at_start != inside and not (result and not result[-1].open_end):
            result.append(Stretch(at_start, left, left, False))
        at_end = inside if right is None else _resolve(expr, right, constants)
        result.append(Stretch(inside, left, right, at_end != inside))
        if right is not None and right == stop and at_end != inside:
            result.append(Stretch(at_end, right, right, False))
    return result


def spans(expr: Expr, start: fmpq, stop: fmpq | None, constants: Constants) -> list[tuple[fmpq, fmpq | None, Expr]]:
    """The intervals between the joints, each with the formula that holds inside it."""
    if not has_joints(expr, constants):
        return [(start, stop, expr)]
    expr = written_out(without_floats(expr))  # or SymPy would add up the pieces in floating point
    joints = sorted(set(_joints(expr, constants)))
    if len(joints) > MAX_JOINTS:
        raise LimitExceeded(f"a formula has {len(joints)} joints, past the limit of {MAX_JOINTS}: use fewer pieces")
    starts = [start, *(x for x in joints if start < x and (stop is None or x < stop))]
    return [
        (left, right, _resolve(expr, left + 1 if right is None else (left + right) / 2, constants))
        for left, right in zip(starts, [*starts[1:], stop])
    ]


def has_joints(expr: Expr, constants: Constants) -> bool:
    return any(True for _ in _joints(written_out(expr), constants))


def has_kinks(expr: Expr) -> bool:
    """Whether a Min, Max or Abs holds t, a signal or an unknown. Those within an input or a measure do not count."""
    if isinstance(expr, KINKS):
        return bool(expr.atoms(sympy.Symbol, Sample, Measured))
    return not isinstance(expr, Sample | Measured | sympy.Integral) and any(has_kinks(arg) for arg in expr.args)


def written_out(expr: Basic) -> Basic:
    """The expression with each s_curve outside the inputs of its signals as the pieces that it stands for."""
    if not expr.has(SCurve) or isinstance(expr, Sample | Measured):
        return expr
    return without_floats(expr).pieces() if isinstance(expr, SCurve) else expr.func(*map(written_out, expr.args))


def as_line(expr: Expr, constants: Constants) -> Poly | None:
    """The expression as a polynomial in t of degree at most 1, if it is one."""
    line = None if expr.has(Sample) else read_formula(expr, ZERO, constants).polynomial()
    return line if line is not None and line.degree() <= 1 else None


def _switch(expr: Basic, constants: Constants) -> Poly:
    """The line whose sign decides a Heaviside or a condition."""
    argument = expr.lhs - expr.rhs if isinstance(expr, Relational) else expr.args[0]
    line = as_line(argument, constants)
    if line is None:
        raise SpecError(f"{expr} does not switch at a fixed time: compare t with a number, as in t < 2")
    if constants.rounded and line.degree() == 1:  # so that sin(t) is exactly 0 where it is cut off at pi
        times = [x for x in argument.atoms(sympy.Symbol) if x.name == "t"]
        at_0, at_1 = (without_floats(argument).xreplace(dict.fromkeys(times, sympy.Integer(k))) for k in (0, 1))
        if not (joint := at_0 / (at_0 - at_1)).is_Rational:
            constants.joints[-line[0] / line[1]] = joint
    return line


def _kink_lines(expr: Basic, constants: Constants) -> list[Poly] | None:
    """The lines that a Min, Max or Abs chooses between, if it holds nothing but lines in t."""
    if not isinstance(expr, KINKS) or expr.has(Sample, Measured, sympy.Piecewise, sympy.Heaviside):
        return None
    if any(x.name != "t" for x in expr.atoms(sympy.Symbol)):
        return None
    lines = []
    for choice in kink_choices(expr):
        inner = _kink_lines(choice, constants)
        line = None if choice.has(*KINKS) else as_line(choice, constants)
        if inner is None and line is None:
            return None
        lines += inner or [line]
    return lines


def kink_choices(expr: Expr) -> tuple[Expr, ...]:
    return (expr.args[0], -expr.args[0]) if isinstance(expr, sympy.Abs) else expr.args


def _joints(expr: Basic, constants: Constants) -> Iterator[fmpq]:
    if isinstance(expr, Sample) or not has_time(expr):
        return
    if isinstance(expr, Relational | sympy.Heaviside):
        lines = [_switch(expr, constants)]
    elif (choices := _kink_lines(expr, constants)) is not None:
        lines = [first - second for first, second in combinations(choices, 2)]
    else:
        lines = []
        for arg in expr.args:
            yield from _joints(arg, constants)
    yield from (-line[0] / line[1] for line in lines if line.degree() == 1)


def _resolve(expr: Basic, time: fmpq, constants: Constants) -> Basic:
    """The formula that holds at that time. A Heaviside takes its limit from the right, unless given a value."""
    if isinstance(expr, Sample) or not expr.args or not has_time(expr):
        return expr
    if isinstance(expr, Relational):
        return expr.func(to_sympy(_switch(expr, constants)(time)), 0)
    if isinstance(expr, sympy.Heaviside):
        line = _switch(expr, constants)
        if not line(time) and expr.args[1] != sympy.S.Half:
            return expr.args[1]
        return sympy.Integer(1 if (line(time) or line[1]) > 0 else 0)
    if isinstance(expr, sympy.Piecewise):
        for value, condition in expr.args:
            holds = _resolve(condition, time, constants)
            if holds not in (sympy.true, sympy.false):
                raise SpecError(f"the condition {condition} is not one on t alone: compare t with numbers, as in t < 2")
            if holds:
                return _resolve(value, time, constants)
        raise SpecError(f"{expr} has no value at t = {float(time):g}: end it with a piece whose condition is True")
    if _kink_lines(expr, constants) is not None:
        choices = [_resolve(choice, time, constants) for choice in kink_choices(expr)]
        pick = min if isinstance(expr, sympy.Min) else max
        return pick(choices, key=lambda choice: Poly(as_line(choice, constants))(time))
    return expr.func(*(_resolve(arg, time, constants) for arg in expr.args))
