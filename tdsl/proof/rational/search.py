"""The two searches over a wave: for its least value, and for the first or last time at which it is negative.

Both cover the window with cells and, if it has no end, a tail. Whatever they leave unexamined stays in their bounds.
"""

import heapq
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import count
from typing import TypeAlias

from flint import acb, arb, ctx, fmpq

from tdsl.algebra.numbers import ZERO, log2_size, midpoint
from tdsl.algebra.polynomials import Poly
from tdsl.proof.balls import INF, Budget, square_root
from tdsl.proof.rational.cells import Cell, around_zero, cover, half
from tdsl.proof.rational.roots import Root
from tdsl.proof.rational.tail import Tail, tail_of
from tdsl.proof.rational.waveform import Mode, Waveform

Stretch: TypeAlias = Cell | Callable[[], Cell] | fmpq
"""A cell; one that is made only if the search gets there; or the tail from a time on."""

POLISH = 40_000
"""The work spent on a least value once its sign, which is all that was asked, is known."""

MOST_DOUBTS = 24
"""The cells that rounding may leave unresolved before a search gives way to one at a higher precision."""


@dataclass(frozen=True)
class Least:
    """low <= infimum <= high. The wave is at most `high` at `time`, or in the limit if that is None.

    `is_final` is false when rounding errors ended the search, so that a higher precision would narrow it.
    """

    low: arb
    high: arb
    time: fmpq | None
    is_final: bool = True


@dataclass(frozen=True)
class Dip:
    """The wave is positive up to `clear` (when searching backward, down to it; None: nowhere).

    With `is_negative` it is negative at `time`, or at ever later times if that is None. Without, nothing more is known.
    """

    clear: fmpq | None
    is_negative: bool = False
    time: fmpq | None = None


