"""Given poles and no objective."""

import pickle

import numpy as np
import pytest
import sympy
from modal import gain, step, transfer
from sympy import Abs, Eq, Piecewise, oo

from tdsl import CS, Problem, S, between, hinf, overshoot, peak, response, s, settling_time, t, u, y

POLES, ONE = [-1.37, -2.09, -3 + 1j, -4, -5], Eq(y(oo), 1)
FREQUENCIES = np.geomspace(1e-3, 1e4, 20_001)


@pytest.mark.parametrize("plant", [1 / (s + 1), 1 / (s**2 + 1), 1 / (s - 1), 1 / (s * (s + 1))], ids=str)
def test_a_loose_limit_is_not_used_up(plant):
    design = Problem(plant, [ONE, Abs(u(t)) <= 1000], poles=POLES).solve()
    assert gain(transfer(plant, design, "yw"), FREQUENCIES).max() <= 2
    robust = Problem(plant, [ONE, hinf(S(s)) <= 1.9], poles=POLES, minimize=peak(u)).solve()
    assert np.abs(step(plant, design, "ur", np.linspace(0, 10, 2001))).max() <= 4 * robust.objective


def test_every_bound_keeps_some_slack():
    limits = [overshoot(y) <= 10, settling_time(y) <= 3, Abs(u(t)) <= 5]
    design = Problem(1 / (s + 1), [ONE, *limits], poles=POLES).solve()
    assert design.objective is None and design.lower_bound is None
    assert all(check.slack > 0.02 * float(limit.rhs) for check, limit in zip(design.report.checks[1:], limits))


def test_the_sensitivity_is_near_its_least_where_2_is_out_of_reach():
    plant = (3 - s) / ((s - 1) * (s + 2))
    design = Problem(plant, [ONE], poles=POLES).solve()
    least = Problem(plant, [ONE], poles=POLES, minimize=hinf(S(s))).solve().objective
    assert 2 < least <= design.margins.ms <= 1.06 * least
    assert "sensitivity" in str(design).lower()


def test_a_stable_controller_is_preferred():
    low, high = Piecewise((-0.01, t < 1), (0.9, t < 3), (0.99, True)), Piecewise((1.15, t < 3), (1.01, True))
    limits = [between(low, y(t), high), Abs(u(t)) <= 12]
    design = Problem(1 / (s + 1) ** 2, limits, poles=[-0.74, -1.8, -2.1 + 2.4j, -2.8]).solve()
    assert all(sympy.re(pole) < 0 for pole in sympy.Poly(sympy.denom(design.controller), s).nroots())


def test_a_design_is_immutable_and_pickles():
    design = Problem(1 / (s + 1), [ONE, overshoot(y) <= 10], poles=POLES).solve()
    with pytest.raises(AttributeError):
        design.controller = 0
    with pytest.raises(TypeError):
        iter(design)
    copy = pickle.loads(pickle.dumps(design))
    assert copy.controller == design.controller
    assert len(copy.program.conditions) == len(design.program.conditions)
    assert Problem(1 / (s + 1), [ONE, overshoot(y) <= 10], poles=design.poles).solve().controller == design.controller


def test_with_two_paths_the_feedback_does_its_share():
    plant, load = 2 / ((5 * s + 1) * (s + 1)), Eq(response(d=1).y(oo), 0)
    limits = [ONE, load, overshoot(y) <= 5, settling_time(y) <= 6, Abs(u(t)) <= 5]
    design, times = Problem(plant, limits, two_dof=True).solve(), np.linspace(8, 60, 500)
    assert np.abs(step(0.9 * plant, design, "yr", times) - 1).max() <= 0.02


def test_no_pole_is_left_close_beside_the_integrator():
    design = Problem(1 / (s + 1), [ONE, settling_time(y) <= 1.1], poles=[-3, -4, -5, -6]).solve()
    integrator, *others = sorted(sympy.Poly(sympy.denom(design.controller), s).nroots(), key=abs)
    assert integrator == 0 and min(map(abs, others)) > 0.1  # the least effort alone puts one at -0.083


@pytest.mark.parametrize(
    ("plant", "poles"),
    [(1 / (s + 1) ** 3, [-1, -2, -3, -4, -5, -6, -7]), ((1 - s) / (s + 1) ** 2, [-2, -3, -4, -20, -30, -40])],
    ids=["robust", "fragile anyway"],
)
def test_the_noise_gain_is_near_the_least_for_these_poles(plant, poles):
    design, quietest = (Problem(plant, ONE, poles=poles, minimize=goal).solve() for goal in (None, hinf(CS(s))))
    assert gain(transfer(plant, design, "un"), FREQUENCIES).max() <= 1.5 * quietest.objective
