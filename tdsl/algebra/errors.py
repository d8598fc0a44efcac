"""The library's errors. Each message gives the offending piece, the reason and the remedy."""

from collections.abc import Mapping, Sequence
from typing import Any

from sympy import Basic

from tdsl.algebra.printable import printable


class TdslError(Exception):
    """Base of every error that tdsl raises.

    Examples
    --------
    >>> issubclass(Undecided, TdslError)
    True
    """

    def __str__(self) -> str:
        return printable(super().__str__())


class SpecError(TdslError, ValueError):
    """The input is wrong or outside the language, or the objective is unbounded.

    Examples
    --------
    >>> from tdsl import Problem, s
    >>> try:
    ...     Problem(1 / (s + 1), poles=[2])
    ... except SpecError as error:
    ...     print(error)
    the pole 2 is not stable: closed-loop poles need a negative real part
    """


class LimitExceeded(TdslError):
    """The problem is past a documented size limit.

    Examples
    --------
    >>> from tdsl import s, verify
    >>> try:
    ...     verify(1 / (s + 1) ** 1000, 1)
    ... except LimitExceeded:
    ...     print("too large")
    too large
    """


class Infeasible(TdslError):
    """It is proved that no controller with these poles meets the constraints.

    Attributes
    ----------
    conflict : list
        An irreducible subset of the constraints.
    nearest : dict
        For each of them, the bound that would do with the others kept, or None.

    Examples
    --------
    >>> from sympy import Eq, oo
    >>> from tdsl import Problem, s, t, y
    >>> try:
    ...     Problem(1 / (s + 1), [Eq(y(oo), 1), y(t) <= 0.5], poles=[-1, -2]).solve()
    ... except Infeasible as error:
    ...     print(len(error.conflict))
    2
    """

    def __init__(
        self, message: str, conflict: Sequence[Basic] = (), nearest: Mapping[Basic, object] | None = None
    ) -> None:
        super().__init__(message)
        self.conflict = list(conflict)
        self.nearest = dict(nearest or {})


class Undecided(TdslError):
    """There is neither a design nor a refutation.

    Attributes
    ----------
    best : Report or None
        The report on the closest controller.

    Examples
    --------
    >>> from tdsl import PI, Problem, s, settling_time, y
    >>> try:
    ...     Problem(1 / (s + 1) ** 3, settling_time(y) <= 1, controller=PI()).solve()
    ... except Undecided as error:
    ...     print(error.best.verdict)
    violated
    """

    def __init__(self, message: str, best: Any = None) -> None:
        super().__init__(message)
        self.best = best
