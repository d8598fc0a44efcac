"""The closed loops of a box of plants, as exact functions of s and the parameters.

A sampled loop is written in s too. With T = dt and g the hold, 1 - 1/z is T·s·g, and the plant as the controller sees
it is g·(P + s·alias(P/s)). That describes it up to the Nyquist frequency, and so everywhere, as it is periodic.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

from flint import fmpq

from tdsl.language.constants import to_sympy
from tdsl.language.models.model import Model
from tdsl.language.reader import Reader
from tdsl.language.sets import Member
from tdsl.language.statement import Statement
from tdsl.proof.sets.box import Box, OutOfReach, by_power
from tdsl.proof.sets.matrices import (
    Quotients,
    determinant,
    inverse,
    matrix_product,
    negated,
    plus_identity,
    pole_polynomial,
)
from tdsl.proof.sets.models import QuotientReader
from tdsl.proof.sets.symbolic import Quotient, Variables
from tdsl.system.loop import Channel
from tdsl.system.sampled_law import tustin_rate

_SHORT = 12
"""A polynomial in 1/z up to this degree is written in 1 - 1/z, which keeps its digits as dt shrinks."""


@dataclass(frozen=True)
class Poles:
    """The zeros of a function of s.

    With `above`, they are those of a sampled system, as logarithms. Its function is then followed up to the Nyquist
    frequency, and `above`, which is the part of it that is not periodic, from there on.
    """

    function: Quotient
    above: Quotient | None = None


class ParametricLoop:
    """One member of a statement's set. `reader` has the values of all symbols but the parameters that range.

    `shift` chooses how irrational constants are rounded, as in `Statement.reader`.
    """

    def __init__(self, statement: Statement, member: Member, shift: int = 0) -> None:
        self.names = [str(key) for key, _ in member.ranges]
        self.statement = statement = member.narrow(statement)
        fixed = {key: x for key, x in statement.parameters.items() if str(key) not in self.names}
        fixed |= {name: to_sympy(x) for name, x in statement.values.items()}
        self.reader: Reader = replace(statement, parameters=fixed, values={}).reader(shift)
        self.variables = v = Variables(Box.whole(member.hull))
        ranging = {name: v.variable(k) for k, name in enumerate(self.names)}
        self.in_s = QuotientReader(v, self.reader, {**ranging, "s": v.s}, v.delayed)
        self._named_z = "z" in {*map(str, statement.parameters), *statement.values}
        self._hidden: list[Quotient] = []
        self.latency = v.zero
        """The time from a measurement until it acts."""
        if statement.sampling is not None:
            v.dt = self._fixed(statement.sampling.dt, "the sample time")
            self.latency = self.in_s.read(statement.sampling.delay) * v.dt
        (model,) = statement.plants.values()
        self.is_discrete = self._is_in_z(model)
        self.plant = self._entries(model, self._in_z() if self.is_discrete else self.in_s)
        self.plant_poles = pole_polynomial(self.plant)

    @cached_property
    def poles(self) -> Poles:
        """Those of the closed loop."""
        function = self.plant_poles * self.controller_poles * determinant(self._difference)
        if not function:
            raise OutOfReach("the loop is ill-posed")
        above = None if self.variables.dt is None else self.variables.one if self.is_discrete else self.plant_poles
        return Poles(function.sides[0], above)

    @property
    def controller_poles(self) -> Quotient:
        return self._law[2]

    @cached_property
    def open_poles(self) -> list[tuple[Poles, int]]:
        """Those of the plant and the controller, other than integrators, each with how often it occurs."""
        v, factors = self.variables, (self.plant_poles * self.controller_poles).factors[1]
        return [(self._zeros_of(x), power) for x, power in factors if not v.is_static(x) and x not in (v.s, v.hold)]

    @cached_property
    def hidden_poles(self) -> list[Poles]:
        """Those that the models show and cancel, where they move with the parameters."""
        v, _ = self.variables, self._law  # reading the controller adds its own
        factors = {x: None for poly in self._hidden for x, _ in poly.factors[1]}
        return [self._zeros_of(x) for x in factors if not (v.is_fixed(x) or v.is_static(x))]

    def map(self, channel: Channel) -> Quotient:
        """A closed-loop map. That of a sampled loop is from sequence to sequence, with u before its latency."""
        return self._maps[channel.name][channel.row][channel.column]

    def samples(self, count: int | fmpq) -> Quotient:
        """A delay of whole samples."""
        return self.variables.delayed(self.variables.dt) ** int(count)

    def increments(self, function: Quotient) -> Quotient:
        """The z-transform of the changes from sample to sample of a signal with that Laplace transform."""
        v, jumps = self.variables, self.variables.zero
        if function and v.relative_degree(function) < 1:
            raise OutOfReach("an impulse is sampled")
        steps, endless = v.echoes(v.leading(function, 1))
        for delay, size in steps:
            if delay.number is None or endless:
                raise OutOfReach("a jump is sampled at a time that varies, or recurs for ever")
            jumps += size * self.samples((delay.number / v.dt).ceil())
        function -= v.leading(function, 1) / v.s
        return jumps + v.s * v.hold * (function + v.alias(function))

    @cached_property
    def _seen(self) -> Quotients:
        """The plant as the controller sees it."""
        v = self.variables
        if v.dt is None:
            return self.plant
        if self.is_discrete:
            if self.latency.number is None:
                raise OutOfReach("the delay of a discrete plant varies")
            return [[x * self.samples(self.latency.number / v.dt) for x in row] for row in self.plant]
        return [[self.increments(x * v.delayed(self.latency) / v.s) for x in row] for row in self.plant]

    @cached_property
    def _law(self) -> tuple[Quotients, Quotients, Quotient]:
        """C, F and their poles. Each block of a cascade sets the next one's set-point, and keeps its own states."""
        paths, v = self.statement.paths, self.variables
        reader = self.in_s
        if v.dt is not None:
            reader = self._in_z() if any(self._is_in_z(model) for pair in paths for model in pair) else self._tustin()
        blocks = [(self._entries(c, reader), self._entries(f, reader)) for c, f in paths]
        sides = [c if c == f else [[*left, *right] for left, right in zip(c, f)] for c, f in blocks]
        poles = math.prod(map(pole_polynomial, sides), start=v.one)
        if len(blocks) == 1:
            return *blocks[0], poles
        row, forward = list[Quotient](), v.one
        for ((c,),), ((f,),) in reversed(blocks):
            row, forward = [forward * c, *row], forward * f
        return [row], [[forward]], poles

    @cached_property
    def _difference(self) -> Quotients:
        return plus_identity(matrix_product(self._law[0], self._seen))

    @cached_property
    def _maps(self) -> dict[str, Quotients]:
        (feedback, forward, _), plant = self._law, self._seen
        inner = inverse(self._difference)
        to_u = {"r": matrix_product(inner, forward), "n": negated(matrix_product(inner, feedback))}
        to_u |= {"w": to_u["n"], "d": matrix_product(to_u["n"], plant)}
        to_y = {source: matrix_product(plant, to_u[source]) for source in "rn"}
        to_y |= {"w": plus_identity(to_y["n"]), "d": matrix_product(plant, inner)}
        return {output + source: x for output, maps in (("u", to_u), ("y", to_y)) for source, x in maps.items()}

    def _entries(self, model: Model, reader: QuotientReader) -> Quotients:
        """It notes the model's hidden poles. In a coupled matrix, what one entry cancels may be a pole of another."""
        readers = [[replace(reader, cancelled=[]) for _ in row] for row in model.entries]
        entries = [[own.read(x) for own, x in zip(*pair)] for pair in zip(readers, model.entries)]
        hidden, shown = list[Quotient](), [replace(reader, cancelled=[]).read(model.modes).sides[0]]
        for i, k in product(*map(range, model.size)):
            others = [*entries[i][:k], *entries[i][k + 1 :], *(row[k] for row in entries[:i] + entries[i + 1 :])]
            (shown if any(others) else hidden).extend(readers[i][k].cancelled)
        if moving := [x for x in shown if not self.variables.is_fixed(x)]:
            poles = pole_polynomial(entries)
            hidden += [(x / poles).sides[0] for x in moving]
        if "z" in reader.known and not self._named_z or self._is_in_z(model):
            entries = [[self._shortened(x) for x in row] for row in entries]
            hidden = [self._shortened(x) for x in hidden]
        self._hidden += hidden
        return entries

    def _zeros_of(self, factor: Quotient) -> Poles:
        return Poles(factor, self.variables.one if self.variables.is_sampled(factor) else None)

    def _is_in_z(self, model: Model) -> bool:
        return model.dt is not None or (model.variable == "z" and not self._named_z)

    def _in_z(self) -> QuotientReader:
        return replace(self.in_s, known={**self.in_s.known, "z": self.samples(-1)})

    def _tustin(self) -> QuotientReader:
        """It reads a controller in s as it is run. A delay that is not whole samples is shared between two."""
        v, sampling = self.variables, self.statement.sampling
        assert sampling is not None and v.dt is not None
        prewarp = None if sampling.prewarp is None else self._fixed(sampling.prewarp, "prewarp")
        dt, rate, change = v.dt, tustin_rate(v.dt, prewarp), v.s * v.hold * v.dt

        def delayed(delay: Quotient) -> Quotient:
            if delay.number is None or delay.number < 0:
                raise OutOfReach("a delay in a sampled controller varies")
            lag = (delay.number / dt).floor()
            return self.samples(lag) * (v.one - change * (delay.number / dt - lag))

        return replace(self.in_s, known={**self.in_s.known, "s": change * rate / (-change + 2)}, delayed=delayed)

    def _shortened(self, function: Quotient) -> Quotient:
        """A function of 1/z, with its short factors in terms of the hold."""
        v, (result, factors) = self.variables, function.factors
        lag, total = self.samples(1), v.number(result)
        for factor, power in factors:
            parts = by_power(factor.num, lag.num.degrees().index(1))
            if factor != lag and len(parts) <= _SHORT + 1:
                factor = sum((Quotient(x) * (v.one - v.s * v.hold * v.dt) ** k for k, x in enumerate(parts)), v.zero)
            total *= factor**power
        return total

    def _fixed(self, expr: object, what: str) -> fmpq:
        if (number := self.in_s.read(expr).number) is None:
            raise OutOfReach(f"{what} varies")
        return number
