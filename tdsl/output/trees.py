"""Expressions of the language as plain data, and back.

A tree is an exact number as text, such as "21/20", or a list: the name of a node, then its arguments. Only the nodes
named here are built, with SymPy's evaluation off, and no text ever reaches `sympify`.
"""

import math
import re
from collections.abc import Iterator
from typing import Any

import sympy
from flint import fmpq, fmpz
from sympy import Basic, Expr, Symbol
from sympy.core.symbol import Str
from sympy.functions.elementary.piecewise import ExprCondPair
from sympy.logic.boolalg import Boolean

from tdsl.algebra.errors import LimitExceeded, SpecError
from tdsl.language.constants import MAX_DEGREE, to_sympy
from tdsl.language.constraints import Between, During
from tdsl.language.maps import LoopMap
from tdsl.language.nodes import Filtered, Measured, Sample, Tap
from tdsl.language.symbols import Bound

Tree = str | list[Any]

MAX_DEPTH = 100
"""The deepest nesting of an expression in a file."""

MAX_NODES = 100_000
"""The most nodes in all the expressions of a file."""

FUNCTIONS = (
    "exp", "log", "sin", "cos", "tan", "cot", "sec", "csc", "asin", "acos", "atan", "sinh", "cosh", "tanh", "asinh",
    "acosh", "atanh", "erf", "gamma",
)  # fmt: skip

_CONSTANTS = {
    "pi": sympy.pi, "E": sympy.E, "I": sympy.I, "oo": sympy.oo, "-oo": -sympy.oo, "EulerGamma": sympy.EulerGamma,
    "GoldenRatio": sympy.GoldenRatio, "true": sympy.true, "false": sympy.false,
}  # fmt: skip
_CONSTANT_NAMES = {value: name for name, value in _CONSTANTS.items()}

# Each node's class, and a pattern for the sorts of its arguments: x an expression, b a relation, p a piece of a
# Piecewise, and g a stream (a Tap or a Filtered).
_NODES: dict[str, tuple[type, str]] = {
    **{name: (getattr(sympy, name), "x") for name in (*FUNCTIONS, "Abs", "sign", "floor", "ceiling", "re", "im")},
    **{name: (getattr(sympy, name), "xx+") for name in ("Add", "Mul", "Max", "Min")},
    **{name: (getattr(sympy, name), "xx") for name in ("Pow", "atan2", "Eq", "Le", "Ge", "Lt", "Gt")},
    **{name: (getattr(sympy, name), "xx?") for name in ("Heaviside", "DiracDelta")},
    **{name: (getattr(sympy, name), "b+") for name in ("And", "Or")},
    "Not": (sympy.Not, "b"),
    "Piecewise": (sympy.Piecewise, "p+"),
    "Piece": (ExprCondPair, "xb"),
    "Integral": (sympy.Integral, "xxxx"),
    "between": (Between, "xxx"),
    "during": (During, "xxb+"),
    "through": (Filtered, "xx"),
}
_NODE_NAMES = {cls: name for name, (cls, _) in _NODES.items()}

# The nodes whose first argument is their name.
_NAMED: dict[str, tuple[type, str]] = {
    **dict.fromkeys("yuerdwn", (Tap, "xxxx")),
    **dict.fromkeys(("S", "T", "CS", "PS"), (LoopMap, "")),
    **dict.fromkeys(("overshoot", "undershoot", "peak", "hinf", "h2"), (Measured, "x")),
    **dict.fromkeys(("settling_time", "settling_within", "mode_energy"), (Measured, "xx")),
    "rise_time": (Measured, "xxx"),
}

_FACTS = frozenset(sympy.Integer(1).assumptions0) | frozenset(Symbol("x", prime=True, odd=True).assumptions0)
_FRACTION = re.compile(r"(-?[0-9]+)(?:/(0*[1-9][0-9]*))?")
_FLOAT = re.compile(r"-?[0-9]{1,20}(\.[0-9]{0,25})?([eE][-+]?[0-9]{1,5})?")


def read_number(text: Any) -> fmpq:
    """An exact number from its text. FLINT converts it, since Python refuses more than 4300 digits."""
    match = _FRACTION.fullmatch(text) if isinstance(text, str) else None
    if match is None:
        raise SpecError(f'{shown(text)} is not an exact number, such as "21/20"')
    return fmpq(fmpz(match[1]), fmpz(match[2] or "1"))


def shown(value: Any) -> str:
    """A piece of a file, short enough for a message."""
    text = ascii(value[:3] if isinstance(value, list) else value)
    return text if len(text) <= 60 else text[:57] + "..."


