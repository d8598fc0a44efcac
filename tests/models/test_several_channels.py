"""Verdicts on loops with several sensors and actuators."""

import numpy as np
import pytest
import sympy
from evidence import combined_loops
from evidence.several_channels import verdicts
from sympy import Matrix, exp

from tdsl import PI, S, S_in, T, cascade, decentralized, hinf, iae, peak, phase_margin, response, s, u, verify

COLUMN = Matrix(
    [
        [12.8 * exp(-s) / (16.7 * s + 1), -18.9 * exp(-3 * s) / (21 * s + 1)],
        [6.6 * exp(-7 * s) / (10.9 * s + 1), -19.4 * exp(-3 * s) / (14.4 * s + 1)],
    ]
)
SATELLITE = Matrix([[s - 100, 10 * (s + 1)], [-10 * (s + 1), s - 100]]) / (s**2 + 100)


def decides(plant, controller, figures, gap=1e-5):
    bounds = [measure <= value * (1 + side * gap) for measure, value in figures.items() for side in (1, -1)]
    report = verify(plant, controller, bounds)
    return report.stable and [check.verdict for check in report.checks] == ["proved", "violated"] * len(figures)


def total_iae_by_stepping(gains, step):
    """Of the column under two PIs (K, Ti), for a step in each reference, by the trapezoidal rule."""
    gain, lag = np.array([[12.8, -18.9], [6.6, -19.4]]), np.array([[16.7, 21], [10.9, 14.4]])
    late, (k, ti) = np.round(np.array([[1, 3], [7, 3]]) / step).astype(int), np.array(gains).T
    count, pole = round(1500 / step), ((1 - step / 2 / lag) / (1 + step / 2 / lag))[..., None]
    means = np.zeros((count + late.max(), 2, 2))
    states, area, error, total = np.zeros((2, 2, 2)), np.zeros((2, 2)), np.eye(2), 0.0
    for n in range(count):
        states = pole * states + (1 - pole) * gain[..., None] * means[n - late, [0, 1]]
        before, error = error, np.eye(2) - states.sum(axis=1)
        mean = (before + error) / 2
        means[n] = k[:, None] * (mean + (area + mean * step / 2) / ti[:, None])
        area, total = area + mean * step, total + np.abs(mean).sum() * step
    return total


def test_the_column_under_luybens_tuning():
    gains, top, bottom = [(0.375, 8.29), (-0.075, 23.6)], response(r=[1, 0]), response(r=[0, 1])
    controller = decentralized(*(PI.standard(*pair) for pair in gains))
    total = (4 * total_iae_by_stepping(gains, 0.05) - total_iae_by_stepping(gains, 0.1)) / 3
    assert total == pytest.approx(57.34, abs=0.01)
    errors = sum(iae(run.e[k]) for run in (top, bottom) for k in range(2))
    assert decides(
        COLUMN, controller, {hinf(S(s)): 2.099615, peak(top.y[0]): 1.103798, peak(top.y[1]): 0.670053, errors: total}
    )


def test_loops_that_are_stable_only_one_at_a_time():
    blocks = PI.standard(1.5, 3.25), PI.standard(-0.3, 9.2)
    assert verify(COLUMN[0, 0], blocks[0]) and verify(COLUMN[1, 1], blocks[1])
    assert verify(COLUMN, decentralized(*blocks)).stable is False


def test_the_spinning_satellite():
    assert decides(SATELLITE, sympy.eye(2), {hinf(T(s)): np.sqrt(101)})
    assert verify(SATELLITE, sympy.eye(2), [phase_margin(at=u[k]) >= 89 for k in range(2)])


def test_shared_and_repeated_unstable_poles():
    assert verify(Matrix([1 / (s - 1), 2 / (s - 1)]), Matrix([[1, 1]]))
    assert verify(sympy.eye(2) / (s - 1), sympy.diag(3, 0)).stable is False
    assert verify(sympy.ones(2, 2) / (s - 1), sympy.diag(3, 0))


def test_a_delay_makes_a_shared_pole_two():
    alike, apart = (Matrix([[1, exp(-s / 10)], [exp(-s / 10), exp(-s * late)]]) / (s - 1) for late in (0.2, 0.1))
    assert verify(alike, sympy.diag(3, 0))
    assert verify(apart, sympy.diag(3, 0)).stable is False


def test_a_position_cascade():
    speed = 1 / ((0.1 * s + 1) * (0.005 * s + 1))
    report = verify(Matrix([speed / s, speed]), cascade(12.87, PI(7.542, 213.8)))
    assert report[iae(response(d=1).y[0])] == pytest.approx(3.6345e-4, rel=1e-3)
    assert report[hinf(S_in(s))] == pytest.approx(1.4, rel=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_random_loops_against_python_control(seed):
    said, truth = zip(*verdicts(seed))
    assert said == truth


@pytest.mark.parametrize("seed", [1, 6, 7])
def test_random_loops_with_dead_times_and_sampling_against_stepping(seed):
    said, truth = zip(*combined_loops.verdicts(seed))
    assert said == truth
