"""Robustly stabilising controllers for a rough model of the plant, by McFarlane and Glover's loop shaping.

They serve only as responses for a structure to imitate, so a delay may be a Padé model here.
"""

import math
import warnings
from collections.abc import Iterator, Sequence

import numpy as np
from flint import fmpq
from scipy import linalg

from tdsl.algebra.delayed import Quasi, Transfer, Transfers
from tdsl.algebra.numbers import decimal, to_float
from tdsl.algebra.polynomials import Poly, least_multiple, pade, to_half_plane
from tdsl.algebra.rational import Rat
from tdsl.numeric.arrays import Complexes, Reals
from tdsl.runtime.clock import checkpoint

MAX_STATES = 40
_Realisation = tuple[Reals, Reals, Reals, Reals]


def rough_model(plant: Transfers, lag: float, period: float | None) -> list[list[Rat]]:
    """The plant as rational functions of s, after a further delay. A plant in z has a `period`."""
    extra = Rat(*pade(decimal(lag, 3), 2))
    return [[extra * _rational(entry, period) for entry in row] for row in plant]


def shaped_controllers(
    model: Sequence[Sequence[Rat]], omega: Reals, plant: Complexes, crossovers: Sequence[int], integral: float
) -> Iterator[tuple[Complexes, int]]:
    """A controller's response for each crossover. It integrates below `integral` times that frequency."""
    if len(model[0]) > len(model):
        for response, at in shaped_controllers(list(zip(*model)), omega, plant.mT, crossovers, integral):
            yield response.mT, at
        return
    realisation = _realise(model, decimal(math.sqrt(omega[crossovers[0]] * omega[crossovers[-1]]), 1))
    if realisation is None:
        return
    for at in crossovers:
        checkpoint()
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", linalg.LinAlgWarning)
                response = _shaped(realisation, omega, abs(plant[at]), omega[at], integral)
        except (ValueError, linalg.LinAlgError):
            continue
        if np.isfinite(response).all():
            yield response, at


def _shaped(model: _Realisation, omega: Reals, size: Reals, crossover: float, integral: float) -> Complexes:
    """Time is in units of 1/crossover. The weight at each input is (1 + integral/s)/(1 + s/20)."""
    a, b, c, d = model
    inputs, x = b.shape[1], 1j * omega / crossover
    before = 1 / size.max(axis=0)
    after = 1 / np.linalg.norm(size * before, axis=1)
    weight = ([[-20, 20], [0, 0]], [[20], [integral]], [[1, 0]]) if integral else ([[-20]], [[20]], [[1]])
    wa, wb, wc = (np.kron(np.array(part, float), np.eye(inputs)) for part in weight)
    wc = before[:, None] * wc
    a = np.block([[a / crossover, b @ wc / crossover], [np.zeros((len(wa), len(a))), wa]])
    b, c = np.vstack([np.zeros((len(b), inputs)), wb]), after[:, None] * np.hstack([c, d @ wc])
    control = linalg.solve_continuous_are(a, b, c.T @ c, np.eye(inputs))
    estimate = linalg.solve_continuous_are(a.T, c.T, b @ b.T, np.eye(len(c)))
    level = 1.1 * (1 + abs(np.linalg.eigvals(control @ estimate)).max())
    observer = level * np.linalg.solve((1 - level) * np.eye(len(a)) + estimate @ control, estimate @ c.T)
    inner = a - b @ b.T @ control + observer @ c
    response = -b.T @ control @ np.linalg.solve(x[:, None, None] * np.eye(len(a)) - inner, observer[None])
    return ((1 + integral / x) / (1 + x / 20))[:, None, None] * before[:, None] * response * after


def _realise(model: Sequence[Sequence[Rat]], unit: fmpq) -> _Realisation | None:
    """A companion form for each input, cut down to what the outputs see. None if it is improper or too large."""
    blocks = []
    for column in zip(*model):
        common = least_multiple(entry.den for entry in column)
        order, scale = int(common.degree()), Poly([0, unit])
        if order > MAX_STATES or any(entry.relative_degree < 0 for entry in column):
            return None
        polys = [p(scale) / unit**order for p in (common, *(x.num * (common // x.den) for x in column))]
        den, *nums = (np.array([to_float(p[k]) for k in range(order + 1)]) for p in polys)
        through = np.array(nums)[:, -1:]
        companion = np.eye(order, k=1) - np.eye(order, 1, 1 - order) * den[:-1]
        blocks.append((companion, np.eye(order, 1, 1 - order), (nums - through * den)[:, :-1], through))
    a, b = (linalg.block_diag(*(block[k] for block in blocks)) for k in (0, 1))
    c, d = (np.hstack([block[k] for block in blocks]) for k in (2, 3))
    if not 0 < len(a) <= MAX_STATES or not (np.isfinite(a).all() and np.isfinite(c).all()):
        return None
    a, (scales, _) = linalg.matrix_balance(a, permute=False, separate=True)
    b, c = b / scales[:, None], c * scales
    seen = _observable(a, c) if len(blocks) > 1 else np.eye(len(a))
    return seen @ a @ seen.T * float(unit), seen @ b * float(unit), c @ seen.T, d


def _observable(a: Reals, c: Reals) -> Reals:
    """Orthonormal rows that span the observable subspace."""
    basis, waiting = np.zeros((0, len(a))), list(c)
    while waiting:
        row = waiting.pop(0)
        size = np.linalg.norm(row)
        for _ in range(2):
            row = row - basis.T @ (basis @ row)
        if np.linalg.norm(row) > 1e-9 * size:
            basis = np.vstack([basis, row / np.linalg.norm(row)])
            waiting.append(basis[-1] @ a)
    return basis


def _rational(entry: Transfer, period: float | None) -> Rat:
    def side(quasi: Quasi) -> Rat:
        return sum((_bilinear(poly, period) * Rat(*pade(delay, 2)) for delay, poly in quasi.terms), Rat(0))

    return side(entry.num) / side(entry.den)


def _bilinear(poly: Poly, period: float | None) -> Rat:
    if period is None:
        return Rat(poly)
    half = Poly([0, decimal(period) / 2])
    return Rat(to_half_plane(poly)(half), (1 - half) ** poly.degree())
