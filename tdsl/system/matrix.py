"""The general loop in continuous time: any number of sensors and actuators, with delays anywhere."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from tdsl.algebra.delayed import Quasi, Transfer, Transfers
from tdsl.system.loop import Channel, ContinuousLoop
from tdsl.system.matrix_minors import Quasis, cofactors, dot, product
from tdsl.system.matrix_poles import common_denominator, false_zeros, numerators, pole_function
from tdsl.system.rational import RationalLoop


@dataclass(frozen=True)
class LinearSystem:
    """A transfer matrix, and the normalised function whose zeros are the poles of its minimal realisation.

    In a `discrete` one the polynomials' variable is z, and there are no delays.
    """

    entries: Transfers
    modes: Quasi
    discrete: bool = False

    @staticmethod
    def minimal(entries: Transfers, discrete: bool = False) -> LinearSystem:
        return LinearSystem(entries, pole_function(entries), discrete)

    @cached_property
    def false_zeros(self) -> int:
        """The zeros of `modes` at 0 that are no poles. A moving average has one, which no Quasi can leave out."""
        return false_zeros(self.entries, self.modes)


@dataclass(frozen=True)
class ControlLaw:
    """u = forward·r - feedback·y, as one system with the poles `modes`. A cascade has `blocks`, outermost first."""

    feedback: Transfers
    forward: Transfers
    modes: Quasi
    blocks: tuple[ControlLaw, ...] = ()
    discrete: bool = False

    @staticmethod
    def minimal(feedback: Transfers, forward: Transfers, discrete: bool = False) -> ControlLaw:
        return ControlLaw(feedback, forward, pole_function(side_by_side(feedback, forward)), (), discrete)

    @staticmethod
    def cascade(blocks: Sequence[ControlLaw]) -> ControlLaw:
        """Each block sets the next one's set-point. All keep their states, so a cancellation between them counts."""
        row, forward = [], Transfer.of(1)
        for block in reversed(blocks):
            row.append(forward * block.feedback[0][0])
            forward *= block.forward[0][0]
        modes = math.prod((block.modes for block in blocks), start=Quasi.of(1))
        return ControlLaw((tuple(reversed(row)),), ((forward,),), modes, tuple(blocks), blocks[0].discrete)


def side_by_side(feedback: Transfers, forward: Transfers) -> Transfers:
    """A matrix with the poles of [F, -C]."""
    return feedback if forward == feedback else tuple(left + right for left, right in zip(feedback, forward))


def continuous_loop(process: LinearSystem, law: ControlLaw) -> ContinuousLoop:
    """The simplest kind of loop that holds them."""
    loop = MatrixLoop(process, law)
    if len(process.entries) > 1 or len(law.feedback) > 1 or loop.has_delay:
        return loop
    a, c = process.modes, law.modes
    sides = a, *numerators(process.entries[0], a), c, *numerators(law.feedback[0] + law.forward[0], c)
    return RationalLoop(*(side.poly for side in sides))


@dataclass(frozen=True)
class MatrixLoop(ContinuousLoop):
    """With P = A⁻¹N and C = M B⁻¹ for diagonal A and B, 1 + PC is A⁻¹ Δ B⁻¹, where Δ = AB + NM has no fractions.

    The maps from w and d are then (B or -M) Δ⁻¹ (A or N). Each has the characteristic function for a denominator.
    """

    process: LinearSystem
    law: ControlLaw

    @property
    def plant(self) -> Transfers:
        return self.process.entries

    @property
    def controller(self) -> Transfers:
        return self.law.feedback

    @property
    def reference_path(self) -> Transfers:
        return self.law.forward

    @property
    def order(self) -> int:
        return self.law.modes.degree()

    @property
    def false_zeros(self) -> int:
        """The plant's, which both characteristic functions have too. A controller that has any is refused."""
        return self.process.false_zeros

    @cached_property
    def open_characteristic(self) -> Quasi:
        return self.process.modes * self.law.modes

    @cached_property
    def characteristic(self) -> Quasi:
        return self._rescaled(dot(self._difference[0], self._cofactors(0)))

    def transfer(self, channel: Channel) -> Transfer:
        if channel not in self._transfers:
            self._transfers[channel] = Transfer(self.numerator(channel), self.characteristic)
        return self._transfers[channel]

    def numerator(self, channel: Channel) -> Quasi:
        """The numerator of a closed-loop map over the characteristic function."""
        output, row, column = channel.output, channel.row, channel.column
        (a, n), (b, m) = self._plant_fraction, self._controller_fraction
        match channel.input:
            case "w" | "d":
                weights = [line[column] for line in (a if channel.input == "w" else n)]
                used = [k for k, weight in enumerate(weights) if weight]
                left = b[row] if output == "y" else [-x for x in m[row]]
                return self._rescaled(dot([dot(left, self._cofactors(k)) for k in used], [weights[k] for k in used]))
            case "n":
                from_w = self.numerator(Channel(output, "w", row, column))
                return from_w - self.characteristic if output == "y" and row == column else from_w
            case "r" if self.law.forward == self.law.feedback:
                return -self.numerator(Channel(output, "n", row, column))
            case "r":
                # F r acts as a load d does, except that it is a part of u.
                forward = [line[column] for line in self.law.forward]
                loads = [self.numerator(Channel(output, "d", row, k)) if x else Quasi() for k, x in enumerate(forward)]
                if output == "u":
                    loads[row] += self.characteristic
                den = common_denominator(forward)
                return dot(loads, numerators(forward, den)) // den
        raise KeyError(channel)

    @cached_property
    def _plant_fraction(self) -> tuple[Quasis, Quasis]:
        return _by_rows(self.plant)

    @cached_property
    def _controller_fraction(self) -> tuple[Quasis, Quasis]:
        b, transposed = _by_rows(tuple(zip(*self.controller)))
        return b, list(zip(*transposed))

    @cached_property
    def _difference(self) -> Quasis:
        (a, n), (b, m) = self._plant_fraction, self._controller_fraction
        return product([[*left, *right] for left, right in zip(a, n)], [*b, *m])

    @cached_property
    def _scale(self) -> tuple[Quasi, Quasi]:
        """The open loop's characteristic function over det A det B, in lowest terms."""
        (a, _), (b, _) = self._plant_fraction, self._controller_fraction
        top = bottom = Quasi.of(1)
        for modes, diagonal in ((self.process.modes, a), (self.law.modes, b)):
            den = math.prod((line[k] for k, line in enumerate(diagonal)), start=Quasi.of(1))
            common = modes.gcd(den)
            top, bottom = top * (modes // common), bottom * (den // common)
        return top, bottom

    def _rescaled(self, over_difference: Quasi) -> Quasi:
        """A numerator over det Δ, as one over the characteristic function."""
        return over_difference * self._scale[0] // self._scale[1]

    def _cofactors(self, row: int) -> list[Quasi]:
        if row not in self._adjugate:
            self._adjugate[row] = cofactors(self._difference, row)
        return self._adjugate[row]

    @cached_property
    def _adjugate(self) -> dict[int, list[Quasi]]:
        """The columns of adj Δ that have been asked for."""
        return {}

    @cached_property
    def _transfers(self) -> dict[Channel, Transfer]:
        return {}


def _by_rows(entries: Transfers) -> tuple[Quasis, Quasis]:
    """(A, N) such that the matrix is A⁻¹N, with A diagonal."""
    dens = [common_denominator(row) for row in entries]
    diagonal = [[den if i == k else Quasi() for k in range(len(dens))] for i, den in enumerate(dens)]
    return diagonal, [numerators(row, den) for row, den in zip(entries, dens)]
