"""The SymPy nodes of signals and measures.

All of a node's identity is in its arguments, so it survives `subs`, `diff` and pickling. Names, indices and derivative
orders are `Str`, which no substitution of a number can reach.
"""

from __future__ import annotations

import operator
from collections.abc import Iterable
from typing import ClassVar, SupportsIndex

import sympy
from sympy import Basic, Expr, Symbol, Tuple
from sympy.core.symbol import Str
from sympy.printing.latex import LatexPrinter
from sympy.printing.printer import Printer

from tdsl.algebra.errors import LimitExceeded, SpecError
from tdsl.language.latex_names import quote_names, quoted
from tdsl.language.symbols import Bound, bind, found_in, is_named, names_in, pending_derivative, t, warn_of_other_time

INPUTS = ("r", "d", "w", "n")

MAX_DEGREE = 400
"""The highest power, derivative, and degree of a rational function, that is read."""

BLANK = Str("")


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


def named_runs(expressions: Iterable[Basic]) -> dict[str, str]:
    """The call of `response` that each named run in the expressions stands for, by name."""
    runs: dict[str, Tap] = {}
    for tap in (tap for expr in expressions for tap in found_in(expr, Tap) if tap.run):
        if runs.setdefault(tap.run, tap).inputs() != tap.inputs():
            raise SpecError(f"two runs with different inputs are both named {tap.run!r}: rename one")
    printer = sympy.StrPrinter({"full_prec": False})
    return {name: f"response({', '.join(runs[name].arguments(printer))})" for name in sorted(runs)}


class Laplace(Basic):
    """Laplace(X): an input given by its transform. It stays one when a parameter takes the s out of it."""

    def _sympystr(self, printer: Printer) -> str:
        (transform,) = self.args
        return str(printer._print(transform if "s" in names_in(transform) else transform * sympy.DiracDelta(t)))

    _latex = _sympystr


class Tap(Basic):
    """Tap(signal, r, d, w, n, index, run): one signal of the loop under those inputs.

    An input is a formula, a Laplace, or a Tuple with one of those for each channel. The last two may be blank.
    """

    def __new__(cls, signal: Str, r: Basic, d: Basic, w: Basic, n: Basic, index: Str = BLANK, run: Str = BLANK) -> Tap:
        return Basic.__new__(cls, signal, *(bind(_marked(value)) for value in (r, d, w, n)), index, run)

    @property
    def signal(self) -> str:
        return str(self.args[0].name)

    @property
    def index(self) -> int | None:
        return int(self.args[5].name) if self.args[5].name else None

    @property
    def run(self) -> str:
        return str(self.args[6].name)

    @property
    def is_unit_step(self) -> bool:
        return self.inputs() == {"r": sympy.S.One}

    def inputs(self) -> dict[str, Basic]:
        return {name: value for name, value in zip(INPUTS, self.args[1:]) if not (value.is_Number and value.is_zero)}

    def channel(self, index: int) -> Tap:
        return self.func(*self.args[:5], Str(str(index)), self.args[6])

    def arguments(self, printer: Printer) -> list[str]:
        shown = {name: list(value) if isinstance(value, Tuple) else value for name, value in self.inputs().items()}
        return [f"{name}={printer._print(value)}" for name, value in shown.items()]

    def _sympystr(self, printer: Printer) -> str:
        own = self.signal if self.index is None else f"{self.signal}[{self.index}]"
        if not self.run and self.is_unit_step and self.signal in "yuer":
            return own
        return f"{self.run or 'response(' + ', '.join(self.arguments(printer)) + ')'}.{own}"

    def _latex(self, printer: Printer) -> str:
        run = quoted(self.run) if self.run else "" if self.is_unit_step else r",\,".join(self.arguments(printer))
        return (f"{self.signal}_{{{run}}}" if run else self.signal) + ("" if self.index is None else f"[{self.index}]")


class Filtered(Basic):
    """Filtered(G, x): the signal G(s) x. With G = 1 it keeps x whole until its symbols have their values."""

    def __new__(cls, system: Expr, signal: Expr) -> Filtered:
        return Basic.__new__(cls, bind(system), bind(signal))

    def _sympystr(self, printer: Printer) -> str:
        return f"through({printer._print(self.args[0])}, {as_signal(self.args[1], printer)})"

    def _latex(self, printer: Printer) -> str:
        system = "" if self.args[0] == 1 else rf"{printer._print(self.args[0])} \ast "
        return rf"\left[{system}{as_signal(self.args[1], printer)}\right]"


