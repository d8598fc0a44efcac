"""Gains that meet the requirements' equations exactly, in rational numbers."""

from collections.abc import Mapping, Sequence

import sympy
from flint import fmpq, fmpq_mat

from tdsl.algebra.numbers import ZERO, decimal, precision, to_float
from tdsl.language.constants import to_sympy
from tdsl.language.spec import Equal, Sum, signals_in
from tdsl.language.statement import Statement
from tdsl.proof.balls import Blurred, Budget, Exhausted, Undefined
from tdsl.proof.kinds import scope_of
from tdsl.proof.measures import enclose
from tdsl.proof.prover import BUDGET


def solved(statement: Statement, values: Mapping[str, fmpq], pivots: Sequence[str]) -> dict[str, fmpq] | None:
    """The values, with those of the `pivots` changed so that every equation holds. None if that fails.

    An initial or a final value is as a rule a ratio of affine functions of a few gains. Three points along each gain
    fix the numerator, and its root is the solution. Where gains multiply, each round settles one of them.
    """
    differences = [clause.difference for clause in statement.spec().clauses if isinstance(clause, Equal)]
    found = {**statement.values, **values}
    for _ in range(len(pivots) + 2):
        if (residuals := _exactly(statement, differences, found)) is None:
            return None
        if not any(residuals):
            breaks = (sympy.Eq(x, to_sympy(found[x.name])) is sympy.false for x in statement.unknowns)
            return None if any(breaks) else found  # as 0 would for a gain that is declared positive
        columns = []
        for name in pivots:
            step = decimal(to_float(found[name]) / 1000 or 1e-9, 1)
            near, far = (_exactly(statement, differences, {**found, name: found[name] + k * step}) for k in (1, 2))
            if near is None or far is None:
                return None
            columns.append([_numerator_slope(*three) / step for three in zip(residuals, near, far)])
        reduced, rank = fmpq_mat([[*row, -residual] for row, residual in zip(zip(*columns), residuals)]).rref()
        for row in reduced.tolist()[:rank]:
            lead = next(k for k, x in enumerate(row) if x)
            if lead == len(pivots):
                return None
            found[pivots[lead]] += row[-1]
    return None


def _numerator_slope(start: fmpq, near: fmpq, far: fmpq) -> fmpq:
    """n in (start + n·k)/(1 + d·k), which is `near` at k = 1 and `far` at k = 2."""
    if near == far:
        return ZERO
    return near * (1 + (start - 2 * near + far) / (2 * (near - far))) - start


def _exactly(statement: Statement, totals: Sequence[Sum], values: Mapping[str, fmpq]) -> list[fmpq] | None:
    signals = [signal for total in totals for signal in signals_in(total)]
    try:
        with precision(128):
            scope = scope_of(statement.with_values(values).loop(), values, signals)
            found = [enclose(scope, total, Budget(BUDGET)).value for total in totals]
    except (Blurred, Exhausted, Undefined, ZeroDivisionError):
        return None
    return found if all(isinstance(value, fmpq) for value in found) else None
