"""A convex nudge toward a stable controller."""

import numpy as np

from tdsl.algebra.polynomials import Poly
from tdsl.placement.family.records import Array, Cone, Model

_MAX_DEGREE = 24


def stabilising_cone(model: Model, x: Array) -> Cone | None:
    """If the controller at x is unstable, samples of Re(c/reference) > 0, which holds only for a stable c.

    The reference has c's roots, with the unstable ones mirrored. Roots that every c shares, such as an integrator's,
    are left out.
    """
    family, pace = model.family, model.assembly.draft.units.pace
    columns = (family.reduction * family.basis).transpose().tolist()
    dens = [family.youla.loop(column[1:], column[0]).c for column in columns]
    shared = Poly()
    for den in dens:
        shared = shared.gcd(den)
    degree = dens[0].degree() - shared.degree()
    if not 0 < degree <= _MAX_DEGREE:
        return None
    scales = pace ** np.arange(-degree, 1.0)
    matrix = np.array([[float(q[k]) for k in range(degree + 1)] for q in (den // shared for den in dens)]) * scales
    roots = np.roots((np.append(1, x[: model.size]) @ matrix)[::-1])
    calm = 0.01 * float(min(-re for re, _ in family.youla.poles)) / pace
    if roots.real.max() < -calm / 100:
        return None
    mirrored = -np.maximum(np.abs(roots.real), calm) + 1j * roots.imag
    sizes = np.abs(mirrored)
    near = (np.abs(mirrored.imag)[:, None] + mirrored.real[:, None] * np.linspace(-3, 3, 9)).ravel()
    points = 1j * np.concatenate([[0], np.geomspace(sizes.min() / 10, 10 * sizes.max(), 60), near[near > 0]])
    values = points[:, None] ** np.arange(degree + 1) @ matrix.T
    rows = (values / np.prod(points[:, None] - mirrored, axis=1)[:, None]).real
    rows[:, 0] -= 0.2
    return Cone(None, "nonneg", rows / np.linalg.norm(rows, axis=1, keepdims=True))
