"""A bound on `crossover()` holds for every crossover. This finds the ones at which it is hardest to meet."""

import sympy
from sympy import Expr
from sympy.core.symbol import Str

from tdsl.algebra.errors import SpecError
from tdsl.language.nodes import Keyword, Measured, Quantity
from tdsl.language.symbols import found_in


def hardest(excess: Expr) -> list[dict[Expr, Expr]]:
    """Replacements of each crossover by its least or its greatest value, one of which makes the excess greatest."""
    choices: list[dict[Expr, Expr]] = [{}]
    for node in sympy.ordered(
        x for x in found_in(excess, Measured) if x.kind == "crossover" and "greatest" not in x.keywords
    ):
        ends = [node.func(*node.args, Keyword(Str("greatest"), end)) for end in _ends(excess, node)]
        choices = [choice | {node: end} for choice in choices for end in ends]
    return choices


def _ends(excess: Expr, node: Measured) -> list[sympy.Basic]:
    """Whether the greatest crossover is the hardest: true if the excess rises, false if it falls, both if convex."""
    x = sympy.Dummy(positive=True)
    others = {other: _stand_in(other) for other in excess.atoms(Quantity, sympy.Integral, sympy.Symbol)}
    function = excess.xreplace(others | {node: x})
    poles = (power for power in function.atoms(sympy.Pow) if power.base.has(x) and not power.exp.is_positive)
    is_smooth = all(power.base.is_positive for power in poles) and not function.has(sympy.Piecewise, sympy.Heaviside)
    if is_smooth and not any(other != node and other.has(node) for other in others):
        slope = function.diff(x)
        if slope.is_nonnegative or slope.is_nonpositive:
            return [sympy.true if slope.is_nonnegative else sympy.false]
        if slope.diff(x).replace(sympy.DiracDelta, lambda *_: sympy.Dummy(positive=True)).is_nonnegative:
            return [sympy.false, sympy.true]
    raise SpecError(
        f"a loop may have several crossovers, and which of them matters here is unclear: bound {node} by itself, as "
        f"in between(1, {node}, 2)"
    )


def _stand_in(expr: Expr) -> sympy.Dummy:
    if isinstance(expr, Measured) or expr.is_nonnegative:
        return sympy.Dummy(positive=True)
    return sympy.Dummy(real=True)
