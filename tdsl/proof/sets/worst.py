"""The worst value of a quantity over a set of plants."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import sympy
from sympy import Expr

from tdsl.algebra.errors import SpecError, Undecided
from tdsl.language.constants import as_expr
from tdsl.language.nodes import Measured
from tdsl.language.sets import Place, members
from tdsl.language.spec import Sum
from tdsl.language.statement import Statement
from tdsl.proof.prover import evaluate, prove, upper_bound
from tdsl.proof.records import Check, Proof
from tdsl.proof.sets.claims import Claim
from tdsl.proof.sets.cover import cover
from tdsl.proof.sets.search import PlantSearch, Workers, visit_all
from tdsl.proof.sets.verdicts import cover_stability, stability_of
from tdsl.runtime.clock import checkpoint
from tdsl.runtime.jobs import Meter

_MORE_IS_BETTER = {"phase_margin", "gain_margin", "delay_margin", "disk_margin", "damping", "decay_rate"}
_BOXES = 600
_UNLIMITED = 60.0
"""What a margin is proved to exceed, if no plant that was visited has a limit to it."""


def worst_value(statement: Statement, expr: Expr) -> float:
    """The greatest value of a quantity over the set, or the least of a margin or of an objective that is maximised.

    Examples
    --------
    >>> from sympy import Interval, Symbol, oo
    >>> from tdsl import s, y
    >>> from tdsl.language.statement import state
    >>> K = Symbol("K")
    >>> worst_value(state(K / (s + 1), 1, parameters={K: Interval(1, 3)}), y(oo))
    0.75
    """
    return worst_case(statement, expr)[0]


def worst_case(statement: Statement, expr: Expr, greatest: bool | None = None) -> tuple[float, Place]:
    """That value, and a plant that has it. It warns unless it has proved that no plant is over 2% worse."""
    expr = as_expr(expr, "the quantity of a set of plants")
    sign = 1 if (_less_is_better(statement, expr) if greatest is None else greatest) else -1
    value, where, bound = _greatest(statement, sign * expr, (0.02,))
    if bound == math.inf != value:
        warnings.warn(
            f"{sign * value:.6g} is the worst value of {expr} that a search found. It could not be proved that no "
            "plant of the set is worse",
            stacklevel=4,
        )
    return sign * value + 0.0, where


def worst_bound(statement: Statement, expr: Expr, greatest: bool = True) -> float:
    """A value that the quantity is proved not to exceed on any plant, or with `greatest=False` not to fall below."""
    sign = 1 if greatest else -1
    return sign * _greatest(statement, sign * expr, (0.005, 0.03, 0.2))[2]


def _less_is_better(statement: Statement, expr: Expr) -> bool:
    weight, core = expr.as_coeff_Add()[1].as_coeff_Mul()
    return expr != statement.maximize and not (
        isinstance(core, Measured) and core.kind in _MORE_IS_BETTER and weight > 0
    )


def _greatest(statement: Statement, expr: Expr, tolerances: Sequence[float]) -> tuple[float, Place, float]:
    """The greatest value found, its plant, and a proved bound within the first tolerance that allows one."""
    statement, workers = replace(statement, requirements=(), minimize=None, maximize=None), Workers(None, Meter(False))
    searches = [PlantSearch(statement, member, partial(_valued, expr), workers) for member in members(statement)]
    visit_all([(search, point) for search in searches for point in search.first_points()], workers)
    for search in searches:
        search.descend(0)
    stability = stability_of(searches, [cover_stability(search) for search in searches])
    checkpoint()

    def leader() -> Check:
        return min((search.tightest(0)[1] for search in searches), key=lambda check: check.slack)

    if stability.stable is None:
        raise Undecided(f"{expr} has no proved worst case, since {stability.note}.")
    boxes = [search for search in searches if search.member.ranges]
    limit = -math.inf
    if boxes and leader().slack > -math.inf:
        limit = math.inf
        for tolerance in tolerances if stability.stable else ():
            while limit == math.inf:
                trial = _above(-leader().slack, tolerance)
                if all(_is_below(search, expr, trial) for search in boxes):
                    limit = trial
                elif -leader().slack <= trial:
                    break
    single = [_bound(search.member.narrow(statement), expr) for search in searches if not search.member.ranges]
    best = leader()
    if not stability.stable and best.slack == 0 and not _less_is_better(statement, -expr):
        limit = 0.0  # no margin is less than that of a loop that is not stable
    return -best.slack, best.where or {}, max(limit, *single, -best.slack)


def _above(value: float, tolerance: float) -> float:
    if math.isinf(value):
        return math.copysign(_UNLIMITED, value)
    return float(f"{value + tolerance * (abs(value) or 1):.6g}")


def _is_below(search: PlantSearch, expr: Expr, limit: float) -> bool:
    claim = Claim(search.statement, search.member, sympy.LessThan(expr, limit, evaluate=False))
    return bool(cover(claim, search, 0, lambda: -search.tightest(0)[1].slack > limit, _BOXES))


def _quantity(statement: Statement, expr: Expr) -> Sum:
    quantity = statement.reader().quantity(expr, statement.unknowns)
    if not isinstance(quantity, Sum):
        raise SpecError(f"{expr} varies with t, and differs from plant to plant: pick one with report.at(where)")
    return quantity


def _valued(expr: Expr, statement: Statement) -> Proof:
    """The plant's stability, and a check whose slack is minus the quantity."""
    case = statement.case()
    value = evaluate(case.loop, _quantity(statement, expr), case.values)
    return replace(prove(case.loop, case.spec, case.values), checks=(Check(expr, "proved", -value),))


def _bound(statement: Statement, expr: Expr) -> float:
    return upper_bound(statement.loop(), _quantity(statement, expr), statement.values)