class Keyword(Basic):
    """Keyword(name, value): an option that is given by name."""

    def _sympystr(self, printer: Printer) -> str:
        return f"{self.args[0].name}={as_signal(self.args[1], printer)}"

    def _latex(self, printer: Printer) -> str:
        return f"{quoted(self.args[0].name)}={as_signal(self.args[1], printer)}"


class Quantity(Expr):
    """An opaque quantity, which SymPy must not try to evaluate."""

    is_commutative = True
    is_number = False
    is_comparable = False
    _iterable = False
    __iter__: ClassVar[None] = None  # some can be indexed, and Python would take those for endless sequences

    def _eval_evalf(self, prec: int) -> None:
        return None

    def __le__(self, other: object) -> sympy.Rel:
        """A number decides nothing, and SymPy takes milliseconds to find that out."""
        bound = self._bound(other)
        return sympy.LessThan(self, bound, evaluate=not bound.is_Number or bound == -sympy.oo)

    def __ge__(self, other: object) -> sympy.Rel:
        bound = self._bound(other)
        return sympy.GreaterThan(self, bound, evaluate=not bound.is_Number or bound == sympy.oo)

    def _eval_Eq(self, other: Basic) -> None:
        if other is sympy.nan:  # SymPy would make the equation False
            self._bound(other)

    def _bound(self, other: object) -> Expr:
        try:
            bound = sympy.sympify(other, strict=True)
        except sympy.SympifyError as error:
            if isinstance(error, SpecError):
                raise
            bound = None
        if not isinstance(bound, Expr) or bound.is_Matrix or bound is sympy.nan or bound.is_extended_real is False:
            shown = "NaN" if bound is sympy.nan else repr(other)
            raise SpecError(f"{self} is compared with {shown}, which is not a real number or expression: give one")
        return bound

    def is_constant(self, *wrt: Symbol, **flags: bool) -> bool:
        return False

    def doit(self, **hints: bool) -> Expr:
        return self

    def _eval_simplify(self, **options: object) -> Expr:
        return self

    def _pretty(self, printer: Printer) -> object:
        return printer._print(Str(sympy.sstr(self)))

    def _latex(self, printer: LatexPrinter, exp: str | None = None) -> str:
        quote_names(printer)
        return self._tex(printer) if exp is None else f"{{{self._tex(printer)}}}^{{{exp}}}"

    def _tex(self, printer: Printer) -> str:
        raise NotImplementedError


class Sample(Quantity):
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

    def __getitem__(self, index: int) -> Expr:
        return indexed(self, index)

    @property
    def free_symbols(self) -> set[Basic]:
        """While SymPy differentiates, these include its variable if that is any symbol named t."""
        own = self.stream.free_symbols | self.time.free_symbols
        whole, variables = pending_derivative()
        orders = {x: order for x, order in variables if is_named(x, "t")}
        if not orders or not any(is_named(x, "t") for x in own):
            return own
        _check_order(sum(order for order in orders.values() if order.is_Integer))
        if orders.keys() - own and has_time(whole.xreplace({x: sympy.Dummy() for x in whole.atoms(Sample)})):
            raise SpecError(f"{whole} is differentiated with respect to another t than its own: import t from tdsl")
        return own | orders.keys()

    def _eval_derivative(self, symbol: Symbol) -> Expr | None:
        if symbol in self.stream.free_symbols:
            return None
        return self._rate(1) * self._time_in(symbol).diff(symbol)

    def _eval_derivative_n_times(self, symbol: Symbol, order: Expr | int) -> Expr | None:
        if self._time_in(symbol) == symbol and isinstance(order, SupportsIndex):
            return self._rate(operator.index(order))
        return super()._eval_derivative_n_times(symbol, order)

    def _rate(self, order: int) -> Sample:
        _check_order(self.order + order)
        return Sample(self.stream, Str("'" * (self.order + order)), self.time)

    def _time_in(self, symbol: Basic) -> Expr:
        """The time, with that symbol for its own t if both are named so."""
        own = (x for x in self.time.free_symbols if is_named(x, "t") and is_named(symbol, "t"))
        return self.time.xreplace(dict.fromkeys(own, symbol))

    def _eval_subs(self, old: Basic, new: Basic) -> Expr:
        stream = self.stream._subs(old, new) if isinstance(old, Symbol) else self.stream
        if (time := self._time_in(old)) != self.time and not is_named(new, "t"):
            warn_of_other_time(Tuple(time, self.time))
        return Sample(stream, self.args[1], time._subs(old, new))

    def _sympystr(self, printer: Printer) -> str:
        name, time = printer._print(self.stream), printer._print(self.time)
        if self.order == 0:
            return f"{name}({time})"
        rate = f"{name}(t).diff(t)" if self.order == 1 else f"{name}(t).diff(t, {self.order})"
        return rate if is_named(self.time, "t") else f"{rate}.subs(t, {time})"

    def _tex(self, printer: Printer) -> str:
        return rf"{printer._print(self.stream)}{self.args[1].name}\left({printer._print(self.time)}\right)"


