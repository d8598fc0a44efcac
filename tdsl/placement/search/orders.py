"""The best candidates at one order, from several starts, with the frame moved if they lie at its edge."""

import time
from collections.abc import Callable, Generator
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from tdsl.algebra.polynomials import from_poles
from tdsl.placement.family.task import Task
from tdsl.placement.search.candidates import Candidate, gains, leap, pursue, raised, refine, screen
from tdsl.placement.search.descent import DescentGoal
from tdsl.placement.search.frame import Frame, frame_at
from tdsl.placement.search.space import controllers
from tdsl.placement.search.surrogate import Surrogate
from tdsl.runtime.clock import OutOfTime
from tdsl.runtime.jobs import Meter, await_done, submitted

_COARSE = 8
"""The steps in half an octave of time while exploring."""

_STARTS, _FEW_STARTS, _MANY_POLES = 6, 2, 14
_OFF_CENTRE = 6.0
_MOVES = 5
_PURSUED = 2
_LEAPS, _LEAP = 4, 0.9
_IMPROVING = 0.6
"""The share of the time left after which an order's candidates are no longer improved, but proved."""

Work = Callable[[Surrogate, Candidate, DescentGoal], Candidate]


@dataclass(frozen=True)
class OrderResult:
    """The candidates of one order, best first."""

    surrogate: Surrogate
    candidates: tuple[Candidate, ...]

    @property
    def best(self) -> Candidate:
        return self.candidates[0]


