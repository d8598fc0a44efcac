"""Cylinder: each claim as a polynomial in λ, u and v (De Moivre), on the regions of Algorithm 1."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from flint import fmpq, fmpq_mat
from numpy.polynomial import chebyshev
from numpy.typing import NDArray
from sympy import Basic

from tdsl.algebra.errors import LimitExceeded, SpecError
from tdsl.algebra.numbers import to_float
from tdsl.language.constants import Constants, as_expr, to_sympy
from tdsl.numeric.arrays import Reals
from tdsl.placement.family.bounds import SignBound
from tdsl.placement.family.model import ConvexModel
from tdsl.placement.lifting import limits
from tdsl.placement.lifting.arcs import Arc, Window, arc_patch, clipped, first_arcs, tail_patch
from tdsl.placement.lifting.areas import with_areas
from tdsl.placement.lifting.bases import cylinder_index
from tdsl.placement.lifting.forms import (
    LiftedForm,
    Lifting,
    base_frequency,
    divided,
    find_poles,
    lifted_degree,
    row_size,
    time_scale,
    window,
)
from tdsl.placement.lifting.methods import Cylinder
from tdsl.placement.lifting.modes import ExactMode, Located, amplitudes, derivative, expand, starts_at_zero
from tdsl.placement.lifting.records import Condition, Lifted
from tdsl.placement.lifting.regions import CylinderPatch
from tdsl.placement.lifting.univariate import real_condition, span_size

LEAST_ORDER = 2
"""Unless the user asks for order 1. There every multiplier is a constant, and finer arcs hardly help."""


@dataclass(frozen=True)
class Surface:
    """In floats, Σ λ^powers · (cos · cos kθτ + sin · sin kθτ) for k in `harmonics`, as matrices on (1, x)."""

    form: LiftedForm
    powers: tuple[int, ...]
    harmonics: tuple[int, ...]
    cos: Reals
    sin: Reals

    @property
    def degree(self) -> int:
        return max(power + harmonic for power, harmonic in zip(self.powers, self.harmonics))

    def at(self, lam: Reals, angles: Reals) -> Reals:
        """A row on (1, x) for each λ. The last axis of λ goes with the angles θτ."""
        multiples, decay = np.outer(angles, self.harmonics), lam[..., None] ** np.array(self.powers)
        return (decay * np.cos(multiples)) @ self.cos + (decay * np.sin(multiples)) @ self.sin


@dataclass(frozen=True)
class Sheet:
    """A claim that oscillates, with its window in τ.

    A claim that is 0 at t = 0 is negative somewhere in any band around that point. So on the first arc it gives way to
    `opening`, its first derivative that is not 0 there, whose sign implies the claim's.
    """

    source: Basic | None
    window: Window
    surface: Surface
    opening: Surface | None


@dataclass(frozen=True)
class CylinderCover(Lifting):
    """All that a Cylinder program is built from. The tail begins at τ = `end`, and no order is below `order`."""

    asked: Cylinder
    sheets: tuple[Sheet, ...]
    arcs: tuple[Arc, ...]
    end: float
    order: int
    in_lambda: tuple[Condition, ...]


def lift_on_cylinder(model: ConvexModel, method: Cylinder) -> Lifted:
    located, basis = find_poles(model, "Cylinder", rational=True), model.basis
    m = time_scale(model, located)
    theta = _theta(method, model, located, m)
    remedy = "leave theta out, " if theta < base_frequency(model, located, m) else ""
    for claim, poles in zip(model.claims, located):
        limit = 2 * limits.MAX_ORDER if any(mode.frequency for _, _, mode in poles) else limits.MAX_LAMBDA_DEGREE
        limits.check_degree("Cylinder", claim.source, lifted_degree(poles, m, theta), limit, remedy)
    for name, limit in (("relaxation_order", limits.MAX_ORDER), ("degree", 2 * limits.MAX_ORDER)):
        if (getattr(method, name) or 0) > limit:
            raise LimitExceeded(f"Cylinder({name}={getattr(method, name)}) is past the limit of {limit}: lower it")
    sheets, in_lambda = [], []
    for claim, modes in zip(model.claims, map(expand, located)):
        if any(mode.frequency for mode in modes):
            sheets.append(_sheet(claim, modes, m, theta, basis))
        else:
            in_lambda.append(real_condition(claim, modes, m, basis))
    arcs, end = first_arcs(method, theta, [sheet.window for sheet in sheets])
    order = method.relaxation_order or LEAST_ORDER
    return build(model, CylinderCover(m, theta, method, tuple(sheets), tuple(arcs), end, order, tuple(in_lambda)))


def pieces(cover: CylinderCover) -> Iterator[tuple[Sheet, Surface, CylinderPatch, int | None]]:
    """Each polynomial with each of its regions, and the index of that region's arc (None for the tail)."""
    m, theta = to_float(cover.m), to_float(cover.theta)
    for sheet in cover.sheets:
        start, stop = sheet.window
        for index, arc in enumerate(cover.arcs):
            if arc.start < stop and start < arc.stop:
                surface = sheet.opening if sheet.opening and not arc.start else sheet.surface
                yield sheet, surface, arc_patch(clipped(arc, start, stop, theta), m, theta), index
        if stop > cover.end:
            yield sheet, sheet.surface, tail_patch(max(start, cover.end), stop, m), None


