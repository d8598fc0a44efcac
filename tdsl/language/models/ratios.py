"""A system that came as arrays: its entries as numerators and denominators, and the model that they make."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import sympy
from sympy import Expr, ImmutableMatrix

from tdsl.algebra.delayed import Quasi, Transfer
from tdsl.algebra.errors import SpecError
from tdsl.language.constants import to_sympy
from tdsl.language.models.model import Model, require_size
from tdsl.language.models.repairs import side_differences
from tdsl.language.models.round_off import Pair
from tdsl.language.symbols import z
from tdsl.system.matrix import LinearSystem


class SymbolicRatio(NamedTuple):
    """A numerator and a denominator, with nothing cancelled between them."""

    num: Expr
    den: Expr


@dataclass(frozen=True)
class NumericRatio:
    """The same in exact numbers. `propose` says what they were meant to be. It and SymPy are slow, so both wait."""

    given: Pair
    variable: sympy.Symbol
    propose: Callable[[], Pair]

    @cached_property
    def num(self) -> Expr:
        return to_sympy(self.given[0], self.variable)

    @cached_property
    def den(self) -> Expr:
        return to_sympy(self.given[1], self.variable)

    @cached_property
    def repaired(self) -> NumericRatio:
        proposal = self.propose()
        return self if proposal == self.given else NumericRatio(proposal, self.variable, lambda: proposal)

    @property
    def repairs(self) -> tuple[str, ...]:
        sides = zip(("zero", "pole"), self.given, self.repaired.given)
        return tuple(change for side in sides for change in side_differences(*side, self.variable == z))


Ratio = SymbolicRatio | NumericRatio


@dataclass(frozen=True)
class RatioMatrix:
    """With `shared`, every entry has the denominator det(sI - A), whose factors need not show in each of them."""

    rows: Sequence[Sequence[Ratio]]
    role: str
    dt: Expr | None = None
    shared: bool = False
    modes: Expr = sympy.S.One

    def __post_init__(self) -> None:
        require_size(self.role, len(self.rows), len(self.rows[0]))
        if any((x.given[1] if isinstance(x, NumericRatio) else x.den) == 0 for row in self.rows for x in row):
            raise SpecError(f"{self.role} has the denominator 0: correct it")

    def exact(self) -> LinearSystem | None:
        """The system in lowest terms, without a step through SymPy; None if it holds a symbol."""
        rows = [[x for x in row if isinstance(x, NumericRatio)] for row in self.rows]
        if any(len(row) < len(self.rows[0]) for row in rows):
            return None
        entries = tuple(tuple(Transfer(*map(Quasi.of, x.given)) for x in row) for row in rows)
        return LinearSystem.minimal(entries, rows[0][0].variable == z)

    def as_given(self) -> Model:
        if self._is_scalar:
            return Model(_unevaluated(self.rows[0][0]), self.dt, self.modes)
        entries = [[x.num / x.den if self.shared else _unevaluated(x) for x in row] for row in self.rows]
        return Model(ImmutableMatrix(entries), self.dt, self.rows[0][0].den if self.shared else self.modes)

    def with_repair(self) -> Model:
        """The model as given, with the repair of its round-off beside it."""
        rows = [[x.repaired if isinstance(x, NumericRatio) else x for x in row] for row in self.rows]
        repaired = replace(self, rows=rows)
        if all(x is y for pair in zip(rows, self.rows) for x, y in zip(*pair)) or self._has_fewer_poles(repaired):
            return self.as_given()
        return replace(self.as_given(), repaired=repaired.as_given(), repairs=self._repairs())

    def _has_fewer_poles(self, other: RatioMatrix) -> bool:
        """Entries that share a pole may not once each is rounded, and no feedback can move the second copy."""
        if self._is_scalar or (mine := self.exact()) is None or (theirs := other.exact()) is None:
            return False
        return mine.modes.degree() < theirs.modes.degree()

    def _repairs(self) -> tuple[str, ...]:
        places: dict[str, list[str]] = {}
        for i, row in enumerate(self.rows):
            for k, ratio in enumerate(row):
                for repair in ratio.repairs if isinstance(ratio, NumericRatio) else ():
                    places.setdefault(repair, []).append(f"[{i}, {k}]")
        everywhere = len(self.rows) * len(self.rows[0])
        return tuple(x if len(at) == everywhere else f"{x}, in entry {' and '.join(at)}" for x, at in places.items())

    @property
    def _is_scalar(self) -> bool:
        return len(self.rows) == len(self.rows[0]) == 1


def _unevaluated(ratio: Ratio) -> Expr:
    """So that a hidden mode still shows."""
    if ratio.den.is_number or (ratio.num.is_number and ratio.num != 0):
        return ratio.num / ratio.den
    return sympy.Mul(ratio.num, sympy.Pow(ratio.den, -1, evaluate=False), evaluate=False)
