"""Peak gains, H2 norms and residues, for every point of a box."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from flint import fmpq

from tdsl.algebra.polynomials import Pole, pole_factor
from tdsl.proof.sets.box import Extent, OutOfReach, TooWide, to_double
from tdsl.proof.sets.matrices import Quotients
from tdsl.proof.sets.patch import BoxPatch
from tdsl.proof.sets.sweeps import Cells, Line, sweep
from tdsl.proof.sets.symbolic import Quotient, divides
from tdsl.proof.sets.taylor import Reals, TaylorModel
from tdsl.proof.sets.zeros import pole_sets, require_stable

_SVD_ERROR = 1e-12
"""LAPACK's singular values are right to a few round-offs of the largest."""


def peak_gain(
    patch: BoxPatch, entries: Quotients, band: tuple[fmpq, fmpq | None] | None, structured: bool, limit: float | None
) -> Extent:
    """As `spec.PeakGain` defines it. Work stops once it is known to be within `limit`, or cannot be shown to be."""
    v = patch.variables
    if len(entries) == len(entries[0]) == 1:
        entries = [[entries[0][0] / v.shared_delay(entries[0])[1]]]
    flat = [x for row in entries for x in row if x]
    if not flat:
        return Extent(0.0, 0.0)
    if band is None:
        _require_norm(patch, flat)
    low, high = band or (fmpq(0), None)
    if high is not None and to_double(high) > patch.top * (1 + 1e-12) or to_double(low) > patch.top * (1 + 1e-12):
        raise OutOfReach("a band reaches past the Nyquist frequency")

    def evaluate(cells: Cells) -> Reals:
        models = [[patch.at(x, cells) for x in row] for row in entries]
        least, most = _modulus(models[0][0]) if len(models) == len(models[0]) == 1 else _norm(models, structured)
        return np.array([most, least])

    end, beyond = (patch.top, 0.0) if high is None else (to_double(high), 0.0)
    if end == math.inf:
        end, beyond = _far_enough(patch, entries, to_double(low), limit)
    edges = np.unique(np.concatenate([patch.edges(x, 0.0, to_double(low), end) for x in flat]))
    line = Line(patch.fine)
    lows, highs, (most, least) = sweep(
        evaluate, line, edges if len(edges) > 1 else edges.repeat(2), limit, patch.accuracy
    )
    worst = np.argsort(-most, kind="stable")[:3]
    for function in flat:
        patch.note_function(function, line.cells(*[(lows[worst] + highs[worst]) / 2] * 2))
    return Extent.around(0.0 if structured else least.max(), max(most.max(), beyond))


