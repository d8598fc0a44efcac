"""Expressions of the language, read into signals and sums."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import product

import sympy
from flint import fmpq
from sympy import Expr

from tdsl.algebra.errors import LimitExceeded, SpecError
from tdsl.algebra.numbers import ONE, ZERO
from tdsl.algebra.polynomials import S
from tdsl.algebra.rational import Rat
from tdsl.algebra.response import Burst
from tdsl.language import spec
from tdsl.language.constants import MAX_DEGREE, Constants, MissingValue, is_integer_power
from tdsl.language.formulas import Formula, read_formula
from tdsl.language.joints import has_joints, has_kinks, kink_choices, read_input, spans
from tdsl.language.nodes import Filtered, LoopMap, Measured, Sample, Tap, has_time, is_named
from tdsl.language.respond import closed_loop, scaled
from tdsl.language.spec import Signal, Sum, Term, Unknown, Value, single
from tdsl.language.squares import Squares, as_written, completed
from tdsl.system.loop import Channel

MAX_BRANCHES = 256
"""The most affine cases that the Abs and Max in one relation may expand to."""

MAPS = {"S": ("yw", 1), "T": ("yn", -1), "CS": ("un", -1), "PS": ("yd", 1)}
"""Each closed-loop map, as a channel and a sign."""


@dataclass(frozen=True)
class _Form:
    """Signals of the loop, plus formulas that each have a factor."""

    live: Signal = ()
    known: tuple[tuple[Unknown | Value | None, Formula], ...] = ()

    def __add__(self, other: "_Form") -> "_Form":
        return _Form(self.live + other.live, self.known + other.known)


class Expressions:
    """Reads expressions in which the symbols named in `unknowns` are free."""

    def __init__(self, constants: Constants, unknowns: Collection[str]) -> None:
        self.constants, self.unknowns = constants, unknowns
        constants.unknowns = unknowns
        self._inputs: dict[Expr, list[Burst]] = {}
        self._owner = self

    def roundings(self, expr: Expr, anchor: fmpq) -> int:
        """How many constants, its inputs' aside, have to be rounded to write the expression in the time t - anchor."""
        trial = Expressions(Constants(), self.unknowns)
        trial._owner, trial.constants.joints = self, self.constants.joints
        trial.branches(expr, anchor)
        return len(trial.constants.rounded)

    # Functions of time

    def branches(self, expr: Expr, anchor: fmpq) -> list[Signal]:
        """The signals whose least is the concave expression, for t >= anchor."""
        return [_signal(form, anchor) for form in self._forms(expr, ONE, anchor)]

    def signal(self, expr: Expr) -> Signal:
        """An affine expression, for all t."""
        terms: list[Term] = []
        for addend in sympy.Add.make_args(expr):
            switches = has_joints(addend, self.constants)
            if switches and not self._varies(addend):
                terms += [Term(None, Rat(1), burst) for burst in read_input(addend, "a formula", self.constants)]
                continue
            if has_kinks(addend):
                raise SpecError(f"{addend} is not affine, as a signal must be: apply Abs or Max outside the measure")
            if switches:
                raise SpecError(
                    f"{addend} switches a signal or an unknown on or off: bound it with during, or give Integral limits"
                )
            terms += self.branches(addend, ZERO)[0]
        return _merged(terms)

    def _varies(self, expr: Expr) -> bool:
        """Whether the expression depends on the controller or on an unknown."""
        if isinstance(expr, Sample | Measured | LoopMap | sympy.Integral):
            return True
        if expr.is_Symbol and expr.name not in ("s", "t") and expr.name not in self.unknowns:
            raise MissingValue(
                f"the symbol {expr} has no value and is not in the objective: give it one with "
                f"parameters={{{expr}: ...}}, or solve for it with minimize={expr}"
            )
        return (expr.is_Symbol and expr.name in self.unknowns) or any([self._varies(arg) for arg in expr.args])  # noqa: C419

    def _forms(self, expr: Expr, scale: fmpq, anchor: fmpq) -> list[_Form]:
        """The forms whose least is scale · expr."""
        if not self._varies(expr) and not has_kinks(expr):
            return [_Form(known=((None, read_formula(expr, anchor, self.constants) * Formula.of(scale)),))]
        if isinstance(expr, Sample) and has_time(expr):
            if not is_named(expr.time, "t"):
                raise SpecError(f"{expr} shifts or scales time: write the signal at t, and move the window or bound")
            return [_Form(scaled(self._sampled(expr), scale))]
        if isinstance(expr, Sample) or expr.is_Symbol:
            factor = self._value(expr) if isinstance(expr, Sample) else Unknown(expr.name)
            return [_Form(known=((factor, Formula.of(scale)),))]
        if expr.is_Add:
            forms = [_Form()]
            for arg in expr.args:
                forms = [first + second for first, second in product(forms, self._forms(arg, scale, anchor))]
                if len(forms) > MAX_BRANCHES:
                    raise LimitExceeded(f"{expr} has over {MAX_BRANCHES} cases of Abs and Max: bound its terms apart")
            return forms
        if expr.is_Mul:
            return self._product_forms(expr, scale, anchor)
        if isinstance(expr, sympy.Abs | sympy.Max | sympy.Min):
            if (scale > 0) != isinstance(expr, sympy.Min):
                raise not_convex(expr)
            return [form for choice in kink_choices(expr) for form in self._forms(choice, scale, anchor)]
        if isinstance(expr, Measured | sympy.Integral):
            raise SpecError(f"{expr} is a measure, in a relation that varies with t: bound it in a relation of its own")
        raise _not_affine(expr)

    def _product_forms(self, expr: Expr, scale: fmpq, anchor: fmpq) -> list[_Form]:
        variable, fixed = self._split_product(expr)
        weight = read_formula(fixed, anchor, self.constants)
        number = weight.polynomial()
        if number is not None and number.degree() <= 0:
            return self._forms(variable, scale * number[0], anchor) if number[0] else [_Form()]
        form, *others = self._forms(variable, scale, anchor)
        if others or form.live:
            raise SpecError(f"{expr} weights a signal by a function of t: move {fixed} to the bound's side")
        return [_Form(known=tuple((factor, formula * weight) for factor, formula in form.known))]

    def _split_product(self, expr: Expr) -> tuple[Expr, Expr]:
        """The one factor that varies, and the product of the others."""
        variable, fixed = sympy.sift(expr.args, lambda arg: self._varies(arg) or has_kinks(arg), binary=True)
        if len(variable) > 1:
            raise _not_affine(expr)
        return variable[0], sympy.Mul(*fixed)

    def _sampled(self, sample: Sample) -> Signal:
        stream = sample.stream
        if isinstance(stream, Filtered):
            signal = scaled(self.signal(stream.args[1]), self.constants.rational(stream.args[0], "a filter"))
        else:
            signal = self._tapped(stream)
        if sample.order > MAX_DEGREE:
            raise LimitExceeded(f"a derivative of order {sample.order} is past the limit of {MAX_DEGREE}")
        return scaled(signal, Rat(S**sample.order)) if sample.order else signal

    def _tapped(self, tap: Tap) -> Signal:
        name, terms = tap.args[0].name, []
        for source, value in tap.inputs().items():
            if any(x.name in self.unknowns for x in value.atoms(sympy.Symbol)):
                raise SpecError(f"the input {source}={value} holds an unknown, which is not convex: give it a value")
            for burst in self._owner._bursts(source, value):
                if name == source or (name, source) == ("e", "r"):
                    terms.append(Term(None, Rat(1), burst))
                if name in "yue":
                    terms.append(
                        Term(Channel("u" if name == "u" else "y", source), Rat(-1 if name == "e" else 1), burst)
                    )
        return tuple(terms)

    def _bursts(self, source: str, value: Expr) -> list[Burst]:
        if value not in self._inputs:
            self._inputs[value] = read_input(value, f"the input {source}", self.constants)
        return self._inputs[value]

    # Numbers

    def scalar(self, expr: Expr) -> Sum:
        """An expression that does not vary with t."""
        if not self._varies(expr):
            return Sum(self.constants.number(expr))
        if expr.is_Add:
            return sum((self.scalar(arg) for arg in expr.args), Sum())
        if expr.is_Mul:
            variable, fixed = self._split_product(expr)
            return self.scalar(variable) * self.constants.number(fixed)
        if isinstance(expr, sympy.Min):
            return single(spec.Largest(tuple(self.scalar(arg) * -1 for arg in expr.args))) * -1
        if isinstance(expr, sympy.Integral):
            return self._integral(expr)
        return self._measure(expr) if isinstance(expr, Measured) else single(self._atom(expr))

    def _atom(self, expr: Expr) -> spec.Atom:
        if expr.is_Symbol:
            return Unknown(expr.name)
        if isinstance(expr, Sample):
            return self._value(expr)
        if isinstance(expr, sympy.Abs):
            inner = self.scalar(expr.args[0])
            return spec.Largest((inner, inner * -1))
        if isinstance(expr, sympy.Max):
            return spec.Largest(tuple(self.scalar(arg) for arg in expr.args))
        if is_integer_power(expr) and int(expr.exp) == 2:
            return spec.Square(self.scalar(expr.base.args[0] if isinstance(expr.base, sympy.Abs) else expr.base))
        raise _not_affine(expr)

    def _value(self, sample: Sample) -> Value:
        return Value(self._sampled(sample), self.time(sample.time, str(sample)))

    def time(self, expr: Expr, place: str) -> fmpq | None:
        """A time from 0 on; None for oo."""
        if any(x.name in self.unknowns for x in expr.atoms(sympy.Symbol)):
            raise SpecError(f"the time in {place} is an unknown: give it a value, or minimise settling_time instead")
        time = None if expr == sympy.oo else self.constants.number(expr)
        if time is not None and time < 0:
            raise SpecError(f"{place} is at a negative time, when the loop is at rest: use a time from 0 on")
        return time

    def _measure(self, expr: Measured) -> Sum:
        kind, subject, options, label = expr.kind, expr.args[1], expr.args[2:], sympy.sstr(expr, full_prec=False)
        if kind in ("hinf", "h2"):
            system = self._map(subject)
            return single(spec.PeakGain(((system,),), label=label) if kind == "hinf" else spec.RmsGain(system, label))
        if kind == "peak" and isinstance(subject, sympy.Abs):
            subject = subject.args[0]
        signal = self.signal(subject)
        if kind == "mode_energy":
            if any(term.burst.start or term.burst.stop is not None for term in signal):
                raise SpecError(f"{label}: a signal in pieces has no single residue, so use an input without joints")
            re, im = self.constants.complex_number(options[0])
            return single(spec.Residue(signal, (re, abs(im)), label))
        numbers = [self.constants.number(option) for option in options]
        if kind == "rise_time":
            if not 0 <= numbers[0] < numbers[1] <= 1:
                raise SpecError(f"{label}: the limits are fractions of the final value, with 0 <= low < high <= 1")
            return single(spec.Transit(signal, numbers[0], numbers[1], label))
        if kind in ("settling_time", "settling_within"):
            relative = kind == "settling_time"
            if numbers[0] <= 0 or (relative and numbers[0] >= 1):
                raise SpecError(f"{label}: give a positive amount as within, or a band between 0 and 1 (0.02 is 2%)")
            return single(spec.LastExit(signal, numbers[0], relative, label))
        if kind == "peak":
            return single(spec.Excursion(signal, (1, -1), label=label))
        side, level = (1, ONE) if kind == "overshoot" else (-1, ZERO)
        return single(spec.Excursion(signal, (side,), level, True, label)) * 100

    def _map(self, expr: Expr) -> Signal:
        """The impulse response of a sum of weighted closed-loop maps and known systems."""
        if isinstance(expr, LoopMap):
            channel, sign = MAPS[expr.args[0].name]
            return closed_loop(channel, Rat(sign))
        if not expr.has(LoopMap):
            return (Term(None, self.constants.rational(expr, "a weight"), Burst(Rat(1))),)
        if expr.is_Add:
            return _merged([term for arg in expr.args for term in self._map(arg)])
        maps, weights = sympy.sift(expr.args, lambda arg: arg.has(LoopMap), binary=True)
        if not expr.is_Mul or len(maps) > 1:
            raise SpecError(f"{expr} is not affine in the closed-loop maps: weight one by a rational function of s")
        if any(x.name in self.unknowns for x in expr.atoms(sympy.Symbol)):
            raise SpecError(f"the weight in {expr} holds an unknown: move it out of the norm, as in hinf(...) <= g")
        return scaled(self._map(maps[0]), self.constants.rational(sympy.Mul(*weights), "a weight"))

    def _integral(self, expr: sympy.Integral) -> Sum:
        limits = expr.limits[0]
        if len(expr.limits) > 1 or len(limits) != 3 or not is_named(limits[0], "t"):
            raise SpecError(f"{expr} is not a definite integral over t: write Integral(e(t)**2, (t, 0, oo))")
        start, stop = (self.time(limit, str(expr)) for limit in limits[1:])
        if start is None or (stop is not None and stop < start):
            raise SpecError(f"{expr} ends before it starts: swap its limits")
        if (squares := as_written(expr.function)) is not None:
            return self._energies(squares, start, stop, expr)
        total = Sum()  # SymPy moves a Piecewise out of a square, and the squares may have been multiplied out
        for left, right, integrand in spans(expr.function, start, stop, self.constants):
            total += self._energies(as_written(integrand) or completed(integrand), left, right, expr)
        return total

    def _energies(self, squares: Squares | None, start: fmpq, stop: fmpq | None, integral: Expr) -> Sum:
        if squares is None:
            raise SpecError(f"{integral} is not a quadratic cost: integrate a weighted sum of squares, such as e(t)**2")
        label = sympy.sstr(integral, full_prec=False)
        energies = ((self.constants.number(w), spec.Energy(self.signal(x), start, stop, label)) for w, x in squares)
        return sum((single(energy) * weight for weight, energy in energies), Sum())


