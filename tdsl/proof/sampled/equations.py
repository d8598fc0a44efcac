"""The loop's equations at its samples, without fractions."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from tdsl.algebra.delayed import Quasi
from tdsl.algebra.numbers import ZERO
from tdsl.algebra.polynomials import Poly, least_multiple, valuation
from tdsl.algebra.rational import Rat
from tdsl.proof.sampled.flows import Sampler
from tdsl.proof.sampled.lagged import Lagged, adjugate, dot
from tdsl.system.loop import Channel
from tdsl.system.sampled import SampledLoop
from tdsl.system.sampled_law import Z

Matrix = list[list[Lagged]]


@dataclass(frozen=True)
class Equations:
    """The plant behind the hold and the delay is B·A⁻¹, and the law is c·v = F·r - D·y, for diagonal A and c.

    With v = A·ξ, the loop is (c·A + D·B)·ξ = F·r - D·(what else the sensors read).
    """

    a: list[Lagged]
    b: Matrix
    c: list[Lagged]
    f: Matrix
    d: Matrix

    @staticmethod
    def of(loop: SampledLoop, a: list[Lagged], b: Matrix, read: Callable[[Quasi], Lagged]) -> Equations:
        rows = loop.law.rows
        forward, feedback = [[read(x) for x in row.forward] for row in rows], [map(read, row.feedback) for row in rows]
        return Equations(a, b, [read(row.den) for row in rows], forward, [list(row) for row in feedback])

    @cached_property
    def feedback(self) -> Matrix:
        """D·B."""
        return [[dot(row, column) for column in zip(*self.b)] for row in self.d]

    @cached_property
    def matrix(self) -> Matrix:
        rows = enumerate(self.feedback)
        return [[x + self.c[i] * self.a[i] if i == j else x for j, x in enumerate(row)] for i, row in rows]

    @cached_property
    def adjugate(self) -> Matrix:
        return adjugate(self.matrix)

    @cached_property
    def determinant(self) -> Lagged:
        return dot(self.adjugate[0], [row[0] for row in self.matrix])

    def state(self, port: str, column: int) -> list[Lagged]:
        """ξ times the determinant, for a unit input. Here d is added to v, and A·ξ is their sum."""
        if port == "d":
            return [row[column] * self.c[column] for row in self.adjugate]
        drive = [row[column] for row in self.f] if port == "r" else [-row[column] for row in self.d]
        return [dot(row, drive) for row in self.adjugate]

    def numerator(self, channel: Channel | None) -> Lagged:
        """Of a map between samples, with v for u, over the determinant. None is the map 1."""
        if channel is None:
            return self.determinant
        state, row = self.state(channel.input, channel.column), channel.row
        found = dot(self.b[row], state) if channel.output == "y" else self.a[row] * state[row]
        if row != channel.column or channel.name not in ("yw", "ud"):
            return found
        return found + (self.determinant if channel.name == "yw" else -self.determinant)


def column_denominators(loop: SampledLoop) -> list[Poly]:
    """The monic least common denominator of each of the plant's columns, in its own variable."""
    return [least_multiple(entry.den.terms[0][1] for entry in column) for column in zip(*loop.process.entries)]


def repeated_poles(loop: SampledLoop) -> Rat:
    """The product of those over the plant's pole polynomial. Its zeros are poles that several columns share."""
    return Rat(math.prod(column_denominators(loop)), loop.process.modes.terms[0][1])


def discrete_plant(loop: SampledLoop) -> tuple[list[Lagged], Matrix]:
    """A and B of a plant in z. Its poles at 0 are lags."""
    dens = column_denominators(loop)
    lags = [valuation(den) for den in dens]
    b = []
    for row in loop.process.entries:
        nums = [
            entry.num.terms[0][1] * (den // entry.den.terms[0][1]) if entry else Poly() for entry, den in zip(row, dens)
        ]
        zeros = [valuation(num) if num else 0 for num in nums]
        b.append([Lagged.of(x.right_shift(k)(Z), lag - k + int(loop.delay)) for x, k, lag in zip(nums, zeros, lags)])
    return [Lagged.of(den.right_shift(lag)(Z)) for den, lag in zip(dens, lags)], b


def sampled_equations(loop: SampledLoop, sampler: Sampler) -> Equations:
    if loop.process.discrete:
        return Equations.of(loop, *discrete_plant(loop), Lagged.exact)
    dens, late = [sampler.polynomial(den) for den in column_denominators(loop)], loop.delay * loop.dt
    b = [
        [
            sum((sampler.held(Rat(x, entry.den.terms[0][1]), late + own, den) for own, x in entry.num.terms), Lagged())
            for entry, den in zip(row, dens)
        ]
        for row in loop.process.entries
    ]
    return Equations.of(loop, [Lagged.of(den) for den in dens], b, Lagged.exact)


def smooth_equations(loop: SampledLoop, count: int) -> Equations:
    """The exact series in s, to that many terms, of the loop with exp(s·dt) for z and without the hold's ripple.

    Under a constant v there is no ripple. The true plant at its samples is this one plus a function that is 0 at s = 0.
    """
    change = Quasi.of(1, -loop.dt).taylor(count) - 1

    def series(lagged: Lagged) -> Lagged:
        parts = (poly(change).truncate(count) * Quasi.of(1, lag * loop.dt).taylor(count) for lag, poly in lagged.terms)
        return Lagged.of(sum(parts, Poly()).truncate(count))

    if loop.process.discrete:
        dens, nums = discrete_plant(loop)
        a, b = [series(den) for den in dens], [[series(num) for num in row] for row in nums]
    else:
        columns, hold = (
            column_denominators(loop),
            hold_series(loop, count) * Quasi.of(1, loop.delay * loop.dt).taylor(count),
        )
        a = [Lagged.of(den) for den in columns]
        b = [
            [
                Lagged.of((entry.num.taylor(count) * (den // entry.den.terms[0][1]) * hold).truncate(count))
                for entry, den in zip(row, columns)
            ]
            for row in loop.process.entries
        ]
    return Equations.of(loop, a, b, lambda quasi: series(Lagged.exact(quasi)))


def hold_series(loop: SampledLoop, count: int) -> Poly:
    """(1 - exp(-s·dt))/(s·dt)."""
    return (Quasi.of(1, ZERO) - Quasi.of(1, loop.dt)).taylor(count + 1).right_shift(1) / loop.dt
