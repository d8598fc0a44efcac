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
from tdsl.proof.sets.box import Extent, OutOfReach, TooWide, to_double
from tdsl.proof.sets.patch import BoxPatch
from tdsl.proof.sets.sweeps import Cells, Line, sweep
from tdsl.proof.sets.symbolic import Quotient
from tdsl.proof.sets.taylor import Reals, TaylorModel

_DECIBELS = 20 / math.log(10)


def margin(patch: BoxPatch, sensitivity: Quotient, kind: MarginKind, goal: Extent | None) -> Extent:
    """As `spec.Margin` defines it. Work stops once it is known to be within the goal."""
    if not sensitivity:
        raise OutOfReach("the loop gain is infinite")
    gain = _RangingGain(patch, sensitivity**-1 - 1)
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
class _Logarithm:
    """log L on some cells. `least` and `most` are cruder bounds on log|L|, which hold also where a factor may vanish.

    `slant` is the phase but for a multiple of π. It leaves out the factors that are real on the axis, so it has a value
    at an undamped pole too.
    """

    model: TaylorModel
    least: Reals
    most: Reals
    slant: TaylorModel
    is_narrow: NDArray[np.bool_]


@dataclass(frozen=True)
class _RangingGain:
    patch: BoxPatch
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
        """Four rows, with an entry for each cell.

        They are minus the least figure at a crossing in it, or -inf without one; the greatest figure; the sign of g,
        which is 0 where it may vanish and NaN where it may wrap around; and whether the cell is as narrow as is useful.
        """
        gain = self._logarithm(cells)
        modulus, phase = gain.model.real, _reduced(gain.model.imag - math.pi, math.tau)
        size = np.maximum(gain.least, modulus.lower()), np.minimum(gain.most, modulus.upper())
        if figure.startswith("gain"):
            low, high, side = _gain_at_phase_crossing(phase, modulus, size, figure == "gain_up")
            crosses = _may_vanish(phase, math.tau) & _may_vanish(_reduced(gain.slant, math.pi), math.pi) & (high >= 0)
        else:
            side = 1.0 * (size[0] > 0) - (size[1] < 0)
            crosses = side == 0
            low, high = _figure_at_crossover(figure, cells, phase, modulus)
        return np.array([np.where(crosses, -low, -np.inf), high, side, gain.is_narrow])

    def _logarithm(self, cells: Cells) -> _Logarithm:
        patch, v, count = self.patch, self.patch.variables, len(cells.centre)
        delay, factor = v.shared_delay([self.function])
        number, factors = (self.function / factor).factors
        total = patch.turn(delay, cells).stretched(count) + np.log(complex(to_double(number)))
        slant, is_hopeless = total.imag, np.zeros(count, bool)
        least = most = np.full(count, math.log(abs(to_double(number))))
        for poly, power in factors:
            model = patch.polynomial(poly, cells) * (1 + 0j)
            logarithm = model.log() * float(power)
            total += logarithm
            (group, *others), quarter = v.groups(poly), power * math.pi / 2
            is_even = not (others or group.delay or group.hold or any(group.aliases) or any(group.coefficients[1::2]))
            slant += quarter if poly == v.s else 0.0 if is_even else logarithm.imag
            ends = power * np.log(np.maximum(model.clearance, 0)), power * np.log(model.size)
            least, most = least + np.minimum(*ends), most + np.maximum(*ends)
            is_hopeless |= ~np.isfinite(logarithm.radius) & (6 * (_slope(model) + model.radius) < model.spread)
        is_narrow = np.isfinite(total.radius) & (_slope(total) < np.clip(total.spread / 6, 1e-4, 0.05))
        is_narrow |= cells.model.spread < 0.1 * patch.accuracy**0.5 * np.abs(cells.centre)
        least, most = np.where(np.isnan(least), -np.inf, least), np.where(np.isnan(most), np.inf, most)
        return _Logarithm(
            total.widened(1e-12), least - 1e-11, most + 1e-11, slant.widened(1e-12), is_narrow | is_hopeless
        )


def _slope(model: TaylorModel) -> Reals:
    """Its change over half a cell."""
    return np.abs(model.full[model.basis.count])


def _reduced(angle: TaylorModel, period: float) -> TaylorModel:
    return angle - period * np.round(angle.centre / period)


def _may_vanish(angle: TaylorModel, period: float) -> NDArray[np.bool_]:
    """Whether a reduced angle may be a multiple of the period."""
    low, high = angle.lower(), angle.upper()
    return ~(((low > 0) | (high < 0)) & (np.maximum(high, -low) < 0.999 * period))


def _gain_at_phase_crossing(
    phase: TaylorModel, modulus: TaylorModel, size: tuple[Reals, Reals], is_up: bool
) -> tuple[Reals, Reals, Reals]:
    """Bounds on the decibels by which the gain must rise, or fall, and the sign of the phase."""
    turn = np.maximum(phase.upper(), -phase.lower())
    low, high = _where_zero(modulus, phase)
    low, high = (
        np.where(turn < 6.28, np.maximum(size[0], low), size[0]),
        np.where(turn < 6.28, np.minimum(size[1], high), size[1]),
    )
    low, high = (-high, -low) if is_up else (low, high)
    side = 1.0 * (phase.lower() > 0) - (phase.upper() < 0)
    side = np.where((turn < 3) & ((side != 0) | (low > 0)), side, np.nan)
    return np.maximum(low, 0) * _DECIBELS, high * _DECIBELS, side


def _figure_at_crossover(figure: str, cells: Cells, phase: TaylorModel, modulus: TaylorModel) -> tuple[Reals, Reals]:
    """`phase` is the angle from -1 to L, near its principal value."""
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
