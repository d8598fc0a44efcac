"""The library's errors. Each message gives the offending piece, the reason and the remedy."""

from collections.abc import Mapping, Sequence
from typing import Any

from tdsl.algebra.printable import printable


class TdslError(Exception):
    """Base of every error that tdsl raises."""

    def __str__(self) -> str:
        return printable(super().__str__())


class SpecError(TdslError, ValueError):
    """The input is wrong or outside the language, or the objective is unbounded."""


class LimitExceeded(TdslError):
    """The problem is past a documented size limit."""


class Infeasible(TdslError):
    """It is proved that no controller with these poles meets the constraints.

    `conflict` is an irreducible subset of the constraints. `nearest` maps each of them to the bound that would do
    with the others kept, or to None.
    """

    def __init__(self, message: str, conflict: Sequence[Any] = (), nearest: Mapping[Any, Any] | None = None) -> None:
        super().__init__(message)
        self.conflict = list(conflict)
        self.nearest = dict(nearest or {})


class Undecided(TdslError):
    """There is neither a design nor a refutation. `best` is the report on the closest controller, if any."""

    def __init__(self, message: str, best: Any = None) -> None:
        super().__init__(message)
        self.best = best
