"""The search for the worst plant of a box. Each plant that it visits is decided exactly, so one can refute."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import product
from typing import TypeVar

from flint import fmpq

from tdsl.algebra.errors import SpecError
from tdsl.algebra.numbers import to_float
from tdsl.language.sets import Member, describe
from tdsl.language.statement import Statement
from tdsl.proof.records import Check, Proof, worst
from tdsl.runtime.clock import checkpoint, deadline, until
from tdsl.runtime.jobs import Meter, await_done, submitted

Result = TypeVar("Result")
Point = tuple[fmpq, ...]

_ALL_CORNERS = 4
"""Up to this many parameters, every corner is visited."""

_STEPS = (0.25, 0.1, 0.04, 0.015, 0.005)
_MAX_MOVES = 30


@dataclass(frozen=True)
class Workers:
    """Where jobs run, and where progress is shown."""

    executor: Executor | None
    meter: Meter

    def run(self, jobs: Sequence[Callable[[], Result]]) -> Iterator[Result]:
        """The results in order, wherever they were computed."""
        if self.executor is None or len(jobs) == 1:
            for job in jobs:
                self._tick()
                yield job()
            return
        with submitted(self.executor, [partial(_in_time, job, deadline()) for job in jobs]) as futures:
            for future in futures:
                await_done(future, self._tick)
                yield future.result()

    def _tick(self) -> None:
        checkpoint()
        self.meter.show()


@dataclass
class PlantSearch:
    """What `examine` has said about the plants of one member that have been visited."""

    statement: Statement
    member: Member
    examine: Callable[[Statement], Proof]
    workers: Workers
    proofs: dict[Point, Proof] = field(default_factory=dict)

    @property
    def unstable(self) -> Point | None:
        return next((point for point, proof in self.proofs.items() if proof.stable is False), None)

    def tightest(self, index: int) -> tuple[Point, Check]:
        """The plant at which one constraint fares worst."""
        checks = {point: proof.checks[index] for point, proof in self.proofs.items()}
        check = worst(list(checks.values()))
        point = next(point for point, other in checks.items() if other is check)
        return point, replace(check, where=self.member.where(point))

    def visit(self, points: Iterable[Point]) -> None:
        visit_all([(self, point) for point in points], self.workers)

    def first_points(self) -> list[Point]:
        """The centre, and the corners, or with many parameters the middle of each face."""
        count = len(self.member.ranges)
        faces = [[end if k == axis else 0.5 for k in range(count)] for axis in range(count) for end in (0, 1)]
        rim: Sequence[Sequence[float]] = list(product((0, 1), repeat=count)) if count <= _ALL_CORNERS else faces
        return [self.member.point(fractions) for fractions in ([0.5] * count, *rim)]

    def descend(self, index: int) -> None:
        """Move downhill in one constraint's slack, along the axes, from its tightest plant so far."""
        if self.unstable is not None or len({proof.checks[index].slack for proof in self.proofs.values()}) == 1:
            return
        if len(self.member.ranges) > _ALL_CORNERS:
            slacks = [self.proofs[point].checks[index].slack for point in self.first_points()[1:]]
            self.visit([self.member.point([float(high < low) for low, high in zip(slacks[::2], slacks[1::2])])])
            while self._improves(index, 1.0):
                pass
        if set(self._fractions(self.tightest(index)[0])) <= {0.0, 1.0} and not self._improves(index, _STEPS[2]):
            return
        steps = list(_STEPS)
        for _ in range(_MAX_MOVES):
            if steps and not self._improves(index, steps[0]):
                steps.pop(0)

    def _improves(self, index: int, step: float) -> bool:
        """Try a step each way along each axis, and say whether one led to a tighter plant."""
        start = self.tightest(index)[0]
        here = self._fractions(start)
        for axis, sign in product(range(len(here)), (1, -1)):
            best = self.tightest(index)[0]
            if best[axis] == start[axis] and self.unstable is None:
                moved = self.member.point([x + sign * step for x in here])
                self.visit([(*best[:axis], moved[axis], *best[axis + 1 :])])
        return self.unstable is None and self.tightest(index)[0] != start

    def _fractions(self, point: Point) -> list[float]:
        return [to_float((x - low) / (high - low)) for x, (_, (low, high)) in zip(point, self.member.ranges)]


def visit_all(visits: Sequence[tuple[PlantSearch, Point]], workers: Workers) -> None:
    """Examine the plants that are new to their searches."""
    new = list(
        {(id(search), point): (search, point) for search, point in visits if point not in search.proofs}.values()
    )
    jobs = [partial(_examined, search.examine, search.statement, search.member, point) for search, point in new]
    for (search, point), proof in zip(new, workers.run(jobs)):
        checkpoint()  # a proof that the time limit cut short says nothing about its plant
        search.proofs[point] = proof


def _examined(examine: Callable[[Statement], Proof], statement: Statement, member: Member, point: Point) -> Proof:
    try:
        return examine(member.narrow(statement, point))
    except SpecError as error:
        raise type(error)(f"at {describe(member.where(point))}: {error}") from None


def _in_time(job: Callable[[], Result], moment: float | None) -> Result:
    with until(moment):
        return job()
