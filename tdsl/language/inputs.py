"""Inputs in t, read into excitations."""

from collections.abc import Collection

import sympy
from sympy import Expr
from sympy.core.relational import Relational

from tdsl.algebra.advance import STATE_BITS
from tdsl.algebra.errors import SpecError
from tdsl.algebra.numbers import ZERO
from tdsl.algebra.polynomials import Poly, valuation
from tdsl.algebra.rational import Rat
from tdsl.algebra.response import Excitation
from tdsl.language.constants import Constants, without_floats
from tdsl.language.float_joints import holds_floats, with_short_coefficients, without_tiny_jumps
from tdsl.language.formulas import read_formula
from tdsl.language.joints import KINKS, as_line, spans, written_out
from tdsl.language.nodes import MAX_DEGREE, Bounded, has_time
from tdsl.language.symbols import names_in


def read_input(expr: Expr, role: str, constants: Constants) -> list[Excitation]:
    """A step, or formulas and impulses in t."""
    terms = sympy.Add.make_args(sympy.expand_mul(without_floats(expr)) if expr.has(sympy.DiracDelta) else expr)
    impulses = [term for term in terms if _is_impulse(term)]
    excitations = []
    smooth = sympy.Add(*(term for term in terms if term not in impulses)) if impulses else expr
    for start, stop, formula in spans(smooth, ZERO, None, constants):
        transform = read_formula(formula, start, constants).transform()
        if transform:
            rest = None if stop is None else read_formula(formula, stop, constants).transform()
            is_finer = constants.shift and rest and valuation(rest.den) < rest.den.degree()
            excitations.append(Excitation(transform, start, stop, rest, 3 * STATE_BITS if is_finer else STATE_BITS))
    if holds_floats(expr) and (short := with_short_coefficients(excitations)):
        excitations, constants.rounded[f"the coefficients of {role}, so that its pieces join"] = short, None
    if holds_floats(expr) and (joined := without_tiny_jumps(excitations)) != excitations:
        constants.rounded[f"the floats of {role}, whose pieces miss by round-off"] = None
        excitations = joined if constants.shift else excitations
    return [*(_impulse(term, constants) for term in impulses), *excitations]


def linear_parts(expr: Expr, unknowns: Collection[str], role: str) -> dict[Expr | None, Expr]:
    """The factor of each `bounded` and each unknown in an input, and under None the rest."""
    if not expr.has(Bounded) and not names_in(expr) & {*unknowns}:
        return {None: expr}
    marks = {node: sympy.Dummy() for node in sympy.ordered(expr.atoms(Bounded))}
    parts: dict[Expr | None, Expr] = {}
    rest = written_out(without_floats(expr.xreplace(marks)))
    for node, mark in marks.items():
        if expr.count(node) > 1:
            raise SpecError(f"{role} holds {node} twice, which may be one input or two: write it once, times a filter")
        parts[node], rest = _linear_in(mark, rest)
        if parts[node] is None or parts[node].has(*marks.values()) or "t" in names_in(parts[node]):
            raise SpecError(f"{role} is {expr}: {node} may be added to an input, and scaled or filtered, and no more")
    if marks and "s" in names_in(expr) and rest != 0 and "s" not in names_in(rest):
        raise SpecError(f"{role} is {expr}, a Laplace transform in which {rest} is an impulse: write a step as 1/s")
    for symbol in sympy.ordered(x for x in rest.atoms(sympy.Symbol) if x.name in unknowns):
        parts[symbol], rest = _linear_in(symbol, rest)
        if parts[symbol] is None or names_in(parts[symbol]) & {*unknowns}:
            raise SpecError(f"{role} holds the unknown {symbol}, which may only scale a part of it: give it a value")
    return parts | {None: rest}


def _linear_in(symbol: sympy.Symbol, expr: Expr) -> tuple[Expr | None, Expr]:
    """(a, b) with expr = a·symbol + b; a is None if there are none."""
    if any(switch.has(symbol) for switch in expr.atoms(Relational, sympy.Heaviside, sympy.DiracDelta, *KINKS)):
        return None, expr
    slope = expr.diff(symbol)
    return None if slope.has(symbol) else slope, expr.xreplace({symbol: sympy.S.Zero})


def _is_impulse(term: Expr) -> bool:
    timed = [factor for factor in sympy.Mul.make_args(term) if has_time(factor)]
    return len(timed) == 1 and isinstance(timed[0], sympy.DiracDelta)


def _impulse(term: Expr, constants: Constants) -> Excitation:
    (delta,) = (factor for factor in sympy.Mul.make_args(term) if has_time(factor))
    line, order = as_line(delta.args[0], constants), constants.number(delta.args[1]) if delta.args[1:] else ZERO
    if line is None or line.degree() != 1 or line[0] / line[1] > 0 or order not in range(MAX_DEGREE + 1):
        raise SpecError(f"{delta} is not an impulse at a fixed time from 0 on: write DiracDelta(t - T), with T >= 0")
    weight = constants.number(term / delta) / (abs(line[1]) * line[1] ** int(order))
    return Excitation(Rat(Poly([weight]).left_shift(int(order))), -line[0] / line[1])
