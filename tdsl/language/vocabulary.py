"""The words that requirements are written in."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import sympy
from sympy import Expr
from sympy.core.symbol import Str
from sympy.logic.boolalg import Boolean

from tdsl.algebra.errors import SpecError
from tdsl.language.constants import as_expr
from tdsl.language.nodes import (
    INPUTS,
    Between,
    During,
    Filtered,
    LoopMap,
    Measured,
    Sample,
    Tap,
    bind,
    has_time,
    in_terms_of,
    is_named,
    s,
    t,
    unify_time,
)
from tdsl.language.systems import is_foreign, system_expr


class _NotCalled(SpecError, sympy.SympifyError):
    """A signal stands where a value should. SymPy's operators catch this kind, and hand over to the signal's own."""

    def __init__(self, message: str) -> None:
        ValueError.__init__(self, message)

    def __str__(self) -> str:
        return str(self.args[0])


@dataclass(frozen=True, repr=False)
class Signal:
    """A function of time. Call it for its value: y(t), y(0), y(2.5), y(oo). Signals add and scale."""

    expr: Expr

    __array_ufunc__ = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "expr", unify_time(self.expr))

    def __call__(self, time: Any) -> Expr:
        when = as_expr(time, f"the time in {self}({time})")
        if not isinstance(self.expr, Sample) and not has_time(when):
            known = self.expr.xreplace({x: sympy.Dummy() for x in self.expr.atoms(Sample)})
            if has_time(known) and (when == sympy.oo or known.has(sympy.Heaviside, sympy.Piecewise)):
                return through(1, self)(when)  # a limit, which substitution would not take
        return self.expr.xreplace({t: when})

    def __add__(self, other: Any) -> Signal:
        return Signal(self.expr + _in_time(other))

    __radd__ = __add__

    def __sub__(self, other: Any) -> Signal:
        return Signal(self.expr - _in_time(other))

    def __rsub__(self, other: Any) -> Signal:
        return Signal(_in_time(other) - self.expr)

    def __mul__(self, scale: Any) -> Signal:
        return Signal(self.expr * _in_time(scale))

    __rmul__ = __mul__

    def __truediv__(self, scale: Any) -> Signal:
        return Signal(self.expr / _in_time(scale))

    def __neg__(self) -> Signal:
        return Signal(-self.expr)

    def __pos__(self) -> Signal:
        return self

    def _refuse(self, *_: Any) -> Any:
        raise _NotCalled(f"{self} is a signal, not a value: call it with a time, as in y(t) <= 1.05")

    # SymPy tries float() on what it does not know, so Abs(y) and Eq(y, 1) end here too.
    __le__ = __ge__ = __lt__ = __gt__ = __abs__ = __pow__ = __rtruediv__ = __float__ = _refuse

    def diff(self, *variables: Any) -> Signal:
        """The signal's rate: u.diff(t), or u.diff(t, 2) for the second."""
        return Signal(self.expr.diff(*in_terms_of(t, variables)))

    def subs(self, *replacements: Any) -> Signal:
        """The signal with symbols replaced, as by SymPy's `subs`."""
        return Signal(self.expr.subs(*replacements))

    def __repr__(self) -> str:
        bare = isinstance(self.expr, Sample) and self.expr.order == 0
        return sympy.sstr(self.expr.stream if bare else self.expr, full_prec=False)


@dataclass(frozen=True, repr=False)
class Run:
    """The loop's signals under one set of inputs."""

    y: Signal
    u: Signal
    e: Signal
    r: Signal
    d: Signal
    w: Signal
    n: Signal

    def subs(self, *replacements: Any) -> Run:
        """The run with symbols in its inputs replaced, as by SymPy's `subs`."""
        return Run(*(signal.subs(*replacements) for signal in vars(self).values()))

    def __repr__(self) -> str:
        return repr(self.d).removesuffix(".d")


def response(*, r: Any = 0, d: Any = 0, w: Any = 0, n: Any = 0) -> Run:
    """The loop's response to a reference r, a load d, an output disturbance w and sensor noise n.

    Each is a number (a step of that size), a formula in t, DiracDelta(t), or a Laplace transform in s.
    """
    inputs = [bind(_input(name, value)) for name, value in zip(INPUTS, (r, d, w, n))]
    if all(value.is_Number and value.is_zero for value in inputs):
        raise SpecError(
            "response has no input, so every signal is 0: give one, as in response(d=1). SymPy makes DiracDelta(t) 0 "
            "for a t that is declared positive: use tdsl's t"
        )
    return Run(*(_signal(Tap(Str(name), *inputs)) for name in "yuerdwn"))


def through(system: Any, signal: Signal | Expr) -> Signal:
    """The signal G(s) x: a state, another output or a filtered signal."""
    return _signal(Filtered(bind(system_expr(system, "the filter of through")), bind(_in_time(signal))))


def between(low: Any, x: Any, high: Any) -> Boolean:
    """low <= x <= high, which Python cannot chain for SymPy."""
    return Between(*(_in_time(side) for side in (low, x, high)))


def during(start: Any, stop: Any, *constraints: Any) -> Boolean:
    """The constraints, only for start <= t <= stop. `stop` may be oo."""
    inner = list(flatten(constraints))
    if not inner:
        raise SpecError(f"during({start}, {stop}) holds no constraint: write during(start, stop, y(t) <= 1)")
    return During(as_expr(start, "the start of during"), as_expr(stop, "the stop of during"), *inner)


