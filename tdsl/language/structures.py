"""Controller structures: PI, PD and PID, cascades, decentralized loops, and the request for the simplest.

A structure is plain data. Its `kind` and `parts` are all of it, and `build_structure` makes it again from them.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Self, SupportsFloat, TypeAlias

import sympy
from sympy import Expr, ImmutableMatrix, Symbol, oo

from tdsl.algebra.errors import SpecError
from tdsl.language.constants import MissingValue, as_expr, without_floats
from tdsl.language.symbols import s
from tdsl.language.systems import read_model
from tdsl.system.loop import Shape

Gain: TypeAlias = "SupportsFloat | Expr | None"
Part: TypeAlias = "Expr | Structure | None"
Paths: TypeAlias = "tuple[Expr, Expr] | tuple[ImmutableMatrix, ImmutableMatrix]"

SET_POINT_WEIGHTS = ("b", "c")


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

    @property
    def free_symbols(self) -> set[Symbol]:
        return {x for part in self.parts if part is not None for x in part.free_symbols}

    def with_values(self, values: Mapping[str, Expr]) -> Structure:
        """The same structure with these in place of the symbols of those names."""
        return build_structure(self.kind, [None if part is None else put_values(part, values) for part in self.parts])

    def with_symbols(self, taken: Collection[str], two_dof: bool, suffix: str = "") -> Structure:
        """The same structure with a symbol for each gain that is left to tune, of a name that is not `taken`."""
        parts = (
            part.with_symbols(taken, two_dof, f"{suffix}_{k}") if isinstance(part, Structure) else part
            for k, part in enumerate(self.parts)
        )
        return build_structure(self.kind, list(parts))

    def __repr__(self) -> str:
        return f"{self.kind}({', '.join(map(as_typed, self.parts))})"


class ThreeTerm(Structure):
    """What PI, PD and PID share. The attributes of both forms are floats, or expressions where they hold a symbol."""

    PARALLEL: ClassVar[tuple[str, ...]]
    STANDARD: ClassVar[tuple[str, ...]]
    WEIGHTS: ClassVar[tuple[str, ...]] = SET_POINT_WEIGHTS

    def _read(self, is_standard: bool, *gains: Gain) -> Self:
        kind = type(self).__name__ + ".standard" * is_standard
        names = (self.STANDARD if is_standard else self.PARALLEL) + self.WEIGHTS
        return self._hold(kind, [_read_gain(kind, name, gain) for name, gain in zip(names, gains, strict=True)])

    @property
    def is_standard(self) -> bool:
        return self.kind.endswith(".standard")

    @property
    def given(self) -> dict[str, Expr | None]:
        """The arguments by name, in the form that the user chose."""
        return dict(zip((self.STANDARD if self.is_standard else self.PARALLEL) + self.WEIGHTS, self.parts))

    @property
    def exact(self) -> dict[str, Expr]:
        """The gains of both forms by name, without those that rest on one left out, or have no meaning."""
        gap = sympy.Dummy()
        absent = {"ki": 0, "kd": 0, "tf": 0, "ti": oo, "td": 0, "n": oo, "b": 1, "c": 1}
        x = {name: sympy.sympify(value) for name, value in absent.items()}
        for name, value in self.given.items():
            if value is not None or name not in self.WEIGHTS:
                x[name] = gap if value is None else value
        if self.is_standard:
            x |= {"kp": x["k"], "ki": x["k"] / x["ti"], "kd": x["k"] * x["td"], "tf": x["td"] / x["n"]}
        else:
            td = x["kd"] / x["kp"]
            x |= {"k": x["kp"], "ti": x["kp"] / x["ki"] if x["ki"] != 0 else oo, "td": td}
            x["n"] = td / x["tf"] if x["tf"] != 0 else oo
        sources = {"ki": "k ti", "kd": "k td", "tf": "td n"} if self.is_standard else {}
        sources |= {} if self.is_standard else {"ti": "kp ki", "td": "kp kd", "n": "kp kd tf"}
        unknown = {name for name, used in sources.items() if any(x[other] == gap for other in used.split())}
        return {name: v for name, v in x.items() if name not in unknown and not v.has(gap, sympy.nan, sympy.zoo)}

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
        x = self.exact
        integral, derivative = x["ki"] / s, x["kd"] * s / (x["tf"] * s + 1)
        return x["kp"] + integral + derivative, x["b"] * x["kp"] + integral + x["c"] * derivative

    def with_symbols(self, taken: Collection[str], two_dof: bool, suffix: str = "") -> Structure:
        parts = [
            fresh_symbol(name + suffix, taken) if value is None and (two_dof or name not in self.WEIGHTS) else value
            for name, value in self.given.items()
        ]
        return build_structure(self.kind, parts)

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


class Arrangement(Structure):
    """Blocks with one input and one output each, one for each of the plant's outputs."""

    def __init__(self, *blocks: object) -> None:
        kind = type(self).__name__.lower()
        if not blocks:
            raise SpecError(f"{kind}() has no blocks: give one for each of the plant's outputs, such as PI()")
        self._hold(kind, [_read_block(kind, block) for block in blocks])

    @property
    def blocks(self) -> tuple[tuple[Expr, Expr], ...]:
        """C and F of each block, whose output is F·(its set-point) - C·(its measurement)."""
        return tuple(part.paths(Shape()) if isinstance(part, ThreeTerm) else (part, part) for part in self.parts)

    def _require(self, sensors: int, actuators: int, wanted: int) -> None:
        if (sensors, actuators) != (len(self.parts), wanted):
            raise SpecError(
                f"{self!r} needs a plant of {len(self.parts)} × {wanted} (outputs × inputs), and this one is "
                f"{sensors} × {actuators}: give one block for each output, or a Matrix of expressions"
            )

    def __str__(self) -> str:
        blocks = (str(part) if isinstance(part, Structure) else as_typed(part) for part in self.parts)
        return f"{self.kind} of {'; '.join(blocks)}"


