"""The value of any expression of the language on one loop."""

from collections.abc import Iterator
from dataclasses import replace

import sympy
from sympy import Expr

from tdsl.algebra.delayed import Quasi, Transfers
from tdsl.algebra.errors import SpecError
from tdsl.analysis.closed_form import closed_form
from tdsl.language.constants import to_sympy, without_floats
from tdsl.language.maps import SystemNode
from tdsl.language.nodes import Quantity, require_intact
from tdsl.language.sets import is_set, typical
from tdsl.language.spec import Sum
from tdsl.language.statement import Statement
from tdsl.language.structures import Structure, put_values
from tdsl.language.symbols import s, unify_time, warn, z
from tdsl.proof import evaluate
from tdsl.proof.balls import Undefined
from tdsl.proof.given import value_given
from tdsl.proof.rational.scope import RationalScope
from tdsl.proof.rounding import FINER
from tdsl.system.loop import ContinuousLoop


def value_of(statement: Statement, expr: object) -> float | complex | Expr:
    """A float for a number, a formula in t for a signal, and a function of s for a closed-loop map."""
    reader, case = statement.reader(), statement.case()
    stated = reader.expression(expr)
    require_intact(stated)
    try:
        quantity = reader.quantity(stated, case.spec.unknowns)
    except SpecError:
        if isinstance(stated, SystemNode):
            return _map(statement, stated)
        if (combined := _combined(statement, stated)) is None:
            raise
        return combined
    if isinstance(quantity, Sum):
        try:
            value, note = value_given(statement, lambda one: evaluate(one.case().loop, quantity, case.values))
        except SpecError:
            if not stated.has(SystemNode):
                _combined(statement, stated)  # says so if the parts have values, and their combination has none
            raise
        if note:
            warn(f"{stated} is finite only up to round-off; {note}")
        return value
    if not isinstance(case.loop, ContinuousLoop):
        raise SpecError(f"{stated} has no closed form in a sampled loop: use simulate, or ask for it at one time")
    return closed_form(case.loop, quantity, case.values)


def one_controller(statement: Statement) -> Statement:
    """The statement itself, or for a set that about one of its plants, which must all have the same controller."""
    if not is_set(statement):
        return statement
    own = {x.name for x in replace(statement, parameters={}).unknowns}
    ranged = (str(key) for key, value in statement.parameters.items() if isinstance(value, sympy.Set | set | frozenset))
    if varying := sorted(own.intersection(ranged)):
        raise SpecError(f"the controller varies with {', '.join(varying)}: pick one with report.at(...)")
    return typical(statement)


def controller_paths(statement: Statement) -> tuple[Expr, Expr]:
    """C and F in lowest terms; or as they were written, if reading them rounds a constant."""
    one = one_controller(statement)
    law, given, reader = one.control_law(), one.controller, one.reader()
    variable = z if law.discrete else s
    if given is None or not one.case().rounded or one.control_law(FINER) == law:
        return as_expression(law.feedback, variable), as_expression(law.forward, variable)
    values = {name: to_sympy(value) for name, value in one.values.items()}
    own = given.paths(one.shape) if isinstance(given, Structure) else (given.expr, given.expr)
    written = own[0], own[1] if one.reference_path is None else one.reference_path.expr
    paths = sympy.Tuple(*(put_values(reader.stated(without_floats(path)), values) for path in written))
    feedback, forward = paths.xreplace(dict.fromkeys(paths.free_symbols, variable))  # the user's s may not be tdsl's
    return feedback, forward


def as_expression(entries: Transfers, variable: Expr = s) -> Expr:
    """A system in SymPy, which is a Matrix unless it has one input and one output."""

    def side(quasi: Quasi) -> Expr:
        return sympy.Add(*(to_sympy(p, variable) * sympy.exp(-to_sympy(delay) * s) for delay, p in quasi.terms))

    rows = [
        [side(x.num) / side(x.den) if x.rational is None else to_sympy(x.rational, variable) for x in row]
        for row in entries
    ]
    return rows[0][0] if len(rows) == len(rows[0]) == 1 else sympy.ImmutableMatrix(rows)


def _map(statement: Statement, node: SystemNode) -> Expr | complex:
    case, argument = statement.case(), getattr(node, "argument", s)
    if not isinstance(case.loop, ContinuousLoop):
        raise SpecError(f"{node} is not a function of s in a sampled loop: ask for its size, as in Abs(S(2*I))")
    scope, whole = RationalScope(case.loop, case.values), node if argument == s else node.func(*node.args[:2], s)
    try:
        rows = statement.reader().system_entries(whole)
        system = as_expression(tuple(tuple(map(scope.transform, row)) for row in rows)).subs(s, argument)
    except Undefined:
        raise SpecError(f"{node} does not exist, since 1 + PC is 0: change the controller") from None
    if system.has(sympy.nan, sympy.zoo):
        raise SpecError(f"{node} has no value, since its denominator is 0 there: ask at a point beside it")
    return complex(system) if system.is_number else system


def _combined(statement: Statement, expr: Expr) -> float | Expr | None:
    """Any function of the language's quantities, from their values; None if the expression is not one."""
    leaves = set(_leaves(expr))
    if expr in leaves or not leaves:
        return None
    try:
        result = unify_time(expr.xreplace({leaf: sympy.sympify(value_of(statement, leaf)) for leaf in leaves}))
    except TypeError:  # a Piecewise or a Max met a value that is not real
        result = sympy.nan
    variables = {x.name for x in result.free_symbols}
    if result.has(sympy.nan, sympy.zoo) or not (variables or result.is_extended_real):
        raise SpecError(f"{expr} has no real value on this loop: evaluate its parts one by one")
    if not variables:
        return float(result)
    return result if variables == ({"s"} if any(isinstance(x, SystemNode) for x in leaves) else {"t"}) else None


def _leaves(expr: sympy.Basic) -> Iterator[Expr]:
    """The outermost signals, measures, maps and unknowns."""
    if isinstance(expr, Quantity | sympy.Integral):
        yield expr
    elif isinstance(expr, sympy.Symbol):
        if expr.name not in ("s", "t"):
            yield expr
    else:
        for arg in expr.args:
            yield from _leaves(arg)
