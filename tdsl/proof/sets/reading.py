"""Requirements in which a ranging parameter stands in a bound, an input, a filter or a weight."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import sympy
from flint import fmpq
from sympy import Basic, Expr

from tdsl.algebra.errors import SpecError
from tdsl.language.expressions import Expressions
from tdsl.language.inputs import linear_parts
from tdsl.language.joints import has_kinks
from tdsl.language.maps import SystemNode
from tdsl.language.nodes import Bounded, Laplace, Measured, Quantity, Sample, has_time
from tdsl.language.relations import read_clauses
from tdsl.language.respond import IMPULSE, scaled
from tdsl.language.spec import Clause, Signal, Unknown, Value
from tdsl.language.symbols import names_in
from tdsl.proof.sets.box import OutOfReach
from tdsl.proof.sets.family import ParametricLoop
from tdsl.proof.sets.symbolic import Quotient


@dataclass(frozen=True, kw_only=True)
class Ranging(Unknown):
    """A term's factor that is a function of s and the parameters.

    `drive` multiplies the transform of the term's input, `gain` filters its result, and `inner` is the factor it had.
    """

    drive: Quotient
    gain: Quotient
    inner: Unknown | Value | None = None


def read_constraint(family: ParametricLoop, constraint: Basic) -> list[Clause]:
    """Its clauses, in which each parameter that ranges is an `Unknown`, or a part of a `Ranging`."""
    try:
        return read_clauses(family.reader.stated(constraint), RangeExpressions(family))
    except SpecError as error:
        raise OutOfReach(f"a parameter stands in a time, or in an option of a measure ({error})") from None


class RangeExpressions(Expressions):
    def __init__(self, family: ParametricLoop) -> None:
        super().__init__(family.reader.constants, (), family.statement.shape)
        self.family, self.ranging = family, set(family.names)

    def varies(self, expr: Basic) -> bool:
        return (expr.is_Symbol and expr.name in self.ranging) or super().varies(expr)

    def filtered(self, signal: Signal, system: Expr, role: str) -> Signal:
        if not names_in(system) & self.ranging:
            return super().filtered(signal, system, role)
        return self._times(signal, gain=self.family.in_s.read(system))

    def input(self, value: Basic, role: str) -> Signal:
        if not names_in(value) & self.ranging or value.has(Bounded):
            return super().input(value, role)
        if isinstance(value, Laplace):
            return self._times(IMPULSE, drive=self.family.in_s.read(value.args[0]))
        terms: Signal = ()
        for addend in sympy.Add.make_args(sympy.expand_mul(value, deep=False)):
            timed, others = sympy.sift(sympy.Mul.make_args(addend), has_time, binary=True)
            size, shape = self.family.in_s.read(sympy.Mul(*others)), sympy.Mul(*timed)
            try:
                parts = linear_parts(shape, self.ranging, role)
            except SpecError:
                terms += self._times(IMPULSE, drive=size * self._laplace(timed))
                continue
            for symbol, part in parts.items():
                scale = size if symbol is None else size * self.family.in_s.read(symbol)
                terms += self._times(super().input(part, role), drive=scale)
        return terms

    def _forms(self, expr: Expr, scale: fmpq, anchor: fmpq) -> list[Any]:
        if expr.is_Mul and has_time(expr) and (kink := self._scaled_within(expr)) is not None:
            return self._forms(kink[1], scale * kink[0], anchor)
        if not (expr.is_Mul or expr.is_Function) or not has_time(expr) or has_kinks(expr):
            return super()._forms(expr, scale, anchor)
        if not expr.has(Sample, Measured, SystemNode) and names_in(expr) & self.ranging:
            (empty,) = super()._forms(sympy.S.Zero, scale, anchor)
            return [replace(empty, live=scaled(self.input(expr, "a formula"), scale))]
        sizes, others = sympy.sift(sympy.Mul.make_args(expr), self._is_size, binary=True)
        if not sizes:
            return super()._forms(expr, scale, anchor)
        (form,) = self._forms(sympy.Mul(*others), scale, anchor)
        if form.known or form.level.terms:
            raise OutOfReach("a parameter scales a formula that holds a value of a signal")
        return [replace(form, live=self.filtered(form.live, sympy.Mul(*sizes), "a factor"))]

    def _scaled_within(self, expr: Expr) -> tuple[fmpq, Expr] | None:
        """A product such as -2·K·Abs(x) as -2 and Abs(K·x), if K keeps its sign; None for any other."""
        sizes, others = sympy.sift(expr.args, self._is_size, binary=True)
        numbers, kinks = sympy.sift(others, lambda x: not names_in(x) and not x.has(Quantity), binary=True)
        if not sizes or len(kinks) != 1 or not isinstance(kinks[0], sympy.Abs | sympy.Max | sympy.Min):
            return None
        size = sympy.Mul(*sizes)
        for sign in (1, -1):
            if self.family.variables.is_nonnegative(self.family.in_s.read(size) * sign):
                choices = (sympy.Add(*(sign * size * x for x in sympy.Add.make_args(arg))) for arg in kinks[0].args)
                return sign * self.constants.number(sympy.Mul(*numbers)), kinks[0].func(*choices, evaluate=False)
        raise OutOfReach(f"{size} scales {kinks[0]}, and may change its sign")

    def _is_size(self, expr: Expr) -> bool:
        """Whether it is a function of the parameters alone."""
        return bool(names_in(expr)) and names_in(expr) <= self.ranging and not expr.has(Sample, Measured)

    def _times(self, signal: Signal, drive: Quotient | None = None, gain: Quotient | None = None) -> Signal:
        one = self.family.variables.one
        if any(isinstance(x.factor, Unknown) and type(x.factor) not in (Unknown, Ranging) for x in signal):
            raise OutOfReach("a parameter shapes the response to a bounded input")
        drive, gain = (one if x is None else x for x in (drive, gain))
        return tuple(replace(x, factor=Ranging("", drive=drive, gain=gain, inner=x.factor)) for x in signal)

    def _laplace(self, factors: list[Expr]) -> Quotient:
        """The transform of a late step, or of t^k·exp(a t) times at most one sine or cosine of b t."""
        v, (time,) = self.family.variables, {x for f in factors for x in f.atoms(sympy.Symbol) if x.name == "t"}

        def static(expr: Expr) -> Quotient:
            if has_time(expr):
                raise OutOfReach(f"a parameter changes the shape of {sympy.Mul(*factors)}: give its Laplace transform")
            return self.family.in_s.read(expr)

        if len(factors) == 1 and isinstance(factors[0], sympy.Heaviside):
            return v.delayed(static(time - factors[0].args[0])) / v.s
        order, shifted, waves = 0, v.s, list[Expr]()
        for factor in factors:
            base, power = factor.as_base_exp()
            if base == time and power.is_Integer and power > 0:
                order += int(power)
            elif isinstance(factor, sympy.exp):
                shifted -= static(sympy.cancel(factor.exp / time))
            elif isinstance(factor, sympy.sin | sympy.cos) and not waves:
                waves.append(factor)
            else:
                static(factor)
        frequency = static(sympy.cancel(waves[0].args[0] / time)) if waves else v.zero
        real, imaginary = v.number(math.factorial(order)), v.zero
        for _ in range(order + 1):  # k!/(shifted - j·frequency)^(k + 1), over a real denominator
            real, imaginary = real * shifted - imaginary * frequency, real * frequency + imaginary * shifted
        part = imaginary if waves and isinstance(waves[0], sympy.sin) else real
        return part / (shifted**2 + frequency**2) ** (order + 1)
