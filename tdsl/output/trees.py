"""Expressions of the language as plain data, and back.

A tree is an exact number as text, such as "21/20", or a list: the name of a node, then its arguments. Only the nodes
named here are built, with SymPy's evaluation off, and no text ever reaches `sympify`.
"""

import math
import re
from collections.abc import Iterator

import sympy
from flint import fmpq, fmpz
from sympy import Basic, Expr, Symbol, Tuple
from sympy.core.symbol import Str
from sympy.functions.elementary.piecewise import ExprCondPair
from sympy.logic.boolalg import Boolean

from tdsl.algebra.errors import LimitExceeded, SpecError
from tdsl.language.constants import MAX_DEGREE, to_sympy
from tdsl.language.constraints import Between, During, Only, Selector
from tdsl.language.maps import MAPS, LoopMap, MatrixProduct, SystemMatrix
from tdsl.language.measures import REDUCTIONS
from tdsl.language.nodes import BLANK, Bounded, Filtered, Keyword, Laplace, Measured, Sample, SCurve, Tap
from tdsl.language.symbols import Bound
from tdsl.output.json_file import Json, shown
from tdsl.output.tree_cost import FUNCTIONS, MAX_NODES, check_cost
from tdsl.runtime.clock import checkpoint

MAX_DEPTH = 100
"""The deepest nesting of an expression in a file."""

_CONSTANTS = {
    "pi": sympy.pi, "E": sympy.E, "I": sympy.I, "oo": sympy.oo, "-oo": -sympy.oo, "EulerGamma": sympy.EulerGamma,
    "GoldenRatio": sympy.GoldenRatio, "true": sympy.true, "false": sympy.false,
}  # fmt: skip
_CONSTANT_NAMES = {value: name for name, value in _CONSTANTS.items()}

_SORTS = (
    (Expr, "x"), (Boolean, "b"), (ExprCondPair, "p"), (Tap | Filtered, "g"), (Tuple, "l"), (Laplace, "f"),
    (Keyword, "k"), (Str, "n"), (sympy.Set, "e"), (Selector, "c"),
)  # fmt: skip

# Each node's class, and a pattern for the sorts of its arguments.
_UNARY = (*FUNCTIONS, "Abs", "sign", "floor", "ceiling", "re", "im", "conjugate")
_NODES: dict[str, tuple[type, str]] = {
    **{name: (getattr(sympy, name), "x") for name in _UNARY},
    **{name: (getattr(sympy, name), "xx+") for name in ("Add", "Mul", "Max", "Min")},
    **{name: (getattr(sympy, name), "xx") for name in ("Pow", "atan2", "Eq", "Ne", "Le", "Ge", "Lt", "Gt")},
    **{name: (getattr(sympy, name), "xx?") for name in ("Heaviside", "DiracDelta")},
    **{name: (getattr(sympy, name), "b+") for name in ("And", "Or")},
    "Not": (sympy.Not, "b"),
    "ITE": (sympy.ITE, "bbb"),
    "Piecewise": (sympy.Piecewise, "p+"),
    "Piece": (ExprCondPair, "xb"),
    "Integral": (sympy.Integral, "xxxx"),
    "Interval": (sympy.Interval, "xxbb"),
    "FiniteSet": (sympy.FiniteSet, "x+"),
    "Union": (sympy.Union, "ee+"),
    "list": (Tuple, "[xf]+"),
    "between": (Between, "xxx"),
    "during": (During, "xxb+"),
    "only": (Only, "cb+"),
    "where": (Selector, "(n[nxe])+"),
    "through": (Filtered, "xx"),
    "laplace": (Laplace, "x"),
    "bounded": (Bounded, "x"),
    "s_curve": (SCurve, "xxx"),
    "option": (Keyword, "n[xlb]"),
    "Matrix": (SystemMatrix, "l+"),
    "MatMul": (MatrixProduct, "xx"),
}
_NODE_NAMES = {cls: name for name, (cls, _) in _NODES.items()}

# The nodes whose first argument is their name.
_NAMED: dict[str, tuple[type, str]] = {
    **dict.fromkeys("yuerdwn", (Tap, "[xlf]{4}(nn)?")),
    **dict.fromkeys(MAPS, (LoopMap, "nx")),
    **dict.fromkeys(REDUCTIONS, (Measured, "[xl]*k*")),
}

_FACTS = frozenset(sympy.Integer(1).assumptions0) | frozenset(Symbol("x", prime=True, odd=True).assumptions0)
_FRACTION = re.compile(r"(-?[0-9]+)(?:/(0*[1-9][0-9]*))?")
_FLOAT = re.compile(r"-?[0-9]{1,1000}(\.[0-9]{0,3400})?([eE][-+]?[0-9]{1,5})?")
_INDICES = {Tap: (5, r"(-?[0-9]{1,3})?"), LoopMap: (1, r"(-?[0-9]{1,3} -?[0-9]{1,3})?")}


def read_number(text: Json) -> fmpq:
    """An exact number from its text. FLINT converts it, since Python refuses more than 4300 digits."""
    match = _FRACTION.fullmatch(text) if isinstance(text, str) else None
    if match is None:
        raise SpecError(f'{shown(text)} is not an exact number, such as "21/20"')
    return fmpq(fmpz(match[1]), fmpz(match[2] or "1"))