class Cascade(Arrangement):
    """What `cascade` gives."""

    def shape(self, sensors: int, actuators: int) -> Shape:
        self._require(sensors, actuators, 1)
        return Shape(sensors, 1, 1)

    def paths(self, shape: Shape) -> Paths:
        self.shape(shape.sensors, shape.actuators)
        feedback, forward = zip(*self.blocks)
        row = [sympy.Mul(block, *forward[k + 1 :]) for k, block in enumerate(feedback)]
        return ImmutableMatrix([row]), ImmutableMatrix([[sympy.Mul(*forward)]])


class Decentralized(Arrangement):
    """What `decentralized` gives."""

    def shape(self, sensors: int, actuators: int) -> Shape:
        self._require(sensors, actuators, len(self.parts))
        return Shape(sensors, sensors, sensors)

    def paths(self, shape: Shape) -> Paths:
        self.shape(shape.sensors, shape.actuators)
        feedback, forward = zip(*self.blocks)
        return ImmutableMatrix.diag(*feedback), ImmutableMatrix.diag(*forward)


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

    def shape(self, sensors: int, actuators: int) -> Shape:
        return Shape(sensors, actuators, sensors)

    def paths(self, shape: Shape) -> Paths:
        raise SpecError("Simplest() asks for a controller, and is not one: give it to Problem, and verify design.tuned")


def cascade(*blocks: object) -> Cascade:
    """Loops within loops: each block's output is the set-point of the next, and the last drives the plant.

    Parameters
    ----------
    *blocks : PI, PD, PID or system
        One for each of the plant's outputs, in their order, the outermost first. Only that one has a reference.

    Examples
    --------
    >>> cascade(Symbol("p"), PI())
    cascade(p, PI())
    """
    return Cascade(*blocks)


def decentralized(*blocks: object) -> Decentralized:
    """Loops side by side: block k drives the plant's input k from its output k.

    Parameters
    ----------
    *blocks : PI, PD, PID or system
        One for each output of a square plant.

    Examples
    --------
    >>> decentralized(PI(), PI.standard(ti=20))
    decentralized(PI(), PI.standard(ti=20))
    """
    return Decentralized(*blocks)


def build_structure(kind: str, parts: Sequence[Part]) -> Structure:
    """The structure with that `kind` and those `parts`, checked as the user's arguments are."""
    for form in (PI, PD, PID):
        if kind in (form.__name__, f"{form.__name__}.standard") and len(parts) == len(form.PARALLEL + form.WEIGHTS):
            return form()._read(kind != form.__name__, *parts)
    if kind in ("cascade", "decentralized"):
        return Cascade(*parts) if kind == "cascade" else Decentralized(*parts)
    if kind == "Simplest" and not parts:
        return Simplest()
    raise SpecError(f"there is no structure {kind!r} of {len(parts)} parts: give PI, PD, PID, cascade or decentralized")


def put_values(form: Expr | ImmutableMatrix | Structure, values: Mapping[str, Expr]) -> Expr | Structure:
    """A structure or an expression, with these in place of the symbols of those names."""
    if isinstance(form, Structure):
        return form.with_values(values)
    return form.xreplace({x: values[x.name] for x in form.free_symbols if x.name in values})


def fresh_symbol(name: str, taken: Collection[str]) -> Symbol:
    """A symbol of that name, with underscores after it if the name is taken."""
    return fresh_symbol(name + "_", taken) if name in taken else Symbol(name)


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


def _read_block(kind: str, block: object) -> Part:
    if isinstance(block, ThreeTerm):
        return block
    if isinstance(block, type) and issubclass(block, ThreeTerm):
        raise SpecError(f"a block of {kind} is the class {block.__name__}: call it, as in {block.__name__}()")
    model = None if block is None or isinstance(block, Structure) else read_model(block, f"a block of {kind}")
    if model is None or model.size != (1, 1):
        raise SpecError(f"a block of {kind} is {block!r}: give a PI, PD or PID, or a system with one input and output")
    if model.dt is not None:
        raise SpecError(
            f"a block of {kind} has a sample time: give transfer_function(block), and sampling=Sampling(dt)"
        )
    return without_floats(model.entries[0][0])


def as_typed(part: Part) -> str:
    """As it would be typed: a decimal fraction as a decimal."""
    if isinstance(part, ImmutableMatrix):
        return "Matrix([{}])".format(", ".join(f"[{', '.join(map(as_typed, row))}]" for row in part.tolist()))
    if isinstance(part, Expr):
        short = {x: f for x in part.atoms(sympy.Rational) if x.q > 1 and without_floats(f := sympy.Float(x, 15)) == x}
        return sympy.sstr(part.xreplace(short), full_prec=False)
    return repr(part)
