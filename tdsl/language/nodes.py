"""The SymPy nodes of the language.

All of a node's identity is in its arguments, so it survives `subs`, `diff` and pickling. Names and derivative
orders are `Str`, which no substitution of a number can reach.
"""

from __future__ import annotations

from typing import Any

import sympy
from sympy import Basic, Expr, Symbol
from sympy.core.symbol import Str
from sympy.logic.boolalg import Boolean

from tdsl.algebra.errors import SpecError
from tdsl.language.latex_names import quote_names

t = Symbol("t", real=True)
s = Symbol("s")

INPUTS = ("r", "d", "w", "n")


class Bound(Symbol):
    """t or s inside an input, a filter or a measure, out of reach of a substitution for the t outside."""

    __slots__ = ()

    @property
    def free_symbols(self) -> set[Basic]:
        return set()


def is_named(expr: Any, name: str) -> bool:
    """t and s are matched by name, so that a user's own Symbol("t") works."""
    return isinstance(expr, Symbol) and expr.name == name


def bind(expr: Basic) -> Basic:
    """The expression with its t and s bound."""
    free = [x for x in expr.atoms(Symbol) if x.name in ("t", "s") and not isinstance(x, Bound)]
    return expr.xreplace({x: Bound("t", real=True) if x.name == "t" else Bound("s") for x in free})


def unify_time(expr: Basic) -> Basic:
    """The expression with this package's t for the user's own."""
    return expr.xreplace({x: t for x in expr.free_symbols if is_named(x, "t") and x != t})


def has_time(expr: Basic) -> bool:
    """Whether the expression varies with t. A measure or an integral over t does not."""
    if isinstance(expr, Sample):
        return has_time(expr.time)
    if isinstance(expr, Measured | sympy.Integral):
        return False
    return is_named(expr, "t") or any(has_time(arg) for arg in expr.args)


def require_intact(expr: Basic) -> None:
    """Refuse a bound t outside its node. SymPy lifts any Piecewise to the top, which makes one run into several."""
    if isinstance(expr, Bound):
        raise SpecError(
            "simplify or piecewise_fold has moved a Piecewise out of an input or a measure, which changes its meaning: "
            "give the expression as it was written"
        )
    if not isinstance(expr, Sample | Measured):
        for arg in expr.args:
            require_intact(arg)


def in_terms_of(time: Symbol, variables: tuple[Any, ...]) -> list[Any]:
    """The arguments of `diff`, with `time` for any symbol named t."""
    return [
        tuple(in_terms_of(time, tuple(x))) if isinstance(x, tuple | sympy.Tuple) else time if is_named(x, "t") else x
        for x in variables or (time,)
    ]


class Tap(Basic):
    """Tap(name, r, d, w, n): one signal of the loop under those inputs."""

    def inputs(self) -> dict[str, Expr]:
        return {name: value for name, value in zip(INPUTS, self.args[1:]) if not (value.is_Number and value.is_zero)}

    def _is_unit_step(self) -> bool:
        return self.inputs() == {"r": sympy.S.One}

    def _sympystr(self, printer: Any) -> str:
        run = ", ".join(f"{name}={printer._print(value)}" for name, value in self.inputs().items())
        plain = self._is_unit_step() and self.args[0].name in "yuer"
        return str(self.args[0].name if plain else f"response({run}).{self.args[0].name}")

    def _latex(self, printer: Any) -> str:
        run = r",\,".join(f"{name}={printer._print(value)}" for name, value in self.inputs().items())
        return str(self.args[0].name if self._is_unit_step() else f"{self.args[0].name}_{{{run}}}")


class Filtered(Basic):
    """Filtered(G, x): the signal G(s) x, for an expression x in the bound t."""

    def _sympystr(self, printer: Any) -> str:
        return f"through({printer._print(self.args[0])}, {_as_signal(self.args[1], printer)})"

    def _latex(self, printer: Any) -> str:
        return rf"\left[{printer._print(self.args[0])} \ast {_as_signal(self.args[1], printer)}\right]"


