"""Each kind of requirement in a design, checked on the controller by an independent simulation."""

import numpy as np
import pytest
import sympy
from modal import delayed, gain, inverse, step, transfer
from scipy.integrate import simpson
from sympy import Abs, DiracDelta, Eq, Heaviside, Integral, Max, Piecewise, Symbol, cos, exp, oo, pi, sin

from tdsl import (
    CS,
    PS,
    Cylinder,
    Problem,
    RealPoles,
    S,
    Segments,
    T,
    between,
    during,
    e,
    h2,
    hinf,
    overshoot,
    peak,
    response,
    rise_time,
    s,
    settling_time,
    t,
    through,
    u,
    undershoot,
    y,
)

g = Symbol("g")
LAG, POLES, ONE = 1 / (s + 1), [-1.37, -2.09, -3 + 1j, -4, -5], Eq(y(oo), 1)
TIMES = np.linspace(0, 16, 32_001)
FREQUENCIES = np.geomspace(1e-4, 1e5, 40_001)


def least(constraints, objective=g, plant=LAG, poles=POLES, method=None, **options):
    design = Problem(plant, constraints, poles=poles, minimize=objective, **options).solve(method)
    assert design.objective - design.lower_bound <= 1e-4 * abs(design.objective)
    return design


def assert_tight(value, bound):
    assert bound - 3e-4 * abs(bound) <= value <= bound + 1e-9 * abs(bound)


def settling(values, band):
    return TIMES[np.flatnonzero(np.abs(values - 1) > band)[-1]]


@pytest.mark.parametrize(
    ("given", "transform"),
    [
        (t, 1 / s**2),
        (sin(3 * t), 3 / (s**2 + 9)),
        (sin(t) + sin(3 * t) / 3, 1 / (s**2 + 1) + 1 / (s**2 + 9)),
        (t * exp(-4 * t), 1 / (s + 4) ** 2),  # meets a pole of the loop
        (1 / (s**3 + 2 * s**2 + 3 * s + 1),) * 2,
    ],
    ids=str,
)
def test_inputs(given, transform):
    run = response(r=given)
    design = least([Abs(run.e(t)) <= g, Abs(u(t)) <= 6])
    times = TIMES[::8]
    assert_tight(np.abs(inverse((1 - transfer(LAG, design, "yr")) * transform, times)).max(), design.objective)


def test_an_impulse_and_a_pulse_in_one_problem():
    kick, pulse = response(d=DiracDelta(t)), response(d=Heaviside(t) - Heaviside(t - 1))
    design = least([Abs(kick.u(t)) <= 5, Abs(pulse.y(t)) <= g])
    load = transfer(LAG, design, "yd") / s
    assert_tight(np.abs(inverse(load, TIMES) - delayed(load, 1, TIMES)).max(), design.objective)
    assert_tight(np.abs(inverse(transfer(LAG, design, "ud"), TIMES)).max(), 5)


def test_an_s_curve_under_a_rate_limit():
    run = response(r=Piecewise((3 * t**2 - 2 * t**3, t < 1), (1, True)))
    design = least([Eq(run.y(oo), 1), Abs(run.u(t).diff(t)) <= 8, Abs(run.e(t)) <= g])

    def output(system):
        times = np.linspace(0, 3, 601)
        return inverse(system * (6 / s**3 - 12 / s**4), times) + delayed(system * (6 / s**3 + 12 / s**4), 1, times)

    assert_tight(np.abs(output(1 - transfer(LAG, design, "yr"))).max(), design.objective)
    assert np.abs(output(s * transfer(LAG, design, "ur"))).max() <= 8


def test_a_cosine_move_ends_exactly():
    run = response(r=Piecewise(((1 - cos(pi * t)) / 2, t < 1), (1, True)))
    design = least([Eq(run.y(oo), 1), overshoot(run.y) <= 1, Abs(run.u(t).diff(t)) <= 8, Abs(run.e(t)) <= g])
    w = sympy.Rational(str(np.pi))
    error = (1 - transfer(LAG, design, "yr")) * w**2 / (2 * s * (s**2 + w**2))
    assert_tight(np.abs(inverse(error, TIMES) + delayed(error, 1, TIMES)).max(), design.objective)


