"""Expressions in t, read into signals."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection
from copy import copy
from dataclasses import dataclass, field, replace
from itertools import product

import sympy
from flint import fmpq
from sympy import Basic, Expr

from tdsl.algebra.errors import LimitExceeded, SpecError
from tdsl.algebra.numbers import ONE, ZERO
from tdsl.algebra.polynomials import S
from tdsl.algebra.rational import Rat
from tdsl.algebra.response import Excitation
from tdsl.language.constants import Constants, MissingValue
from tdsl.language.formulas import Formula, read_formula
from tdsl.language.inputs import linear_parts, read_input
from tdsl.language.joints import has_joints, has_kinks, kink_choices
from tdsl.language.maps import SystemNode
from tdsl.language.models.transfers import read_transfer
from tdsl.language.nodes import Bounded, Filtered, Laplace, Measured, Sample, Tap, has_time
from tdsl.language.ports import SINGLE, channel_of, input_channels
from tdsl.language.respond import driven, merged, one_limit, passed, scaled
from tdsl.language.spec import Signal, Sum, Term, Unknown, Value, WorstPeak, single
from tdsl.language.symbols import is_named, names_in
from tdsl.system.loop import Channel, Shape

MAX_BRANCHES = 256
"""The most affine cases that the Abs and Max in one relation may expand to."""


@dataclass(frozen=True)
class _Arbitrary(Unknown):
    """Marks the impulse response from one bounded input. It never leaves this module."""

    size: Sum = Sum()
    origin: tuple[object, ...] = ()


@dataclass(frozen=True)
class _Branch:
    """Signals of the loop, plus formulas that each have a factor, plus a number that is not affine."""

    live: Signal = ()
    known: tuple[tuple[Unknown | Value | None, Formula], ...] = ()
    level: Sum = field(default_factory=Sum)

    def __add__(self, other: _Branch) -> _Branch:
        return _Branch(self.live + other.live, self.known + other.known, self.level + other.level)


class Signals(ABC):
    """Reads expressions about a loop of that shape, in which the symbols named in `unknowns` are free."""

    def __init__(self, constants: Constants, unknowns: Collection[str], shape: Shape = SINGLE) -> None:
        self.constants, self.unknowns, self.shape = constants, unknowns, shape
        constants.unknowns = unknowns
        self._inputs: dict[Basic, Signal] = {}
        self._owner = self

    @abstractmethod
    def scalar(self, expr: Expr) -> Sum:
        """An expression that does not vary with t."""

    def signal(self, expr: Expr) -> Signal:
        """An affine expression, for all t."""
        return _definite(self._affine(expr), expr)

    def worst_case(self, expr: Expr) -> tuple[Signal, Sum]:
        """The same under the ordinary inputs alone, and the most that the bounded ones add to it or take from it."""
        return _split(self._affine(expr))

    def branches(self, expr: Expr, anchor: fmpq) -> list[tuple[Signal, Sum]]:
        """Pairs (x, level), such that the concave expression is at worst the least x - level, for t >= anchor."""
        found = [(_split(_signal(form, anchor)), form.level) for form in self._forms(expr, ONE, anchor)]
        return [(signal, spread + level * -1) for (signal, spread), level in found]

    def roundings(self, expr: Expr, anchor: fmpq) -> int:
        """How many constants, its inputs' aside, have to be rounded to write the expression in the time t - anchor."""
        trial = copy(self)
        trial.constants = copy(self.constants)
        trial.constants.rounded = {}
        trial.branches(expr, anchor)
        return len(trial.constants.rounded)

    def value(self, sample: Sample) -> Value:
        return Value(_definite(self._sampled(sample), sample), self.time(sample.time, str(sample)))

    def time(self, expr: Expr, place: str) -> fmpq | None:
        """A time from 0 on; None for oo."""
        if names_in(expr) & {*self.unknowns}:
            raise SpecError(f"the time in {place} is an unknown: give it a value, or minimise settling_time instead")
        time = None if expr == sympy.oo else self.constants.number(expr)
        if time is not None and time < 0:
            raise SpecError(f"{place} is at a negative time, when the loop is at rest: use a time from 0 on")
        return time

    def filtered(self, signal: Signal, system: Expr, role: str) -> Signal:
        """The signal, passed through a filter or a weight."""
        return passed(signal, read_transfer(system, self.constants, role))

    def input(self, value: Basic, role: str) -> Signal:
        """The input to one channel, as known terms. An unknown may scale a part of it."""
        is_transform = isinstance(value, Laplace)
        expr = value.args[0] if is_transform else value
        if is_transform and "t" in names_in(expr):
            raise SpecError(f"{role} is {expr}, in both s and t: give a formula in t or a Laplace transform in s")
        terms: Signal = ()
        for key, part in linear_parts(expr, self.unknowns, role).items():
            if isinstance(key, Bounded):
                shaping, scale = sympy.sift(sympy.Mul.make_args(part), lambda x: "s" in names_in(x), binary=True)
                size = self.scalar(abs(sympy.Mul(*scale, key.args[0])))
                factor: Unknown | None = _Arbitrary(str(key), size, (key,))
                own = self._transform(sympy.Mul(*shaping), role)
            else:
                factor = None if key is None else Unknown(key.name)
                own = self._transform(part, role) if is_transform else self._formula(part, role)
            terms += tuple(replace(term, factor=factor) for term in own)
        return terms

    def varies(self, expr: Basic) -> bool:
        """Whether the expression depends on the controller or on an unknown."""
        if isinstance(expr, Sample | Measured | SystemNode | sympy.Integral):
            return True
        if isinstance(expr, sympy.Limit | sympy.Sum | sympy.Product):
            raise SpecError(f"{expr} is not evaluated: write it out, and a final value as y(oo)")
        if isinstance(expr, Bounded):
            raise SpecError(f"{expr} is an input: put it in a run, as in peak(response(d={expr}).y)")
        if expr.is_Symbol and expr.name not in ("s", "t") and expr.name not in self.unknowns:
            raise MissingValue(
                f"the symbol {expr} has no value and is not in the objective: give it one with "
                f"parameters={{{expr}: ...}}, or solve for it with minimize={expr}"
            )
        return (expr.is_Symbol and expr.name in self.unknowns) or any([self.varies(arg) for arg in expr.args])  # noqa: C419

    def _transform(self, expr: Expr, role: str) -> Signal:
        return driven(read_transfer(expr, self.constants, role))

    def _formula(self, expr: Expr, role: str) -> Signal:
        return tuple(Term(None, Rat(1), excitation) for excitation in read_input(expr, role, self.constants))

    def _affine(self, expr: Expr) -> Signal:
        addends, formulas = sympy.sift(sympy.Add.make_args(expr), self.varies, binary=True)
        terms = self._formula(sympy.Add(*formulas, evaluate=False), "a formula")  # as one, so that its waves cancel
        total = _Branch()
        for addend in addends:
            switches = has_joints(addend, self.constants)
            if has_kinks(addend):
                raise SpecError(f"{addend} is not affine, as a signal must be: apply Abs or Max outside the measure")
            if switches and not addend.has(Sample):
                terms += self.input(addend, "a formula")
                continue
            if switches:
                raise SpecError(f"{addend} switches a signal on or off: bound it with during, or give Integral limits")
            (form,) = self._forms(addend, ONE, ZERO)
            if form.level.terms:
                raise not_affine(addend)
            total += form
        return merged(terms + _signal(total, ZERO))

    def _forms(self, expr: Expr, scale: fmpq, anchor: fmpq) -> list[_Branch]:
        """The forms whose least is scale · expr."""
        if not self.varies(expr) and not has_kinks(expr):
            return [_Branch(known=((None, read_formula(expr, anchor, self.constants) * Formula.of(scale)),))]
        if isinstance(expr, Sample) and has_time(expr):
            if not is_named(expr.time, "t"):
                raise SpecError(
                    f"{expr} shifts or scales time: write the signal at t and move the window or bound, or delay it "
                    "with through(exp(-T*s), x)"
                )
            return [_Branch(scaled(self._sampled(expr), scale))]
        if isinstance(expr, Sample) or expr.is_Symbol:
            factor = self.value(expr) if isinstance(expr, Sample) else Unknown(expr.name)
            return [_Branch(known=((factor, Formula.of(scale)),))]
        if expr.is_Add:
            forms = [_Branch()]
            for arg in expr.args:
                forms = [first + second for first, second in product(forms, self._forms(arg, scale, anchor))]
                if len(forms) > MAX_BRANCHES:
                    raise LimitExceeded(f"{expr} has over {MAX_BRANCHES} cases of Abs and Max: bound its terms apart")
            return forms
        if expr.is_Mul:
            return self._product_forms(expr, scale, anchor)
        is_kink = isinstance(expr, sympy.Abs | sympy.Max | sympy.Min)
        if is_kink and (scale > 0) == isinstance(expr, sympy.Min) and not expr.has(SystemNode):
            return [form for choice in kink_choices(expr) for form in self._forms(choice, scale, anchor)]
        if not has_time(expr):
            return [self._level(expr, scale)]
        if is_kink and (scale > 0) != isinstance(expr, sympy.Min):
            raise SpecError(
                f"{expr} is not convex here: in a relation in t, Abs and Max may only be bounded from above, and Min "
                "from below. For a bound that changes its formula, use Piecewise"
            )
        raise not_affine(expr)

    def _level(self, expr: Expr, scale: fmpq) -> _Branch:
        total = self.scalar(expr) * scale
        return _Branch(known=((None, Formula.of(total.constant)),), level=Sum(ZERO, total.terms))

    def _product_forms(self, expr: Expr, scale: fmpq, anchor: fmpq) -> list[_Branch]:
        variable, others = sympy.sift(expr.args, lambda arg: self.varies(arg) or has_kinks(arg), binary=True)
        fixed = sympy.Mul(*others)
        if len(variable) > 1:
            return [self._scaled_by_unknown(expr, scale, anchor) if has_time(expr) else self._level(expr, scale)]
        weight = read_formula(fixed, anchor, self.constants)
        number = weight.polynomial()
        if number is not None and number.degree() <= 0:
            return self._forms(variable[0], scale * number[0], anchor) if number[0] else [_Branch()]
        form, *rest = self._forms(variable[0], scale, anchor)
        if rest or form.live:
            raise SpecError(f"{expr} weights a signal by a function of t: move {fixed} to the bound's side")
        if form.level.terms:
            raise not_affine(expr)
        return [_Branch(known=tuple((factor, formula * weight) for factor, formula in form.known))]

    def _scaled_by_unknown(self, expr: Expr, scale: fmpq, anchor: fmpq) -> _Branch:
        symbol = next((arg for arg in expr.args if arg.is_Symbol and arg.name in self.unknowns), None)
        if symbol is None or has_kinks(expr):
            raise not_affine(expr)
        (form,) = self._forms(sympy.Mul(*(arg for arg in expr.args if arg != symbol)), scale, anchor)
        if form.level.terms or any(term.factor for term in form.live) or any(factor for factor, _ in form.known):
            raise not_affine(expr)
        factor = Unknown(symbol.name)
        return _Branch(tuple(replace(x, factor=factor) for x in form.live), tuple((factor, f) for _, f in form.known))

    def _sampled(self, sample: Sample) -> Signal:
        stream = sample.stream
        if isinstance(stream, Filtered):
            signal = self.filtered(self._affine(stream.args[1]), stream.args[0], "a filter")
        else:
            signal = self._tapped(stream)
        return scaled(signal, Rat(S**sample.order)) if sample.order else signal

    def _tapped(self, tap: Tap) -> Signal:
        name, row, terms = tap.signal, channel_of(tap, self.shape), []
        for source, column, value in input_channels(tap, self.shape):
            if value not in self._inputs:
                self._inputs[value] = self._owner.input(value, f"the input {source}")
            for term in self._inputs[value]:
                if isinstance(term.factor, _Arbitrary):
                    origin = (*term.factor.origin, tap.args[1:5], tap.run, source, column)
                    term = replace(term, factor=replace(term.factor, origin=origin))
                if row == column and (name == source or (name, source) == ("e", "r")):
                    terms.append(term)
                if name in "yue":
                    channel = Channel("u" if name == "u" else "y", source, row, column)
                    terms.append(replace(term, channel=channel, gain=-term.gain if name == "e" else term.gain))
        return tuple(terms)


