"""Searches over a row of cells, each a polynomial with a fixed error: its least value, sign changes and integrals."""

import heapq
from collections.abc import Iterable, Iterator, Sequence
from itertools import count

from flint import arb, arb_poly, ctx, fmpq

from tdsl.proof.balls import Budget, ball
from tdsl.proof.delayed.collocation import restricted
from tdsl.proof.frequency.ratios import is_positive
from tdsl.proof.rational.cells import Cell, cover
from tdsl.proof.rational.search import Dip, Least
from tdsl.proof.rational.waveform import Waveform

_LEFT, _MIDDLE, _RIGHT = arb(-1), arb(0), arb(1)


def within(cells: Iterable[Cell], start: fmpq, stop: fmpq | None, open_end: bool = False) -> Iterator[Cell]:
    """The cells' parts in a window. A cell that begins where the window ends gives that one point, after any jump."""
    for cell in cells:
        left, right = max(cell.start, start), cell.stop if stop is None else min(cell.stop, stop)
        if left < right or (left == right < cell.stop and not open_end):
            is_whole = left == cell.start and right == cell.stop
            yield cell if is_whole else Cell(left, right, restricted(cell, left, right), cell.error)


def least(cells: Iterable[Cell], budget: Budget) -> Least | None:
    """Enclose the infimum, by splitting whichever cell has the least lower bound; None if there is no cell."""
    order, new = count(), list(cells)
    queue: list[tuple[arb, int, Cell]] = []
    if not new:
        return None
    best = new[0]
    while True:
        for cell in new:
            best = cell if cell.high < best.high else best
            heapq.heappush(queue, (cell.low, next(order), cell))
        low, _, cell = heapq.heappop(queue)
        if not cell.slop > cell.error / 4 + 16 * cell.noise or budget.is_spent:
            return Least(low, best.high, best.time)
        new = _halves(cell, budget)


def first_dip(cells: Sequence[Cell], budget: Budget, backward: bool = False) -> Dip | None:
    """Close in on the first time, or the last, at which the function is negative. None proves it positive."""
    stack = list(cells if backward else reversed(cells))
    doubts: list[fmpq] = []
    while stack:
        cell = stack.pop()
        if cell.low > 0:
            continue
        edge, x = (cell.stop, _RIGHT) if backward else (cell.start, _LEFT)
        if cell.poly(x) + cell.error < 0:
            return Dip([*doubts, edge][0], True, edge)
        if _is_flat(cell) or budget.is_spent:
            doubts.append(edge)
        else:
            parts = _around_zero(cell, budget)
            stack += parts if backward else parts[::-1]
    return Dip(doubts[0]) if doubts else None


def integral(cell: Cell, power: int, weight: Waveform, beside: arb, budget: Budget) -> arb:
    """The integral of weight·|function|^power over a cell, for a weight that is not negative.

    It is found no more accurately than the sum `beside` it makes worthwhile.
    """
    total, stack, accuracy = arb(0), [cell], arb(2) ** (-int(ctx.prec) // 3)
    while stack:
        cell = stack.pop()
        scale = cover(weight, cell.start, cell.stop, budget) if weight.modes else None
        factor, slip = (scale.poly, scale.error) if scale else (arb_poly([weight.offset]), _MIDDLE)
        height, error = abs(cell.poly[0]) + cell.swing, cell.error + cell.noise
        heaviest = abs(factor[0]) + scale.swing if scale else abs(factor[0])
        is_final = budget.is_spent or not height > error
        negligible = accuracy * (heaviest * height**power + (beside + total) / (cell.stop - cell.start))
        if slip * height**power > negligible and not is_final:
            stack += reversed(_halves(cell, budget))
            continue
        if power == 2:
            mean, error = _mean(cell.poly * cell.poly * factor), error * (2 * height + error)
        elif cell.low > 0 or is_positive(cell.poly if cell.poly[0] > 0 else -cell.poly, _LEFT, _RIGHT):
            mean = abs(_mean(cell.poly * factor))
        elif ends := cell.bracket():  # between x and its one zero, a monotone polynomial is smaller than at x
            x, primitive = ((ends[0] + ends[1]) / 2).mid(), (cell.poly * factor).integral()
            mean = (abs(primitive(x) - primitive(_LEFT)) + abs(primitive(_RIGHT) - primitive(x))) / 2
            error += 2 * abs(cell.poly(x))
        elif is_final or _is_flat(cell) or height * heaviest < negligible:
            mean = ball(_MIDDLE, (height * heaviest).upper())
        else:
            stack += _halves(cell, budget)
            continue
        doubt = error * heaviest + 2 * slip * (height**power + error)
        total += (mean + arb(0, doubt.upper())) * (cell.stop - cell.start)
    return total


def _mean(poly: arb_poly) -> arb:
    primitive = poly.integral()
    return (primitive(_RIGHT) - primitive(_LEFT)) / 2


def _is_flat(cell: Cell) -> bool:
    """Whether splitting it would tell little more."""
    is_thin = (cell.stop - cell.start) * 2 ** (int(ctx.prec) // 2) < cell.stop
    return is_thin or not cell.swing > 8 * (cell.error + cell.noise)


def _halves(cell: Cell, budget: Budget) -> list[Cell]:
    return [cell.part(_LEFT, _MIDDLE, budget), cell.part(_MIDDLE, _RIGHT, budget)]


def _around_zero(cell: Cell, budget: Budget) -> list[Cell]:
    if (ends := cell.bracket()) is None or not ends[0] < ends[1]:
        return _halves(cell, budget)
    points = [_LEFT, *ends, _RIGHT]
    return [cell.part(left, right, budget) for left, right in zip(points, points[1:]) if left < right]
