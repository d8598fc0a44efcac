"""Constraints that SymPy lacks, and the collections that constraints are given in."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping

import sympy
from sympy import Basic, Expr
from sympy.core.symbol import Str
from sympy.logic.boolalg import Boolean
from sympy.printing.latex import LatexPrinter
from sympy.printing.printer import Printer

from tdsl.algebra.errors import SpecError
from tdsl.language.latex_names import quote_names, quoted
from tdsl.language.symbols import warn

Named = tuple[str | None, Boolean]
"""A constraint, after its name if it has one."""


class _Constraint(Boolean):
    def __bool__(self) -> bool:
        raise TypeError(f"{self} is a requirement, not a truth value: pass it to Problem or verify")

    def evalf(self, *digits: int, **options: object) -> Boolean:
        """The same requirement with floats for its numbers, as for a relation."""
        return self.func(*(arg.evalf(*digits, **options) if hasattr(arg, "evalf") else arg for arg in self.args))

    def _eval_simplify(self, **options: object) -> Boolean:
        return self.func(*(arg if isinstance(arg, Selector) else sympy.simplify(arg, **options) for arg in self.args))

    def expand(self, **hints: bool) -> Boolean:
        return self.func(*(arg.expand(**hints) if hasattr(arg, "expand") else arg for arg in self.args))

    def _sympystr(self, printer: Printer) -> str:
        return f"{type(self).__name__.lower()}({', '.join(printer._print(arg) for arg in self.args)})"

    def _pretty(self, printer: Printer) -> object:
        return printer._print(Str(sympy.sstr(self)))


class Between(_Constraint):
    """Between(low, x, high)."""

    def _latex(self, printer: LatexPrinter) -> str:
        quote_names(printer)
        return r" \leq ".join(printer._print(arg) for arg in self.args)


class During(_Constraint):
    """During(start, stop, *constraints)."""

    def _latex(self, printer: LatexPrinter) -> str:
        quote_names(printer)
        start, stop, *constraints = (printer._print(arg) for arg in self.args)
        window = rf"t \geq {start}" if self.args[1] == sympy.oo else rf"{start} \leq t \leq {stop}"
        return r",\; ".join(constraints) + rf" \quad \text{{for }} {window}"


class Selector(Basic):
    """Selector(key, value, key, value, ...): some plants of a set. A plant's name is a Str under the key "plant"."""

    @property
    def choice(self) -> str | dict[str, Basic | str]:
        found = {k.name: v.name if isinstance(v, Str) else v for k, v in zip(self.args[::2], self.args[1::2])}
        return found["plant"] if list(found) == ["plant"] and isinstance(found["plant"], str) else found

    def _sympystr(self, printer: Printer) -> str:
        if isinstance(choice := self.choice, str):
            return repr(choice)
        items = (f"{k!r}: {v!r}" if isinstance(v, str) else f"{k}: {printer._print(v)}" for k, v in choice.items())
        return f"{{{', '.join(items)}}}"

    def _latex(self, printer: LatexPrinter) -> str:
        return quoted(sympy.sstr(self, full_prec=False))


class Only(_Constraint):
    """Only(selector, *constraints): the constraints, for some plants of a set."""

    @property
    def selector(self) -> str | dict[str, Basic | str]:
        """A plant's name; or numbers, intervals or finite sets by their parameters' names, and any name as "plant"."""
        return self.args[0].choice

    @property
    def constraints(self) -> tuple[Boolean, ...]:
        return self.args[1:]

    def _latex(self, printer: LatexPrinter) -> str:
        quote_names(printer)
        selector, *constraints = (printer._print(arg) for arg in self.args)
        return r",\; ".join(constraints) + rf" \quad \text{{for }} {selector}"


def named(constraints: object) -> tuple[Named, ...]:
    """The constraints in nested lists and dicts, each after its name, or after None.

    A dict's key names all that it holds, and the keys of nested dicts are joined by "/".

    Examples
    --------
    >>> from tdsl import t, u, y
    >>> named([u(t) <= 5, {"REQ-1": y(t) <= 2}])
    ((None, u(t) <= 5), ('REQ-1', y(t) <= 2))
    """
    return tuple(_named(constraints, None))


def _named(given: object, name: str | None) -> Iterator[Named]:
    if isinstance(given, bool) or type(given).__name__ in ("bool", "bool_"):
        raise SpecError(
            f"{'a constraint' if name is None else name} is Python's {given}, which is what == and != give: write "
            "Eq(y(oo), 1), not y(oo) == 1"
        )
    if isinstance(given, Boolean) and not isinstance(given, Expr):
        yield name, given
    elif isinstance(given, Mapping):
        for key, value in given.items():
            if not (inner := list(_named(value, _joined(name, key)))):
                raise SpecError(f"the requirement {key} holds no constraint: give it one, or remove it")
            yield from inner
    elif isinstance(given, tuple) and len(given) == 2 and isinstance(given[0], str | None):
        yield from _named(given[1], name if given[0] is None else _joined(name, given[0]))
    elif isinstance(given, Iterable) and not isinstance(given, str | bytes):
        # A set's order changes from one process to the next, and the checks are reported in order.
        items = sorted(given, key=str) if isinstance(given, set | frozenset) else list(given)
        if isinstance(given, Iterator) and not items:
            warn("an iterator of requirements is empty, as a generator is after its first use: keep them in a list")
        for item in items:
            yield from _named(item, name)
    else:
        place = "" if name is None else f"in {name}, "
        raise SpecError(f"{place}{given!r} is not a constraint: write a relation, such as y(t) <= 1.05")


def _joined(outer: str | None, key: object) -> str:
    if not isinstance(key, str) or not key.strip():
        raise SpecError(f'{key!r} cannot name a requirement: use text, as in {{"REQ-1": y(t) <= 1.05}}')
    return str(key) if outer is None else f"{outer}/{key}"
