"""Constraints and objectives, read into clauses and costs, and checked for convexity."""

import sympy
from flint import fmpq
from sympy import Basic, Expr

from tdsl.algebra.errors import SpecError
from tdsl.algebra.numbers import ONE, ZERO
from tdsl.language import spec
from tdsl.language.expressions import Expressions, not_convex
from tdsl.language.joints import Stretch, stretches
from tdsl.language.nodes import Between, During, has_time
from tdsl.language.spec import AtMost, Clause, Equal, Sign, Sum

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
    if isinstance(constraint, sympy.Eq):
        if has_time(constraint) or window is not None:
            left, right = constraint.args
            return _ordered(left, right, reader, window) + _ordered(right, left, reader, window)
        return [_equal(constraint, reader)]
    if isinstance(constraint, sympy.StrictLessThan | sympy.StrictGreaterThan):
        raise SpecError(f"a strict inequality has no best solution: write {constraint.rel_op}= for {constraint.rel_op}")
    raise SpecError(f"{type(constraint).__name__} is not convex: use <=, >=, Eq, And, between or during")


def read_cost(expr: Expr, reader: Expressions, maximize: bool) -> Sum:
    """The convex sum to minimise."""
    if has_time(expr):
        raise SpecError("it varies with t: use a number, such as peak(u), or an unknown g with a bound y(t) <= g")
    cost = reader.scalar(expr) * (-1 if maximize else 1)
    if not cost.terms:
        raise SpecError("it is a constant: drop it, or take its symbol out of parameters")
    _check_convex(cost, expr)
    if any(isinstance(atom, spec.LastExit | spec.Transit) for atom in cost.atoms()) and len(list(cost.atoms())) > 1:
        raise SpecError("settling_time and rise_time are minimised only alone: bound the other terms instead")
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
    if has_time(low) or has_time(high):
        start, stop = window or (ZERO, None)
        difference = sympy.Add(high, sympy.Mul(-1, low, evaluate=False), evaluate=False)
        return [sign for x in stretches(difference, start, stop, reader.constants) for sign in _signs(x, reader)]
    if window is not None:
        raise SpecError(f"{low} <= {high} does not vary with t: state it outside during, or bound Abs(x(t)) inside")
    excess = reader.scalar(low) + reader.scalar(high) * -1
    _check_convex(excess, f"{low} <= {high}")
    return [AtMost(excess)]


def _signs(stretch: Stretch, reader: Expressions) -> list[Clause]:
    if sympy.oo in sympy.Add.make_args(stretch.expr):
        return []
    anchor = ZERO
    if stretch.start > 0 and (early := reader.roundings(stretch.expr, ZERO)):
        # A bound such as exp(2 - t) is exact only about its own start.
        anchor = stretch.start if reader.roundings(stretch.expr, stretch.start) <= early else ZERO
    signals = reader.branches(stretch.expr, anchor)
    return [Sign(signal, stretch.start, stretch.stop, stretch.open_end) for signal in signals]


def _equal(constraint: sympy.Eq, reader: Expressions) -> Equal:
    difference = reader.scalar(constraint.lhs) + reader.scalar(constraint.rhs) * -1
    if not difference.is_affine:
        raise SpecError("an equality must be affine: bound a measure, Abs or Max from above with <=")
    if any(isinstance(atom, spec.Value) and atom.time for atom in difference.atoms()):
        raise SpecError(
            "no rational controller meets an equality at a time between 0 and oo: allow a band, with "
            "between(low, x, high)"
        )
    return Equal(difference)


def _check_convex(total: Sum, piece: object) -> None:
    for weight, atom in total.terms:
        if weight < 0 and not isinstance(atom, spec.Unknown | spec.Value):
            raise not_convex(getattr(atom, "label", piece))
        if isinstance(atom, spec.Largest):
            for option in atom.options:
                _check_convex(option, piece)
        elif isinstance(atom, spec.Square) and not atom.base.is_affine:
            _check_convex(atom.base, piece)
            signed = (spec.Unknown, spec.Value, spec.Largest)
            if atom.base.constant < 0 or any(isinstance(inner, signed) for inner in atom.base.atoms()):
                raise SpecError(f"{piece} is not convex: square only affine terms, or non-negative sums of measures")
