"""What every structure is, and the request for the simplest one."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Self, TypeAlias

import sympy
from sympy import Expr, ImmutableMatrix, Symbol
from sympy.printing.str import StrPrinter

from tdsl.algebra.errors import SpecError
from tdsl.system.loop import Shape

Part: TypeAlias = "Expr | Structure | None"
Paths: TypeAlias = "tuple[Expr, Expr] | tuple[ImmutableMatrix, ImmutableMatrix]"


@dataclass(frozen=True, repr=False, init=False)
class Structure(ABC):
    """A form of controller. Each part is an exact expression, another structure, or None where it is left out."""

    kind: str
    parts: tuple[Part, ...]

    def _hold(self, kind: str, parts: Sequence[Part]) -> Self:
        object.__setattr__(self, "kind", kind)
        object.__setattr__(self, "parts", tuple(parts))
        return self

    @abstractmethod
    def shape(self, sensors: int, actuators: int) -> Shape:
        """The shape of its loop around a plant of that size. SpecError if it does not fit."""

    @abstractmethod
    def paths(self, shape: Shape) -> Paths:
        """C and F in u = F r - C y. MissingValue if a gain is left out."""

    @abstractmethod
    def _with_parts(self, parts: Sequence[Part]) -> Structure: ...

    @property
    def free_symbols(self) -> set[Symbol]:
        return {x for part in self.parts if part is not None for x in part.free_symbols}

    def with_values(self, values: Mapping[str, Expr]) -> Structure:
        """The same structure with these in place of the symbols of those names."""
        return self._with_parts([None if part is None else put_values(part, values) for part in self.parts])

    def with_symbols(self, taken: Collection[str], two_dof: bool, suffix: str = "") -> Structure:
        """The same structure with a symbol for each gain that is left to tune, of a name that is not `taken`."""
        parts = (
            part.with_symbols(taken, two_dof, f"{suffix}_{k}") if isinstance(part, Structure) else part
            for k, part in enumerate(self.parts)
        )
        return self._with_parts(list(parts))

    def __repr__(self) -> str:
        return f"{self.kind}({', '.join(map(as_typed, self.parts))})"


class Simplest(Structure):
    """The first that does the job well of a gain, a PI, a lead, a PID, and free orders from 2 up to `max_order`.

    Examples
    --------
    >>> from tdsl import Problem, s
    >>> Problem(1 / (s + 1), controller=Simplest()).controller
    Simplest()
    """

    def __init__(self) -> None:
        self._hold("Simplest", ())

    def _with_parts(self, parts: Sequence[Part]) -> Structure:
        return self

    def shape(self, sensors: int, actuators: int) -> Shape:
        return Shape(sensors, actuators, sensors)

    def paths(self, shape: Shape) -> Paths:
        raise SpecError("Simplest() asks for a controller, and is not one: give it to Problem, and verify design.tuned")


def put_values(form: Expr | ImmutableMatrix | Structure, values: Mapping[str, Expr]) -> Expr | Structure:
    """A structure or an expression, with these in place of the symbols of those names."""
    if isinstance(form, Structure):
        return form.with_values(values)
    return form.xreplace({x: values[x.name] for x in form.free_symbols if x.name in values})


def fresh_symbol(name: str, taken: Collection[str]) -> Symbol:
    """A symbol of that name, with underscores after it if the name is taken."""
    return fresh_symbol(name + "_", taken) if name in taken else Symbol(name)


def as_typed(part: Part) -> str:
    """As it would be typed, and exact: a decimal fraction as a decimal, and any other number as it is."""
    if isinstance(part, ImmutableMatrix):
        return "Matrix([{}])".format(", ".join(f"[{', '.join(map(as_typed, row))}]" for row in part.tolist()))
    if not isinstance(part, Expr):
        return repr(part)
    decimals = {x: sympy.Float(x, 20) for x in part.atoms(sympy.Rational) if x.q > 1 and _is_short(x)}
    kept = {x: x for x in part.atoms(sympy.Pow, sympy.Function) if x.is_number}  # which a float would evaluate
    return _DecimalPrinter().doprint(part.xreplace(decimals | kept))


def _is_short(number: sympy.Rational) -> bool:
    return abs(number) < 10**15 and sympy.Rational(f"{float(number):.15g}") == number


class _DecimalPrinter(StrPrinter):
    def _print_Float(self, expr: sympy.Float) -> str:
        return f"{float(expr):.15g}"