class Explorer:
    """Holds the frame, and the last finding, from which the next order also starts."""

    def __init__(self, task: Task, frame: Frame, goal: DescentGoal, executor: Executor | None, meter: Meter) -> None:
        self.task, self.frame, self.goal = task, frame, goal
        self._executor, self._meter = executor, meter
        self._last: OrderResult | None = None
        self._home, self._moves = frame, _MOVES
        self.was_hurried = False

    def explore(self, order: int) -> OrderResult | None:
        """None if no controller of this order meets the exact conditions."""
        if (deadline := self.goal.deadline) is not None:
            self.goal = replace(self.goal, last_call=time.time() + _IMPROVING * (deadline - time.time()))
        finding = self._within(self.frame, order, self._last)
        while finding is not None and self._moves > 0 and (shift := self._shift(finding)):
            if self.goal.is_late(finding.best.feasible):
                break
            # An objective that nothing holds back gains from every move, so it gets fewer of them.
            self._moves -= 3 if finding.best.feasible else 1
            frame = frame_at(self.task, float(self.frame.rate) * shift)
            moved = self._within(frame, order, None)
            if moved is None or not _clearly_better(moved.best, finding.best):
                break
            finding, self.frame = moved, frame
        self.was_hurried |= self.goal.is_late(improving=True)
        self._last = finding if finding is not None and finding.surrogate.frame == self.frame else None
        return finding

    @property
    def has_sped_up(self) -> bool:
        """Whether a design took a far higher bandwidth than the requirements suggest."""
        return bool(self.frame.rate > self._home.rate)

    def with_real_poles(self) -> "Explorer":
        return Explorer(self.task, self.frame, replace(self.goal, real_poles=True), self._executor, self._meter)

    def go_home(self) -> None:
        """Return to the first frame, and stay there."""
        self.frame, self._last, self._moves = self._home, None, 0

    def nearly(self, order: int) -> OrderResult | None:
        """The candidates that come closest when the exact conditions are treated like any others."""
        surrogate = self._surrogate(self.frame, order, exact=False)
        return self._refined(surrogate, screen(surrogate, _FEW_STARTS)) if surrogate else None

    def is_late(self) -> bool:
        return self.goal.is_late(improving=False)

    def _surrogate(self, frame: Frame, order: int, exact: bool = True) -> Surrogate | None:
        """The frame keeps fewer poles if they would leave none to move."""
        count = self.task.plant.den.degree() + order
        if from_poles(frame.kept).degree() >= count:
            frame = frame_at(self.task, float(frame.rate), keep_fast=False)
        space = controllers(self.task, frame.kept, order, exact) if from_poles(frame.kept).degree() < count else None
        return Surrogate(self.task, frame, space, _COARSE) if space else None

    def _within(self, frame: Frame, order: int, lower: OrderResult | None) -> OrderResult | None:
        if (surrogate := self._surrogate(frame, order)) is None:
            return None
        starts = screen(surrogate, _STARTS if surrogate.space.moving <= _MANY_POLES else _FEW_STARTS)
        if lower is not None:
            starts = raised(surrogate, lower.surrogate, lower.best) + starts[: max(_FEW_STARTS, len(starts) - 1)]
        return self._refined(surrogate, starts)

    def _refined(self, surrogate: Surrogate, starts: list[Candidate]) -> OrderResult:
        """Results are read in the order of their starts, so where the reading stops is the same on any executor."""
        found: list[Candidate] = []
        try:
            with closing(self._results(refine, surrogate, starts)) as results:
                for candidate in results:
                    found.append(candidate)
                    if self.task.spec.objective is None and sum(x.feasible and x.robust for x in found) >= 2:
                        break
                    if self.goal.is_late(any(x.feasible for x in found)):
                        raise OutOfTime
            if self.task.spec.objective is not None:
                self._pursue(surrogate, starts, found)
        except OutOfTime:
            found = found or starts
        return OrderResult(surrogate, _ranked(found))

    def _pursue(self, surrogate: Surrogate, starts: list[Candidate], found: list[Candidate]) -> None:
        """Add to `found` what more work on the objective brings."""
        for _ in range(_LEAPS if surrogate.settlings else 0):
            best = _ranked(found)[0]
            if not best.feasible or self.goal.is_late(improving=True):
                return
            sooner = _LEAP * best.point.extras
            hurried = [replace(x, point=replace(x.point, extras=sooner)) for x in (best, *starts)]
            found += self._results(leap, surrogate, hurried)
            if not gains(_ranked(found)[0].cost, best.cost, 0.02):
                break
        found += self._results(pursue, surrogate, [x for x in _ranked(found)[:_PURSUED] if x.feasible])

    def _results(self, work: Work, surrogate: Surrogate, starts: list[Candidate]) -> Generator[Candidate, None, None]:
        jobs = [partial(work, surrogate, start, self.goal) for start in starts]
        if self._executor is None:
            for job in jobs:
                self._tick()
                yield job()
            return
        with submitted(self._executor, jobs) as futures:
            for job, future in zip(jobs, futures):
                await_done(future, self._tick)
                yield job() if future.cancelled() or future.exception() else future.result()

    def _tick(self) -> None:
        self._meter.show()
        if self.is_late():
            raise OutOfTime

    def _shift(self, finding: OrderResult) -> float | None:
        """Where the poles are centred, if that is far from the frame's rate and the frame may be what holds them."""
        best, sizes = finding.best, np.abs(finding.best.point.poles)
        centre, fenced = float(np.exp(np.log(sizes).mean())), sizes.max() > 0.97 * finding.surrogate.frame.fastest
        content = best.feasible and best.robust and not fenced and self.task.spec.objective is None
        return None if content or 1 / _OFF_CENTRE < centre < _OFF_CENTRE else centre


def _ranked(candidates: list[Candidate]) -> tuple[Candidate, ...]:
    return tuple(sorted(candidates, key=lambda each: each.rank))


def _clearly_better(new: Candidate, old: Candidate) -> bool:
    if not (new.feasible and old.feasible):
        return new.feasible or (not old.feasible and gains(new.miss, old.miss, 0.02))
    roomier = new.robust and (not old.robust or new.miss < old.miss - 0.01)
    return gains(new.cost, old.cost, 0.02) or (new.cost <= old.cost and roomier)
