"""Margins and crossovers of a stable loop, for every point of a box.

Each is the least of one function f of the loop gain L, over the frequencies at which another, g, is 0. There f equals
f - μ·g for any μ. With the μ that takes the frequency out of it, that has a narrow range on a cell.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import assert_never

import numpy as np
from numpy.typing import NDArray

from tdsl.language.spec import MarginKind
from tdsl.proof.sets.box import Extent, OutOfReach, TooWide
from tdsl.proof.sets.patch import Patch
from tdsl.proof.sets.sweeps import Cells, Line, sweep
from tdsl.proof.sets.symbolic import Quotient
from tdsl.proof.sets.taylor import Reals, TaylorModel

_DECIBELS = 20 / math.log(10)


def margin(patch: Patch, sensitivity: Quotient, kind: MarginKind, goal: Extent | None) -> Extent:
    """As `spec.Margin` defines it. Work stops once it is known to be within the goal."""
    if not sensitivity:
        raise OutOfReach("the loop gain is infinite")
    gain = _LoopGain(patch, sensitivity**-1 - 1)
    if not gain.function and "crossover" not in kind:
        return Extent(math.inf, math.inf)
    floor, ceiling = (None, None) if goal is None else (x if math.isfinite(x) else None for x in (goal.low, -goal.high))
    match kind:
        case "phase" | "delay" | "gain_up" | "gain_down":
            return gain.least(kind, floor)
        case "least_crossover" | "greatest_crossover" | "crossover":
            least = gain.least("frequency", floor)
            if least.high == math.inf:  # no crossover is proved to exist
                raise TooWide
            if kind == "least_crossover":
                return least
            greatest = -gain.least("negative frequency", ceiling)
            return greatest if kind == "greatest_crossover" else Extent(least.low, greatest.high)
    assert_never(kind)


@dataclass(frozen=True)
class _LoopGain:
    patch: Patch
    function: Quotient

    def least(self, figure: str, floor: float | None) -> Extent:
        """The least of a figure over its crossings."""
        patch, on_phase = self.patch, figure.startswith("gain")
        end, beyond = patch.top, 0.0
        if end == math.inf:
            end, beyond = self._far_enough(floor if figure == "gain_up" else 0.0)
        line = Line(patch.fine)
        lows, highs, (costs, most, side, _) = sweep(
            lambda cells: self._evaluate(cells, figure),
            line,
            patch.edges(self.function, 0.0, 0.0, end),
            None if floor is None else -floor,
            patch.accuracy,
            is_final=lambda rows: rows[3] > 0,
        )
        worst = np.argsort(-costs, kind="stable")[:3]
        patch.note_function(self.function, line.cells(*[(lows[worst] + highs[worst]) / 2] * 2), with_phase=True)
        least = -costs.max()
        if beyond and figure == "gain_up":
            least = min(least, max(-_DECIBELS * math.log(beyond), 0.0))
        elif not beyond < 1:
            least = min(least, -math.inf if figure == "negative frequency" else 0.0)
        return Extent.around(least, _least_sure(most, side, costs > -np.inf if on_phase else side == 0))

    def _far_enough(self, decibels: float | None) -> tuple[float, float]:
        """A frequency above which |L| is that far below 1, or as far as it gets; and a bound on |L| there."""
        if self.patch.variables.relative_degree(self.function) < 0:
            raise OutOfReach("the loop gain is improper")
        radii = self.patch.far(self.function) * 2.0 ** np.arange(1, 40)
        bounds = self.patch.ceiling(self.function, 0.0, radii)
        wanted = 0.9 * 10 ** (-min(60 if decibels is None else decibels, 600) / 20)
        first = np.argmax(bounds <= max(wanted, bounds[-1] * (1 + self.patch.accuracy)))
        return radii[first], bounds[first]

    def _evaluate(self, cells: Cells, figure: str) -> Reals:
        """For each cell: minus the least figure at a crossing in it, or -inf without one; the greatest; the sign of g,
        0 where it may vanish and NaN where it may wrap around; and whether the cell is as narrow as is useful.
        """
        logarithm, size = self._logarithm(cells)
        modulus = logarithm.real
        phase = logarithm.imag - (math.pi + math.tau * np.round(logarithm.imag.centre / math.tau - 0.5))
        size = np.maximum(size[0], modulus.lower()), np.minimum(size[1], modulus.upper())
        if figure.startswith("gain"):
            turn = phase.lower(), phase.upper()
            side = np.where((turn[0] > -3) & (turn[1] < 3), 1.0 * (turn[0] > 0) - (turn[1] < 0), np.nan)
            crosses = ~((turn[0] > 0) & (turn[1] < 6.28) | (turn[1] < 0) & (turn[0] > -6.28))
            low, high = _where_zero(modulus, phase)
            once = (turn[0] > -6.28) & (turn[1] < 6.28)
            low, high = (
                np.maximum(size[0], np.where(once, low, -np.inf)),
                np.minimum(size[1], np.where(once, high, np.inf)),
            )
            low, high = (-high, -low) if figure == "gain_up" else (low, high)
            crosses &= high >= 0
            side = np.where((side == 0) & ~(low > 0), np.nan, side)
            low, high = np.maximum(low, 0) * _DECIBELS, high * _DECIBELS
        else:
            side = 1.0 * (size[0] > 0) - (size[1] < 0)
            crosses = side == 0
            low, high = _figure_at_crossover(figure, cells, phase, modulus)
        slope = np.abs(logarithm.full[logarithm.basis.count])
        is_narrow = np.isfinite(logarithm.radius) & (slope < np.clip(0.2 * (logarithm.spread - slope), 1e-4, 0.05))
        is_narrow |= np.abs(cells.step) < 1e-3 * np.abs(cells.centre) * self.patch.accuracy**0.5
        return np.array([np.where(crosses, -low, -np.inf), high, side, is_narrow])

    def _logarithm(self, cells: Cells) -> tuple[TaylorModel, tuple[Reals, Reals]]:
        """log L, and cruder bounds on log|L| that hold also where a factor may vanish."""
        patch, count = self.patch, len(cells.centre)
        delay, factor = patch.variables.shared_delay([self.function])
        number, factors = (self.function / factor).factors
        total = (
            patch.turn(delay, cells).stretched(count) + (patch.value(delay * 0 + number, cells.basis) * (1 + 0j)).log()
        )
        low = high = np.full(count, math.log(abs(float(number))))
        for poly, power in factors:
            model = patch.polynomial(poly, cells) * (1 + 0j)
            total += model.log() * float(power)
            ends = power * np.log(np.maximum(model.clearance, 0)), power * np.log(model.size)
            low, high = low + np.minimum(*ends), high + np.maximum(*ends)
        low, high = np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)
        return total, (low - 1e-11, high + 1e-11)


def _figure_at_crossover(figure: str, cells: Cells, phase: TaylorModel, modulus: TaylorModel) -> tuple[Reals, Reals]:
    """`phase` is the angle from -1 to L, near its principal value."""
    assert cells.step is not None
    frequency = cells.model.imag
    low, high = _where_zero(frequency, modulus)
    low, high = np.maximum(low, np.maximum(frequency.lower(), 0)), np.minimum(high, frequency.upper())
    if "frequency" in figure:
        return (low, high) if figure == "frequency" else (-high, -low)
    least, most = _where_zero(phase, modulus)
    if figure == "phase":
        nearest = np.maximum(np.minimum(np.maximum(least, -most), math.tau - np.maximum(most, -least)), 0)
        return np.degrees(nearest), np.degrees(np.minimum(np.maximum(most, -least), math.pi))
    # A delay turns L clockwise, so from a negative angle it has most of a turn to go.
    turns = np.where(most < 0, math.tau, 0.0)
    is_clear = (least + turns > 0) & (most + turns < 6.28)
    sharp = _where_zero((phase + turns) / frequency, modulus)
    return (
        np.where(is_clear, np.maximum(sharp[0], (least + turns) / high), 0.0),
        np.where(is_clear, np.minimum(sharp[1], (most + turns) / low), np.inf),
    )


def _where_zero(f: TaylorModel, g: TaylorModel) -> tuple[Reals, Reals]:
    """Bounds on f wherever g is 0."""
    last = f.basis.count
    multiplier = np.nan_to_num(f.full[last] / g.full[last], posinf=0, neginf=0)
    reduced = f - g * multiplier
    return np.maximum(f.lower(), reduced.lower()), np.minimum(f.upper(), reduced.upper())


def _least_sure(most: Reals, side: Reals, crosses: NDArray[np.bool_]) -> float:
    """The least bound on the figure, over runs of cells across which g is proved to change sign."""
    signed = np.flatnonzero(side != 0)
    runs = [(a + 1, b) for a, b in zip(signed, signed[1:]) if side[a] * side[b] < 0 and crosses[a + 1 : b].any()]
    return min((most[a:b].max() for a, b in runs), default=math.inf)
