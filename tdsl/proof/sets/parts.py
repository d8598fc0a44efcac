"""A signal as a sum of parts that can each be enclosed in time.

An inverse Fourier integral converges slowly at a jump or a kink. So these are taken out exactly, as delayed
exponentials, and the steps of a held signal are taken out as a sequence. What is left is smooth.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from flint import fmpq

from tdsl.algebra.numbers import decimal
from tdsl.proof.sets.box import OutOfReach
from tdsl.proof.sets.patch import BoxPatch
from tdsl.proof.sets.symbolic import Quotient, Variables
from tdsl.proof.sets.transforms import BoxTransform
from tdsl.proof.sets.zeros import rates

_MOST_ROUNDS = 14
_FINEST = 20
"""The most points a sample that are worth following the kinks on."""


@dataclass(frozen=True)
class Corner:
    """size·τ^(order - 1)·exp(-rate·τ) for τ = t - delay >= 0: a jump for order 1, and a kink for order 2."""

    delay: Quotient
    size: Quotient
    order: int
    rate: fmpq


@dataclass(frozen=True)
class Stair:
    """A sequence with these increments, which is held from the delay on."""

    delay: fmpq
    increments: Quotient


@dataclass(frozen=True)
class HoldKinks:
    """The kinks that the steps of a held signal leave in a part whose transform is `bends`/s² + `rest`.

    `bends` is that of impulses, which lie on a grid of `per_sample` points a sample, so `bends`/s² is a broken line.
    """

    bends: BoxTransform
    rest: BoxTransform
    per_sample: int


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
    kinks: HoldKinks | None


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
        held += [(left, increments)] if (left := path - v.leading(path, 1) / v.s) else []
    if endless:
        raise OutOfReach("impulses go round a delayed loop for ever")
    smooth = BoxTransform(rest, tuple(held), transform.sources)
    return Parts(tuple(impulses), tuple(corners), tuple(echoes), tuple(stairs), smooth, _kinks(v, smooth))


def _kinks(v: Variables, smooth: BoxTransform) -> HoldKinks | None:
    """A path that falls as a/s² has a kink at every sample. None if none has, or they lie on no coarse grid."""
    limits = [v.leading(path, 2) for path, _ in smooth.held]
    if not any(limits) or any(v.has_delay(limit.sides[1]) for limit in limits):
        return None
    lags = [(delay / v.dt).number for limit in limits for delay, _ in v.echoes(limit)[0]]
    per_sample = math.lcm(*(_FINEST + 1 if lag is None else int(lag.q) for lag in lags))
    bends = tuple((limit, x) for limit, (_, x) in zip(limits, smooth.held) if limit)
    rest = tuple((left, x) for limit, (path, x) in zip(limits, smooth.held) if (left := path - limit / v.s**2))
    kinks = HoldKinks(BoxTransform(v.zero, bends), BoxTransform(smooth.direct, rest), per_sample)
    return kinks if per_sample <= _FINEST else None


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
