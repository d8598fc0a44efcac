"""The worst value of a quantity over a set of plants."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial

import sympy
from sympy import Basic, Expr

from tdsl.algebra.errors import SpecError, Undecided
from tdsl.algebra.numbers import decimal
from tdsl.language.constants import as_expr
from tdsl.language.measures import MARGINS
from tdsl.language.nodes import Measured
from tdsl.language.sets import Place, describe, members
from tdsl.language.spec import AtMost, Margin, Sum
from tdsl.language.statement import Statement
from tdsl.language.symbols import warn
from tdsl.proof.prover import evaluate, prove, upper_bound
from tdsl.proof.records import Check, Proof
from tdsl.proof.sets.claims import BoxClaim
from tdsl.proof.sets.cover import cover
from tdsl.proof.sets.search import PlantSearch, Workers, visit_all
from tdsl.proof.sets.verdicts import cover_stability, stability_of
from tdsl.runtime.clock import checkpoint
from tdsl.runtime.jobs import Meter

TOLERANCE = 0.02
"""No plant is worse by this share than one that is reported as the worst, unless a warning says so."""

_BOXES = 120
_UNLIMITED, _UNLIMITED_DECIBELS = 1e100, 60.0
"""What a margin and a gain margin are proved to exceed, if they have no limit at any plant that was visited."""


class Maxima:
    """The greatest of each of some numbers over a set. `values` gives them for one plant."""

    def __init__(self, statement: Statement, values: Callable[[Statement], Sequence[float]]) -> None:
        statement = replace(statement, requirements=(), minimize=None, maximize=None)
        workers, examine = Workers(None, Meter(False)), partial(_valued, values)
        self.searches = [PlantSearch(statement, member, examine, workers) for member in members(statement)]
        visit_all([(search, point) for search in self.searches for point in search.first_points()], workers)

    @cached_property
    def stability(self) -> Proof:
        """The proof or the refutation of it, for the whole set."""
        proof = stability_of(self.searches, [cover_stability(search) for search in self.searches])
        checkpoint()
        if proof.stable is None:
            raise Undecided(f"The set has no proved worst case, since {proof.note}.")
        return proof

    def found(self, index: int) -> tuple[float, Place]:
        """The greatest value that a search finds, and its plant."""
        for search in self.searches:
            search.descend(index)
        check = min((search.tightest(index)[1] for search in self.searches), key=lambda check: check.slack)
        return -check.slack + 0.0, check.where or {}

    def bound(self, index: int, quantity: Expr | Sum, tolerances: Sequence[float]) -> float:
        """A bound that is proved on every box, within the first tolerance of the greatest value that allows one."""
        is_stable, boxes = self.stability.stable, [search for search in self.searches if search.member.ranges]
        if not boxes:
            return -math.inf
        for tolerance in tolerances if is_stable else ():
            limit = -math.inf
            while limit < (value := self.found(index)[0]) < math.inf or limit == -math.inf == value:
                limit = float(f"{value + tolerance * (abs(value) or 1):.6g}")
                if value == -math.inf:
                    limit = -_UNLIMITED_DECIBELS if self._has_gain_margin(quantity) else -_UNLIMITED
                if all(_is_at_most(search, index, quantity, limit) for search in boxes):
                    return limit
        return math.inf

    def confirmed(self, index: int, quantity: Expr | Sum, label: str) -> tuple[float, Place]:
        """What is found, with a warning unless it is proved that no plant is more than the tolerance worse."""
        if self.bound(index, quantity, [TOLERANCE]) == math.inf and self.found(index)[0] < math.inf:
            warn(f"{label} is the worst that a search found. It could not be proved that no plant of the set is worse")
        return self.found(index)

    def _has_gain_margin(self, quantity: Expr | Sum) -> bool:
        if not isinstance(quantity, Sum):
            search = self.searches[0]
            quantity = _quantity(search.member.narrow(search.statement, next(iter(search.proofs))), quantity)
        return any(isinstance(x, Margin) and x.kind in ("gain_up", "gain_down") for x in quantity.atoms())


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


def worst_case(statement: Statement, expr: Expr) -> tuple[float, Place]:
    """That value, and a plant that has it."""
    expr = as_expr(expr, "the quantity of a set of plants")
    weight, core = expr.as_coeff_Add()[1].as_coeff_Mul()
    is_margin = isinstance(core, Measured) and core.kind in MARGINS and weight > 0
    sign = -1 if is_margin or expr == statement.maximize else 1
    maxima = Maxima(statement, partial(_value, sign * expr))
    if maxima.stability.stable:
        value, where = maxima.confirmed(0, sign * expr, f"the value of {expr}")
    else:
        value, where = maxima.found(0)
        if not (value == math.inf or is_margin):
            raise SpecError(
                f"{expr} has no worst case, since the loop is not stable for {describe(maxima.stability.where or {})}: "
                "pick one plant with report.at(where)"
            )
    return sign * value + 0.0, where


def worst_bound(statement: Statement, expr: Expr, greatest: bool = True) -> float:
    """A value that the quantity is proved not to exceed on any plant, or with `greatest=False` not to fall below."""
    sign = 1 if greatest else -1
    maxima = Maxima(statement, partial(_value, sign * expr))
    plants = [x.member.narrow(x.statement) for x in maxima.searches if not x.member.ranges]
    bounds = [upper_bound(x.loop(), _quantity(x, sign * expr), x.values) for x in plants]
    return sign * max([maxima.bound(0, sign * expr, (0.005, 0.03, 0.2)), *bounds])


def _is_at_most(search: PlantSearch, index: int, quantity: Expr | Sum, limit: float) -> bool:
    constraint: Basic | AtMost = (
        AtMost(quantity + Sum(-decimal(limit)))
        if isinstance(quantity, Sum)
        else sympy.LessThan(quantity, limit, evaluate=False)
    )
    claim = BoxClaim(search.statement, search.member, constraint)
    return bool(cover(claim, search, index, lambda: -search.tightest(index)[1].slack > limit, _BOXES))


def _quantity(statement: Statement, expr: Expr) -> Sum:
    quantity = statement.reader().quantity(expr, statement.unknowns)
    if not isinstance(quantity, Sum):
        raise SpecError(f"{expr} varies with t, and differs from plant to plant: pick one with report.at(where)")
    return quantity


def _value(expr: Expr, statement: Statement) -> list[float]:
    return [evaluate(statement.case().loop, _quantity(statement, expr), statement.values)]


def _valued(values: Callable[[Statement], Sequence[float]], statement: Statement) -> Proof:
    """The plant's stability, and for each value a check whose slack is minus that value."""
    case = statement.case()
    checks = tuple(Check(None, "proved", -value) for value in values(statement))
    return replace(prove(case.loop, case.spec, case.values), checks=checks)
