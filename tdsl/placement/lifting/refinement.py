"""Finer regions for Cylinder, only where the coarse ones cost something."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np
from flint import fmpq

from tdsl.algebra.errors import LimitExceeded
from tdsl.algebra.numbers import to_float
from tdsl.numeric.arrays import Reals
from tdsl.placement.family.model import ConvexModel
from tdsl.placement.lifting import arcs, limits
from tdsl.placement.lifting.arcs import Arc
from tdsl.placement.lifting.cylinder import CylinderCover, Surface, build, pieces
from tdsl.placement.lifting.forms import row_size
from tdsl.placement.lifting.methods import Cylinder
from tdsl.placement.lifting.records import Lifted
from tdsl.placement.lifting.regions import CylinderPatch

_ROUNDS = 12
_LAST_TAIL = 300.0
"""No arc goes past this τ, so that λ stays far from underflow."""

_AFFORDABLE_ORDER = 5
"""ψ's degree is raised only as far as suits this order, where a solve already takes seconds."""

_SHORTEST = 0.01
"""No arc is split once it spans less than this, in τ and in angle: its chord is then too close to a tangent."""


def finer_regions(model: ConvexModel, lifted: Lifted, x: Reals, tolerance: float) -> Lifted | None:
    """Regions on which no condition that binds at x is more than `tolerance` below the curve; None if no change."""
    if not isinstance(cover := lifted.chart, CylinderCover) or cover.asked.psi is not None:
        return None
    point, covers, fitted = np.append(1.0, x[: model.size]), [cover], arcs.fitter(cover.theta)
    known: dict[object, bool] = {}
    with suppress(LimitExceeded):
        while len(covers) <= _ROUNDS and (finer := _finer(covers[-1], fitted, point, tolerance, known)):
            covers.append(finer)
    return _first_affordable(model, covers[:0:-1])


def higher_order(model: ConvexModel, lifted: Lifted) -> Lifted | None:
    """The next relaxation order; None if the user fixed it, or if it is past a limit."""
    order = min((each.order for each in lifted.conditions if each.order), default=limits.MAX_ORDER)
    if (
        not isinstance(cover := lifted.chart, CylinderCover)
        or cover.asked.relaxation_order
        or order >= limits.MAX_ORDER
    ):
        return None
    return _first_affordable(model, [replace(cover, order=order + 1)])


def _first_affordable(model: ConvexModel, covers: list[CylinderCover]) -> Lifted | None:
    for cover in covers:
        with suppress(LimitExceeded):
            return build(model, cover)
    return None


def _finer(
    cover: CylinderCover, fitted: arcs.Fitter, point: Reals, tolerance: float, known: dict[object, bool]
) -> CylinderCover | None:
    """`known` keeps which regions cost something, since most stay from one round to the next."""
    asked, theta, coarse, end = cover.asked, cover.theta, set(), cover.end
    for _, surface, patch, index in pieces(cover):
        if (key := (id(surface), patch)) not in known:
            known[key] = _costs(surface, patch, to_float(cover.m), to_float(theta), point, tolerance)
        if known[key]:
            if index is not None:
                coarse.add(index)
            elif asked.epsilon is None and (further := patch.start / to_float(cover.m) + 1.5) < _LAST_TAIL:
                end = max(end, further)
    finer = [
        new
        for index, arc in enumerate(cover.arcs)
        for new in (_finer_arc(arc, asked, theta, fitted) if index in coarse else [arc])
    ]
    if end > cover.end:
        finer += arcs.cover(asked, theta, [sheet.window for sheet in cover.sheets], cover.end, end, math.exp(-end))
    arcs.check_count(len(finer))
    return None if (tuple(finer), end) == (cover.arcs, cover.end) else replace(cover, arcs=tuple(finer), end=end)


def _finer_arc(arc: Arc, asked: Cylinder, theta: fmpq, fitted: arcs.Fitter) -> list[Arc]:
    if asked.arc is not None and asked.degree is None:
        if arc.degree >= 2 * ((asked.relaxation_order or _AFFORDABLE_ORDER) - 1):
            return [arc]
        closer = fitted(arc.start, arc.stop, arc.degree + 1)
        return [closer if closer.band < arc.band else arc]
    fixed = asked.arc is not None and asked.epsilon is not None
    if fixed or (arc.stop - arc.start) * max(1.0, to_float(theta)) < _SHORTEST:
        return [arc]
    middle = (arc.start + arc.stop) / 2
    return [fitted(arc.start, middle, arc.degree), fitted(middle, arc.stop, arc.degree)]


def _costs(surface: Surface, patch: CylinderPatch, m: float, theta: float, point: Reals, tolerance: float) -> bool:
    """Whether the condition binds at the point, and is more than `tolerance` lower there than the curve needs."""
    angles = patch.angles(2 * surface.degree)
    rows = surface.at(patch.levels(angles, surface.degree), patch.middle + angles)
    values, tolerance = rows @ point, tolerance * row_size(rows)
    between_samples = np.diff(values, 2).clip(0)[:, np.arange(-1, len(angles) - 1).clip(0, len(angles) - 3)] / 8
    if (values - between_samples).min() > tolerance:
        return False
    if surface.form.derivatives:  # only at t = 0 does the claim itself need this sign
        times = np.zeros(1)
    elif patch.psi:
        times = (patch.middle + angles) / theta
    else:  # the same angles, turn after turn, until λ no longer counts
        first = math.floor(theta * patch.start / m / (2 * math.pi))
        turns = first + np.unique(np.r_[0:3, np.geomspace(1, 2 + 5 * theta, 8).round()])
        times = ((2 * math.pi * turns[:, None] + angles).ravel() / theta).clip(patch.start / m, patch.stop / m)
    return bool((surface.at(np.exp(-times), theta * times) @ point).min() - values.min() > tolerance)
