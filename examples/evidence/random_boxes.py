"""Random boxes of plants against dense sampling and local search: python random_boxes.py COUNT [FIRST_SEED].

Each box gets a bound 1% above its worst case, which must be proved, and one 1% below, which must be violated. The
reference shares no code with tdsl: it sums the modes of a tenth-order Padé model, and samples the frequency response.
"""

import math
import sys
import time
from collections import Counter
from itertools import product

import numpy as np
import sympy
from scipy.optimize import minimize

from tdsl import S, hinf, iae, peak, phase_margin, response, s, u, verify, y

PADE = np.array([math.comb(10, k) / math.perm(20, k) for k in range(10, -1, -1)])
FREQUENCIES = np.geomspace(0.02, 60, 1500)
MEASURES = {
    "peak y": peak(y),
    "peak u": peak(u),
    "load IAE": iae(response(d=1).y),
    "Ms": hinf(S(s)),
    "phase margin": -phase_margin(),
}


def random_box(seed):
    """A plant as (numerator, denominator, delay) in its parameters, their ranges, and a PI's gains."""
    rng = np.random.default_rng(seed)

    def number(low, high):
        return sympy.Rational(f"{rng.uniform(low, high):.2g}")

    symbols = sympy.symbols("a b c")[: rng.choice([1, 2, 3], p=[0.25, 0.5, 0.25])]
    ranges = {x: (1 - (width := number(0.05, 0.25)), 1 + width) for x in symbols}
    a, b, c = [*symbols, 1, 1][:3]
    if seed % 5 < 3:  # a gain that is greatest somewhere inside
        low, high = ranges[a]
        offset = (a - low) / (high - low) - number(0.25, 0.75)
        a = 1 / (1 + number(0.5, 2) * offset**2)
    lag, kind = number(1, 4), rng.integers(3)
    if kind == 0:
        num, den, delay = a, (lag * b * s + 1) * (number(0.1, 0.6) * s + 1), number(0.3, 1) * c
    elif kind == 1:
        num, den, delay = a * (1 - number(-0.3, 0.4) * s), (lag * b * s + 1) * (number(0.3, 0.8) * c * s + 1) ** 2, 0
    else:
        speed = number(2, 4) * b
        num, den, delay = a * speed**2, (lag * s + 1) * (s**2 + number(0.5, 1.2) * c * speed * s + speed**2), 0
    kp = number(0.3, 0.55) * lag
    return (num, den, sympy.S(delay)), ranges, (kp, kp / lag * number(0.9, 1.6))


def step_response(num, den, times):
    poles = np.roots(den)
    residues = np.polyval(num, poles) / (poles * np.polyval(np.polyder(den), poles))
    return num[-1] / den[-1] + (residues @ np.exp(np.outer(poles, times))).real


def reference(measure, num, den, delay, kp, ki):
    """The measure for one plant; inf if the loop is not stable."""
    loop = np.polyval(num, 1j * FREQUENCIES) / np.polyval(den, 1j * FREQUENCIES) * np.exp(-1j * FREQUENCIES * delay)
    loop *= kp + ki / (1j * FREQUENCIES)
    if delay:
        scale = delay ** np.arange(10, -1, -1)
        num, den = np.convolve(num, PADE * scale * (-1) ** np.arange(11)), np.convolve(den, PADE * scale)
    closed = np.polyadd(np.append(den, 0), np.convolve(num, [kp, ki]))
    if (slowest := -np.roots(closed).real.max()) <= 0:
        return math.inf
    if measure == "Ms":
        return np.abs(1 / (1 + loop)).max()
    if measure == "phase margin":
        sizes, angles = np.log(np.abs(loop)), np.abs(np.angle(-loop, deg=True))
        k = np.flatnonzero(sizes[:-1] * sizes[1:] < 0)
        return -(angles[k] + (angles[k + 1] - angles[k]) * sizes[k] / (sizes[k] - sizes[k + 1])).min()
    times = np.linspace(0, 1, 900) ** 2 * 12 / slowest
    if measure == "load IAE":
        return np.trapezoid(np.abs(step_response(np.append(num, 0), closed, times)), times)
    return np.abs(step_response(np.convolve(num if measure == "peak y" else den, [kp, ki]), closed, times)).max()


def worst_case(measure, plant, ranges, gains):
    """The greatest value, and whether it is clearly above that of every corner."""
    parts = sympy.lambdify(list(ranges), [*(sympy.Poly(x, s).all_coeffs() for x in plant[:2]), plant[2]])
    ends = np.array(list(ranges.values()), float)

    def value(point):
        return reference(measure, *(np.array(x, float) for x in parts(*point)), *map(float, gains))

    grid = list(product(*(np.linspace(*x, (25, 9, 5)[len(ends) - 1]) for x in ends)))
    values = [value(point) for point in grid]
    if max(values) == math.inf:
        return math.inf, False
    found = minimize(lambda x: -value(x), grid[np.argmax(values)], method="Nelder-Mead", bounds=ends, tol=1e-3)
    worst = max(-found.fun, *values)
    return worst, worst - max(map(value, product(*ends))) > 1e-3 * abs(worst)


def trial(seed):
    """The kinds of outcome for one box."""
    plant, ranges, gains = random_box(seed)
    measure = list(MEASURES)[seed // 5 % len(MEASURES)]
    worst, is_inside = worst_case(measure, plant, ranges, gains)
    system, controller = plant[0] / plant[1] * sympy.exp(-plant[2] * s), gains[0] + gains[1] / s
    parameters = {x: sympy.Interval(*ends) for x, ends in ranges.items()}
    outcomes = ["boxes", *["worst case inside"] * bool(is_inside)]
    for gap, expected in [(0.01, "proved"), (-0.01, "violated")][int(worst == math.inf) :]:
        bounds = [] if worst == math.inf else [MEASURES[measure] <= float(f"{worst + gap * abs(worst):.5g}")]
        verdict = verify(system, controller, bounds, parameters=parameters, progress=False).verdict
        outcomes.append(verdict if verdict in (expected, "undecided") else "wrong")
    return outcomes


def main(count, first=0):
    tally = Counter()
    for seed in range(first, first + count):
        begun = time.process_time()
        tally.update(outcomes := trial(seed))
        print(seed, *outcomes[1:], f"{time.process_time() - begun:.1f} s", sep=", ", flush=True)
    print(dict(tally))
    return tally


if __name__ == "__main__":
    sys.exit(bool(main(*map(int, sys.argv[1:] or [2]))["wrong"]))
