"""The variables t, s and z. They are matched by name, so that a user's own Symbol("t") works."""

import functools
import os
import sys
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import sympy
from sympy import Basic, Symbol

t = Symbol("t", real=True)
s = Symbol("s")
z = Symbol("z")

BySymbol: TypeAlias = Mapping[Symbol | str, object] | Mapping[Symbol, object]
"""Values by their symbols, or by those symbols' names."""

_FOLDERS = (os.path.dirname(os.path.dirname(__file__)), os.path.dirname(sympy.__file__))
_LIBRARIES = (*(folder + os.sep for folder in _FOLDERS), functools.__file__)


class Bound(Symbol):
    """t or s inside an input, a filter or a measure, out of reach of a substitution for the t outside."""

    __slots__ = ()

    @property
    def free_symbols(self) -> set[Basic]:
        return set()


def is_named(expr: object, name: str) -> bool:
    """Whether it is a symbol of that name, whatever is assumed of it."""
    return isinstance(expr, Symbol) and expr.name == name


def found_in(expr: Basic, *kinds: type[Basic]) -> set[Any]:
    """As `expr.atoms(*kinds)`, in a fraction of its time."""
    found, waiting = set(), [expr]
    for node in waiting:
        waiting += node.args
        if isinstance(node, kinds):
            found.add(node)
    return found


def names_in(expr: Basic) -> set[str]:
    """The names of all its symbols, bound ones included."""
    return {x.name for x in found_in(expr, Symbol)}


def names_among(pieces: Iterable[object]) -> set[str]:
    """The same for those pieces that are expressions."""
    return {name for piece in pieces if isinstance(piece, Basic) for name in names_in(piece)}


def bind(expr: Basic) -> Basic:
    """The expression with its t and s bound."""
    free = [x for x in found_in(expr, Symbol) if x.name in ("t", "s") and not isinstance(x, Bound)]
    return expr.xreplace({x: Bound("t", real=True) if x.name == "t" else Bound("s") for x in free})


def unify_time(expr: Basic) -> Basic:
    """The expression with this package's t for the user's own."""
    return expr.xreplace({x: t for x in expr.free_symbols if is_named(x, "t") and x != t})


def warn_of_other_time(expr: Basic) -> None:
    """What SymPy makes of two symbols t, or of a positive one, leaves no trace that could be refused later."""
    if any(is_named(x, "t") and x != t for x in expr.free_symbols):
        warn(
            "this t is not tdsl's: import t from tdsl. SymPy takes the derivative with respect to another t for 0, "
            "and DiracDelta(t) too if t is declared positive, so such a term may have vanished unseen"
        )


def pending_derivative() -> tuple[Basic, Sequence[tuple[Basic, Basic]]]:
    """The expression, and the variables with their orders, of the `diff` that is asking for free symbols, if one is.

    SymPy answers 0 for a variable that is not among them, and tells no node. So its own frame is the only trace.
    """
    frame = sys._getframe(1)
    while frame.f_back is not None and frame.f_code.co_name in ("free_symbols", "<genexpr>"):
        frame = frame.f_back
    known = frame.f_locals if frame.f_code is sympy.Derivative.__new__.__code__ else {}
    return known.get("expr", sympy.S.Zero), known.get("variable_count", ())


def warn(message: str) -> None:
    """Warn at the user's line, however deep in tdsl or SymPy the cause is met."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_LIBRARIES):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