def encode(expr: Basic, depth: int = 0) -> Tree:
    _check_depth(depth)
    if expr.is_Rational:
        return str(fmpq(expr.p, expr.q))
    if expr.is_Float:
        double = float(expr)
        fits = math.isfinite(double) and (abs(double) > 1e-300 or expr.is_zero)
        return ["Float", repr(double) if fits else str(sympy.Float(expr, 15))]
    if isinstance(expr, Symbol):
        return ["Bound", expr.name] if isinstance(expr, Bound) else ["Symbol", expr.name, *_declaration(expr)]
    if not expr.args and expr in _CONSTANT_NAMES:
        return [_CONSTANT_NAMES[expr]]
    if isinstance(expr, Sample):
        return ["at", encode(expr.stream, depth + 1), encode(expr.time, depth + 1), str(expr.order)]
    if isinstance(expr, Tap | LoopMap | Measured):
        name, args = expr.args[0].name, expr.args[1:]
    elif type(expr) in _NODE_NAMES:
        name = _NODE_NAMES[type(expr)]
        args = (expr.function, *expr.limits[0]) if isinstance(expr, sympy.Integral) else expr.args
    else:
        raise SpecError(f"a file cannot hold {type(expr).__name__}, as in {expr}: write its value as a number")
    return [name, *(encode(arg, depth + 1) for arg in args)]


class Decoder:
    """Builds the expressions of one file, and counts their nodes."""

    def __init__(self) -> None:
        self._nodes = 0

    def expression(self, tree: Any) -> Expr:
        return self._of_sort(tree, "x", "an expression")

    def relation(self, tree: Any) -> Basic:
        return self._of_sort(tree, "b", "a constraint")

    def _of_sort(self, tree: Any, sort: str, name: str) -> Basic:
        node = self._node(tree, 0)
        if _sort(node) != sort:
            raise SpecError(f"{shown(tree)} is not {name}")
        return node

    def _node(self, tree: Any, depth: int) -> Basic:
        _check_depth(depth)
        self._nodes += 1
        if self._nodes > MAX_NODES:
            raise LimitExceeded(f"the expressions have more than {MAX_NODES} nodes, the limit for a file")
        if not (isinstance(tree, list) and tree and isinstance(tree[0], str)):
            return to_sympy(read_number(tree))
        name, *rest = tree
        if name in ("Float", "Symbol", "Bound") or name in _CONSTANTS:
            return _leaf(tree)
        cls, pattern = (Sample, "gxx") if name == "at" else _NODES.get(name) or _NAMED.get(name) or (None, "")
        if cls is None:
            raise SpecError(f"{shown(name)} is not a node of the language")
        args = [self._node(arg, depth + 1) for arg in rest]
        if not re.fullmatch(pattern, "".join(map(_sort, args))):
            raise SpecError(f"{name} has the wrong arguments")
        return cls(Str(name), *args) if name in _NAMED else _build(cls, args)


def _check_depth(depth: int) -> None:
    if depth > MAX_DEPTH:
        raise LimitExceeded(f"an expression is nested more than {MAX_DEPTH} deep, the limit for a file")


def _sort(node: Basic) -> str:
    sorts = ((Expr, "x"), (Boolean, "b"), (ExprCondPair, "p"), (Tap | Filtered, "g"))
    return next(sort for cls, sort in sorts if isinstance(node, cls))


def _build(cls: type, args: list[Basic]) -> Basic:
    if cls is Sample:
        stream, time, order = args
        if not (order.is_Integer and 0 <= order <= MAX_DEGREE):
            raise SpecError(f"a derivative's order is not a whole number from 0 to {MAX_DEGREE}")
        return Sample(stream, Str("'" * int(order)), time)
    if cls is sympy.Integral:  # its own constructor always evaluates
        integral = Expr.__new__(cls, args[0], sympy.Tuple(*args[1:]))
        integral.is_commutative = True
        return integral
    if cls in (Between, During, Filtered, ExprCondPair, sympy.Heaviside):
        return Basic.__new__(cls, *args, *([sympy.S.Half] if cls is sympy.Heaviside and len(args) == 1 else []))
    return cls(*args, evaluate=False)


def _leaf(tree: list[Any]) -> Basic:
    match tree:
        case [name] if name in _CONSTANTS:
            return _CONSTANTS[name]
        case ["Float", str(text)] if _FLOAT.fullmatch(text):
            double = float(text)
            return sympy.Float(double) if 1e-300 < abs(double) < math.inf else sympy.Float(text, 15)
        case ["Bound", "t" | "s" as name]:
            return Bound("t", real=True) if name == "t" else Bound("s")
        case ["Symbol", str(name), *facts] if all(
            isinstance(x, str) and x.removeprefix("not ") in _FACTS for x in facts
        ):
            if "not commutative" not in facts:
                return Symbol(name, **{x.removeprefix("not "): not x.startswith("not ") for x in facts})
    raise SpecError(f"{shown(tree)} is not a number, a constant or a symbol")


def _declaration(symbol: Symbol) -> Iterator[str]:
    """Few assumptions, such as "positive", from which all of a symbol's others follow."""
    facts = dict(sorted(symbol.assumptions0.items(), key=lambda item: (item[1], -len(item[0]), item[0])))
    for name in list(facts):
        others = {key: value for key, value in facts.items() if key != name}
        if Symbol("x", **others).assumptions0 == symbol.assumptions0:
            facts = others
    return (name if holds else f"not {name}" for name, holds in facts.items())