def not_convex(piece: object) -> SpecError:
    return SpecError(
        f"{piece} is not convex here: Abs, Max, squares and measures may only be bounded from above or minimised, "
        "and Min only bounded from below. For a bound that changes its formula, use Piecewise"
    )


def _not_affine(expr: Expr) -> SpecError:
    if isinstance(expr, LoopMap):
        return SpecError(f"{expr} is a transfer function: bound its norm, as in hinf({expr}) <= 2")
    if isinstance(expr, sympy.Derivative):
        return SpecError(f"{expr} is not evaluated: write a rate as u(t).diff(t)")
    return SpecError(
        f"{expr} is not affine in the signals and unknowns: they may be added, scaled by numbers, and put in Abs or "
        "Max. Bound each factor by itself, and write Abs(x) <= c for x**2 <= c**2"
    )


def _signal(form: _Form, anchor: fmpq) -> Signal:
    formulas: dict[Unknown | Value | None, Formula] = {}
    for factor, formula in form.known:
        formulas[factor] = formulas[factor] + formula if factor in formulas else formula
    known = [Term(None, Rat(1), Burst(f.transform(), anchor), factor) for factor, f in formulas.items() if f.weights]
    return _merged([*form.live, *known])


def _merged(terms: list[Term]) -> Signal:
    """The same signal, with the terms that differ only in gain added up."""
    merged: dict[object, Term] = {}
    for term in terms:
        key = (term.channel, term.burst, term.factor, term.echo)
        merged[key] = replace(term, gain=term.gain + merged[key].gain) if key in merged else term
    return tuple(term for term in merged.values() if term.gain)
