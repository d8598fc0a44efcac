"""Grids, in time and in frequency. A grid is made of parts that are `merged`: `geometric` runs, and `resonances`.

Where the poles are not known, its panels are then `refined` until a polynomial fits on each. A function is computed at
each panel's Gauss nodes. Its polynomial then gives it anywhere, and the highest Legendre coefficients tell how well. No
node is on an edge, so a function may jump there.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre

from tdsl.numeric.arrays import Complexes, Flags, Reals
from tdsl.runtime.clock import checkpoint

NODES = 12
"""The number of nodes in a panel."""

STEPS = 48
"""The number of even steps in which a panel's polynomial is tabulated."""

_GAUSS, GAUSS_WEIGHTS = legendre.leggauss(NODES)
TO_LEGENDRE: Reals = np.linalg.inv(legendre.legvander(_GAUSS, NODES - 1)).T.astype(float)
TO_STEPS: Reals = TO_LEGENDRE @ legendre.legvander(np.linspace(-1, 1, STEPS + 1), NODES - 1).T

_MAX_ROUNDS = 40


def nodes(edges: Reals) -> Reals:
    """The nodes of the panels between these edges, a row for each.

    Examples
    --------
    >>> nodes(np.array([0.0, 1.0, 4.0])).mean(axis=1).round(12).tolist()
    [0.5, 2.5]
    """
    return edges[:-1, None] + np.diff(edges)[:, None] * (_GAUSS + 1) / 2


def by_panel(values: Complexes) -> Complexes:
    """Values at all nodes, with the last axis cut into a row for each panel."""
    return values.reshape(*values.shape[:-1], -1, NODES)


def misfit(values: Complexes | Reals) -> Reals:
    """About how far a function is from its polynomial, given its values at a panel's nodes along the last axis."""
    return np.abs(values @ TO_LEGENDRE[:, -2:]) @ np.array([0.1, 0.4])


def interpolation(shares: Reals) -> Reals:
    """The weights of a panel's nodes, along a new last axis, that give its polynomial at these shares of its width."""
    return legendre.legvander(2 * shares - 1, NODES - 1) @ TO_LEGENDRE.T


def geometric(low: float, high: float, octaves: float = 2) -> Reals:
    """Powers of 2, so many octaves apart, from below `low` to above `high`.

    Examples
    --------
    >>> geometric(0.3, 10).tolist()
    [0.25, 1.0, 4.0, 16.0]
    """
    return 2.0 ** (octaves * np.arange(math.floor(math.log2(low) / octaves), math.ceil(math.log2(high) / octaves) + 1))


def octaves(step: float, density: int, count: int) -> Reals:
    """`density` steps from 0, and as many even ones in each of `count` octaves after them.

    Examples
    --------
    >>> octaves(1.0, 2, 2).tolist()
    [0.0, 1.0, 2.0, 3.0, 4.0, 6.0]
    """
    later = (density + np.arange(density)) * 2.0 ** np.arange(count)[:, None]
    return step * np.concatenate([np.arange(density), later.ravel()])


def resonances(poles: Complexes, count: int, reach: float = 3) -> Reals:
    """`count` frequencies across the peak of each pole, closest at its top, as far as sinh(reach) times its decay."""
    return (poles.imag[:, None] + poles.real[:, None] * np.sinh(np.linspace(-reach, reach, count))).ravel()


def merged(start: float, stop: float, *parts: Reals | list[float]) -> Reals:
    """The edges from `start` to `stop` that the parts name. Those that differ only by round-off are one."""
    edges = np.unique(np.concatenate([[start, stop], *parts]).clip(start, stop))
    return edges[np.append(True, np.diff(edges) > 1e-11 * edges[1:])]


def refined(edges: Reals, too_rough: Callable[[Reals], Flags], limit: int, whole: bool = False) -> Reals:
    """Split the panels that are `too_rough` until none is, or until there would be more than `limit`.

    The last call of `too_rough` is with the edges that are returned. With `whole`, new edges are whole numbers.

    Examples
    --------
    >>> refined(np.array([0.0, 1.0]), lambda edges: misfit(1 / (nodes(edges) + 0.1)) > 1e-6, 100).tolist()
    [0.0, 0.125, 0.25, 0.5, 1.0]
    """
    for remaining in reversed(range(_MAX_ROUNDS)):
        checkpoint()
        left, right = edges[:-1], edges[1:]
        rough = too_rough(edges) & (right - left > 1e-10 * right)
        if not (remaining and rough.any() and len(left) < limit):
            break
        middles = np.where((left > 0) & (right > 3 * left), np.sqrt(left * right), (left + right) / 2)
        middles = middles.round() if whole else middles
        edges = np.sort(np.append(edges, middles[rough][: limit - len(left)]))
    return edges
