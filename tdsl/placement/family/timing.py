"""Settling and rise times, which are convex once their windows are placed."""

from collections.abc import Sequence

from flint import fmpq
from sympy import Basic

from tdsl.algebra.numbers import ZERO, decimal
from tdsl.language.spec import Sign, Sum, single
from tdsl.placement.family.demands import Affine, Demand, TimeLimit
from tdsl.placement.family.model import ConvexModel


def open_times(model: ConvexModel) -> list[tuple[Basic, TimeLimit]]:
    """The demands that wait for a window, with their sources."""
    return [(source, demand) for source, demand in model.exact.demands.items if isinstance(demand, TimeLimit)]


def minimised_times(model: ConvexModel) -> list[TimeLimit]:
    """The open times that the objective bounds, where the others have a number."""
    return [demand for _, demand in open_times(model) if demand.head.terms]


def rises(model: ConvexModel) -> list[TimeLimit]:
    return [demand for _, demand in open_times(model) if demand.is_rise]


def allowed(demand: TimeLimit, level: fmpq | None) -> fmpq:
    """The time that a demand allows when the unknown being minimised is at `level`."""
    return max(ZERO, demand.head.constant + sum(weight * (level or 0) for weight, _ in demand.head.terms))


def with_windows(model: ConvexModel, level: fmpq | None, starts: Sequence[fmpq | None] = ()) -> ConvexModel:
    """The model with the minimised unknown at `level` or above, and each rise starting at its entry of `starts`.

    A rise with no start is left out, which relaxes the problem. With one, staying below the lower limit until then and
    being past the upper one in the time allowed implies the rise time, but is not implied by it.
    """
    placed: list[tuple[Basic | None, Demand]] = []
    remaining = iter(starts)
    for source, demand in open_times(model):
        time = allowed(demand, level)
        if not demand.is_rise:
            placed += [(source, Sign(side, time)) for side in demand.sides if level is not None]
        elif (start := next(remaining, None)) is not None:
            placed.append((source, Sign(demand.sides[0], ZERO, start, open_end=True)))
            placed.append((source, Sign(demand.sides[1], start + time, start + time)))
    if level is not None:
        placed.append((None, Affine(single(model.exact.demands.cost.terms[0][1]) + Sum(-level))))
    return model.adding(placed)


def with_typical_windows(model: ConvexModel) -> ConvexModel:
    """The model with its open windows at some typical time, to show what kinds of claim it will have."""
    typical = decimal(1 / model.youla.pace, 1)
    return with_windows(model, typical if minimised_times(model) else None, [typical] * len(rises(model)))