def is_gain_within(patch: BoxPatch, system: Quotient, limit: Quotient) -> bool:
    """Whether a rational system's H∞ norm is proved to be at most a limit that is not negative, exactly.

    It is, if no coefficient of limit²·|den|² - |num|², as a polynomial in ω², is negative anywhere on the box.
    """
    v = patch.variables
    if not system or v.dt is not None or v.has_delay(system):
        return False
    squares = []
    for side in system.sides:
        terms = [Quotient(c) * v.s**k * (-1) ** (k // 2) for k, c in enumerate(v.groups(side)[0].coefficients)]
        squares.append(sum(terms[::2], v.zero) ** 2 + sum(terms[1::2], v.zero) ** 2)
    room, scale = (squares[1] * limit**2 - squares[0]).sides
    if not all(patch.is_nonnegative(Quotient(c) / scale) for x in v.groups(room) for c in x.coefficients):
        return False
    _require_norm(patch, [system])
    return True


def rms_gain(patch: BoxPatch, system: Quotient) -> Extent:
    """The root of (1/π)·∫|G|² dω, up to the Nyquist frequency or without end."""
    v = patch.variables
    if not system:
        return Extent(0.0, 0.0)
    system /= v.shared_delay([system])[1]
    _require_norm(patch, [system])
    end, beyond, order = patch.top, 0.0, v.relative_degree(system)
    if end == math.inf:
        if order < 1:
            raise OutOfReach("a system whose H2 norm is asked for is not strictly proper")
        end = patch.far(system) * (10 / patch.accuracy) ** (1 / (2 * order - 1))
        beyond = patch.ceiling(system, 0.0, np.array([end]))[0] ** 2 * end / (2 * order - 1)

    def squared(cells: Cells) -> TaylorModel:
        model = patch.at(system, cells)
        return (model * model.conjugate()).real

    def evaluate(cells: Cells) -> Reals:
        assert cells.step is not None
        at_centres = squared(Cells(cells.basis, cells.centre)).radius
        return np.nan_to_num((squared(cells).radius - 2 * at_centres) * np.abs(cells.step), nan=np.inf)[None]

    edges, line = patch.edges(system, 0.0, 0.0, end), Line(patch.fine)
    first = line.cells(edges[:-1], edges[1:])
    scale = np.abs(squared(Cells(first.basis, first.centre)).centre) @ np.diff(edges)
    lows, highs, _ = sweep(evaluate, line, edges, scale * patch.accuracy / 50, is_final=lambda rows: rows[0] < 0)
    total = squared(line.cells(lows, highs)).averaged().combined((highs - lows)[:, None])
    patch.note(total, scale)
    # A cell is wider than its share by a few round-offs of its frequency.
    slack = 1e-12 * (squared(line.cells(lows, highs)).size @ highs)
    least, most = max(total.lower()[0] - slack, 0.0), total.upper()[0] + slack + beyond
    return Extent.around(math.sqrt(least / math.pi), math.sqrt(most / math.pi))


def residue_energy(patch: BoxPatch, transform: Quotient, pole: Pole) -> Extent:
    """|residue|² at a pole that is simple, or is no pole at all."""
    v = patch.variables
    if v.dt is not None:
        raise OutOfReach("the residue is that of a sampled loop")
    factor = v.polynomial(pole_factor(pole).coeffs())
    point = complex(to_double(pole[0]), to_double(pole[1]))
    is_pole = divides(factor, transform.sides[1])
    rest = transform * factor if is_pole else transform
    if divides(factor, rest.sides[1]):
        raise OutOfReach("the residue is at a repeated pole")
    model = patch.at(rest, Cells(patch.points, np.array([point]))) * (1 / (2 * point.imag) if point.imag else 1.0)
    patch.note(model, model.size)
    if not np.isfinite(model.size[0]):
        raise TooWide
    least, most = _modulus(model)
    return Extent.around(least[0] ** 2, most[0] ** 2) if is_pole else Extent(0.0, 0.0)


def _require_norm(patch: BoxPatch, systems: Sequence[Quotient]) -> None:
    """The systems are stable, so that a norm on the axis is their norm."""
    v = patch.variables
    if any(v.principal_part(x) or (v.dt is None and v.relative_degree(x) < 0) for x in systems):
        raise OutOfReach("a weighted system is improper, or has a pole at 0")
    require_stable(patch, pole_sets(patch, systems))


def _far_enough(patch: BoxPatch, entries: Quotients, low: float, limit: float | None) -> tuple[float, float]:
    """A frequency, and a bound on the gain above it that is within the limit, or hardly above its own least."""
    flat = [x for row in entries for x in row if x]
    if any(patch.variables.relative_degree(x) < 0 for x in flat):
        raise OutOfReach("a weighted system is improper")
    radii = max(low, *(patch.far(x) for x in flat)) * 2.0 ** np.arange(1, 24)
    bounds = np.array([[patch.ceiling(x, 0.0, radii) if x else 0 * radii for x in row] for row in entries])
    gains = _largest_singular_values(bounds.transpose(2, 0, 1))
    enough = max(
        gains[-1] + patch.accuracy * gains[0], 0.0 if limit is None else min(limit, (limit + 3 * gains[-1]) / 4)
    )
    enough = enough if limit is None or limit < gains[-1] else min(enough, limit)
    first = np.argmax(gains <= enough)
    return radii[first], gains[first]


def _modulus(model: TaylorModel) -> tuple[Reals, Reals]:
    square = (model * model.conjugate()).real
    size = np.nan_to_num(model.size, nan=np.inf, posinf=np.inf)
    return np.sqrt(np.maximum(square.lower(), 0)), np.minimum(np.sqrt(square.upper()), size)


def _norm(models: Sequence[Sequence[TaylorModel]], structured: bool) -> tuple[Reals, Reals]:
    """Bounds on the largest singular value. It is convex, so that of the multilinear part is greatest at a corner.

    A diagonal similarity leaves the structured singular value as it is, so any one gives a bound on that.
    """
    basis = models[0][0].basis
    rows = np.array([[x.full for x in row] for row in models], complex).transpose(3, 2, 0, 1)
    radius = np.array([[x.radius for x in row] for row in models]).transpose(2, 0, 1)
    if structured:
        scales = _balancing(np.nan_to_num(np.abs(rows[:, 0])))
        rows, radius = rows * scales[:, None], radius * scales
    multilinear = basis.powers.max(axis=1) <= 1
    rest = _largest_singular_values(np.abs(rows[:, ~multilinear]).sum(axis=1) + radius)
    corners = np.einsum("cm,kmij->kcij", basis.at_corners[:, multilinear], rows[:, multilinear])
    spread = _largest_singular_values(np.abs(rows[:, 1:]).sum(axis=1) + radius)
    middle = _largest_singular_values(rows[:, 0])
    least = np.nan_to_num(middle * (1 - 3 * _SVD_ERROR) - spread, nan=0, neginf=0)
    return least, _largest_singular_values(corners).max(axis=1) + rest + _SVD_ERROR * (middle + spread)


def _balancing(sizes: Reals) -> Reals:
    """d_i/d_j, for scales that make each row of the matrices about as large as its column (Osborne)."""
    squares, scales = sizes**2 * (1 - np.eye(sizes.shape[1])) + 1e-100, np.ones(sizes.shape[:2])
    for _ in range(20):
        weighted = squares * (scales[:, :, None] / scales[:, None, :]) ** 2
        scales *= (weighted.sum(axis=1) / weighted.sum(axis=2)) ** 0.125
    return scales[:, :, None] / scales[:, None, :]


def _largest_singular_values(matrices: Reals) -> Reals:
    """Upper bounds, which are infinite where an entry is not finite."""
    finite = np.isfinite(matrices)
    values = np.linalg.svdvals(np.where(finite, matrices, 0))[..., 0]
    return np.where(finite.all(axis=(-2, -1)), values * (1 + _SVD_ERROR), np.inf)
