"""Peak gains and margins, against dense sweeps in NumPy."""

import math

import numpy as np
import pytest
import sympy
from scipy.optimize import brentq, minimize_scalar
from sympy import Abs, I, Matrix, Rational, exp, eye, oo

from tdsl import (
    CS,
    S,
    T,
    between,
    crossover,
    damping,
    decay_rate,
    delay_margin,
    disk_margin,
    gain_margin,
    hinf,
    phase_margin,
    s,
    verify,
)

LAG, PI = 1 / (s + 1), (3 * s + 20) / s
GRID = np.geomspace(1e-4, 1e3, 200_001)


def highest(function, grid=GRID):
    k = int(np.argmax(function(grid)))
    near = grid[max(k - 1, 0)], grid[min(k + 1, len(grid) - 1)]
    found = minimize_scalar(lambda w: -function(w), bounds=near, method="bounded", options={"xatol": 1e-12})
    return max(-found.fun, function(grid[k]))


def zeros(function):
    values = function(GRID)
    return [brentq(function, GRID[k], GRID[k + 1], xtol=1e-14) for k in np.flatnonzero(values[:-1] * values[1:] < 0)]


def oracle(loop_gain):
    at = sympy.lambdify(s, loop_gain, "numpy")

    def gain(w):
        return at(1j * w)

    unit = zeros(lambda w: abs(gain(w)) - 1)
    real = [gain(w).real for w in zeros(lambda w: gain(w).imag)]
    lags = [np.angle(-gain(w)) for w in unit]
    return {
        hinf(S(s)): max(highest(lambda w: abs(1 / (1 + gain(w)))), 1),
        disk_margin(): 1 / max(highest(lambda w: abs(1 / (1 + gain(w)) - 0.5)), 0.5),
        phase_margin(): min(abs(np.degrees(lags))),
        gain_margin(): min((abs(20 * math.log10(-x)) for x in real if x < 0), default=math.inf),
        delay_margin(): min(lag % math.tau / w for lag, w in zip(lags, unit)),
    }, unit


def assert_decided(plant, controller, quantity, truth, gap):
    low, high = truth * (1 - gap), truth * (1 + gap)
    bounds = [quantity >= low, quantity <= high, quantity >= high, quantity <= low]
    verdicts = [check.verdict for check in verify(plant, controller, bounds).checks]
    assert verdicts == ["proved", "proved", "violated", "violated"], (quantity, truth)


def random_loop(seed):
    rng = np.random.default_rng(seed)

    def number(low, high):
        return Rational(f"{math.exp(rng.uniform(math.log(low), math.log(high))):.3g}")

    while True:
        pitch, kind = number(0.5, 8), rng.integers(4)
        plant = [1 / s, 1 / (s - number(0.05, 0.3)), (1 - number(0.1, 1) * s) / (s + 1), 1][kind] / (
            number(0.1, 3) * s + 1
        )
        plant *= pitch**2 / (s**2 + number(0.02, 1) * pitch * s + pitch**2) if rng.random() < 0.5 else 1
        plant *= exp(-number(0.02, 2) * s) if seed % 3 else 1
        controller = number(0.05, 2) * (1 + number(0.02, 0.5) / s)
        if verify(plant, controller):
            return plant, controller


@pytest.mark.parametrize("seed", range(18))
def test_random_loops(seed):
    plant, controller = random_loop(seed)
    truths, unit = oracle(plant * controller)
    for quantity, truth in truths.items():
        if math.isfinite(truth) and truth not in (1, 2):  # those two are limits at infinity, which the grid lacks
            assert_decided(plant, controller, quantity, truth, 1e-7)
    low, high = min(unit), max(unit)
    bounds = [between(low * (1 - x), crossover(), high * (1 + y)) for x, y in ((1e-7, 1e-7), (-1e-7, 1), (0.5, -1e-7))]
    assert [check.verdict for check in verify(plant, controller, bounds).checks] == ["proved", "violated", "violated"]


@pytest.mark.parametrize("delay", [0, Rational(1, 20)])
def test_a_band_and_one_frequency(delay):
    plant = exp(-delay * s) * LAG
    size = sympy.lambdify(s, Abs(1 / (1 + plant * PI)), "numpy")
    for low, high in ((0.1, 2), (4, 9), (9, 50)):
        truth = highest(lambda w: size(1j * w), np.linspace(low, high, 2001))
        assert_decided(plant, PI, hinf(S(s), band=(low, high)), truth, 1e-7)
    assert_decided(plant, PI, Abs(S(3 * I)), size(3j), 1e-9)
    assert verify(plant, PI)[hinf(T(s) / s, band=(0, 1))] == math.inf


def test_bounds_that_are_met_exactly():
    assert verify(1 / s, 1, [hinf(S(s), band=(1, oo)) <= 1, hinf(T(s), band=(0, 5)) <= 1, between(1, crossover(), 1)])
    assert verify(LAG, PI, [decay_rate() >= 2, decay_rate() <= 2, phase_margin() >= 0])
    assert verify(1 / (s * (s + 2)), 4, [damping() >= 0.5, damping() <= 0.5])


def test_a_loop_without_a_crossover_or_stability():
    report = verify(LAG, 0.5, [crossover() <= 10, crossover() >= 0, phase_margin() >= 170, gain_margin() >= 1000])
    assert [check.verdict for check in report.checks] == ["violated", "violated", "proved", "proved"]
    margins = [phase_margin(), gain_margin(), delay_margin(), disk_margin(), damping(), decay_rate()]
    assert not any(verify(1 / (s - 2), 1, [margin >= 1e-3 for margin in margins]).checks)


def test_the_peak_of_a_neutral_loop_may_lie_at_infinity():
    # L tends to 0.6·exp(-s), so |S| comes ever closer to 1/(1 - 0.6).
    plant, controller = exp(-s) / (s + 1), 0.6 + 0.4 / s + 0.6 * s
    assert_decided(plant, controller, hinf(S(s)), 2.5, 1e-7)
    assert_decided(plant, controller, gain_margin(), -20 * math.log10(0.6), 1e-7)
    assert verify(plant, controller)[hinf(CS(s))] == math.inf


def test_singular_values():
    plant = Matrix([[exp(-s) / (s + 1), 0.5 / (2 * s + 1)], [-0.3 * exp(-2 * s) / (s + 1), 1 / (3 * s + 1)]])
    controller = eye(2) * (0.4 + 0.3 / s)
    gain = sympy.lambdify(s, plant * controller, "numpy")

    @np.vectorize
    def size(w):
        return np.linalg.norm(np.linalg.inv(np.eye(2) + gain(1j * w)), 2)

    assert_decided(plant, controller, hinf(S(s)), highest(size, np.geomspace(0.01, 30, 2001)), 1e-7)


def test_a_matrix_whose_peak_is_at_infinity():
    plant, controller = Matrix([[LAG, 0], [0, 2 / (s + 3)]]), sympy.diag(1 + 1 / s, 1 + 3 / s)
    report = verify(plant, controller)  # S = diag(s/(s + 1), s/(s + 2))
    assert report[hinf(S(s))] == pytest.approx(1, rel=1e-10)
    assert_decided(plant, controller, disk_margin(together=True), 2, 1e-3)


def test_an_improper_sensitivity_is_ill_posed():
    assert "ill-posed" in str(verify(Matrix([[1, 0], [0, 1]]), sympy.diag(s, -1 + 1 / s)))
