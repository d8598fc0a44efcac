"""The parts of a program, as a reader sees them: SymPy objects, each built when it is first asked for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, TypeVar

import sympy
from sympy import Basic, Expr, Symbol

from tdsl.algebra.printable import printable
from tdsl.output.program_text import abridged, equations_latex, latex, lines_latex, region_text, shown, window_text
from tdsl.output.text import expression_text
from tdsl.placement.lifting import symbolic
from tdsl.placement.lifting.records import Condition
from tdsl.placement.lifting.regions import CylinderPatch, Region
from tdsl.placement.lifting.symbols import lam, u, v

_Item = TypeVar("_Item")


class Listing(tuple[_Item, ...]):
    """A tuple that prints one item to a line."""

    def __repr__(self) -> str:
        return printable("\n".join(abridged(self)) or "()")

    def _repr_latex_(self) -> str:
        return lines_latex(abridged(self, _item_latex))


def _item_latex(item: Any) -> str:
    return latex(item) if isinstance(item, sympy.Basic) else str(item._repr_latex_()[1:-1])


class _NamedValues:
    """A record that prints as name = value, for each of its fields that has one."""

    def _named(self) -> list[tuple[str, sympy.Basic]]:
        named = ((each.name, getattr(self, each.name)) for each in fields(self) if each.repr)  # type: ignore[arg-type]
        return [(name, value) for name, value in named if value is not None]

    def _repr_latex_(self) -> str:
        return equations_latex(self._named())


@dataclass(frozen=True, repr=False)
class YoulaView(_NamedValues):
    """a c + b d = z, for c = c0 + b q and d = d0 - a q. `controller` is d/c.

    With two degrees of freedom, `reference_path` is f/c, and `coefficients` go on from those of q to those of f.
    """

    a: Expr
    b: Expr
    z: Expr
    c0: Expr
    d0: Expr
    q: Expr
    controller: Expr
    f: Expr | None
    reference_path: Expr | None
    coefficients: tuple[Symbol, ...] = field(repr=False)

    def __repr__(self) -> str:
        return printable("\n".join(f"{name} = {value}" for name, value in self._named()))


@dataclass(frozen=True, repr=False)
class ModeView(_NamedValues):
    """The mode y exp(pole · t) of a real pole, or (2a cos βt + 2b sin βt) exp(-αt) of a pair.

    For a pair, `pole` is -α - jβ, where the residue is a + jb; cos βt is w(u, v) and sin βt is r(u, v). What does not
    apply is None.
    """

    pole: Expr
    y: Expr | None = None
    a: Expr | None = None
    b: Expr | None = None
    w: Expr | None = None
    r: Expr | None = None

    def __repr__(self) -> str:
        return printable(f"pole {self.pole}: " + ", ".join(f"{name} = {value}" for name, value in self._named()[1:]))


@dataclass(frozen=True, repr=False)
class RegionView:
    """The set where the `equalities` are 0 and the `inequalities` are >= 0. It holds the times `start` to `stop`."""

    _region: Region

    @property
    def start(self) -> Expr:
        return symbolic.number(self._region.start)

    @property
    def stop(self) -> Expr:
        return symbolic.number(self._region.stop)

    @cached_property
    def psi(self) -> Expr | None:
        """On an arc, the polynomial in u and v that λ stays close to."""
        return symbolic.psi(self._region) if isinstance(self._region, CylinderPatch) else None

    @property
    def band(self) -> Expr | None:
        """On an arc, the bound on |λ - ψ|."""
        region = self._region
        return symbolic.number(region.band) if isinstance(region, CylinderPatch) and region.psi else None

    @property
    def equalities(self) -> tuple[Expr, ...]:
        return (u**2 + v**2 - 1,) if isinstance(self._region, CylinderPatch) else ()

    @cached_property
    def inequalities(self) -> tuple[Expr, ...]:
        return symbolic.inequalities(self._region)

    def __repr__(self) -> str:
        return printable(region_text(self._region))

    def _times_latex(self) -> str:
        return window_text(self._region.start, self._region.stop).replace("<=", r"\leq").replace(">=", r"\geq")

    def _repr_latex_(self) -> str:
        lines = [self._times_latex() + ":"]
        lines += [sympy.latex(each) + " = 0" for each in self.equalities]
        lines += [sympy.latex(each.evalf(4)) + r" \geq 0" for each in self.inequalities]
        return lines_latex(lines)


@dataclass(frozen=True, repr=False, eq=False)
class ConditionView:
    """`polynomial` >= 0 on `region`, which stands for the constraint `source` there."""

    _condition: Condition
    region: RegionView
    _write: Callable[[], Expr]

    @property
    def source(self) -> Basic | None:
        return self._condition.source

    @cached_property
    def polynomial(self) -> Expr:
        """It is affine in the variables that the equalities leave free, apart from an envelope's absolute values."""
        return self._write()

    @property
    def divisor(self) -> Expr:
        """The non-negative factor that has been divided out of the constraint's own polynomial."""
        form = self._condition.form
        return lam**form.power * (1 - lam) ** form.roots if form else sympy.S.One

    @property
    def derivatives(self) -> int:
        """How often that quotient has been differentiated in τ: not at all, unless it is 0 at t = 0 on a first arc."""
        return self._condition.form.derivatives if self._condition.form else 0

    def __repr__(self) -> str:
        return printable(f"{expression_text(self.source)}:  {shown(self.polynomial)} >= 0  on  {self.region}")

    def _repr_latex_(self) -> str:
        return rf"${latex(self.polynomial)} \geq 0 \quad \text{{for }} {self.region._times_latex()}$"


def fresh_symbols(names: Sequence[str], taken: set[str]) -> list[Symbol]:
    """Symbols of those names, all with underscores added if any name is taken."""
    while taken.intersection(names):
        names = [f"{name}_" for name in names]
    return [Symbol(name) for name in names]