def encode(expr: Basic, depth: int = 0) -> Json:
    """The tree of an expression, a constraint or a set."""
    _check_depth(depth)
    if expr.is_Rational:
        return str(fmpq(expr.p, expr.q))
    if expr.is_Float:
        if expr._prec == 53 and (1e-300 < abs(float(expr)) < math.inf or expr.is_zero):
            return ["Float", repr(float(expr))]
        return ["Float", str(sympy.Float(expr, expr._prec // 3 + 3)), expr._prec]
    if isinstance(expr, Symbol):
        return ["Bound", expr.name] if isinstance(expr, Bound) else ["Symbol", expr.name, *_declaration(expr)]
    if isinstance(expr, Str):
        return ["text", expr.name]
    if not expr.args and expr in _CONSTANT_NAMES:
        return [_CONSTANT_NAMES[expr]]
    if isinstance(expr, Sample):
        return ["at", encode(expr.stream, depth + 1), encode(expr.time, depth + 1), str(expr.order)]
    if isinstance(expr, Tap | LoopMap | Measured):
        name, args = expr.args[0].name, expr.args[1:5] if expr.args[5:] == (BLANK, BLANK) else expr.args[1:]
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

    def expression(self, tree: Json) -> Expr:
        return self._of_sort(tree, "x", "an expression")

    def value(self, tree: Json) -> Basic:
        return self._of_sort(tree, "xe", "an expression or a set")

    def relation(self, tree: Json) -> Basic:
        return self._of_sort(tree, "b", "a constraint")

    def _of_sort(self, tree: Json, sorts: str, name: str) -> Basic:
        node = self._node(tree, 0)
        if _sort(node) not in sorts:
            raise SpecError(f"{shown(tree)} is not {name}")
        return node

    def _node(self, tree: Json, depth: int) -> Basic:
        _check_depth(depth)
        checkpoint()
        self._nodes += 1
        if self._nodes > MAX_NODES:
            raise LimitExceeded(f"the expressions have more than {MAX_NODES} nodes, the limit for a file")
        if not (isinstance(tree, list) and tree and isinstance(name := tree[0], str)):
            return to_sympy(read_number(tree))
        if name in ("Float", "Symbol", "Bound", "text") or name in _CONSTANTS:
            return _leaf(tree)
        cls, pattern = (Sample, "gxx") if name == "at" else _NODES.get(name) or _NAMED.get(name) or (None, "")
        if cls is None:
            raise SpecError(f"{shown(name)} is not a node of the language")
        args = [self._node(arg, depth + 1) for arg in tree[1:]]
        if not re.fullmatch(pattern, "".join(map(_sort, args))):
            raise SpecError(f"{name} has the wrong arguments")
        return _build(cls, [Str(name), *args] if name in _NAMED else args)


def _check_depth(depth: int) -> None:
    if depth > MAX_DEPTH:
        raise LimitExceeded(f"an expression is nested more than {MAX_DEPTH} deep, the limit for a file")


def _sort(node: Basic) -> str:
    return next(sort for cls, sort in _SORTS if isinstance(node, cls))


def _build(cls: type, args: list[Basic]) -> Basic:
    """The node, by way of no constructor that would evaluate its arguments."""
    if cls is Sample:
        stream, time, order = args
        if not (order.is_Integer and 0 <= order <= MAX_DEGREE):
            raise SpecError(f"a derivative's order is not a whole number from 0 to {MAX_DEGREE}")
        return Sample(stream, Str("'" * int(order)), time)
    if cls is sympy.Integral:
        integral = Expr.__new__(cls, args[0], Tuple(*args[1:]))
        integral.is_commutative = True
        return integral
    if cls is sympy.Interval or cls is sympy.FiniteSet:  # these compare their arguments, so the cost comes first
        check_cost(args, {})
        return cls(*args)
    if cls is Tap and len(args) == 5:
        args += [BLANK, BLANK]
    if cls is sympy.Heaviside and len(args) == 1:
        args += [sympy.S.Half]
    if cls in _INDICES and not re.fullmatch(_INDICES[cls][1], index := args[_INDICES[cls][0]].name):
        raise SpecError(f"{shown(index)} is not an index")
    names = args[::2] if cls is Selector else [arg.args[0] for arg in args if isinstance(arg, Keyword)]
    if len(set(names)) < len(names):
        raise SpecError("a node gives one name two values")
    if cls.__module__.startswith("tdsl.") or cls in (ExprCondPair, sympy.Heaviside, Tuple, sympy.ITE):
        return Basic.__new__(cls, *args)
    return cls(*args, evaluate=False)


def _leaf(tree: list[Json]) -> Basic:
    match tree:
        case [str(name)] if name in _CONSTANTS:
            return _CONSTANTS[name]
        case ["Float", str(text)] if _FLOAT.fullmatch(text):
            double = float(text)
            return sympy.Float(double) if 1e-300 < abs(double) < math.inf else sympy.Float(text, 15)
        case ["Float", str(text), int(bits)] if _FLOAT.fullmatch(text) and 1 < bits < 10_000:
            return sympy.Float(text, precision=bits)
        case ["text", str(text)]:
            return Str(text)
        case ["Bound", "t" | "s" as name]:
            return Bound("t", real=True) if name == "t" else Bound("s")
        case ["Symbol", str(name), *rest]:
            facts = {x.removeprefix("not "): not x.startswith("not ") for x in rest if isinstance(x, str)}
            if len(facts) == len(rest) and facts.keys() <= _FACTS and facts.get("commutative", True):
                return Symbol(name, **facts)
    raise SpecError(f"{shown(tree)} is not a number, a constant or a symbol")


def _declaration(symbol: Symbol) -> Iterator[str]:
    """Few assumptions, such as "positive", from which all of a symbol's others follow."""
    facts = dict(sorted(symbol.assumptions0.items(), key=lambda item: (item[1], -len(item[0]), item[0])))
    for name in list(facts):
        others = {key: value for key, value in facts.items() if key != name}
        if Symbol("x", **others).assumptions0 == symbol.assumptions0:
            facts = others
    return (name if holds else f"not {name}" for name, holds in facts.items())
