"""A system as the user gave it, before any symbol has a value."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import sympy
from sympy import Expr

from tdsl.algebra.errors import LimitExceeded, SpecError
from tdsl.language.symbols import found_in

MAX_CHANNELS = 8
"""The most inputs, and the most outputs, of a plant or a controller."""


@dataclass(frozen=True)
class Model:
    """A function of s or of z, or an ImmutableMatrix of them (outputs by inputs), with the numbers as given.

    `dt` is the sampling period of a discrete system that has one. `modes` is the characteristic polynomial of a given
    realisation, if the entries may not show it. `repaired` is what a model that was computed in floating point was
    probably meant to be, and `repairs` says how that differs, if by more than the rounding of its coefficients.
    """

    expr: Expr
    dt: Expr | None = None
    modes: Expr = sympy.S.One
    repaired: Model | None = None
    repairs: tuple[str, ...] = ()

    @cached_property
    def entries(self) -> tuple[tuple[Expr, ...], ...]:
        return tuple(map(tuple, self.expr.tolist())) if self.expr.is_Matrix else ((self.expr,),)

    @property
    def size(self) -> tuple[int, int]:
        return len(self.entries), len(self.entries[0])

    @cached_property
    def atoms(self) -> frozenset[sympy.Symbol]:
        """All its symbols, s and z included."""
        parts = (self.expr, self.modes, *([] if self.dt is None else [self.dt]))
        return frozenset(x for part in parts for x in found_in(part, sympy.Symbol))

    @cached_property
    def names(self) -> frozenset[str]:
        return frozenset(x.name for x in self.atoms)

    @property
    def variable(self) -> str:
        """The name of its variable, s or z. Beside s, a symbol z is a parameter like any other."""
        return "z" if self.dt is not None or ("z" in self.names and "s" not in self.names) else "s"

    @property
    def symbols(self) -> frozenset[str]:
        """The names of its parameters."""
        return self.names - {self.variable}


def require_size(role: str, rows: int, columns: int) -> None:
    if not rows or not columns:
        raise SpecError(f"{role} is {rows} × {columns} (outputs × inputs): give at least one of each")
    if max(rows, columns) > MAX_CHANNELS:
        raise LimitExceeded(
            f"{role} is {rows} × {columns} (outputs × inputs), past the limit of {MAX_CHANNELS} × {MAX_CHANNELS}: "
            "leave out the channels that are not in the loop"
        )