def test_piecewise_bounds_point_values_and_max():
    high, low = Piecewise((1.2, t < 2), (1.01, True)), Piecewise((0, t < 1), (0.95, True))
    design = least([ONE, between(low, y(t), high), y(0.5) >= 0.8, Max(y(t), u(t)) <= g])
    output = step(LAG, design, "yr", TIMES)
    assert np.all(output <= np.where(TIMES < 2, 1.2, 1.01)) and np.all(output >= np.where(TIMES < 1, -1e-12, 0.95))
    assert_tight(-output[1000], -0.8)
    assert_tight(step(LAG, design, "ur", TIMES).max(), design.objective)


def test_a_bound_that_is_a_point_value():
    design = least([ONE, y(0.5) >= 0.9, y(t) <= y(2.5) + 0.05], peak(u))
    output = step(LAG, design, "yr", TIMES)
    assert output.max() <= output[5000] + 0.05


def test_through_limits_a_state():
    design = least([ONE, Abs(through(1 / s, u)(t)) <= g, settling_time(y) <= 5], plant=1 / s**2)
    assert_tight(np.abs(inverse(transfer(1 / s**2, design, "ur") / s**2, TIMES)).max(), design.objective)


@pytest.mark.parametrize("through_unknown", [False, True])
def test_least_settling_time(through_unknown):
    limits = [ONE, Abs(u(t)) <= 3]
    design = least([*limits, settling_time(y) <= g]) if through_unknown else least(limits, settling_time(y))
    assert settling(step(LAG, design, "yr", TIMES), 0.02) == pytest.approx(design.objective, abs=1e-3)
    # u = 3 throughout reaches 0.98 no sooner than this
    assert -np.log(1 - 0.98 / 3) < design.objective < 0.56


def test_recovery_from_a_load():
    run = response(d=1)
    design = least([Eq(run.y(oo), 0), Abs(run.u(t)) <= 1.2], settling_time(run.y, within=0.02))
    assert settling(1 + step(LAG, design, "yd", TIMES), 0.02) == pytest.approx(design.objective, abs=1e-3)


@pytest.mark.parametrize("objective", [None, peak(u), rise_time(y)], ids=str)
def test_rise_time(objective):
    design = Problem(LAG, [ONE, rise_time(y) <= 0.6, peak(u) <= 2], poles=POLES, minimize=objective).solve()
    output = step(LAG, design, "yr", TIMES)
    rise = TIMES[np.argmax(output >= 0.9)] - TIMES[np.argmax(output >= 0.1)]
    assert np.log(1.9 / 1.1) < rise <= 0.6 + 1e-3  # the left is u = 2 throughout
    assert design[rise_time(y)] == pytest.approx(rise, abs=1e-3)


@pytest.mark.parametrize("limit", [4.221, 4.5])
def test_a_rise_time_is_met_by_the_only_controller_that_the_poles_leave(limit):
    """The step response of 1/(s + 1)³ rises from t = 1.10207 to 5.32232."""
    design = Problem(1 / (s * (s**2 + 3 * s + 3)), rise_time(y) <= limit, poles=[-1] * 3 + [-50] * 2).solve()
    assert design[rise_time(y)] == pytest.approx(4.22025, abs=1e-4)


def test_a_negative_final_value():
    run = response(r=-2)
    design = least([Eq(run.y(oo), -2)], overshoot(run.y), poles=[-1 + 2j, -2 + 4j])
    assert design.objective == pytest.approx(7.13998, rel=2e-4)


def test_undershoot():
    plant = (1 - s) / (s + 1) ** 2
    design = least([ONE, settling_time(y) <= 4], undershoot(y), plant, [*POLES, -2])
    assert_tight(-100 * step(plant, design, "yr", TIMES).min(), design.objective)


def test_quadratic_costs():
    cost = Integral(e(t) ** 2 + (u(t) - u(oo)) ** 2 / 10, (t, 0, oo))
    design = least([ONE], cost)
    error, effort = 1 - step(LAG, design, "yr", TIMES), step(LAG, design, "ur", TIMES) - 1
    assert simpson(error**2 + effort**2 / 10, x=TIMES) == pytest.approx(design.objective, rel=1e-6)
    assert design.objective >= (np.sqrt(11) - 1) / 10  # the linear-quadratic regulator's


