"""Random loops, inputs and requirements from the whole language, against a numerical integration."""

import math
import random
from dataclasses import dataclass

import numpy as np
import pytest
import sympy
from scipy.integrate import quad, simpson, solve_ivp
from scipy.optimize import minimize_scalar
from scipy.signal import tf2ss
from sympy import Abs, DiracDelta, Heaviside, Integral, Max, Piecewise, cos, exp, oo, sin

import tdsl
from tdsl import between, during, response, s, t, through, verify

P = np.poly1d
JOINTS = (0, 0.5, 1, 2, 3, 8, 60)
LASTING = {"ramp", "sine"}

# Each input as tdsl reads it, and as a function of the time x on the stretch that begins at k.
INPUTS = {
    "step": (-2.5, lambda x, k: -2.5 + 0 * x),
    "late step": (3 * Heaviside(t - 1), lambda x, k: 3 * (k >= 1) + 0 * x),
    "pulse": (Heaviside(t - 0.5) - Heaviside(t - 2), lambda x, k: (0.5 <= k < 2) + 0 * x),
    "s-curve": (
        Piecewise((3 * t**2 - 2 * t**3, t <= 1), (1, True)),
        lambda x, k: 3 * x**2 - 2 * x**3 if k < 1 else 1 + 0 * x,
    ),
    "saturated ramp": (-sympy.Min(t, 2), lambda x, k: -np.minimum(x, 2)),
    "burst": (
        Piecewise((0, t < 1), (sin(2 * t), t < 3), (0.5, True)),
        lambda x, k: np.sin(2 * x) * (1 <= k < 3) + 0.5 * (k >= 3),
    ),
    "resonant": (t * exp(-t) * cos(2 * t) + 1 - exp(-t), lambda x, k: x * np.exp(-x) * np.cos(2 * x) + 1 - np.exp(-x)),
    "cut resonance": (exp(-t) * Heaviside(2 - t), lambda x, k: np.exp(-x) * (k < 2)),
    "laplace": (2 / (s * (s + 2)), lambda x, k: 1 - np.exp(-2 * x)),
    "kick": (2 * DiracDelta(t - 2) + 1, lambda x, k: 1 + 0 * x),
    "ramp": (t / 4, lambda x, k: x / 4),
    "sine": (cos(1.5 * t + 0.3), lambda x, k: np.cos(1.5 * x + 0.3)),
}


def symbolic(num, den):
    return sympy.Poly([int(c) for c in num.c], s).as_expr() / sympy.Poly([int(c) for c in den.c], s).as_expr()


def random_loop(rng):
    """(a, b, c, d, f) of a well-damped loop: any plant that is proper, under a lag, a PI or an ideal PID."""
    while True:
        a = P([1, *(rng.randint(-1, 6) for _ in range(rng.randint(1, 3)))])
        b = P([rng.choice([-2, -1, 1, 2, 3]) for _ in range(rng.randint(1, a.order + 1))])
        c = rng.choice([P([1]), P([1, 0]), P([1, 4]), P([1, 5, 0])])
        d = P([rng.choice([-1, 1, 2, 3, 5]) for _ in range(rng.randint(1, c.order + 2))])
        f = d if rng.random() < 0.5 else P([rng.choice([-2, 1, 3]) for _ in range(rng.randint(1, c.order + 1))])
        z = a * c + b * d
        coprime = all(abs(top(root)) > 1e-3 for top, bottom in ((b, a), (d, c), (f, c)) for root in bottom.r)
        if z.order >= max(1, (a * c).order) and coprime and all(p.real < -0.45 and abs(p) < 12 for p in z.r):
            return a, b, c, d, f


def maps(loop, name):
    """The numerators, over z, from each input to a signal."""
    a, b, c, d, f = loop
    z = a * c + b * d
    to_y = {"r": b * f, "d": b * c, "w": a * c, "n": -b * d}
    to_u = {"r": a * f, "d": -b * d, "w": -a * d, "n": -a * d}
    return {"y": to_y, "u": to_u, "e": {key: z * (key == "r") - num for key, num in to_y.items()}}[name], z


