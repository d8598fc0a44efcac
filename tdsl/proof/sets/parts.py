"""A signal as a sum of parts that can each be enclosed in time.

An inverse Fourier integral converges slowly at a jump or a kink. So these are taken out exactly, as delayed
exponentials, and the steps of a held signal are taken out as a sequence. What is left is smooth.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from flint import fmpq

from tdsl.algebra.numbers import decimal
from tdsl.proof.sets.box import OutOfReach
from tdsl.proof.sets.patch import Patch
from tdsl.proof.sets.symbolic import Quotient
from tdsl.proof.sets.transforms import Transform
from tdsl.proof.sets.zeros import rates


@dataclass(frozen=True)
class Corner:
    """size·τ^(order - 1)·exp(-rate·τ) for τ = t - delay >= 0: a jump for order 1, and a kink for order 2."""

    delay: Quotient
    size: Quotient
    order: int
    rate: fmpq


@dataclass(frozen=True)
class Parts:
    """`impulses` are pairs of a time and a size, and `stairs` are pairs of a delay and increments."""

    impulses: tuple[tuple[Quotient, Quotient], ...]
    corners: tuple[Corner, ...]
    stairs: tuple[tuple[fmpq, Quotient], ...]
    smooth: Transform


def parts_of(whole: Patch, transform: Transform) -> Parts:
    """The patch of the whole box only serves to choose the corners' rates."""
    v, rest = whole.variables, transform.direct
    impulses = v.leading_terms(rest, 0)
    rest -= v.leading(rest, 0)
    corners: list[Corner] = []
    slowest = rates(whole, [(transform.total).sides[1]])[:1]
    for order in (1, 2):
        if order == 2 and v.is_neutral(rest) or not (terms := v.leading_terms(rest, order)):
            continue
        rate = decimal(max(_breakpoint(whole, rest, order), 5 * slowest.sum()) or 1.0, 2)
        corners += [Corner(delay, size, order, rate) for delay, size in terms]
        rest -= v.leading(rest, order) / (v.s + rate) ** order
    stairs, held = [], []
    for path, increments in transform.held:
        for delay, size in v.leading_terms(path, 1):
            if delay.number is None:
                raise OutOfReach("a held signal is added to another, and its delay varies")
            stairs.append((delay.number, size * increments))
        if smooth := path - v.leading(path, 1) / v.s:
            held.append((smooth, increments))
    return Parts(tuple(impulses), tuple(corners), tuple(stairs), Transform(rest, tuple(held), transform.sources))


def _breakpoint(whole: Patch, function: Quotient, order: int) -> float:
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