def test_hinf_as_objective_and_constraint():
    weight = (s / 2 + 3) / s
    design = least([hinf(CS(s)) <= 4], hinf(weight * S(s)))
    assert_tight(gain(weight * transfer(LAG, design, "yw"), FREQUENCIES).max(), design.objective)
    assert_tight(gain(transfer(LAG, design, "un"), FREQUENCIES).max(), 4)


def test_h2_as_objective_and_constraint():
    plant = 1 / (s - 1)
    design = least([h2(PS(s)) <= 0.4], h2(T(s)), plant)
    for name, bound in (("yd", 0.4), ("yn", design.objective)):
        assert_tight(np.sqrt(simpson(inverse(transfer(plant, design, name), TIMES) ** 2, x=TIMES)), bound)


def test_two_degrees_of_freedom_escape_the_overshoot_of_a_double_integrator():
    design = least([ONE, overshoot(y) <= 0, Abs(u(t)) <= 5], settling_time(y), 1 / s**2, two_dof=True)
    assert step(1 / s**2, design, "yr", TIMES).max() <= 1 + 1e-12
    assert sympy.cancel(design.controller - design.reference_path) != 0
    assert design.order == 4


def test_maximize():
    design = Problem(LAG, [ONE, Abs(u(t)) <= 2, y(0.5) >= g], poles=POLES, maximize=g).solve()
    assert design.objective <= design.lower_bound <= design.objective * (1 + 1e-4)
    assert 0.75 < design.objective < 2 * (1 - np.exp(-0.5))


def test_an_unknown_keeps_its_declared_sign():
    positive = Symbol("g", nonnegative=True)
    design = Problem(LAG, [y(t) - 5 <= positive], poles=POLES, minimize=positive).solve()
    assert 0 <= design.objective < 1e-6


@pytest.mark.parametrize(("method", "poles"), [(RealPoles(), [-1, -2, -3, -4]), (Cylinder(), [-1 + 2j, -2 + 4j])])
def test_windows_in_the_papers_methods_agree_with_segments(method, poles):
    limits = [ONE, Abs(u(t)) <= 4, during(1.5, 6, Abs(e(t)) <= g)]
    ours, theirs = (least(limits, poles=poles, method=each) for each in (Segments(), method))
    assert type(theirs.method) is type(method)
    assert theirs.objective == pytest.approx(ours.objective, rel=2e-4)


@pytest.mark.parametrize("stop", [1, 1 + sympy.Rational(1, 10**30), 1 + 1e-7])
def test_a_window_of_next_to_no_length(stop):
    design = least([ONE, during(1, stop, y(t) >= 0.9)], peak(u))
    assert_tight(-step(LAG, design, "yr", np.array([1.0]))[0], -0.9)


def test_a_very_late_window():
    design = least([ONE, during(1e9, oo, Abs(e(t)) <= 1e-3), y(t) <= g], poles=[-1 + 2j, -2 + 4j])
    assert design.objective == pytest.approx(1.0713998, rel=1e-4)


def test_a_distant_optimum_is_not_taken_for_an_unbounded_one():
    near, far = (Problem(LAG, [Abs(u(t)) <= k], poles=POLES, maximize=y(1) - y(2)).solve() for k in (1e6, 1e12))
    assert far.objective == pytest.approx(1e6 * near.objective, rel=2e-4)
    assert Problem(LAG, [g <= 1e20], poles=POLES, maximize=g).solve().objective == pytest.approx(1e20, rel=1e-4)


def test_q_is_shorter_for_a_looser_tol():
    problem = Problem(LAG, [ONE, y(t) <= g], poles=[-1 + 2j, -2 + 4j], minimize=g)
    loose, tight = (max(c.q for c in sympy.Poly(problem.solve(tol=tol).q, s).coeffs()) for tol in (1e-2, 1e-6))
    assert 100 * loose <= tight
