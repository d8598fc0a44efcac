"""Signals as users hold them, and the runs that they come from."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

import sympy
from sympy import Basic, Expr
from sympy.core.symbol import Str

from tdsl.algebra.errors import SpecError
from tdsl.language.coefficients import is_sequence
from tdsl.language.constants import as_expr
from tdsl.language.maps import SystemMatrix, as_system
from tdsl.language.nodes import BLANK, INPUTS, Filtered, Laplace, Sample, Tap, has_time, indexed
from tdsl.language.symbols import names_in, t, unify_time, warn, warn_of_other_time
from tdsl.language.systems import is_foreign

_SWITCHES = (sympy.Piecewise, sympy.Heaviside, sympy.Min, sympy.Max, sympy.Abs, sympy.DiracDelta)


class _NotCalled(SpecError, sympy.SympifyError):
    """A signal stands where a value should. SymPy's operators catch this kind, and hand over to the signal's own."""

    def __init__(self, message: str) -> None:
        ValueError.__init__(self, message)

    def __str__(self) -> str:
        return str(self.args[0])


@dataclass(frozen=True, repr=False)
class Signal:
    """A function of time, which is 0 before t = 0. Call it for its value: y(t), y(0), y(2.5), y(oo).

    Signals add, scale and differentiate. In a loop with several channels, index one first.

    Examples
    --------
    >>> (r - y)[0](2), u.diff(t)(t)
    (r[0](2) - y[0](2), u(t).diff(t))
    """

    expr: Expr

    __iter__ = None
    __array_ufunc__ = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "expr", unify_time(self.expr))

    def __call__(self, time: object) -> Expr:
        when = as_expr(time, f"the time in {self}({time})")
        warn_of_other_time(when)
        outline = self._outline()
        # SymPy would take a limit by substitution, and miss the t in a formula that a parameter brings later.
        if not has_time(when) and (_may_switch(outline) or (when == sympy.oo and has_time(outline))):
            return through(1, self).expr.xreplace({t: when})
        return self.expr.xreplace({t: when})

    def __getitem__(self, index: int) -> Signal:
        return Signal(indexed(self.expr, index))

    def __add__(self, other: object) -> Signal:
        return Signal(self.expr + in_time(other))

    __radd__ = __add__

    def __sub__(self, other: object) -> Signal:
        return Signal(self.expr - in_time(other))

    def __rsub__(self, other: object) -> Signal:
        return Signal(in_time(other) - self.expr)

    def __mul__(self, scale: object) -> Signal:
        return Signal(self.expr * in_time(scale))

    __rmul__ = __mul__

    def __truediv__(self, scale: object) -> Signal:
        return Signal(self.expr / in_time(scale))

    def __neg__(self) -> Signal:
        return Signal(-self.expr)

    def __pos__(self) -> Signal:
        return self

    def _refuse(self, *_: object) -> NoReturn:
        raise _NotCalled(f"{self} is a signal, not a value: call it with a time, as in y(t) <= 1.05")

    # SymPy tries float() on what it does not know, so Abs(y) and Eq(y, 1) end here too.
    __le__ = __ge__ = __lt__ = __gt__ = __abs__ = __pow__ = __rtruediv__ = __float__ = _refuse

    def diff(self, *variables: object) -> Signal:
        """The signal's rate: u.diff(t), or u.diff(t, 2) for the second. A jump gives an impulse, at t = 0 too."""
        if others := names_in(sympy.Tuple(*variables)) - {"t"}:
            raise SpecError(f"{self} has a rate in t, and none in {min(others)}: write diff(t), or compare two reports")
        formula = self.expr.xreplace({x: sympy.S.Zero for x in self.expr.atoms(Sample) if has_time(x)})
        whole = through(1, self) if formula != 0 or _may_switch(self._outline()) else self
        return Signal(whole.expr.diff(*(unify_time(sympy.Tuple(*variables)) or [t])))

    def subs(self, *replacements: object) -> Signal:
        """The signal with symbols replaced, as by SymPy's `subs`."""
        return Signal(self.expr.subs(*replacements))

    def _outline(self) -> Expr:
        """The expression around its samples."""
        return self.expr.xreplace({x: sympy.Dummy() for x in self.expr.atoms(Sample)})

    def __repr__(self) -> str:
        bare = isinstance(self.expr, Sample) and self.expr.order == 0
        return str(sympy.sstr(self.expr.stream if bare else self.expr, full_prec=False))


@dataclass(frozen=True, repr=False)
class Run:
    """The loop's signals under one set of inputs, as `response` gives them."""

    y: Signal
    u: Signal
    e: Signal
    r: Signal
    d: Signal
    w: Signal
    n: Signal

    def subs(self, *replacements: object) -> Run:
        """The run with symbols in its inputs replaced, as by SymPy's `subs`."""
        return Run(*(signal.subs(*replacements) for signal in vars(self).values()))

    def __repr__(self) -> str:
        return repr(self.d).removesuffix(".d")


