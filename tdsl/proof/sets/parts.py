"""A signal as a sum of parts that can each be enclosed in time.

An inverse Fourier integral converges slowly at a jump or a kink. So these are taken out exactly, as delayed
exponentials, and the steps of a held signal are taken out as a sequence. What is left is smooth.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from flint import fmpq

from tdsl.algebra.numbers import ZERO, decimal, to_float
from tdsl.proof.sets.box import OutOfReach
from tdsl.proof.sets.patch import BoxPatch
from tdsl.proof.sets.symbolic import Quotient
from tdsl.proof.sets.transforms import BoxTransform
from tdsl.proof.sets.zeros import rates

_MOST_ROUNDS = 14


@dataclass(frozen=True)
class Corner:
    """size·τ^(order - 1)·exp(-rate·τ) for τ = t - delay >= 0: a jump for order 1, and a kink for order 2."""

    delay: Quotient
    size: Quotient
    order: int
    rate: fmpq


@dataclass(frozen=True)
class Stair:
    """A sequence with these increments, from the delay on. It is held, or its samples are joined by straight lines.

    `rate` is that of a mode which it has beside those of the signal.
    """

    delay: fmpq
    increments: Quotient
    is_joined: bool = False
    rate: float = math.inf


@dataclass(frozen=True)
class Parts:
    """`impulses` are pairs of a time and a size.

    Where corners go round a delayed loop for ever, the late ones are one of the `echoes`, whose size holds delays.
    """

    impulses: tuple[tuple[Quotient, Quotient], ...]
    corners: tuple[Corner, ...]
    echoes: tuple[Corner, ...]
    stairs: tuple[Stair, ...]
    smooth: BoxTransform


def parts_of(whole: BoxPatch, transform: BoxTransform) -> Parts:
    """The patch of the whole box only serves to choose the corners' rates, and how many echoes are followed."""
    v, rest = whole.variables, transform.direct
    impulses, endless = v.echoes(v.leading(rest, 0))
    rest -= v.leading(rest, 0)
    corners, echoes, stairs = list[Corner](), list[Corner](), list[Stair]()
    held: list[tuple[Quotient, Quotient]] = []
    slowest = rates(whole, [transform.total.sides[1]])[:1]
    for order in (1, 2):
        if limit := v.leading(rest, order):
            rate = decimal(max(_breakpoint(whole, rest, order), 5 * slowest.sum()) or 1.0, 2)
            first, later = v.echoes(limit, _rounds(whole, limit))
            corners += [Corner(delay, size, order, rate) for delay, size in first]
            echoes += [Corner(v.zero, later, order, rate)] if later else []
            rest -= limit / (v.s + rate) ** order
    for path, increments in transform.held:
        steps, more = v.echoes(v.leading(path, 1))
        if more or any(delay.number is None for delay, _ in steps):
            raise OutOfReach("a held signal is added to another, and its delay varies")
        stairs += [Stair(delay.number, size * increments) for delay, size in steps]
        joined, left = _without_kinks(whole, path - v.leading(path, 1) / v.s, increments, 5 * slowest.sum())
        stairs, held = stairs + joined, held + [pair for pair in left if pair[0]]
    if endless:
        raise OutOfReach("impulses go round a delayed loop for ever")
    smooth_part = BoxTransform(rest, tuple(held), transform.sources)
    return Parts(tuple(impulses), tuple(corners), tuple(echoes), tuple(stairs), smooth_part)


def _without_kinks(
    whole: BoxPatch, path: Quotient, increments: Quotient, least_rate: float
) -> tuple[list[Stair], list[tuple[Quotient, Quotient]]]:
    """A path that falls as a/s² has a kink at every sample. A sequence joined by lines takes most of each.

    The sequence has the transform a·H·increments/s², with a high-pass H that keeps it from growing.
    """
    v, limit = whole.variables, whole.variables.leading(path, 2)
    terms = v.echoes(limit)[0]
    rate = decimal(max(_breakpoint(whole, path, 2), least_rate), 2) if terms else ZERO
    if not 0 < rate * v.dt < 1 or any(delay.number is None for delay, _ in terms) or v.has_delay(limit.sides[1]):
        return [], [(path, increments)]
    change = v.s * v.hold
    smoothed, own = increments / (change + rate), math.log1p(to_float(rate * v.dt)) / to_float(v.dt)
    stairs = [Stair(delay.number, size * smoothed * (v.one - change * v.dt), True, own) for delay, size in terms]
    return stairs, [(path - limit / v.s**2, increments), (limit / v.s**2, smoothed * rate)]


def _rounds(whole: BoxPatch, limit: Quotient) -> int:
    """How often a corner must go round before it hardly matters."""
    factors = [whole.coefficients(x, whole.points) for x, _ in whole.variables.pole_factors(limit)]
    ratios = [sum(abs(x.centre[0]) for x in delayed) / abs(first.centre[0]) for first, *delayed in factors]
    return next((k for k in range(_MOST_ROUNDS) if max(ratios, default=0) ** (k + 1) < 1e-5), _MOST_ROUNDS)


def _breakpoint(whole: BoxPatch, function: Quotient, order: int) -> float:
    """Roughly the frequency above which the function is no smaller than its asymptote; 0 if it never is smaller.

    A corner with that rate is nowhere much larger than the function, so taking it out loses no accuracy.
    """
    sides = [whole.coefficients(side, whole.points) for side in function.sides]
    sizes = np.abs(np.concatenate([whole.roots(side) for side in function.sides]))
    if not len(sizes):
        return 0.0
    frequencies = np.geomspace(sizes.min() / 2, sizes.max() * 4, 80)
    num, den = (
        sum(np.polyval(np.abs(x.centre[::-1]), frequencies) for x in side)
        / sum(np.abs(x.centre[-1]) for x in side if len(x) == max(map(len, side)))
        for side in sides
    )
    return float(frequencies[num / den * frequencies**order < 0.5].max(initial=0))