class _Node(Expr):
    """An opaque quantity, which SymPy must not try to evaluate."""

    is_commutative = True
    is_number = False
    is_comparable = False

    def _eval_evalf(self, prec: int) -> None:
        return None

    def __le__(self, other: Any) -> Any:
        bound = self._bound(other)
        return sympy.LessThan(self, bound, evaluate=bound != sympy.oo)

    def __ge__(self, other: Any) -> Any:
        bound = self._bound(other)
        return sympy.GreaterThan(self, bound, evaluate=bound != -sympy.oo)

    def _eval_Eq(self, other: Basic) -> None:
        if other is sympy.nan:  # SymPy would make the equation False
            self._bound(other)

    def _bound(self, other: Any) -> Expr:
        try:
            bound = sympy.sympify(other, strict=True)
        except sympy.SympifyError as error:
            if isinstance(error, SpecError):
                raise
            bound = None
        if not isinstance(bound, Expr) or bound is sympy.nan or bound.is_extended_real is False:
            shown = "NaN" if bound is sympy.nan else repr(other)
            raise SpecError(f"{self} is compared with {shown}, which is not a real number or expression: give one")
        return bound

    def is_constant(self, *wrt: Any, **flags: Any) -> bool:
        return False

    def doit(self, **hints: Any) -> Expr:
        return self

    def _eval_simplify(self, **options: Any) -> Expr:
        return self

    def _pretty(self, printer: Any) -> Any:
        return printer._print(Str(sympy.sstr(self)))

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        quote_names(printer)
        return self._tex(printer) if exp is None else f"{{{self._tex(printer)}}}^{{{exp}}}"

    def _tex(self, printer: Any) -> str:
        raise NotImplementedError


class Sample(_Node):
    """Sample(stream, primes, time): a Tap or a Filtered, differentiated once for each prime, at a time."""

    is_real = True

    @property
    def stream(self) -> Tap | Filtered:
        return self.args[0]

    @property
    def order(self) -> int:
        return len(self.args[1].name)

    @property
    def time(self) -> Expr:
        return self.args[2]

    def diff(self, *symbols: Any, **options: Any) -> Expr:
        """As in SymPy, but any symbol named t is this sample's t."""
        own = self.time if is_named(self.time, "t") else None
        return Expr.diff(self, *(symbols if own is None else in_terms_of(own, symbols)), **options)

    def _eval_derivative(self, symbol: Symbol) -> Expr | None:
        if symbol in self.stream.free_symbols:
            return None
        return Sample(self.stream, Str("'" * (self.order + 1)), self.time) * self.time.diff(symbol)

    def _eval_subs(self, old: Basic, new: Basic) -> Expr:
        stream = self.stream._subs(old, bind(new)) if isinstance(old, Symbol) else self.stream
        return Sample(stream, self.args[1], self.time._subs(old, new))

    def _sympystr(self, printer: Any) -> str:
        name, time = printer._print(self.stream), printer._print(self.time)
        if self.order == 0:
            return f"{name}({time})"
        rate = f"{name}(t).diff(t)" if self.order == 1 else f"{name}(t).diff(t, {self.order})"
        return rate if is_named(self.time, "t") else f"{rate}.subs(t, {time})"

    def _tex(self, printer: Any) -> str:
        return rf"{printer._print(self.stream)}{self.args[1].name}\left({printer._print(self.time)}\right)"


class LoopMap(_Node):
    """LoopMap(name): one of the closed-loop maps S, T, CS and PS, as a function of s.

    Another package's system may weight it.
    """

    # sympy.physics.control's TransferFunction refuses a product with anything but a system, which it knows by these.
    is_StateSpace_object = True
    num_inputs = num_outputs = 1

    def __mul__(self, other: Any) -> Expr:
        return Expr.__mul__(self, _weight(other))

    def __rmul__(self, other: Any) -> Expr:
        return Expr.__rmul__(self, _weight(other))

    def __truediv__(self, other: Any) -> Expr:
        return Expr.__truediv__(self, _weight(other))

    def _sympystr(self, printer: Any) -> str:
        return f"{self.args[0].name}(s)"

    def _tex(self, printer: Any) -> str:
        return rf"\mathit{{{self.args[0].name}}}(s)"


