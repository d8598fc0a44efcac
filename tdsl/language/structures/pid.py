"""PI, PD and PID, in parallel and in standard form."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from functools import cached_property
from typing import ClassVar, Self, SupportsFloat, TypeAlias

import sympy
from sympy import Expr, Symbol, oo

from tdsl.algebra.errors import SpecError
from tdsl.language.constants import MissingValue, as_expr, without_floats
from tdsl.language.structures.base import Part, Structure, as_typed, fresh_symbol
from tdsl.language.symbols import s
from tdsl.system.loop import Shape

Gain: TypeAlias = "SupportsFloat | Expr | None"

SET_POINT_WEIGHTS = ("b", "c")

_GAP = sympy.Dummy()
_ABSENT = dict.fromkeys(("ki", "kd", "tf", "td"), sympy.S.Zero) | {
    "ti": oo,
    "n": oo,
    "b": sympy.S.One,
    "c": sympy.S.One,
}
_PARALLEL_FROM = {"ki": ("k", "ti"), "kd": ("k", "td"), "tf": ("td", "n")}
_STANDARD_FROM = {"ti": ("kp", "ki"), "td": ("kp", "kd"), "n": ("kp", "kd", "tf")}


class ThreeTerm(Structure):
    """What PI, PD and PID share. The attributes of both forms are floats, or expressions where they hold a symbol."""

    PARALLEL: ClassVar[tuple[str, ...]]
    STANDARD: ClassVar[tuple[str, ...]]
    WEIGHTS: ClassVar[tuple[str, ...]] = SET_POINT_WEIGHTS

    def _read(self, is_standard: bool, *gains: Gain) -> Self:
        kind = type(self).__name__ + ".standard" * is_standard
        names = (self.STANDARD if is_standard else self.PARALLEL) + self.WEIGHTS
        return self._hold(kind, [_read_gain(kind, name, gain) for name, gain in zip(names, gains, strict=True)])

    def _with_parts(self, parts: Sequence[Part]) -> Structure:
        return type(self)()._read(self.is_standard, *parts)

    @property
    def is_standard(self) -> bool:
        return self.kind.endswith(".standard")

    @property
    def given(self) -> dict[str, Expr | None]:
        """The arguments by name, in the form that the user chose."""
        return dict(zip((self.STANDARD if self.is_standard else self.PARALLEL) + self.WEIGHTS, self.parts))

    @cached_property
    def exact(self) -> dict[str, Expr]:
        """The gains of both forms by name, without those that rest on one left out, or have no meaning."""
        x = self._parallel()
        if not self.is_standard:
            td = x["kd"] / x["kp"] if x["kd"] != 0 or x["kp"] == 0 else x["kd"]
            x |= {"k": x["kp"], "ti": x["kp"] / x["ki"] if x["ki"] != 0 else oo, "td": td}
            x["n"] = td / x["tf"] if x["tf"] != 0 and td != 0 else oo
            if x["kp"] == 0:  # the standard form has no integral action without it
                del x["ti"]
        sources = _PARALLEL_FROM if self.is_standard else _STANDARD_FROM
        unknown = {name for name, used in sources.items() if any(x[other] == _GAP for other in used)}
        return {name: v for name, v in x.items() if name not in unknown and not v.has(_GAP, sympy.nan, sympy.zoo)}

    def _parallel(self) -> dict[str, Expr]:
        """The gains as given, and in parallel form."""
        x = dict(_ABSENT)
        for name, value in self.given.items():
            if value is not None or name not in self.WEIGHTS:
                x[name] = _GAP if value is None else value
        if self.is_standard:
            x |= {"kp": x["k"], "ki": x["k"] / x["ti"], "kd": x["k"] * x["td"], "tf": x["td"] / x["n"]}
        return x

    def _attribute(self, name: str) -> float | Expr | None:
        value = self.exact.get(name)
        return float(value) if value is not None and value.is_number else value

    kp = property(lambda self: self._attribute("kp"), doc="The proportional gain.")
    ki = property(lambda self: self._attribute("ki"), doc="The integral gain, k/ti.")
    kd = property(lambda self: self._attribute("kd"), doc="The derivative gain, k·td.")
    tf = property(lambda self: self._attribute("tf"), doc="The time constant of the derivative's filter, td/n.")
    k = property(lambda self: self._attribute("k"), doc="The gain of the standard form, which is kp.")
    ti = property(lambda self: self._attribute("ti"), doc="The integral time.")
    td = property(lambda self: self._attribute("td"), doc="The derivative time.")
    n = property(lambda self: self._attribute("n"), doc="The derivative time over the filter's.")
    b = property(lambda self: self._attribute("b"), doc="The set-point's weight in the proportional term.")
    c = property(lambda self: self._attribute("c"), doc="The set-point's weight in the derivative term.")

    def shape(self, sensors: int, actuators: int) -> Shape:
        if (sensors, actuators) != (1, 1):
            raise SpecError(
                f"{self!r} has one input and one output, and the plant is {sensors} × {actuators} (outputs × inputs): "
                "give cascade(...), decentralized(...) or a Matrix"
            )
        return Shape()

    def paths(self, shape: Shape) -> tuple[Expr, Expr]:
        self.shape(shape.sensors, shape.actuators)
        if missing := [name for name, value in self.given.items() if value is None and name not in self.WEIGHTS]:
            ideal = {"tf": " (tf=0 is a derivative without a filter)", "n": " (n=oo is a derivative without a filter)"}
            raise MissingValue(
                f"{self!r} leaves out {', '.join(missing)}: give each a number{ideal.get(missing[-1], '')}, or tune "
                "them with Problem(plant, requirements, controller=...)"
            )
        x = self._parallel()
        integral, derivative = x["ki"] / s, x["kd"] * s / (x["tf"] * s + 1) if x["kd"] != 0 else x["kd"]
        return x["kp"] + integral + derivative, x["b"] * x["kp"] + integral + x["c"] * derivative

    def with_symbols(self, taken: Collection[str], two_dof: bool, suffix: str = "") -> Structure:
        parts = [
            fresh_symbol(name + suffix, taken) if value is None and (two_dof or name not in self.WEIGHTS) else value
            for name, value in self.given.items()
        ]
        return self._with_parts(parts)

    def __repr__(self) -> str:
        arguments = (f"{name}={as_typed(value)}" for name, value in self.given.items() if value is not None)
        return f"{self.kind}({', '.join(arguments)})"

    def __str__(self) -> str:
        """Both forms. The chosen one comes first and is exact, and the other has six digits."""
        names, x = self.PARALLEL if self.is_standard else self.STANDARD, self.exact
        if not all(name in x and x[name].is_number for name in names):
            return repr(self)
        other = ", ".join(f"{name}={float(x[name]):.6g}" for name in names)
        return f"{self!r}, in {'parallel' if self.is_standard else 'standard'} form {other}"


class PI(ThreeTerm):
    """u = kp (b r - y) + ki/s (r - y).

    Parameters
    ----------
    kp, ki : number, symbol or None
        A gain that is left out is tuned.
    b : number, symbol or None
        The set-point weight. Left out, it is 1, or is tuned under `two_dof`.

    Examples
    --------
    >>> print(PI(1.25, 0.025))
    PI(kp=1.25, ki=0.025), in standard form k=1.25, ti=50
    """

    PARALLEL, STANDARD, WEIGHTS = ("kp", "ki"), ("k", "ti"), ("b",)

    def __init__(self, kp: Gain = None, ki: Gain = None, *, b: Gain = None) -> None:
        self._read(False, kp, ki, b)

    @classmethod
    def standard(cls, k: Gain = None, ti: Gain = None, *, b: Gain = None) -> Self:
        """The ISA form, with kp = k and ki = k/ti.

        Examples
        --------
        >>> PI.standard(k=1.25, ti=50).ki
        0.025
        """
        return cls()._read(True, k, ti, b)


class PD(ThreeTerm):
    """u = kp (b r - y) + kd s/(tf s + 1) (c r - y).

    Parameters
    ----------
    kp, kd, tf : number, symbol or None
        One that is left out is tuned.
    b, c : number, symbol or None
        The set-point weights. Left out, they are 1, or are tuned under `two_dof`.

    Examples
    --------
    >>> PD(2, 1, 0.05).n
    10.0
    """

    PARALLEL, STANDARD = ("kp", "kd", "tf"), ("k", "td", "n")

    def __init__(self, kp: Gain = None, kd: Gain = None, tf: Gain = None, *, b: Gain = None, c: Gain = None) -> None:
        self._read(False, kp, kd, tf, b, c)

    @classmethod
    def standard(cls, k: Gain = None, td: Gain = None, n: Gain = None, *, b: Gain = None, c: Gain = None) -> Self:
        """The ISA form, with kp = k, kd = k td and tf = td/n.

        Examples
        --------
        >>> PD.standard(2, 0.5, 10).tf
        0.05
        """
        return cls()._read(True, k, td, n, b, c)


class PID(ThreeTerm):
    """u = kp (b r - y) + ki/s (r - y) + kd s/(tf s + 1) (c r - y).

    Parameters
    ----------
    kp, ki, kd, tf : number, symbol or None
        One that is left out is tuned.
    b, c : number, symbol or None
        The set-point weights. Left out, they are 1, or are tuned under `two_dof`.

    Examples
    --------
    >>> PID(tf=0.5)
    PID(tf=0.5)
    >>> print(PID(2, 0.5, 1, 0.05, c=0))
    PID(kp=2, ki=0.5, kd=1, tf=0.05, c=0), in standard form k=2, ti=4, td=0.5, n=10
    """

    PARALLEL, STANDARD = ("kp", "ki", "kd", "tf"), ("k", "ti", "td", "n")

    def __init__(
        self, kp: Gain = None, ki: Gain = None, kd: Gain = None, tf: Gain = None, *, b: Gain = None, c: Gain = None
    ) -> None:
        self._read(False, kp, ki, kd, tf, b, c)

    @classmethod
    def standard(
        cls, k: Gain = None, ti: Gain = None, td: Gain = None, n: Gain = None, *, b: Gain = None, c: Gain = None
    ) -> Self:
        """The ISA form, with kp = k, ki = k/ti, kd = k td and tf = td/n.

        Examples
        --------
        >>> PID.standard(k=2, ti=4, td=0.5, n=10).kd
        1.0
        """
        return cls()._read(True, k, ti, td, n, b, c)


def _read_gain(kind: str, name: str, gain: Gain) -> Expr | None:
    if gain is None:
        return None
    role = f"{name} of {kind}"
    expr = without_floats(as_expr(gain, role))
    if getattr(expr, "is_Matrix", False) or any(x.name in ("s", "t", "z") for x in expr.atoms(Symbol)):
        raise SpecError(f"{role} is {expr}: give a number or a symbol, or write the whole controller as an expression")
    if name in ("ti", "n") and expr.is_zero:
        term = "integral action" if name == "ti" else "a filter"
        raise SpecError(f"{role} is 0, and it divides: give oo to do without {term}")
    if name in ("ti", "n") and expr == oo:
        return expr
    if expr.has(sympy.nan, sympy.zoo, oo, -oo) or (expr.is_number and not expr.is_real):
        raise SpecError(f"{role} is {expr}: give a finite real number, or leave it out to have it tuned")
    return expr
