"""Step responses and sampled optima by state space and linear programming. They share nothing with tdsl."""

import numpy as np
import sympy
from scipy.linalg import expm
from scipy.optimize import linprog
from scipy.signal import tf2ss

from tdsl import s


def impulse(num, den, times):
    """The inverse transform of num/den, in descending powers, at equally spaced times."""
    a, b, c, _ = tf2ss(np.trim_zeros(np.asarray(num, float), "f"), den)
    state, step, values = expm(a * times[0]) @ b[:, 0], expm(a * (times[1] - times[0])), []
    for _ in times:
        values.append(c[0] @ state)
        state = step @ state
    return np.array(values)


def coefficients(transform):
    return [[float(x) for x in sympy.Poly(side, s).all_coeffs()] for side in sympy.fraction(sympy.cancel(transform))]


def inverse_transform(transform, times):
    return impulse(*coefficients(transform), times)


def least_bound(plant, poles, times, bounds):
    """The least g with y(oo) = 1 and `bounds` at the times. `poles` hold one of each pair.

    `bounds(y, u, one, g)` returns arrays that must be >= 0. Each argument has a row for each time, and a column for
    each coefficient of the controller's c and d, for g, and for the constant.
    """
    b, a = coefficients(plant)
    z = np.poly([complex(p) for p in poles] + [complex(p).conjugate() for p in poles if complex(p).imag]).real
    count = len(z) - len(a) + 1
    powers, den = [np.eye(count)[k] for k in range(count)], np.append(z, 0)
    one, g = (np.tile(np.eye(2 * count + 2)[k], (len(times), 1)) for k in (-1, -2))
    y, u = np.zeros_like(one), np.zeros_like(one)
    for signal, factor in ((y, b), (u, a)):
        signal[:, count:-2] = np.transpose([impulse(np.convolve(factor, each), den, times) for each in powers])
    placed = np.zeros((len(z) + 1, 2 * count + 2))  # a c + b d = z, and a(0) c(0) = 0
    for k, each in enumerate(powers):
        placed[:-1, k] = np.convolve(a, each)
        placed[len(a) - len(b) : -1, count + k] = np.convolve(b, each)
    placed[:-1, -1], placed[-1, count - 1] = -z, a[-1]
    rows = np.vstack(bounds(y, u, one, g))
    used = np.arange(len(rows)) % 50 == 0
    while True:  # all the rows at once would take seconds
        part = rows[used]
        result = linprog(g[0, :-1], -part[:, :-1], part[:, -1], placed[:, :-1], -placed[:, -1], bounds=(None, None))
        broken = ~used & (rows @ np.append(result.x, 1) < -1e-10)
        if not broken.any():
            return result.fun
        used |= broken
