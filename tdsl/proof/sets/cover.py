"""Branch and bound: cover a box with smaller ones, on each of which a claim is proved."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from flint import fmpq

from tdsl.algebra.numbers import ZERO, to_float
from tdsl.proof.sets.box import Box, OutOfReach
from tdsl.proof.sets.claims import BoxClaim, BoxFinding
from tdsl.proof.sets.search import PlantSearch, Point
from tdsl.runtime.clock import OutOfTime

MAX_BOXES = 6000
"""The most boxes that one claim is tried on. The work is counted, not timed, so that answers are repeatable."""

_MAX_SPLITS = 40
_LEAST_ROUND, _CHUNK = 4, 4
_ACCURACIES = (2e-3, 4e-4, 8e-5, 1.5e-5, 2e-6, 1e-7)
_PATIENCE = 24
"""The boxes that a claim gets if it cannot be proved even close around its tightest plant."""

TOO_CLOSE = "the margin is too thin for the prover's budget"
OUT_OF_TIME = "the time limit was reached"


@dataclass(frozen=True)
class Coverage:
    """The share of a box's volume on which a claim is proved, and why that is not all of it."""

    share: fmpq
    reason: str = ""

    def __bool__(self) -> bool:
        return bool(self.share == 1)

    def __str__(self) -> str:
        return f"proved on {math.floor(to_float(self.share) * 1000) / 10:g}% of the box: {self.reason}"


def cover(
    claim: BoxClaim, search: PlantSearch, index: int | None, is_refuted: Callable[[], bool], budget: int = MAX_BOXES
) -> Coverage:
    """Split the worst boxes first, and show the search where the claim looks false.

    `index` is the claim's constraint among those of the search; None for stability.
    """
    whole = Box.whole(claim.member.hull)
    failed: list[BoxFinding] = []
    boxes, proved, tried, rounds, enough = [whole], ZERO, 0, 0, 0.0
    try:
        while boxes:
            for finding in _judged(claim, [(box, _accuracy(box, enough)) for box in boxes], search):
                proved += finding.box.volume / whole.volume if finding.is_proved else 0
                failed += [] if finding.is_proved else [finding]
            tried, rounds = tried + len(boxes), rounds + 1
            search.workers.meter.show(f"proving {claim}: {_bar(proved)} of the box")
            failed.sort(key=lambda finding: (-finding.excess.high, finding.box.depth))
            if failed and (rounds % 3 == 0 or any(finding.excess.low > 0 for finding in failed)):
                _probe(failed, search, index)
            if is_refuted():
                return Coverage(proved)
            if failed and index is not None and rounds == 1:
                close = _around(search.tightest(index)[0], whole)
                enough = next((x for x in _ACCURACIES if claim.judge(close, x).is_proved), 0.0)
                budget = budget if enough else _PATIENCE
            if failed and (tried >= budget or max(failed[0].box.splits) >= _MAX_SPLITS):
                return Coverage(proved, TOO_CLOSE)
            count = max(_LEAST_ROUND, len(failed) // 3)
            boxes, failed = [half for x in failed[:count] for half in x.box.halves(x.axis)], failed[count:]
    except OutOfReach as error:
        return Coverage(proved, f"over a range of parameters, nothing is proved where {error}")
    except OutOfTime:
        return Coverage(proved, OUT_OF_TIME)
    return Coverage(proved)


def _accuracy(box: Box, enough: float) -> float:
    """It grows finer as boxes shrink, and pauses a little below what is enough at the tightest plant."""
    halvings = box.depth / len(box.ranges)
    return max(
        _ACCURACIES[0] * 2 ** (-1.8 * halvings), enough / 3 * 2 ** -max(halvings - 4, 0), 1e-8 if enough else 1e-4
    )


def _judged(claim: BoxClaim, tasks: list[tuple[Box, float]], search: PlantSearch) -> list[BoxFinding]:
    if search.workers.executor is None:
        return list(search.workers.run([partial(claim.judge, *task) for task in tasks]))
    jobs = [partial(_judge_all, replace(claim), tasks[k : k + _CHUNK]) for k in range(0, len(tasks), _CHUNK)]
    return [finding for findings in search.workers.run(jobs) for finding in findings]


def _judge_all(claim: BoxClaim, tasks: list[tuple[Box, float]]) -> list[BoxFinding]:
    return [claim.judge(*task) for task in tasks]


def _probe(failed: list[BoxFinding], search: PlantSearch, index: int | None) -> None:
    """Visit the middle of the box that looks worst, and go downhill from there if it is the tightest yet."""

    def suspicion(finding: BoxFinding) -> tuple[bool, float]:
        middle = finding.excess.low + finding.excess.high
        return finding.excess.low > 0, middle if math.isfinite(middle) else -math.inf

    middle = search.member.middle(max(failed, key=suspicion).box.ranges)
    search.visit([middle])
    if index is not None and search.tightest(index)[0] == middle:
        search.descend(index)


def _around(point: Point, whole: Box) -> Box:
    """A box with that point in it, as small as it is ever worth making one."""
    splits = 14
    reaches = [(high - low) / 2**splits for low, high in whole.ranges]
    ranges = ((max(low, x - d), min(high, x + d)) for x, d, (low, high) in zip(point, reaches, whole.ranges))
    return Box(tuple(ranges), (splits,) * len(point))


def _bar(share: fmpq) -> str:
    return f"[{'#' * int(to_float(share) * 20):.<20}] {math.floor(to_float(share) * 100)}%"