def not_affine(expr: Expr) -> SpecError:
    if isinstance(expr, SystemNode):
        return SpecError(f"{expr} is a transfer function: bound its norm, as in hinf(S(s)) <= 2, or Abs(S(I*w))")
    if isinstance(expr, sympy.Derivative):
        return SpecError(f"{expr} is not evaluated: write a rate as u(t).diff(t)")
    return SpecError(
        f"{expr} is not affine in the signals and unknowns: they may be added, scaled by numbers, and put in Abs or "
        "Max. Bound each factor by itself, and write Abs(x) <= c for x**2 <= c**2"
    )


def _signal(form: _Branch, anchor: fmpq) -> Signal:
    formulas: dict[Unknown | Value | None, Formula] = {}
    for factor, formula in form.known:
        formulas[factor] = formulas[factor] + formula if factor in formulas else formula
    values = {x: f.polynomial() for x, f in formulas.items() if isinstance(x, Value)}
    levels = {x: poly[0] for x, poly in values.items() if poly is not None and poly.degree() == 0}
    limit = one_limit(Sum(ZERO, tuple((weight, x) for x, weight in levels.items())))
    parts = [(x, f) for x, f in formulas.items() if x not in levels]
    parts += [(x, Formula.of(weight)) for weight, x in limit.terms if isinstance(x, Value)]
    known = [Term(None, Rat(1), Excitation(f.transform(), anchor), factor) for factor, f in parts if f.weights]
    return merged((*form.live, *known))


def _split(signal: Signal) -> tuple[Signal, Sum]:
    groups: dict[_Arbitrary, list[Term]] = {}
    for term in signal:
        if isinstance(term.factor, _Arbitrary):
            groups.setdefault(term.factor, []).append(replace(term, factor=None))
    spread = sum((x.size.times(single(WorstPeak(tuple(terms), x.name))) for x, terms in groups.items()), Sum())
    return tuple(term for term in signal if not isinstance(term.factor, _Arbitrary)), spread


def _definite(signal: Signal, expr: Expr) -> Signal:
    if any(isinstance(term.factor, _Arbitrary) for term in signal):
        raise SpecError(
            f"{expr} has no one value, since an input is only bounded: bound its peak, or bound it in a relation in t"
        )
    return signal
