"""Settling and rise times, which are convex once their windows are placed."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from flint import fmpq

from tdsl.algebra.numbers import ZERO, decimal
from tdsl.language.spec import Sign, Sum, Transit, single
from tdsl.placement.family.demands import Affine, Timed
from tdsl.placement.family.records import Model


def open_times(model: Model) -> list[tuple[Any, Timed]]:
    """The demands that wait for a window, with their sources."""
    return [(source, demand) for source, demand in model.assembly.draft.demands.items if isinstance(demand, Timed)]


def minimised_times(model: Model) -> list[Timed]:
    """The open times that the objective bounds, where the others have a number."""
    return [demand for _, demand in open_times(model) if demand.head.terms]


def rises(model: Model) -> int:
    return sum(isinstance(demand.atom, Transit) for _, demand in open_times(model))


def allowed(demand: Timed, level: fmpq) -> fmpq:
    """The time that a demand allows when the unknown being minimised is at `level`."""
    return max(ZERO, demand.head.constant + sum((weight * level for weight, _ in demand.head.terms), ZERO))


def place(model: Model, level: fmpq | None, starts: Sequence[fmpq | None] = ()) -> Model:
    """The Model with the minimised unknown at `level` or above, and each rise starting at its entry of `starts`.

    A rise with no start is left out, which relaxes the problem. With one, staying below the lower limit until then and
    being past the upper one in the time allowed implies the rise time, but is not implied by it.
    """
    assembly, claims, limits = model.assembly, list(model.claims), []
    remaining = iter(starts)
    for source, demand in open_times(model):
        time = allowed(demand, ZERO if level is None else level)
        if not isinstance(demand.atom, Transit):
            signs = [] if level is None else [Sign(signal, time) for signal in demand.signals]
        elif (start := next(remaining, None)) is None:
            signs = []
        else:
            signs = [Sign(demand.signals[0], ZERO, start, open_end=True)] if start else []
            signs.append(Sign(demand.signals[1], start + time, start + time))
        for sign in signs:
            found, instants = assembly.sign(source, sign)
            claims += found
            limits += instants
    if level is not None:
        ((_, unknown),) = assembly.draft.demands.cost.terms
        limits += assembly.affine(None, Affine(single(unknown) + Sum(-level)))
    cones = (*model.cones, *(limit.cone() for limit in limits))
    return replace(model, claims=tuple(claims), cones=cones, limits=(*model.limits, *limits))


def placed_anyhow(model: Model) -> Model:
    """The Model with its open windows at some typical time, to show what kinds of claim it will have."""
    typical = decimal(1 / model.assembly.draft.units.pace, 1)
    return place(model, typical if minimised_times(model) else None, [typical] * rises(model))