def simulate(num, den, kind):
    """The response on a grid for each stretch, both ends included."""
    a, b, c, d = tf2ss(num.c, den.c)
    function, state, stretches = INPUTS[kind][1], np.zeros(len(a)), []
    for start, stop in zip(JOINTS, JOINTS[1:]):
        if kind == "kick" and start == 2:
            state = state + 2 * b[:, 0]
        times = np.linspace(start, stop, 4001)
        states = solve_ivp(
            lambda x, v, k=start: a @ v + b[:, 0] * function(x, k), (start, stop), state, "DOP853", times,
            rtol=1e-10, atol=1e-12,
        ).y  # fmt: skip
        stretches.append((c @ states)[0] + d[0, 0] * function(times, start))
        state = states[:, -1]
    return np.array(stretches)


TIMES = np.array([np.linspace(start, stop, 4001) for start, stop in zip(JOINTS, JOINTS[1:])])


@dataclass
class Case:
    loop: tuple
    signal: sympy.Expr
    values: np.ndarray
    settles: bool

    def verify(self, constraints=()):
        a, b, c, d, f = self.loop
        return verify(symbolic(b, a), symbolic(d, c), constraints, reference_path=symbolic(f, c))

    def on(self, start, stop, values):
        """The values on a closed window between two joints. The last is the limit from the right."""
        first, last = JOINTS.index(start), JOINTS.index(stop)
        return np.concatenate([values[first:last].ravel(), values[last : last + 1, 0]])


def random_case(rng):
    while True:
        loop, name = random_loop(rng), rng.choice("yue")
        kinds = {source: rng.choice(list(INPUTS)) for source in rng.sample("rdwn", rng.randint(1, 2))}
        nums, z = maps(loop, name)
        signal = getattr(response(**{source: INPUTS[kind][0] for source, kind in kinds.items()}), name)
        top, bottom = rng.choice([([1], [1]), ([1], [1]), ([1, 0], [1]), ([-1, 2], [1, 1]), ([5], [1, 2, 5])])
        top, bottom = P(top), P(bottom)
        spare = [(z * bottom).order - (nums[source] * top).order - (kind == "kick") for source, kind in kinds.items()]
        if min(spare) < 0 or not all(nums[source].c.any() for source in kinds):
            continue
        expr = through(symbolic(top, bottom), signal)(t) if bottom.order else signal(t).diff(t, top.order)
        values = sum(simulate(nums[source] * top, z * bottom, kind) for source, kind in kinds.items())
        if np.ptp(values) > 1e-3:
            return Case(loop, expr, values, not LASTING & set(kinds.values()))


def check_bounds(rng, case):
    x, values = case.signal, case.values
    start, stop = sorted(rng.choices(JOINTS[:-1], k=2))
    stop = 60 if case.settles and rng.random() < 0.5 else stop
    later = np.array(JOINTS[:-1])[:, None] >= 2
    shapes = [
        (lambda g: x <= g, values),
        (lambda g: -g <= x, -values),
        (lambda g: Abs(x - 1) <= g + 2 * exp(-t), abs(values - 1) - 2 * np.exp(-TIMES)),
        (
            lambda g: Max(x, -2 * x) <= g + Piecewise((3, t < 2), (0, True)),
            np.maximum(values, -2 * values) - 3 * ~later,
        ),
        (lambda g: between(-g - Heaviside(t - 2), x, g), np.maximum(values, -values - later)),
        (lambda g: x <= g + x.subs(t, 1) / 2, values - values[2, 0] / 2),
    ]
    for relation, excess in rng.sample(shapes, 3):
        excess, times = case.on(start, stop, excess), case.on(start, stop, TIMES)
        top, hair = excess.max(), 1e-3 * max(1, abs(excess).max())
        limits = [float(top + hair), float(top - hair)]
        met, missed = case.verify([during(start, oo if stop == 60 else stop, relation(g)) for g in limits]).checks
        assert (met.verdict, missed.verdict) == ("proved", "violated")
        assert (met.slack, missed.slack) == pytest.approx((hair, -hair), rel=0.2)
        near = abs(times - min(missed.time, 60)) < 0.014
        assert excess[near].max() > top - hair / 2


