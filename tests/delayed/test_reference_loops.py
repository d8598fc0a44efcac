"""Loops whose figures are known from an independent computation, bounded at 1e-5 on either side."""

import math

import numpy as np
import pytest
from sympy import Matrix, diag, exp

from tdsl import (
    S,
    crossover,
    e,
    gain_margin,
    hinf,
    iae,
    overshoot,
    peak,
    phase_margin,
    response,
    s,
    settling_time,
    verify,
    y,
)

LAG = 2 / (50 * s + 1)
TANK, TANK_PI = LAG * exp(-10 * s), 1.25 * (1 + 1 / (50 * s))
PRIMARY = 5 * (1 + 1 / (20 * s))
SMITH = PRIMARY / (1 + PRIMARY * LAG * (1 - exp(-10 * s)))
COLUMN = Matrix(
    [
        [12.8 * exp(-s) / (16.7 * s + 1), -18.9 * exp(-3 * s) / (21 * s + 1)],
        [6.6 * exp(-7 * s) / (10.9 * s + 1), -19.4 * exp(-3 * s) / (14.4 * s + 1)],
    ]
)
TOP = response(r=[1, 0])


def two_pis(k1, t1, k2, t2):
    return diag(k1 * (1 + 1 / (t1 * s)), k2 * (1 + 1 / (t2 * s)))


FIGURES = {
    "tank": (
        TANK,
        TANK_PI,
        [
            (overshoot(y), 4.051960),
            (settling_time(y), 60.56448),
            (iae(e), 21.6869),
            (hinf(S(s)), 1.590490),
            (phase_margin(), 61.3521),
            (crossover(), 0.05),
            (gain_margin(), 20 * math.log10(math.pi)),
        ],
    ),
    "unstable plant": (exp(-0.4 * s) / (s - 1), 1.8 + 0.4 / s, [(hinf(S(s)), 4.30937), (peak(y), 2.885649)]),
    "pure delay": (exp(-s), 0.16 + 0.47 / s, [(hinf(S(s)), 1.39734)]),
    "Smith predictor": (TANK, SMITH, [(peak(y), 1.06937)]),
    "Smith predictor with a wrong delay": (LAG * exp(-12 * s), SMITH, [(peak(y), 1.22701)]),
    "column": (
        COLUMN,
        two_pis(0.375, 8.29, -0.075, 23.6),
        [(hinf(S(s)), 2.099615), (peak(TOP.y[0]), 1.103798), (peak(TOP.y[1]), 0.670053)],
    ),
}


@pytest.mark.parametrize("name", FIGURES)
def test_bounds_on_either_side_of_a_figure(name):
    plant, controller, figures = FIGURES[name]
    bounds = [measure <= figure * (1 + side * 1e-5) for measure, figure in figures for side in (1, -1)]
    report = verify(plant, controller, bounds)
    assert report.stable is True
    assert [check.verdict for check in report.checks] == ["proved", "violated"] * len(figures)


def test_a_check_says_when_the_peak_is():
    (check,) = verify(TANK, TANK_PI, overshoot(y) <= 5).checks
    assert check.time == pytest.approx(47.4008, abs=1e-4)


def test_unstable_poles_are_counted():
    report = verify(TANK, 4 * TANK_PI)
    assert report.stable is False and "2 closed-loop poles in the right half-plane" in str(report)


def test_stability_comes_and_goes_as_the_delay_grows():
    """The gain is 1 where (1 - ω²)² + 0.01ω² = 0.09. Poles cross the axis at delays that make the phase -π there."""
    low, high = np.sqrt(sorted(np.roots([1, -1.99, 0.91])))
    delays = [(math.pi * turns - np.angle(1 - w**2 + 0.1j * w)) / w for w, turns in ((high, 1), (low, 1), (high, 3))]
    assert delays == pytest.approx([0.34177, 3.38495, 5.8999], rel=2e-5)
    plants = [exp(-delay * (1 + side * 1e-9) * s) / (s**2 + 0.1 * s + 1) for delay in delays for side in (-1, 1)]
    assert [verify(plant, 0.3).stable for plant in plants] == [True, False, False, True, True, False]


@pytest.mark.parametrize(("kd", "is_stable"), [(0.2, True), (1, False), (1.01, False)])
def test_an_ideal_pid_on_a_lag_needs_a_gain_below_one_at_high_frequencies(kd, is_stable):
    assert verify(exp(-s) / (s + 1), 0.6 + 0.5 / s + kd * s).stable is is_stable


def test_two_loops_that_are_stable_alone_are_not_together():
    both = two_pis(1.5, 3.25, -0.3, 9.2)
    assert all(verify(COLUMN[k, k], both[k, k]).stable for k in range(2))
    assert verify(COLUMN, both).stable is False


def test_a_pid_for_a_delay_twice_the_lag():
    controller = 0.4425 + 0.031 / s + 1.778 * s / (2 * s + 1)
    bounds = [overshoot(y) <= 5, settling_time(y) <= 70, hinf(S(s)) <= 1.8]
    assert verify(exp(-20 * s) / (10 * s + 1), controller, bounds)
