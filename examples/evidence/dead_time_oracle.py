"""Loops with dead time in floating point, by means that share no code with tdsl.

A loop is a signal-flow graph whose delays are whole numbers of steps. On each step, each path's state equation is
solved by Chebyshev collocation. Stability is the winding of 1 + L on a dense grid.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev
from scipy.linalg import matrix_balance
from scipy.signal import tf2ss

NODES = -np.cos(np.pi * np.arange(15) / 14)
TO_SERIES = np.linalg.inv(chebyshev.chebvander(NODES, len(NODES) - 1))
INTEGRAL = chebyshev.chebvander(NODES, len(NODES)) @ chebyshev.chebint(TO_SERIES, lbnd=-1)
FINE = np.linspace(-1, 1, 401)
TO_FINE = chebyshev.chebvander(FINE, len(NODES) - 1) @ TO_SERIES


@dataclass
class Path:
    """signals[target] += num/den · source, `lag` steps late. The source is a signal's index or a function of time."""

    target: int
    source: object
    num: list
    den: list
    lag: int


def step_map(num, den, step):
    """The matrix from (state, input at the nodes) to (next state, output at the nodes), and the number of states."""
    size = len(NODES)
    if len(den) == 1:
        return np.eye(size) * num[-1] / den[0], 0
    a, b, c, d = tf2ss(num, den)
    a, scale = matrix_balance(a, permute=False)
    b, c, n = np.linalg.solve(scale, b), c @ scale, len(a)
    integral = INTEGRAL * step / 2
    sources = np.hstack([np.kron(np.ones((size, 1)), np.eye(n)), np.kron(integral, b)])
    states = np.linalg.solve(np.eye(size * n) - np.kron(integral, a), sources)
    outputs = np.kron(np.eye(size), c) @ states + np.hstack([np.zeros((size, n)), d[0, 0] * np.eye(size)])
    return np.vstack([states[-n:], outputs]), n


def simulate(paths, step, count):
    """Each signal, as a `Curve`. A path without a lag must come after all the paths into its source."""
    values = np.zeros((1 + max(path.target for path in paths), count, len(NODES)))
    times = step * (np.arange(count)[:, None] + (1 + NODES * (1 - 1e-13)) / 2)
    runs = []
    for path in paths:
        matrix, n = step_map(path.num, path.den, step)
        source = path.source(times) + 0 * times if callable(path.source) else values[path.source]
        runs.append((matrix, n, np.zeros(len(matrix)), source, values[path.target], path.lag))
    for k in range(count):
        for matrix, n, vector, source, target, lag in runs:
            if k >= lag:
                vector[n:] = source[k - lag]
                vector[:] = matrix @ vector
                target[k] += vector[n:]
    return [Curve(signal, step) for signal in values]


@dataclass
class Curve:
    """A signal, by its values at the nodes of each step."""

    values: np.ndarray
    step: float

    def __sub__(self, level):
        return Curve(self.values - level, self.step)

    def __neg__(self):
        return Curve(-self.values, self.step)

    def at(self, time):
        k = int(time / self.step + 1e-9)
        return chebyshev.chebval(2 * (time / self.step - k) - 1, TO_SERIES @ self.values[k])

    def highest(self):
        tops = self.values.max(axis=1)
        best = tops.max()
        for k in np.argsort(-(self.values[:, :] @ TO_FINE[::10].T).max(axis=1))[:6]:
            series = TO_SERIES @ self.values[k]
            best = max(best, *chebyshev.chebval(np.append(_zeros(chebyshev.chebder(series)), 1), series))
        return best

    def last_above(self, level):
        """The last time at which it is above the level; 0 if there is none."""
        above = np.flatnonzero((self.values @ TO_FINE[::5].T).max(axis=1) > level)
        if not len(above):
            return 0.0
        row = self.values[above[-1]] - level
        return self.step * (above[-1] + (1 if row[-1] > 0 else (1 + max(_zeros(TO_SERIES @ row))) / 2))

    def first_above(self, level):
        k = np.flatnonzero((self.values @ TO_FINE[::5].T).max(axis=1) > level)[0]
        row = self.values[k] - level
        return self.step * (k + (0 if row[0] > 0 else (1 + min(_zeros(TO_SERIES @ row))) / 2))

    def area(self):
        """The integral of its size."""
        areas = abs(self.values @ INTEGRAL[-1])
        is_mixed = (self.values.min(axis=1) < 0) & (self.values.max(axis=1) > 0)
        for k in np.flatnonzero(is_mixed & (abs(self.values).max(axis=1) > 1e-11 * abs(self.values).max())):
            series = TO_SERIES @ self.values[k]
            areas[k] = abs(np.diff(chebyshev.chebval([-1, *_zeros(series), 1], chebyshev.chebint(series)))).sum()
        return areas.sum() * self.step / 2

    def energy(self):
        points, weights = np.polynomial.legendre.leggauss(len(NODES))
        values = self.values @ (chebyshev.chebvander(points, len(NODES) - 1) @ TO_SERIES).T
        return (values**2 @ weights).sum() * self.step / 2


def _zeros(series):
    roots = chebyshev.chebroots(chebyshev.chebtrim(series, 1e-14 * abs(series).max()))
    return np.sort(roots[(abs(roots.imag) < 1e-9) & (abs(roots.real) <= 1 + 1e-9)].real)


def frequencies(num, den, delay):
    """A grid on which neither the rational part nor the delay turns far, up to where the gain has settled."""
    sizes = abs(np.concatenate([np.roots(num), np.roots(den), [1 / delay]]))
    low, high = sizes[sizes > 0].min() / 1e4, sizes.max() * 100
    return np.union1d(np.geomspace(low, high, 20_000), np.arange(low, min(high, 4000 / delay), 0.05 / delay))


def unstable_poles(num, den, delay):
    """Of the loop with L = num/den·exp(-delay·s), whose gain at infinity is below 1."""
    points = 1j * np.append(0, frequencies(num, den, delay))
    values = np.polyval(den, points) + np.polyval(num, points) * np.exp(-delay * points)
    turn = np.unwrap(np.angle(values))
    end = np.angle(values[-1] / np.polyval(den, points[-1]))
    return round(((len(den) - 1) * np.pi / 2 + end - (turn[-1] - turn[0])) / np.pi)


def peak_sensitivity(num, den, delay):
    def size(w):
        return abs(1 / (1 + np.polyval(num, 1j * w) / np.polyval(den, 1j * w) * np.exp(-1j * delay * w)))

    grid = frequencies(num, den, delay)
    values = size(grid)
    tops = 1 + np.flatnonzero((values[1:-1] >= values[:-2]) & (values[1:-1] >= values[2:]))
    best = 1 / (1 - abs(num[0] / den[0])) if len(num) == len(den) else 1.0
    for k in tops[np.argsort(-values[tops])[:20]]:
        best = max(best, size(np.linspace(grid[k - 1], grid[k + 1], 2001)).max())
    return best