def build(model: ConvexModel, cover: CylinderCover) -> Lifted:
    """The program for a cover, if it is within the limits."""
    asked, parts = cover.asked, list(pieces(cover))
    least = [(max(surface.degree, patch.degree) + 1) // 2 for _, surface, patch, _ in parts]
    if asked.relaxation_order is not None and asked.relaxation_order < max(least, default=0):
        degree = max(max(surface.degree, patch.degree) for _, surface, patch, _ in parts)
        raise SpecError(
            f"Cylinder(relaxation_order={asked.relaxation_order}) is too low to hold a polynomial of degree {degree}: "
            f"the least order is {max(least)}"
        )
    orders = [max(cover.order, each) for each in least]
    if asked.relaxation_order is None:  # a band whose multipliers are only constants holds the polynomial poorly
        orders = [max(order, min((part[2].degree + 3) // 2, limits.MAX_ORDER)) for part, order in zip(parts, orders)]
    size = sum(patch_size(patch, order) for (_, _, patch, _), order in zip(parts, orders))
    size += sum(span_size(len(each.coefficients) - 1) for each in cover.in_lambda)
    limits.check_size(size, "lower relaxation_order, use fewer arcs, or use method=Segments()")
    conditions = [
        Condition(sheet.source, patch, _coefficients(surface, patch), surface.form, order, surface.form.unit)
        for (sheet, surface, patch, _), order in zip(parts, orders)
    ]
    conditions = [each.scaled(row_size(each.rows())) for each in conditions]
    method = replace(asked, theta=to_sympy(cover.theta), relaxation_order=max(orders, default=cover.order))
    if asked.psi is None:
        method = replace(
            method,
            epsilon=asked.epsilon or max([math.exp(-cover.end), *(arc.band for arc in cover.arcs)]),
            arc=asked.arc or max((arc.stop - arc.start for arc in cover.arcs), default=None),
            degree=max((arc.degree for arc in cover.arcs), default=asked.degree),
        )
    everything = (*conditions, *cover.in_lambda)
    lifted = Lifted(everything, tuple(model.cones), model.cost, "sufficient" if conditions else "exact", method, cover)
    return with_areas(model, lifted)


def patch_size(patch: CylinderPatch, order: int) -> int:
    """The SOS size of one condition."""
    band = (order + 1 - (max(patch.degree, 1) + 1) // 2) ** 2
    return limits.sos_size([(order + 1) ** 2, order**2, *([band, band, order**2] if patch.psi else [])])


def _theta(method: Cylinder, model: ConvexModel, located: Sequence[Located], m: fmpq) -> fmpq:
    greatest = base_frequency(model, located, m)
    if method.theta is None:
        return greatest if method.psi is None else _fitted_theta(method, greatest)
    theta = Constants().number(as_expr(method.theta, "theta"))
    frequencies = sorted({mode.frequency * m for poles in located for _, _, mode in poles if mode.frequency})
    if frequencies:  # a float cannot hold 1/3
        nearest = frequencies[0] / max(1, (frequencies[0] / theta).round())
        theta = nearest if abs(nearest - theta) * 10**13 <= theta else theta
    for frequency in frequencies:
        if (frequency / theta).q != 1:
            raise SpecError(
                f"Cylinder(theta={method.theta}) does not divide {frequency}, the frequency {frequency / m} times "
                f"m = {m}: use {greatest}, or that over a whole number, or leave theta out"
            )
    return theta


def _fitted_theta(method: Cylinder, greatest: fmpq) -> fmpq:
    """The θ that the user's ψ were fitted for. If there is none, the greatest, at which they are then refused."""
    for theta in (greatest / k for k in range(1, 2 * limits.MAX_ORDER + 1)):
        with suppress(SpecError):
            first_arcs(method, theta, [])
            return theta
    return greatest


def _sheet(claim: SignBound, modes: Sequence[ExactMode], m: fmpq, theta: fmpq, basis: fmpq_mat) -> Sheet:
    def surface(form: LiftedForm) -> Surface:
        powers = tuple(int(mode.rate * m) for mode in form.modes)
        harmonics = tuple(int(mode.frequency * m / theta) for mode in form.modes)
        cos, sin = amplitudes(form.modes, basis)
        return Surface(form, powers, harmonics, cos / form.unit, sin / form.unit)

    form = opening = divided(modes, m, claim.unit)
    speed = max(to_float((mode.rate + mode.frequency) * m) for mode in form.modes)
    while not claim.start and starts_at_zero(opening.modes):
        opening = replace(
            opening, modes=derivative(opening.modes, m), unit=opening.unit * speed, derivatives=opening.derivatives + 1
        )
    start, stop = (edge / to_float(m) for edge in window(claim))
    return Sheet(claim.source, (start, stop), surface(form), surface(opening) if opening.derivatives else None)


def _coefficients(surface: Surface, patch: CylinderPatch) -> Reals:
    """The polynomial in the patch's basis: λ is shifted and scaled to μ, and (u, v) is turned to the patch's middle."""
    centre, half = (patch.high + patch.low) / 2, (patch.high - patch.low) / 2
    coefficients = np.zeros(((surface.degree + 1) ** 2, surface.cos.shape[1]))
    powers: list[NDArray] = [np.ones(1)]
    for _ in range(max(surface.powers)):
        powers.append(chebyshev.chebmul(powers[-1], [centre, half]))
    for power, harmonic, cos, sin in zip(surface.powers, surface.harmonics, surface.cos, surface.sin):
        c, s = math.cos(harmonic * patch.middle), math.sin(harmonic * patch.middle)
        places, column = cylinder_index(np.arange(len(powers[power])), harmonic), powers[power][:, None]
        coefficients[places] += column * (c * cos + s * sin)
        if harmonic:
            coefficients[places + 1] += column * (c * sin - s * cos)
    return coefficients