class Measured(Quantity):
    """Measured(word, *arguments): a measure as it was called, without the options that have their defaults."""

    is_extended_real = True  # it may be infinite, and SymPy would take `< oo` for true of a real one

    def __new__(cls, word: Str, *arguments: Basic) -> Measured:
        return Expr.__new__(cls, word, *map(bind, arguments))

    @property
    def kind(self) -> str:
        return str(self.args[0].name)

    @property
    def positional(self) -> list[Basic]:
        return [arg for arg in self.args[1:] if not isinstance(arg, Keyword)]

    @property
    def keywords(self) -> dict[str, Basic]:
        return {arg.args[0].name: arg.args[1] for arg in self.args if isinstance(arg, Keyword)}

    def _eval_subs(self, old: Basic, new: Basic) -> Expr:
        return self.func(*(arg._subs(old, new) for arg in self.args)) if isinstance(old, Symbol) else self

    def _arguments(self, printer: Printer) -> str:
        return ", ".join(as_signal(arg, printer) for arg in self.args[1:])

    def _sympystr(self, printer: Printer) -> str:
        return f"{self.kind}({self._arguments(printer)})"

    def _tex(self, printer: Printer) -> str:
        if index := {"hinf": r"\infty", "h2": "2"}.get(self.kind):
            return rf"\left\|{self._arguments(printer)}\right\|_{{{index}}}"
        name = self.kind.replace("_", r"\_")
        return rf"\operatorname{{{name}}}\left({self._arguments(printer)}\right)"


class Bounded(Quantity):
    """Bounded(size): every input that never exceeds that size. Further arguments only tell it from another."""

    is_real = True

    def _sympystr(self, printer: Printer) -> str:
        return f"bounded({printer._print(self.args[0])})"

    def _tex(self, printer: Printer) -> str:
        return rf"\operatorname{{bounded}}\left({printer._print(self.args[0])}\right)"


class SCurve(Quantity):
    """SCurve(distance, duration, time): the move of least jerk, at that time after its start."""

    is_real = True

    def __new__(cls, distance: Expr, duration: Expr, time: Expr) -> Expr:
        node = Expr.__new__(cls, distance, duration, time)
        return node if "t" in names_in(time) else node.pieces()

    def pieces(self) -> Expr:
        distance, duration, time = self.args
        if duration.is_number and not (duration.is_positive and duration.is_finite):
            raise SpecError(f"the duration of s_curve is {duration}: give a positive time")
        x = time / duration
        shape = sympy.Piecewise((0, time < 0), (10 * x**3 - 15 * x**4 + 6 * x**5, time < duration), (1, True))
        return distance * shape

    def _eval_derivative(self, symbol: Symbol) -> Expr:
        return self.pieces().diff(symbol)

    def _sympystr(self, printer: Printer) -> str:
        distance, duration, time = map(printer._print, self.args)
        return f"s_curve({distance}, {duration})" + ("" if time == "t" else f".subs(t, {time})")

    def _tex(self, printer: Printer) -> str:
        distance, duration, time = map(printer._print, self.args)
        return rf"\operatorname{{s\_curve}}_{{{distance},\,{duration}}}\left({time}\right)"


def as_signal(expr: Basic, printer: Printer) -> str:
    """y for y(t), and any other expression as it is."""
    bare = isinstance(expr, Sample) and expr.order == 0 and is_named(expr.time, "t")
    return str(printer._print(expr.stream if bare else expr))


def as_index(index: object, subject: object) -> int:
    """The number of one channel."""
    if isinstance(index, bool) or not isinstance(index, SupportsIndex):
        raise SpecError(f"{subject} cannot take the index {index!r}: give the number of one channel, counted from 0")
    return operator.index(index)


def indexed(expr: Expr, index: object) -> Expr:
    """The expression with that channel of each signal that has no index yet."""
    if not (taps := {tap: tap.channel(as_index(index, expr)) for tap in expr.atoms(Tap) if tap.index is None}):
        raise SpecError(f"{expr} is one channel already: drop the index {index}")
    return expr.xreplace(taps)


def _check_order(order: int) -> None:
    if order > MAX_DEGREE:
        raise LimitExceeded(f"a derivative's order is past the limit of {MAX_DEGREE}: use a lower one")


def _marked(value: Basic) -> Basic:
    if isinstance(value, Tuple):
        return Tuple(*map(_marked, value))
    return Laplace(value) if isinstance(value, Expr) and "s" in names_in(value) else value
