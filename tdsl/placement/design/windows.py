"""Searches for the windows that make settling and rise times convex."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from flint import fmpq

from tdsl.algebra.numbers import decimal
from tdsl.language.spec import Sign
from tdsl.placement.design.records import NoDesign
from tdsl.placement.design.relaxation import Samples, most_slack
from tdsl.placement.family.demands import TimeLimit
from tdsl.placement.family.model import ConvexModel
from tdsl.placement.family.timing import allowed, minimised_times, rises, with_windows
from tdsl.placement.lifting.samples import survey

Starts = Sequence[fmpq | None]

_FIRST_STARTS = (0.25, 0.5, 0.1, 1.0, 0.0, 2.0, 4.0, 10.0)
"""When a rise may start, as multiples of its allowed time, likeliest first."""

_MOST_HALVINGS = 20


def choose_starts(
    model: ConvexModel,
    level: fmpq | None,
    merit: Callable[[ConvexModel], float],
    enough: float,
    halvings: int,
    known: Starts = (),
) -> tuple[list[fmpq | None], float]:
    """The start of each rise in turn that gives the least merit, or the first to give `enough`; and that merit."""
    spans = [float(allowed(demand, level)) for demand in rises(model)]
    starts: list[fmpq | None] = [None] * len(spans)
    if (known or not spans) and ((best := merit(with_windows(model, level, known))) <= enough or not spans):
        return list(known), best
    for index, (span, demand) in enumerate(zip(spans, rises(model))):

        def merit_at(start: float, index: int = index) -> float:
            starts[index] = decimal(start, 8)
            return merit(with_windows(model, level, starts))

        scale = span or 1 / model.youla.pace
        first = _fixed_start(model, demand) + [scale * x for x in _FIRST_STARTS]
        start, best = _line_search(merit_at, first, enough, halvings)
        starts[index] = decimal(start, 8)
    return starts, best


def _fixed_start(model: ConvexModel, rise: TimeLimit) -> list[float]:
    """Times just before a signal that no variable moves begins its rise. A merit could not tell which way they lie."""
    for claim in replace(model, claims=()).adding([(None, Sign(rise.sides[0]))]).claims:
        if not claim.response.is_fixed:
            break
        times = survey(claim).times
        for _ in range(4):
            if not len(past := np.flatnonzero(claim.response.rows(times)[:, 0] < 0)):
                break
            times = np.linspace(times[max(past[0] - 1, 0)], times[past[0]], 30)
        else:
            return [(float(claim.response.origin) + times[0]) * share for share in (0.99, 1 - 1e-6)]
    return []


def _line_search(
    merit: Callable[[float], float], first: list[float], enough: float, halvings: int
) -> tuple[float, float]:
    """Halve the gaps beside the best point. A positive merit is a failure, and is chased while 0 seems in reach."""
    tried: dict[float, float] = {}
    pending = first
    for turn in range(_MOST_HALVINGS):
        for point in pending:
            tried[point] = merit(point)
            if tried[point] <= enough:
                return point, tried[point]
        best, ordered = min(tried, key=tried.__getitem__), sorted(tried)
        at = ordered.index(best)
        beside = [other for other in ordered[max(at - 1, 0) : at + 2] if other != best]
        if turn >= halvings and not 0 <= 2 * tried[best] < max(tried[other] for other in beside):
            break
        pending = [(best + other) / 2 for other in beside]
    return best, tried[best]


def least_level(model: ConvexModel, samples: Samples, tol: float) -> tuple[fmpq, Starts, float]:
    """By bisection, a level of the minimised time that can be met, its rises' starts, and a level that cannot."""
    demands = minimised_times(model)
    zero = max(float(-d.head.constant / d.head.terms[0][0]) for d in demands)
    unit = 1 / float(min(d.head.terms[0][0] for d in demands)) / model.youla.pace
    longest = 1e3 * unit * model.youla.pace / float(min(-re for re, _ in model.youla.poles))

    def shortfall(placed: ConvexModel) -> float:
        return most_slack(placed, samples, 1e-3).value

    def bisect(met: Callable[[fmpq], bool], tol: float) -> tuple[float, float]:
        low, high = 0.0, 4 * unit
        while not met(decimal(zero + high, 9)):
            low, high = high, 4 * high
            if low > longest:
                raise NoDesign(f"no time that was tried is long enough for {demands[0].label}")
        while high - low > tol * max(min(high, abs(zero + high)), 1e-3 * unit):
            middle = (low + high) / 2 if low else high / 4
            low, high = (low, middle) if met(decimal(zero + middle, 9)) else (middle, high)
        return low, high

    low, high = 0.0, math.inf
    if not all(demand.is_rise for demand in demands):
        low, high = bisect(lambda level: shortfall(with_windows(model, level)) < 0, tol / 5)
    found: list[Starts] = [()]
    if rises(model):

        def met(level: fmpq) -> bool:
            starts, merit = choose_starts(model, level, shortfall, -1e-7, 4, found[-1])
            found.extend([starts] * (merit < 0))
            return merit < 0

        _, high = bisect(met, max(tol, 2e-3))
    return decimal(zero + high * (1 + tol / 4) + 1e-9 * unit, 9), found[-1], zero + low
