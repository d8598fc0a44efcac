"""Constraints and objectives, read into clauses and costs."""

import sympy
from flint import fmpq
from sympy import Basic, Expr

from tdsl.algebra.errors import SpecError
from tdsl.algebra.numbers import ONE, ZERO
from tdsl.language import spec
from tdsl.language.constraints import Between, During, Only
from tdsl.language.crossings import hardest
from tdsl.language.expressions import Expressions
from tdsl.language.joints import Stretch, stretches
from tdsl.language.nodes import Measured, has_time
from tdsl.language.respond import one_limit
from tdsl.language.spec import AtMost, Clause, Equal, Floor, Sign, Sum

Window = tuple[fmpq, fmpq | None]


def read_clauses(constraint: Basic, reader: Expressions, window: Window | None = None) -> list[Clause]:
    """What a constraint means, within the window of an enclosing `during`."""
    if constraint == sympy.true:
        return []
    if constraint == sympy.false:
        return [AtMost(Sum(ONE))]
    if isinstance(constraint, sympy.And):
        return [clause for arg in constraint.args for clause in read_clauses(arg, reader, window)]
    if isinstance(constraint, During):
        inner = _narrowed(constraint, reader, window)
        return [clause for arg in constraint.args[2:] for clause in read_clauses(arg, reader, inner)]
    if isinstance(constraint, Between):
        low, x, high = constraint.args
        return _ordered(low, x, reader, window) + _ordered(x, high, reader, window)
    if isinstance(constraint, sympy.LessThan | sympy.GreaterThan):
        return _ordered(constraint.lts, constraint.gts, reader, window)
    if isinstance(constraint, sympy.Eq) and all(isinstance(side, Expr) for side in constraint.args):
        left, right = constraint.args
        if not has_time(constraint) and window is None and (equal := _equal(left, right, reader)):
            return [equal]
        return _ordered(left, right, reader, window) + _ordered(right, left, reader, window)
    if isinstance(constraint, Only):
        raise SpecError("only picks some plants of a set: give named plants, or ranges of parameters, or drop it")
    if isinstance(constraint, sympy.StrictLessThan | sympy.StrictGreaterThan):
        raise SpecError(f"a strict inequality has no best solution: write {constraint.rel_op}= for {constraint.rel_op}")
    raise SpecError(f"{type(constraint).__name__} is not convex: use <=, >=, Eq, And, between or during")


def read_cost(expr: Expr, reader: Expressions, maximize: bool) -> Sum:
    """The sum to minimise."""
    if has_time(expr):
        raise SpecError("it varies with t: use a number, such as peak(u), or an unknown g with a bound y(t) <= g")
    sign = -1 if maximize else 1
    cost = spec.largest(reader.scalar(expr.xreplace(ends)) * sign for ends in hardest(sign * expr))
    if not cost.terms:
        raise SpecError("it is a constant: drop it, or take its symbol out of parameters")
    return cost


def _narrowed(constraint: During, reader: Expressions, outer: Window | None) -> Window:
    start, stop = (reader.time(end, "during") for end in constraint.args[:2])
    if start is not None and outer is not None:
        start = max(start, outer[0])
        stop = min((end for end in (stop, outer[1]) if end is not None), default=None)
    if start is None or (stop is not None and stop < start):
        raise SpecError("its window is empty: give a finite start, and a stop that is not before it")
    return start, stop


def _ordered(low: Expr, high: Expr, reader: Expressions, window: Window | None) -> list[Clause]:
    """low <= high."""
    if high == sympy.oo or low == -sympy.oo:
        return []
    if (low.has(Measured) or high.has(Measured)) and (choices := hardest(low - high)) != [{}]:
        return [x for ends in choices for x in _ordered(low.xreplace(ends), high.xreplace(ends), reader, window)]
    if has_time(low) or has_time(high):
        start, stop = window or (ZERO, None)
        difference = sympy.Add(high, sympy.Mul(-1, low, evaluate=False), evaluate=False)
        return [sign for x in stretches(difference, start, stop, reader.constants) for sign in _signs(x, reader)]
    if window is not None:
        raise SpecError(f"{low} <= {high} does not vary with t: state it outside during, or bound Abs(x(t)) inside")
    return [AtMost(one_limit(reader.scalar(low) + reader.scalar(high) * -1))]


def _signs(stretch: Stretch, reader: Expressions) -> list[Clause]:
    if sympy.oo in sympy.Add.make_args(stretch.expr):
        return []
    anchor = ZERO
    if stretch.start > 0 and (early := reader.roundings(stretch.expr, ZERO)):
        # A bound such as exp(2 - t) is exact only about its own start.
        anchor = stretch.start if reader.roundings(stretch.expr, stretch.start) <= early else ZERO
    window = stretch.start, stretch.stop, stretch.open_end
    signs = [(Sign(signal, *window), level) for signal, level in reader.branches(stretch.expr, anchor)]
    return [Floor(sign, level) if level.terms else sign for sign, level in signs]


def _equal(left: Expr, right: Expr, reader: Expressions) -> Equal | None:
    """None for an equality that is not affine, which is two inequalities."""
    if left.has(Measured) or right.has(Measured):
        return None
    difference = one_limit(reader.scalar(left) + reader.scalar(right) * -1)
    if not difference.is_affine:
        return None
    if any(isinstance(atom, spec.Value) and atom.time for atom in difference.atoms()):
        raise SpecError(
            "no rational controller meets an equality at a time between 0 and oo: allow a band, with "
            "between(low, x, high)"
        )
    return Equal(difference)
