"""What Infeasible may rest on, and what it says."""

import control
import numpy as np
import pytest
from sympy import Abs, Eq, Heaviside, I, Integral, Matrix, Rational, exp, oo, pi, sin, sqrt

from tdsl import (
    Infeasible,
    Problem,
    S,
    SpecError,
    T,
    Undecided,
    damping,
    during,
    hinf,
    response,
    s,
    settling_time,
    t,
    u,
    y,
)

LAG, ONE = 1 / (s + 1), Eq(y(oo), 1)


def test_the_rounding_of_a_pole_refutes_nothing():
    with pytest.raises(Undecided, match=r"rounding of sqrt\(3\)"):
        Problem(LAG, damping() >= Rational(1, 2), poles=[-1 + sqrt(3) * I]).solve()  # its damping is exactly 1/2


def test_a_conflict_says_what_was_rounded():
    with pytest.raises(Infeasible, match=r"for sqrt\(3\) rounded"):
        Problem(LAG, damping() >= 0.6, poles=[-1 + sqrt(3) * I]).solve()
    with pytest.raises(Infeasible, match="for pi rounded"):
        Problem(LAG, [ONE, y(t) <= pi / 4], poles=[-1, -2]).solve()


def test_bounds_that_miss_each_other_by_rounding_are_no_conflict():
    level = [y(1) * sqrt(6) <= sqrt(2), y(1) * sqrt(3) >= 1, y(1) * sqrt(6) >= sqrt(2), y(1) * sqrt(3) <= 1]
    real = [y(2) <= 0.6, y(2) >= 0.7]
    with pytest.raises(Undecided):
        Problem(LAG, level, poles=[-1, -2, -3]).solve()
    with pytest.raises(Infeasible) as caught:
        Problem(LAG, [*level, *real], poles=[-1, -2, -3]).solve()
    assert caught.value.conflict == real


def test_a_wave_that_only_irrational_gains_reject_refutes_nothing():
    with pytest.raises(Undecided):
        Problem(LAG * exp(-s), Eq(response(w=sin(t)).y(oo), 0), poles=[-2, -3, -4, -5]).solve()


@pytest.mark.parametrize(
    ("plant", "constraint"),
    [
        (LAG, Eq(response(r=1 / (s**2 - 2)).e(oo), 0)),  # a controller with the pole sqrt(2) meets it
        (LAG * exp(-s), Abs(response(r=exp(-t / 2)).e(t)) <= 20 * exp(-3 * t / 4)),
    ],
    ids=["one root of a factor", "modes that a delay cancels"],
)
def test_a_mode_that_only_irrational_gains_remove_refutes_nothing(plant, constraint):
    with pytest.raises(Undecided):
        Problem(plant, constraint, poles=[-2, -3]).solve()
    with pytest.raises(Infeasible) as caught:
        Problem(plant, [constraint, ONE, y(t) <= 0.5], poles=[-2, -3]).solve()
    assert constraint not in caught.value.conflict


def test_an_oscillation_that_two_steps_leave_is_refuted():
    pulse = response(d=Heaviside(t) - Heaviside(t - 1))
    with pytest.raises(Infeasible):
        Problem(LAG, during(900, oo, pulse.y(t) >= 0), poles=[-1 + 1j]).solve()


def test_a_signal_has_settled_at_the_time_of_its_last_impulse():
    rate = response(r=Heaviside(t - 1)).u(t).diff(t)
    assert Problem(LAG, settling_time(rate, within=3) <= 1, poles=[-2]).solve().controller == 1
    with pytest.raises(Infeasible):
        Problem(LAG, settling_time(rate, within=3) <= 0.99, poles=[-2]).solve()


def test_an_area_whose_window_holds_only_an_impulse():
    area = Integral(Abs(response(r=Heaviside(t - 1)).u(t).diff(t)), (t, 0, 1))
    assert Problem(LAG, area <= 1.01, poles=[-2]).solve().controller == 1
    with pytest.raises(Infeasible):
        Problem(LAG, area <= 0.99, poles=[-2]).solve()


def test_a_bound_on_a_wave_is_still_refuted():
    with pytest.raises(Infeasible, match="no predictor with these poles"):
        Problem(LAG * exp(-s), Abs(response(w=sin(t)).y(t)) <= 0.5, poles=[-2, -3]).solve()  # sin(1) precedes any u


def test_compile_says_that_its_plant_was_repaired():
    turn = np.array([[np.cos(1), np.sin(1)], [-np.sin(1), np.cos(1)]])
    plant = control.similarity_transform(control.ss([[0, 1], [0, -1]], [[0], [1]], [[1, 0]], 0), turn)
    with pytest.raises(Infeasible, match="round-off repaired"):
        Problem(plant, Eq(y(oo), 2), poles=[-1, -2, -3]).compile()


def test_requirements_are_called_by_their_names():
    with pytest.raises(Infeasible, match=r"REQ-1: Eq\(y\(oo\), 1\).*\n  REQ-2: u\(t\) <= 0.5"):
        Problem(LAG, {"REQ-1": ONE, "REQ-2": u(t) <= 0.5}, poles=[-2, -3]).solve()
    with pytest.raises(SpecError, match="REQ-3: .* not convex"):
        Problem(LAG, {"REQ-3": hinf(S(s)) >= 1}, poles=[-2, -3])
    with pytest.raises(Undecided, match=r"REQ-2: Abs\(u\(t\)\) <= 1.3 by"):
        Problem(1 / (s - 1), {"REQ-1": ONE, "REQ-2": Abs(u(t)) <= 1.3}).solve()


def test_a_stack_of_maps_is_tuned_for():
    limit = hinf(Matrix([S(s), T(s)])) <= 2
    assert Problem(LAG, limit).solve().program is None
    with pytest.raises(SpecError, match="hinf is of one transfer function"):
        Problem(LAG, limit, poles=[-2, -3])


def test_the_rounding_of_a_pole_is_no_conflict():
    """(s + 4)/s places the first poles and meets both, and the controller 0 places the second."""
    with pytest.raises(Undecided):
        Problem(LAG, [ONE, Eq(response(r=t).e(oo), 0.25)], poles=[-1 + sqrt(3) * I]).solve()
    with pytest.raises(Undecided):
        Problem(1 / (s**2 + 4 * s + 2), Eq(u(0), 0), poles=[-2 + sqrt(2), -2 - sqrt(2), -6]).solve()