class Measured(_Node):
    """Measured(kind, subject, *options): a measure of an expression in the bound t, or a norm of one in s."""

    is_real = True

    @property
    def kind(self) -> str:
        return str(self.args[0].name)

    def _eval_subs(self, old: Basic, new: Basic) -> Expr:
        return self.func(*(arg._subs(old, bind(new)) for arg in self.args)) if isinstance(old, Symbol) else self

    def _arguments(self, printer: Any) -> str:
        shown = [printer._print(option) for option in self.args[2:]]
        if self.kind == "settling_time":
            shown = [] if self.args[2] == sympy.Float(0.02) else shown
        elif self.kind == "settling_within":
            shown = [f"within={shown[0]}"]
        elif self.kind == "rise_time":
            shown = [] if self.args[2:] == (sympy.Float(0.1), sympy.Float(0.9)) else [f"({', '.join(shown)})"]
        return ", ".join([_as_signal(self.args[1], printer), *shown])

    def _name(self) -> str:
        return "settling_time" if self.kind == "settling_within" else self.kind

    def _sympystr(self, printer: Any) -> str:
        return f"{self._name()}({self._arguments(printer)})"

    def _tex(self, printer: Any) -> str:
        if self.kind in ("hinf", "h2"):
            index = r"\infty" if self.kind == "hinf" else "2"
            return rf"\left\|{self._arguments(printer)}\right\|_{{{index}}}"
        name = self._name().replace("_", r"\_")
        return rf"\operatorname{{{name}}}\left({self._arguments(printer)}\right)"


class _Statement(Boolean):
    def __bool__(self) -> bool:
        raise TypeError(f"{self} is a requirement, not a truth value: pass it to Problem or verify")

    def evalf(self, *digits: Any, **options: Any) -> Boolean:
        """The same requirement with floats for its numbers, as for a relation."""
        return self.func(*(arg.evalf(*digits, **options) if hasattr(arg, "evalf") else arg for arg in self.args))

    def _eval_simplify(self, **options: Any) -> Boolean:
        return self.func(*(sympy.simplify(arg, **options) for arg in self.args))

    def expand(self, **hints: Any) -> Boolean:
        return self.func(*(arg.expand(**hints) if hasattr(arg, "expand") else arg for arg in self.args))

    def _sympystr(self, printer: Any) -> str:
        return f"{type(self).__name__.lower()}({', '.join(printer._print(arg) for arg in self.args)})"

    def _pretty(self, printer: Any) -> Any:
        return printer._print(Str(sympy.sstr(self)))


class Between(_Statement):
    """Between(low, x, high)."""

    def _latex(self, printer: Any) -> str:
        quote_names(printer)
        return r" \leq ".join(printer._print(arg) for arg in self.args)


class During(_Statement):
    """During(start, stop, *constraints)."""

    def _latex(self, printer: Any) -> str:
        quote_names(printer)
        start, stop, *constraints = (printer._print(arg) for arg in self.args)
        window = rf"t \geq {start}" if self.args[1] == sympy.oo else rf"{start} \leq t \leq {stop}"
        return r",\; ".join(constraints) + rf" \quad \text{{for }} {window}"


def _weight(value: Any) -> Any:
    from tdsl.language.systems import is_foreign, system_expr  # systems are read into these nodes' s

    return system_expr(value, "a weight") if isinstance(value, tuple | list) or is_foreign(value) else value


def _as_signal(expr: Expr, printer: Any) -> str:
    """y for y(t), and any other expression as it is."""
    bare = isinstance(expr, Sample) and expr.order == 0 and is_named(expr.time, "t")
    return str(printer._print(expr.stream if bare else expr))
