"""Guesses in floating point, which choose lines and meshes. A bad one costs time, and never a wrong verdict."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import NDArray

from tdsl.proof.sets.taylor import Reals

_PER_DECADE = 14


def estimated_roots(terms: Sequence[tuple[float, int, NDArray]], dt: float) -> NDArray:
    """The zeros other than 0 of Σ p(s)·hold^k·exp(-θ s), given as (θ, k, p), with Padé models of the delays.

    The hold is taken as 1/(1 + s·dt/2), which makes s the variable of Tustin's rule.
    """
    delays = sorted({delay for delay, _, _ in terms if delay > 0})
    order = 6 if len(delays) == 1 else max(2, 12 // max(len(delays), 1))
    pade = np.array([math.comb(order, k) / math.perm(2 * order, k) for k in range(order + 1)])
    holds = max((hold for _, hold, _ in terms), default=0)
    total: NDArray = np.zeros(1)
    for delay, hold, poly in terms:
        poly = polynomial.polymul(poly, polynomial.polypow([1, dt / 2], holds - hold, maxpower=holds))
        for other in delays:
            poly = polynomial.polymul(poly, pade * (-other if other == delay else other) ** np.arange(order + 1))
        total = polynomial.polyadd(total, poly)
    total = np.trim_zeros(total)
    if len(total) < 2 or not np.isfinite(total / total[-1]).all():
        return np.zeros(0, complex)
    roots = np.roots(total[::-1]).astype(complex)
    if dt:
        roots = np.log((2 + roots * dt) / (2 - roots * dt)) / dt
    return roots[np.isfinite(roots) & (roots != 0)]


def mesh(roots: NDArray, rate: float, low: float, high: float) -> Reals:
    """Frequencies from low to high on the line Re s = -rate, closer together beside the roots that are near it."""
    first = max(low, min(np.abs(roots + rate).min(initial=high) / 4, abs(rate) / 2 or high, high / 4))
    edges = np.geomspace(first, high, 2 + int(_PER_DECADE * math.log10(high / first))) if high > low else [low]
    sharp = roots[np.abs(roots.real + rate) < 0.3 * roots.imag]
    offsets = np.outer(np.abs(sharp.real + rate), [0, 0.4, -0.4, 1, -1, 2, -2, 4, -4])
    inner = np.append(edges, sharp.imag[:, None] + offsets)
    return np.concatenate([[low], np.unique(inner[(low < inner) & (inner < high)]), [high]])