def response(*, r: object = 0, d: object = 0, w: object = 0, n: object = 0, name: str | None = None) -> Run:
    """The loop's signals y, u, e, r, d, w and n under these inputs.

    Parameters
    ----------
    r, d, w, n : number, expression or list
        The reference, the load, the output disturbance and the sensor noise. Each is a number (a step of that size),
        a formula in t, DiracDelta(t), a Laplace transform in s, or `bounded(size)`; or a list of those, with one
        entry for each channel.
    name : str, optional
        What the run is called in reports, in place of its inputs.

    Examples
    --------
    >>> response(d=sympy.sin(t)).y(t) <= 1
    response(d=sin(t)).y(t) <= 1
    >>> response(r=[1, 0], name="move").y[1](t) <= 0.2
    move.y[1](t) <= 0.2
    """
    if name is not None and not (isinstance(name, str) and name.strip()):
        raise SpecError(f'{name!r} cannot name a run: use text, as in name="move"')
    given = dict(zip(INPUTS, (r, d, w, n)))
    inputs = [_input(f"the input {port}", value) for port, value in given.items()]
    cause = "SymPy makes DiracDelta(t) 0 for a t that is declared positive: use tdsl's t"
    if all(x.is_Number and x.is_zero for value in inputs for x in (value if isinstance(value, Sequence) else [value])):
        raise SpecError(f"response has no input, so every signal is 0: give one, as in response(d=1). {cause}")
    if vanished := [port for port, value in given.items() if value is sympy.S.Zero]:
        warn(f"the input {vanished[0]} has come to 0 before tdsl saw it. {cause}")
    r, d, w, n = [sympy.Tuple(*value) if isinstance(value, Sequence) else value for value in inputs]
    warn_of_other_time(sympy.Tuple(r, d, w, n))
    return Run(*(_signal(Tap(Str(signal), r, d, w, n, BLANK, Str(name or ""))) for signal in "yuerdwn"))


def through(system: object, signal: Signal | Expr) -> Signal:
    """The signal G(s) x: a state, another output, or a filtered or delayed signal.

    Parameters
    ----------
    system : system
        G, with one input and one output. It may hold a delay, exp(-T*s).
    signal : signal or formula in t

    Examples
    --------
    >>> from tdsl import s
    >>> through(1 / (s + 2), u)(t) <= 3
    through(1/(s + 2), u)(t) <= 3
    """
    return _signal(Filtered(_single(system, "the filter of through"), in_time(signal)))


def in_time(value: object) -> Expr:
    """A signal, a formula or a number, as an expression in t."""
    return value.expr if isinstance(value, Signal) else as_expr(value, "a signal or a bound")


def _may_switch(outline: Expr) -> bool:
    return bool(outline.has(*_SWITCHES)) or any(not x.is_Dummy and x.name != "t" for x in outline.free_symbols)


def _signal(stream: Tap | Filtered) -> Signal:
    return Signal(Sample(stream, BLANK, t))


def _single(system: object, role: str) -> Expr:
    if (expr := as_system(system, role)).has(SystemMatrix):
        raise SpecError(f"{role} is a matrix: give one entry at a time, as in G[0, 1], and add the signals")
    return expr


def _input(role: str, value: Any) -> Basic | list[Basic]:
    is_array = hasattr(value, "shape") and not is_foreign(value) and sum(size > 1 for size in value.shape) == 1
    if not (is_array or isinstance(value, list | tuple | sympy.Tuple)) or _is_ratio(value):
        return _channel(role, value)
    entries = list(value.flat if is_array and not isinstance(value, sympy.MatrixBase) else value)
    if not entries:
        raise SpecError(f"{role} is empty: give a list with one entry for each channel")
    return [_channel(f"{role}[{k}]", entry) for k, entry in enumerate(entries)]


def _channel(role: str, value: object) -> Basic:
    if callable(value) and not isinstance(value, Expr) and not is_foreign(value):
        raise SpecError(f"{role} is {value!r}: give a number, a SymPy formula in t, or a Laplace transform in s")
    expr = _single(value, role)
    return Laplace(expr) if is_foreign(value) or _is_ratio(value) else expr


def _is_ratio(value: object) -> bool:
    """Whether it is (num, den), as coefficients or as polynomials in s, and not two channels."""
    if not isinstance(value, list | tuple | sympy.Tuple) or len(value) != 2 or any(map(is_foreign, value)):
        return False
    if lists := [side for side in value if is_sequence(side) or isinstance(side, sympy.Poly)]:
        return not any(map(_is_ratio, lists))
    formulas = sympy.Tuple(*(side for side in value if isinstance(side, Expr)))
    variables = [x for x in formulas.free_symbols if x.name == "s"]
    return bool(variables) and "t" not in names_in(formulas) and all(x.is_polynomial(*variables) for x in formulas)


_step = response(r=1)
y, u, e, r = _step.y, _step.u, _step.e, _step.r
