"""What a requirement measures, at the plant and the time at which it is tightest."""

import math
from collections.abc import Iterator
from contextlib import suppress

import sympy
from sympy import Basic, Expr
from sympy.core.relational import Relational

from tdsl.algebra.errors import TdslError
from tdsl.analysis.evaluation import value_of
from tdsl.language.constraints import Between, During, Only
from tdsl.language.nodes import Quantity, has_time
from tdsl.language.statement import Statement
from tdsl.language.symbols import t, unify_time
from tdsl.proof import Check

_AGREEMENT = 0.01


def worst_value(statement: Statement, check: Check) -> float | None:
    """The measured side of the comparison that has the least slack; None if it has no value, or none is found
    that accounts for the slack, as at an impulse.

    `statement` is about the plant of `check.where`.
    """
    found: list[tuple[float, float]] = []
    # A signal may be worst just before a jump, or the rounded time may be just short of one.
    for time in [None] if check.time is None else dict.fromkeys(check.time * x for x in (1, 1 - 1e-9, 1 + 1e-9)):
        for measured, bound, sign in _comparisons(unify_time(check.source)):
            with suppress(TdslError, TypeError):
                value, limit = (_value(statement, side, time) for side in (measured, bound))
                found.append((sign * (limit - value) if sign else -abs(limit - value), value))
        if not has_time(check.source) or any(math.isclose(slack, check.slack, rel_tol=1e-4) for slack, _ in found):
            break
    if not found:
        return None
    slack, value = min(found, key=lambda x: (abs(x[0] - check.slack), x[0]))
    differs = check.slack == -math.inf or abs(slack - check.slack) > _AGREEMENT * max(abs(value), abs(check.slack))
    return None if differs and math.isfinite(value) else value


def _comparisons(source: Basic) -> Iterator[tuple[Expr, Expr, int]]:
    """Each measured side with its bound, and 1 for an upper bound, -1 for a lower one, or 0 for an equality."""
    if isinstance(source, Between):
        low, measured, high = source.args
        yield from ((measured, low, -1), (measured, high, 1))
    elif isinstance(source, Relational):
        sign = {"<": 1, ">": -1}.get(source.rel_op[0], 0)
        is_reversed = source.rhs.has(Quantity) and not source.lhs.has(Quantity) or source.lhs.is_number
        yield (source.rhs, source.lhs, -sign) if is_reversed else (source.lhs, source.rhs, sign)
    elif isinstance(source, During | Only | sympy.And):
        for inner in source.args:
            yield from _comparisons(inner)


def _value(statement: Statement, side: Expr, time: float | None) -> float:
    side = statement.reader().expression(side)
    if has_time(side) and time is not None:
        side = side.subs(t, sympy.oo if math.isinf(time) else sympy.Rational(f"{time:.15g}"))
    return float(side if side.is_number else value_of(statement, side))  # type: ignore[arg-type]
