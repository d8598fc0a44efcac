"""Peak gains and margins, against dense sweeps in NumPy."""

import math

import numpy as np
import pytest
import sympy
from flint import fmpq
from scipy.optimize import brentq, minimize_scalar
from sympy import Abs, I, Matrix, Rational, exp, eye, oo

from tdsl import (
    CS,
    S,
    Sampling,
    SpecError,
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
from tdsl.algebra.numbers import dyadic
from tdsl.algebra.polynomials import Poly
from tdsl.algebra.rational import Rat
from tdsl.proof.rational.norms import gain_is_at_most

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


def test_an_improper_sensitivity_is_ill_posed_with_dead_time_too():
    plant = Matrix([[exp(-s) * LAG, exp(-s)], [0, LAG**2]])
    assert "ill-posed: its sensitivity grows" in str(verify(plant, sympy.diag(1, s)))


def verdicts(*arguments, **options):
    return [check.verdict for check in verify(*arguments, **options).checks]


def test_a_matrix_that_meets_its_bound_exactly():
    plant, short = sympy.diag(1 / s, 2 / s), 1 - Rational(1, 10**200)
    assert verdicts(plant, eye(2), [hinf(S(s)) <= 1, hinf(S(s)) <= short]) == ["proved", "violated"]


def test_a_matrix_whose_gain_is_flat():
    report = verify(sympy.diag(1 / s, 2 / s), eye(2))  # S - T = diag((s - 1)/(s + 1), (s - 2)/(s + 2))
    assert report[hinf(S(s) - T(s))] == pytest.approx(1, rel=1e-12)


@pytest.mark.parametrize("seed", range(12))
def test_the_exact_bound_on_singular_values(seed):
    rng = np.random.default_rng(seed)
    shape = rng.integers(1, 4, 2)
    nums, dens = rng.integers(-5, 6, (*shape, 2)), rng.integers(1, 6, (*shape, 3))
    rows = [[Rat(Poly(n.tolist()), Poly(d.tolist())) for n, d in zip(*pair)] for pair in zip(nums, dens)]

    @np.vectorize
    def size(w):
        powers = (1j * w) ** np.arange(3)
        return np.linalg.norm(nums @ powers[:2] / (dens @ powers), 2)

    truth = highest(size, np.linspace(0.5, 3, 301))
    limits = (dyadic(truth * (1 + gap)) for gap in (1e-8, -1e-8))
    assert [gain_is_at_most(rows, limit, fmpq(1, 2), fmpq(3)) for limit in limits] == [True, False]


@pytest.mark.parametrize(("gain", "angle"), [(1 / s, 90), ((s + 1) / (s**2 + s) * 3, 90), (2 * LAG, 120)])
def test_a_phase_margin_that_is_met_exactly(gain, angle):
    hair = Rational(1, 10**60)
    assert verdicts(gain, 1, [phase_margin() >= angle, phase_margin() <= angle]) == ["proved", "proved"]
    assert verdicts(gain, 1, [phase_margin() >= angle + hair]) == ["violated"]


def test_a_phase_margin_that_is_nearly_round():
    assert verdicts(1 / (s * (s / 10**50 + 1)), 1, [phase_margin() >= 90]) == ["violated"]


@pytest.mark.parametrize(("plant", "sampling"), [((1 + exp(-s)) / 2 * LAG, None), (LAG, Sampling(0.1))])
def test_a_gain_of_one_at_rest_is_no_crossover(plant, sampling):
    report = verify(plant, 1, [crossover() <= 3], sampling=sampling)
    assert report.verdict == "violated" and "never 1" in report.checks[0].note
    assert report[phase_margin()] == math.inf


def test_a_band_that_holds_a_pole_or_an_improper_end():
    report = verify(exp(-s) * LAG, 0.5 + 0.5 / s + 0.2 * s)
    assert report[hinf(CS(s), band=(1, oo))] == report[hinf(S(s) / (s**2 + 2), band=(0, 3))] == math.inf
    assert report[hinf(S(s) / (s**2 + 2), band=(0, 1))] < 2


def test_the_nyquist_frequency_as_a_float():
    report, pole = verify(LAG, 1, sampling=Sampling(0.07)), math.exp(-0.07)
    for frequency in (math.pi / 0.07, sympy.pi / Rational(7, 100)):
        assert report[Abs(S(I * frequency))] == pytest.approx(1 / (1 - (1 - pole) / (1 + pole)), rel=1e-7)
    with pytest.raises(SpecError, match="past the sampled loop's Nyquist frequency"):
        verify(LAG, 1, Abs(S(45 * I)) <= 2, sampling=Sampling(0.07))


def test_a_function_of_a_margin_that_is_bounded_on_one_side():
    plant = (2 + exp(-s) / 2) * LAG  # its phase never reaches -180°
    assert verdicts(plant, 1, [exp(gain_margin() / 9) >= 2, 3 - gain_margin() >= 0]) == ["proved", "violated"]


def test_a_break_at_which_the_gain_is_infinite():
    assert verdicts(Matrix([[1, 1], [1, -1]]), eye(2), [phase_margin() >= 10]) == ["undecided"]