def overshoot(signal: Signal | Expr) -> Expr:
    """How far the signal passes its final value, in percent of that value."""
    return _measure("overshoot", signal)


def undershoot(signal: Signal | Expr) -> Expr:
    """How far the signal goes the wrong way, in percent of its final value."""
    return _measure("undershoot", signal)


def settling_time(signal: Signal | Expr, band: Any = 0.02, *, within: Any = None) -> Expr:
    """The time after which the signal stays near its final value: by the fraction `band`, or the amount `within`."""
    if within is None:
        return _measure("settling_time", signal, band)
    if as_expr(band, "the band of settling_time") != sympy.Float(0.02):
        raise SpecError("settling_time got both band and within: give a fraction (band) or an amount (within)")
    return _measure("settling_within", signal, within)


def rise_time(signal: Signal | Expr, limits: Any = (0.1, 0.9)) -> Expr:
    """The time between the first crossings of two fractions of the final value."""
    fractions = list(limits) if isinstance(limits, Iterable) else []
    if len(fractions) != 2:
        raise SpecError(f"rise_time got limits={limits}: give two fractions, such as limits=(0.1, 0.9)")
    return _measure("rise_time", signal, *fractions)


def peak(signal: Signal | Expr) -> Expr:
    """The supremum of the signal's absolute value."""
    return _measure("peak", signal)


def mode_energy(signal: Signal | Expr, pole: Any) -> Expr:
    """a² + b², where a + jb is the signal's residue at the pole."""
    return _measure("mode_energy", signal, pole)


def hinf(system: Expr) -> Expr:
    """The H∞ norm of a weighted closed-loop map, such as hinf(W * S(s))."""
    return _norm("hinf", system)


def h2(system: Expr) -> Expr:
    """The H2 norm of a weighted closed-loop map, such as h2(W * PS(s))."""
    return _norm("h2", system)


@dataclass(frozen=True, repr=False)
class ClosedLoopMap:
    """S = 1/(1 + PC), T = PC/(1 + PC), CS or PS. Call it with s."""

    name: str

    def __call__(self, variable: Any) -> Expr:
        if not is_named(variable, "s"):
            raise SpecError(f"{self.name}({variable}): a closed-loop map is a function of s, so write {self.name}(s)")
        return LoopMap(Str(self.name))

    def _sympy_(self) -> Expr:
        return self(s)

    def __mul__(self, weight: Any) -> Expr:
        return self(s) * weight

    __rmul__ = __mul__

    def __truediv__(self, weight: Any) -> Expr:
        return self(s) / weight

    def __le__(self, other: Any) -> Any:
        raise SpecError(f"{self} is a transfer function: bound its norm, as in hinf({self}(s)) <= 2")

    __ge__ = __lt__ = __gt__ = __le__

    def __repr__(self) -> str:
        return self.name


def flatten(constraints: Any) -> Iterator[Boolean]:
    """The constraints in nested lists, one by one."""
    if isinstance(constraints, bool) or type(constraints).__name__ in ("bool", "bool_"):
        raise SpecError(
            f"a constraint is Python's {constraints}, which is what == and != give: write Eq(y(oo), 1), not y(oo) == 1"
        )
    if isinstance(constraints, Boolean) and not isinstance(constraints, Expr):
        yield constraints
    elif isinstance(constraints, Iterable) and not isinstance(constraints, str | bytes | dict):
        # A set's order changes from one process to the next, and the checks are reported in order.
        for constraint in sorted(constraints, key=str) if isinstance(constraints, set | frozenset) else constraints:
            yield from flatten(constraint)
    else:
        raise SpecError(f"{constraints!r} is not a constraint: write a relation, such as y(t) <= 1.05")


def _input(name: str, value: Any) -> Expr:
    if callable(value) and not isinstance(value, Expr) and not is_foreign(value):
        raise SpecError(
            f"the input {name} is {value!r}: give a number, a SymPy formula in t, or a Laplace transform in s"
        )
    return system_expr(value, f"the input {name}")


def _signal(stream: Tap | Filtered) -> Signal:
    return Signal(Sample(stream, Str(""), t))


def _in_time(value: Any) -> Expr:
    return value.expr if isinstance(value, Signal) else as_expr(value, "a signal or a bound")


def _measure(kind: str, signal: Any, *options: Any) -> Expr:
    subject = _in_time(signal)
    if not (has_time(subject) and subject.has(Sample)):
        raise SpecError(f"{kind}({subject}) measures no signal: give it one, such as y or response(d=1).y")
    return Measured(Str(kind), bind(subject), *(as_expr(option, f"an option of {kind}") for option in options))


def _norm(kind: str, system: Any) -> Expr:
    subject = system_expr(system, f"the map in {kind}")
    if not subject.has(LoopMap):
        raise SpecError(
            f"{kind}({subject}) holds no closed-loop map: use S(s), T(s), CS(s) or PS(s), imported from tdsl "
            "(sympy.S(s) is just s)"
        )
    return Measured(Str(kind), bind(subject))


_step = response(r=1)
y, u, e, r = _step.y, _step.u, _step.e, _step.r
S, T, CS, PS = (ClosedLoopMap(name) for name in ("S", "T", "CS", "PS"))