def lowest(wave: Waveform, start: fmpq, stop: fmpq | None, budget: Budget, sign_only: bool = False) -> Least:
    """Enclose the infimum on a closed window, by splitting whichever cell has the least lower bound.

    It spends at most half of the budget, since a search for the sign may follow.
    """
    if not wave.modes or start == stop:
        value = arb(wave.at(start))
        return Least(value.lower(), value.upper(), start)
    offset, moving = wave.offset, Waveform(wave.start, wave.stop, ZERO, wave.modes, None)
    accuracy, order = arb(2) ** -max(int(ctx.prec) // 2 - 16, 24), count()
    high, best = arb(moving.at(start)).upper(), start
    negligible = sum(abs(mode.coefficients[0]) for mode in wave.modes) * accuracy * accuracy
    queue: list[tuple[arb, int, Stretch]] = []
    new = []
    if stop is None:
        tail = tail_of(wave.modes)
        trough = lead_trough(tail, budget)
        if (limit := tail.limit(trough.high)) < high:
            high, best = limit, None
        queue.append((tail.floor(trough.low, start), next(order), start))
    else:
        new = [cover(moving, start, stop, budget)]
    low, patience, reserve = -INF, budget.left - POLISH, max(budget.left / 2, 0)
    is_final = True
    while True:
        for cell in new:
            if cell.high < high:
                high, best = cell.high, cell.time
            heapq.heappush(queue, (max(cell.low, low), next(order), cell))
        low, _, item = heapq.heappop(queue)
        if high == -INF or high - low <= accuracy * abs(high) + negligible or budget.is_spent or budget.left <= reserve:
            break
        if sign_only and budget.left < patience and (low + offset > 0 or high + offset < 0):
            break
        if isinstance(item, Cell):
            if item.high - item.low <= 16 * item.noise:
                is_final = False
                break
            new = []
            for side in (-1, 1):
                if (floor := item.floor_of_half(side)) > low:
                    heapq.heappush(queue, (floor, next(order), partial(half, moving, item, side, budget)))
                else:
                    new.append(half(moving, item, side, budget))
        elif callable(item):
            new = [item()]
        else:
            later = later_time(wave, item)
            if later is None:
                break
            new = [cover(moving, item, later, budget)]
            heapq.heappush(queue, (max(tail.floor(trough.low, later), low), next(order), later))
    return Least((min(low, high) + offset).lower(), (high + offset).upper(), best, is_final)


def find_dip(
    wave: Waveform, start: fmpq, stop: fmpq | None, budget: Budget, locate: bool = False, backward: bool = False
) -> Dip | None:
    """Search a closed window in order of time. With `locate`, the Dip's two times close in on the sign change.

    None proves that the wave is not negative there, and that it is positive for τ > 0 unless it is 0 at τ = 0.
    """
    first = stop if backward else start
    if first is not None and wave.at(first) < 0:
        return Dip(first, True, first)
    if not wave.modes or start == stop:
        return None if wave.at(start) >= 0 else Dip(first, wave.at(start) < 0)
    opening: Dip | None = None
    if not start and wave.transform and wave.at(ZERO) == 0:
        is_positive, start = opening_sign(*wave.transform)
        start = start if stop is None else min(start, stop)
        if not is_positive:
            opening = Dip(start if backward else ZERO, True, start)
            if not backward:
                return opening
        if start == stop:
            return opening
    tail = tail_of(wave.all_modes())
    trough = lead_trough(tail, budget) if stop is None else Least(-INF, INF, None)
    ends_negative = tail.is_ranked and trough.high < 0
    if ends_negative and backward:
        return Dip(None, True)
    flat = _flattened(wave, tail)
    stack: list[Stretch] = [start if stop is None else cover(flat, start, stop, budget)]
    doubts: list[fmpq | None] = []
    narrow = fmpq(1, 2 ** (int(ctx.prec) // 2 - 8))
    patience = budget.left - POLISH if ends_negative and not locate else 0
    while stack:
        item = stack.pop()
        item = item() if callable(item) else item
        give_up = budget.left <= patience or budget.is_spent or len(doubts) > MOST_DOUBTS
        if isinstance(item, Cell):
            if item.low > 0:
                continue
            edge = item.stop if backward else item.start
            unknown = item.swing + item.error if locate else item.high - item.low
            is_final = give_up or unknown <= 16 * item.noise
            if item.high < 0 and (is_final or not locate or item.stop - item.start <= narrow * item.stop):
                return Dip([*doubts, edge][0], True, item.time)
            if is_final:
                doubts.append(edge)
                if give_up:
                    break
                continue
            if not (locate and item.high < 0 and item.is_monotone):
                parts: list[Stretch] = [partial(half, flat, item, side, budget) for side in (-1, 1)]
            elif (times := item.descent(backward)) is None:
                parts = [*around_zero(flat, item, budget)]
            elif abs(times[1] - times[0]) <= narrow * max(times):
                return Dip([*doubts, times[0]][0], True, times[1])
            else:  # the search ends within these times, so the rest of the cell does not matter
                parts = [cover(flat, min(times), max(times), budget)]
        else:
            if tail.ratio(trough.low, item) > 0:
                continue
            later = later_time(wave, item)
            if give_up or later is None:
                doubts.append(None if backward else item)
                break
            parts = [partial(cover, flat, item, later, budget), later]
        stack += parts if backward else parts[::-1]
    return Dip(doubts[0], ends_negative) if doubts else opening


def lead_trough(tail: Tail, budget: Budget) -> Least:
    """Enclose the infimum of the lead, which it nears again and again. It is a constant plus sinusoids."""
    mean = sum((mode.coefficients[0].real for mode in tail.lead if mode.root.is_real), arb(0))
    sinusoids = tuple(mode for mode in tail.lead if not mode.root.is_real)
    sizes = [abs(mode.coefficients[0]) for mode in sinusoids]
    low = mean - sum(sizes)
    if len(sinusoids) <= 1:
        return Least(low.lower(), low.upper(), None)
    # The mean of (lead - infimum)·(1 ± cos) is not negative, so the lead falls by half of each amplitude or more.
    rough = Least(low.lower(), min((mean - size / 2).upper() for size in sizes), None)
    period = _period([mode.root.omega_squared for mode in sinusoids])
    if period is None:
        return rough
    found = lowest(Waveform(ZERO, None, mean, sinusoids, None), ZERO, period, budget)
    return Least(max(rough.low, found.low), min(rough.high, found.high), None)


def _period(squares: list[fmpq | None]) -> fmpq | None:
    """An upper bound on the common period of sinusoids with these squared frequencies, if one is known."""
    first, cycles = squares[0], 1
    for omega_squared in squares:
        ratio = None if first is None or omega_squared is None else square_root(omega_squared / first)
        if not isinstance(ratio, fmpq):
            return None
        cycles = ratio.q.lcm(cycles)
    return midpoint((2 * arb.pi() * cycles / arb(first).sqrt()).upper())


def later_time(wave: Waveform, time: fmpq) -> fmpq | None:
    """Where the next tail begins; None once times are so large that this precision cannot resolve a mode."""
    later = time + max(time, 2 * wave.time_scale)
    return later if log2_size(later / wave.time_scale) < ctx.prec - 32 else None


def opening_sign(num: Poly, den: Poly) -> tuple[bool, fmpq]:
    """Whether the inverse transform is positive just after 0, and a time up to which it keeps that sign.

    Let num/den = h·s^(-k-1)·(1 + Σ n_i/s^i)/(1 + Σ d_i/s^i), with |n_i|, |d_i| <= ρ^i. The series of that quotient is
    dominated by 1/(1 - 2ρ/s), so the function is h·τ^k/k!·(1 + δ) with |δ| <= Σ_{j>=1} (2ρτ/(k + 1))^j. Up to
    τ = (k + 1)/(8ρ), that is at most 1/3.
    """
    exponents = [
        -(-(log2_size(coefficient / poly.leading_coefficient()) + 1) // i)
        for poly in (num, den)
        for i, coefficient in enumerate(reversed(poly.coeffs()))
        if i and coefficient
    ]
    return num.leading_coefficient() > 0, (den.degree() - num.degree()) / (8 * fmpq(2) ** max(exponents, default=0))


def _flattened(wave: Waveform, tail: Tail) -> Waveform:
    """The wave divided by its slowest exponential. It has the same sign, and late cells can be long."""
    if tail.rate == 0:
        return wave
    shift = arb(tail.rate).mid()
    modes = []
    for mode in wave.all_modes():
        pole = mode.root.value - acb(shift)
        modes.append(Mode(Root(pole, pole.real, mode.root.omega_squared), mode.coefficients))
    return Waveform(wave.start, wave.stop, ZERO, tuple(modes), None)
