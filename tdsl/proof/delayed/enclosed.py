"""A signal known exactly at first, then by cells, and at last by modes and a bound on all the rest."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Literal, Self

from flint import arb, ctx, fmpq

from tdsl.algebra.numbers import ZERO, to_float
from tdsl.algebra.rational import Rat
from tdsl.proof.balls import (
    ANY,
    INF,
    Budget,
    Enclosure,
    Exhausted,
    Number,
    approximate,
    ball,
    enclosing,
    highest,
    is_tight,
)
from tdsl.proof.delayed import scan
from tdsl.proof.delayed.solution import UNBOUNDED, DelaySolution, TimeCover
from tdsl.proof.rational import signs
from tdsl.proof.rational.cells import Cell
from tdsl.proof.rational.integrals import formula_wave
from tdsl.proof.rational.search import Least
from tdsl.proof.rational.trace import ModalTrace
from tdsl.proof.rational.waveform import Waveform
from tdsl.proof.records import Check, Verdict, worst
from tdsl.proof.scope import Trace

PATIENCE = 1_000_000
"""The work allowed for the value at one time."""


@dataclass(frozen=True)
class EnclosedTrace(Trace):
    """sign·source + level. Each question takes covers until the tail no longer blurs its answer."""

    source: DelaySolution
    sign: int = 1
    level: Number = ZERO
    _cells: dict[Cell, Cell] = field(default_factory=dict, init=False, compare=False)

    def __neg__(self) -> Self:
        return replace(self, sign=-self.sign, level=-self.level)

    def __add__(self, level: Number) -> Self:
        return replace(self, level=self.level + level)

    def final(self) -> Number:
        return self.sign * self.source.final() + self.level

    def last_impulse(self) -> Enclosure | None:
        return None

    def at(self, time: fmpq) -> Number:
        if time < self.source.head_end:
            return ModalTrace(self._head()).at(time)
        best = ANY
        for cover in self._covers(Budget(PATIENCE), time):
            if cover.holds(time):
                (cell,) = scan.within(cover.cells, time, time)
                return _narrower(best, cell.poly[0] + arb(0, cell.error))
            best = _narrower(best, ball(*(ModalTrace(cover.edge(side)).at(time) for side in (-1, 1))))
            if _is_sharp(best):
                break
        return best

    def check_sign(
        self, budget: Budget, start: fmpq = ZERO, stop: fmpq | None = None, open_end: bool = False
    ) -> tuple[Check, bool]:
        if stop is not None and stop < self.source.head_end:
            return signs.check_sign(self._head(), budget, start, stop, open_end)
        head, best = None, None
        for cover in self._covers(budget, stop):
            later, head_matters = self._least(cover, start, stop, open_end, budget)
            if head is None and head_matters:
                head = signs.check_sign(self._head(), budget, start)[0]
            check = worst([*([head] if head is not None else []), *([_check_of(later)] if later else [])])
            is_settled = cover.holds(stop) or (open_end and stop == cover.tail.start)
            if not is_settled:
                tail, is_settled = _tail_check(cover, check, budget, start, stop, open_end)
                check = worst([check, tail])
            if best is None or check.verdict != "undecided" or best.verdict == "undecided":
                best = check
            if is_settled and (check.verdict != "undecided" or stop is not None or cover.rate <= 0):
                break
        assert best is not None
        if best.verdict == "undecided" and cover.rate <= 0 and not cover.holds(stop):
            raise Exhausted(UNBOUNDED)
        return best, True

    def supremum(self, budget: Budget, after: fmpq = ZERO) -> Enclosure:
        return self._supremum(budget, after, -INF)

    def peak(self, budget: Budget) -> Enclosure:
        """A side that cannot be the greater is left as soon as that shows. It often tends to 0, which is dear."""
        cells = next(self._covers(budget)).cells
        above = self._supremum(budget, ZERO, max((abs(cell.poly[0]) - cell.error).lower() for cell in cells))
        return highest([above, (-self)._supremum(budget, ZERO, above.value)])

    def last_negative(self, budget: Budget, after: fmpq = ZERO) -> Number:
        best: Number = ANY
        for cover in self._covers(budget):
            since = max(after, cover.tail.start)
            latest = signs.last_negative(cover.edge(-1), budget, since)
            if latest == since:
                return _narrower(best, self._last_before(cover, after, budget))
            if (earliest := signs.last_negative(cover.edge(1), budget, since)) > since:
                best = _narrower(best, enclosing(earliest, latest))
            else:
                best = _narrower(best, enclosing(after, latest))
            if _is_sharp(best):
                break
        return best

    def first_nonpositive(self, budget: Budget) -> Number:
        early = signs.first_nonpositive(self._head(), budget) if self.source.head_end else INF
        if not early == INF:  # noqa: SIM201, as != on balls is true only when it is certain
            return early
        best: Number = ANY
        for cover in self._covers(budget):
            dip = scan.first_dip(list(scan.within(cover.cells, self.source.head_end, None)), budget)
            if dip and dip.is_negative:
                return _narrower(best, enclosing(dip.clear, dip.time))
            earliest = dip.clear if dip else signs.first_nonpositive(cover.edge(-1), budget)
            latest = INF if earliest == INF else signs.first_nonpositive(cover.edge(1), budget)
            if _is_sharp(best := _narrower(best, enclosing(earliest, latest))):
                break
        return best

    def integral(
        self, power: Literal[1, 2], weight: Rat | None, start: fmpq, stop: fmpq | None, budget: Budget
    ) -> Enclosure:
        if stop is not None and stop < self.source.head_end:
            return ModalTrace(self._head()).integral(power, weight, start, stop, budget)
        scale, best = formula_wave(weight), ANY
        shares: dict[Cell, arb] = {}
        for cover in self._covers(budget, stop):
            early = arb(0)
            for cell in cover.cells:
                if cell not in shares:
                    parts = scan.within([cell], start, stop, open_end=True)
                    shares[cell] = sum((scan.integral(part, power, scale, early, budget) for part in parts), arb(0))
                early += shares[cell]
            if cover.holds(stop):
                return Enclosure(_narrower(best, early))
            doubt = cover.error_integral(power, weight, start, stop, budget)
            if not doubt < INF:
                continue
            late = ModalTrace([cover.tail]).integral(power, weight, start, stop, budget)
            if late.value == INF:
                return late
            if power == 2:  # by Minkowski's inequality
                doubt += 2 * (arb(late.value) * doubt).upper().sqrt()
            best = _narrower(best, early + late.value + arb(0, arb(doubt).upper()))
            if _is_sharp(best) or doubt < 4 * early.rad():
                break
        return Enclosure(best)

    def _supremum(self, budget: Budget, after: fmpq, floor: Number) -> Enclosure:
        """The supremum, which need not be sharp if it is below the floor."""
        turned, head, best = -self, None, Enclosure(ANY)
        for cover in turned._covers(budget):
            later, head_matters = turned._least(cover, after, None, False, budget)
            if head is None and head_matters:
                head = signs.supremum(self._head(), budget, after)
            options = [head] if head else []
            options += [Enclosure(-ball(later.low, later.high), to_float(later.time))] if later else []
            found = highest(options) if options else Enclosure(-INF)
            most = signs.supremum([-wave for wave in cover.edge(-1)], budget, after)
            if tail_matters := not most.value <= found.value:
                fewest = signs.supremum([-wave for wave in cover.edge(1)], budget, after)
                found = highest([found, replace(fewest, value=enclosing(fewest.value, most.value))])
            best = found if _narrower(best.value, found.value) is found.value else best
            may_be_limit = isinstance(best.value, arb) and best.value.overlaps(arb(-cover.tail.offset))
            if best.value < floor or (not may_be_limit and (_is_sharp(best.value) or not tail_matters)):
                break
        return best

    def _head(self) -> list[Waveform]:
        return [self._turned(wave) for wave in self.source.head]

    def _turned(self, wave: Waveform) -> Waveform:
        return (wave if self.sign > 0 else -wave) + self.level

    def _covers(self, budget: Budget, until: fmpq | None = None) -> Iterator[TimeCover]:
        for cover in self.source.covers(budget, until):
            if self.sign > 0 and self.level == 0:
                yield cover
                continue
            for cell in cover.cells:
                if cell not in self._cells:
                    self._cells[cell] = Cell(cell.start, cell.stop, cell.poly * self.sign + self.level, cell.error)
            yield replace(cover, cells=[self._cells[cell] for cell in cover.cells], tail=self._turned(cover.tail))

    def _least(
        self, cover: TimeCover, start: fmpq, stop: fmpq | None, open_end: bool, budget: Budget
    ) -> tuple[Least | None, bool]:
        """The least value in the cells past the head, and whether the head might go lower. Its closed form is dear."""
        end = self.source.head_end
        later = scan.least(scan.within(cover.cells, max(start, end), stop, open_end), budget)
        early = scan.least(scan.within(cover.cells, start, end, open_end=True), budget)
        return later, early is not None and (later is None or not early.low >= later.high)

    def _last_before(self, cover: TimeCover, after: fmpq, budget: Budget) -> Number:
        """`last_negative`, for a signal that is not negative past the cells."""
        end = self.source.head_end
        dip = scan.first_dip(list(scan.within(cover.cells, max(after, end), None)), budget, backward=True)
        if dip and dip.is_negative:
            return enclosing(dip.time, dip.clear)
        early = signs.last_negative(self._head(), budget, after) if after < end else after
        return enclosing(early, dip.clear) if dip else early


def _check_of(least: Least) -> Check:
    verdict: Verdict = "proved" if least.low >= 0 else "violated" if least.high < 0 else "undecided"
    return Check(None, verdict, approximate(ball(least.low, least.high)), to_float(least.time))


def _tail_check(
    cover: TimeCover, early: Check, budget: Budget, start: fmpq, stop: fmpq | None, open_end: bool
) -> tuple[Check, bool]:
    """The check past the cells, and whether a sharper tail would leave the whole check as it is."""
    lower = signs.check_sign(cover.edge(-1), budget, start, stop, open_end)[0]
    if lower.slack >= early.slack and (lower or early.verdict == "violated"):
        return lower, True
    upper = signs.check_sign(cover.edge(1), budget, start, stop, open_end)[0]
    verdict: Verdict = "proved" if lower else "violated" if upper.verdict == "violated" else "undecided"
    is_near = lower.slack == upper.slack or upper.slack - lower.slack <= 1e-7 * abs(upper.slack) < math.inf
    return replace(upper, verdict=verdict, note=""), is_near


def _narrower(old: Number, new: Number) -> Number:
    """The better of two enclosures of one number."""
    return new if isinstance(new, fmpq) or (isinstance(old, arb) and not old.rad() < new.rad()) else old


def _is_sharp(number: Number) -> bool:
    """Whether it is about as narrow as the cells can make it."""
    return is_tight(number, 7 * int(ctx.prec) // 32)