def check_values(rng, case):
    report, x, values = case.verify(), case.signal, case.values
    close = {"abs": 1e-7 * max(1, abs(values).max())}
    formula = report[x].replace(DiracDelta, lambda *_: 0)
    for k, time in enumerate(JOINTS[:-1]):
        assert report[x.subs(t, time)] == pytest.approx(values[k, 0], **close)
        assert float(formula.subs(t, TIMES[k, 1000])) == pytest.approx(values[k, 1000], **close)
    first, last = sorted(rng.sample(range(len(JOINTS) - 1), 2))
    area = sum(simpson(values[k] ** 2, x=TIMES[k]) for k in range(first, last))
    assert report[Integral(3 * x**2, (t, JOINTS[first], JOINTS[last]))] == pytest.approx(3 * area, rel=1e-6, abs=1e-9)


def check_measures(case):
    x, values, times = case.signal, case.values.ravel(), TIMES.ravel()
    final, size = values[-1], abs(values).max()
    area = sum(simpson((row - final) ** 2, x=grid) for row, grid in zip(case.values, TIMES))

    def last_outside(band):
        return max(times[abs(values - final) > band], default=0)

    def near(value, hair):
        return value - hair, value + hair

    report = case.verify()
    assert report[x.subs(t, oo)] == pytest.approx(final, abs=1e-6 * size)
    ranges = {
        tdsl.peak(x): near(size, 1e-3 * size),
        tdsl.settling_time(x, within=0.1): (last_outside(0.1001) - 0.001, last_outside(0.0999) + 0.014),
        Integral((x - x.subs(t, oo)) ** 2, (t, 0, oo)): near(area, 1e-5 * area),
    }
    if abs(final) > 1e-3:
        ratio, hair = values / final, 0.1 * size / abs(final)
        rise = [times[np.argmax(ratio >= 0.9 + k)] - times[np.argmax(ratio >= 0.1 - k)] for k in (-1e-4, 1e-4)]
        band = 0.05 * abs(final)
        ranges[tdsl.overshoot(x)] = near(100 * (ratio.max() - 1), hair)
        ranges[tdsl.undershoot(x)] = near(100 * max(0, -ratio.min()), hair)
        ranges[tdsl.rise_time(x)] = (rise[0] - 0.014, rise[1] + 0.014)
        ranges[tdsl.settling_time(x, 0.05)] = (last_outside(1.001 * band) - 0.001, last_outside(0.999 * band) + 0.014)
    check_ranges(case, ranges)


def check_norms(rng, case):
    a, b, c, d, _ = case.loop
    name, num = rng.choice([("S", a * c), ("T", b * d), ("CS", a * d), ("PS", b * c)])
    num, den = num * P([1, 3]), (a * c + b * d) * P([1, 1, 2])
    if num.order >= den.order:
        return

    def gain(w):
        return abs(num(1j * w) / den(1j * w))

    grid = np.linspace(0, 40, 4001)
    best = grid[gain(grid).argmax()]
    top = -minimize_scalar(lambda w: -gain(w), bounds=(best - 0.01, best + 0.01)).fun
    root = math.sqrt(quad(lambda w: gain(w) ** 2, 0, math.inf)[0] / math.pi)
    weighted = (s + 3) / (s**2 + s + 2) * getattr(tdsl, name)(s)
    check_ranges(case, {norm(weighted): (0.99999 * x, 1.00001 * x) for norm, x in ((tdsl.hinf, top), (tdsl.h2, root))})


def check_ranges(case, ranges):
    for measure, (low, high) in ranges.items():
        report = case.verify([measure <= high, measure <= low])
        assert [check.verdict for check in report.checks] == ["proved", "violated"], measure
        assert low < report[measure] < high
        assert report.checks[0].slack == pytest.approx(high - report[measure], rel=1e-4)


@pytest.mark.parametrize("seed", range(14))
def test_verdicts_and_figures_agree_with_a_simulation(seed):
    rng = random.Random(seed)
    case = random_case(rng)
    assert case.verify().stable
    check_bounds(rng, case)
    check_values(rng, case)
    check_norms(rng, case)
    if case.settles:
        check_measures(case)
