"""Plants and requirements of other kinds than the reference problems."""

import math

import numpy as np
import pytest
from sampled_loop import coefficients, peak_sensitivity, settling, step_responses
from sympy import Abs, Eq, Heaviside, I, Integral, Piecewise, Symbol, exp, oo, sin

from tdsl import (
    CS,
    Cylinder,
    Envelope,
    Problem,
    RealPoles,
    S,
    between,
    during,
    e,
    h2,
    hinf,
    mode_energy,
    overshoot,
    peak,
    response,
    s,
    settling_time,
    t,
    u,
    undershoot,
    y,
)

g = Symbol("g")
TRACKS = Eq(y(oo), 1)


@pytest.mark.parametrize(
    "plant", [1 / (s + 1), 1 / (s - 1), 1 / (s**2 - 4), 1 / s**3, 1 / (s**2 + 1), 1 / (s / 1e4 + 1)]
)
def test_no_requirements_give_a_robust_loop_of_least_order(plant):
    design = Problem(plant).solve()
    assert design.order <= len(coefficients(plant)[1]) - 1
    assert peak_sensitivity(plant, design) <= 2


@pytest.mark.parametrize(
    ("plant", "time", "effort", "excess", "two_dof"),
    [
        (1 / (s - 1), 6, 3, 150, False),
        (1 / (s**2 - 9), 2, 20, 2, True),
        ((1 - s) / ((s + 1) * (s + 2)), 6, 3, 3, False),
        (1 / (s**2 + 1), 6, 3, 5, False),
        (1 / (s * (s + 1)), 4, 3, 0, False),
        (1 / s**2, 5, 3, 0, True),
        (-3 * (s + 1.001) / (s * (s + 1) * (s + 3)), 1, 10, 5, False),
        (1 / (s + 1) ** 8, 20, 2, 5, False),
    ],
    ids=["unstable", "pendulum", "inverse", "undamped", "no overshoot", "two paths", "dipole", "eighth order"],
)
def test_a_step(plant, time, effort, excess, two_dof):
    constraints = [TRACKS, settling_time(y) <= time, Abs(u(t)) <= effort, overshoot(y) <= excess]
    design = Problem(plant, constraints, two_dof=two_dof).solve()
    times, output, control = step_responses(plant, design, 4 * time)
    assert settling(times, output) <= time
    assert abs(control).max() <= effort
    assert output.max() <= 1 + excess / 100 + 1e-9
    assert peak_sensitivity(plant, design) <= 2


LOAD, SINE, PULSE = response(d=1), response(r=sin(3 * t)), response(d=Heaviside(t - 1) - Heaviside(t - 2))
FUNNEL = Piecewise((-0.01, t < 1), (0.9, t < 3), (0.99, True)), Piecewise((1.15, t < 3), (1.01, True))


@pytest.mark.parametrize(
    ("plant", "constraints", "order"),
    [
        (1 / (s + 1), [Eq(SINE.e(oo), 0), during(3, oo, Abs(SINE.e(t)) <= 0.02)], 2),
        (1 / (s * (s + 1)), [Eq(response(r=t).e(oo), 0), overshoot(y) <= 25, settling_time(y) <= 5], 2),
        (1 / (s * (s + 1)), [Abs(u(t).diff(t)) <= 2, settling_time(y) <= 6], 2),
        (1 / ((s + 1) * (s + 2)), [TRACKS, y(t).diff(t) >= 0, settling_time(y) <= 3], 2),
        (1 / (s + 1), [Abs(e(t)) <= 2 * exp(-2 * t)], 1),
        (1 / (s * (s + 1)), [Abs(PULSE.y(t)) <= 0.05, Abs(PULSE.u(t)) <= 1.6], 1),
        (1 / (s + 1) ** 2, [between(FUNNEL[0], y(t), FUNNEL[1]), Abs(u(t)) <= 12], 2),
        (1 / (s + 1) ** 2, [TRACKS, between(0.49, y(1), 0.51), Eq(u(0), 0)], 3),
        (1 / (s + 1) ** 2, [Eq(u(0), 2 * u(oo)), y(oo) >= 0.9], 2),
        (1 / (s + 1) ** 2, [hinf((s / 1.5 + 2) / s * S(s)) <= 1, h2(CS(s)) <= 60], 3),
        ((1 - s) / (s + 1) ** 2, [TRACKS, undershoot(y) <= 10, settling_time(y) <= 8], 2),
        (1 / (s + 1), [Abs(LOAD.y(t)) <= 1e-4], 0),
        (1e6 / s**2, [Abs(u(t)) <= 1e-9], 1),
    ],
    ids=[
        "sinusoid", "ramp", "rate limit", "monotone", "closing band", "pulse", "funnel", "point values",
        "mixed equality", "norms", "undershoot", "far above the plant", "far below the plant",
    ],
)  # fmt: skip
def test_the_rest_of_the_language(plant, constraints, order):
    design = Problem(plant, constraints).solve()
    assert design.report.verdict == "proved"
    assert design.order <= order + 1


@pytest.mark.parametrize(
    ("problem", "limit", "within"),
    [
        (Problem(1 / (s - 1), TRACKS, minimize=peak(u)), 1 / math.log(2), 0.1),
        (Problem((s - 4) / ((s - 1) * (s + 2)), TRACKS, minimize=overshoot(y)), 100 / 3, 0.15),
        (Problem((s - 4) / ((s - 1) * (s + 2)), minimize=hinf(S(s))), 5 / 3, 0.05),
        (Problem(1 / s**2, minimize=Integral(e(t) ** 2 + 0.1 * u(t) ** 2, (t, 0, oo))), 0.4**0.25, 0.02),
        (Problem(1 / s**2, u(t) >= -g * exp(-t), minimize=g, max_order=4), 1, 1.5),
        (Problem(1 / s, Abs(u(t)) <= 1, minimize=settling_time(y), max_order=2), 0.98, 0.5),
    ],
    ids=["peak", "overshoot", "hinf", "quadratic", "unknown", "settling"],
)
def test_an_objective_nears_what_theory_allows(problem, limit, within):
    assert limit <= problem.solve().objective <= limit * (1 + within)


def test_maximising():
    design = Problem(1 / (s + 1) ** 2, [TRACKS, Abs(u(t)) <= 3], maximize=y(1), max_order=2).solve()
    at_full_effort = 3 * (1 - 2 / math.e)
    assert 0.9 * at_full_effort <= design.objective <= at_full_effort


def test_a_pole_named_by_mode_energy_is_a_pole_of_the_loop():
    design = Problem(1 / (s + 1), [TRACKS, mode_energy(y, -1 + 2 * I) <= 0.1]).solve()
    assert -1 + 2 * I in design.poles


@pytest.mark.parametrize("method", [RealPoles(), Cylinder()], ids=repr)
def test_a_named_method_gets_poles_that_it_can_use(method):
    design = Problem(1 / (s * (s + 1)), [y(t) <= 1.05, during(4, oo, y(t) >= 0.95)]).solve(method)
    assert type(design.method) is type(method)


def test_a_conservative_method_falls_back_on_real_poles():
    design = Problem((1 - 2 * s) / ((s + 1) * (3 * s + 1)), [TRACKS, settling_time(y) <= 15, overshoot(y) <= 5]).solve(
        Envelope()
    )
    assert isinstance(design.method, Envelope) and design.order == 2
    assert "chosen by a local search" in " ".join(str(design).split())


def test_a_gentle_design_does_not_ride_its_settling_band():
    design = Problem(1 / s**3, [TRACKS, settling_time(y) <= 10, overshoot(y) <= 5, peak(u) <= 5], two_dof=True).solve()
    assert design[settling_time(y, 0.019)] <= 10
    assert [check.verdict for check in design.discretize(0.01).checks] == ["met"] * 4


@pytest.mark.parametrize("limit", [Abs(u(t)) <= 1, peak(u) <= 1, hinf(S(s)) <= 1], ids=str)
def test_a_bound_that_must_be_met_exactly_leaves_the_others_their_slack(limit):
    design = Problem(1 / (s + 1), [TRACKS, limit, during(6, oo, Abs(e(t)) <= 0.02)]).solve()
    times, output, _ = step_responses(1 / (s + 1), design, 30)
    assert abs(output[times >= 6] - 1).max() <= 0.0195


def test_units_do_not_matter():
    def poles(gain, size):
        run = response(r=size)
        constraints = [Eq(run.y(oo), size), settling_time(run.y) <= 6, Abs(run.u(t)) <= 3 * size / abs(gain)]
        return np.array(Problem(gain / (s + 1) ** 3, constraints).solve().poles, complex)

    assert poles(-(2**30), 2**-10) == pytest.approx(poles(1, 1), rel=0.05)


def test_an_order_is_spent_to_avoid_a_far_higher_gain():
    """A proportional controller needs a gain of 99 to come within 1%. An integrator needs next to none."""
    design = Problem(1 / (s + 1), during(5, oo, Abs(e(t)) <= 0.01)).solve()
    assert design.order == 1
    assert abs(step_responses(1 / (s + 1), design, 20)[2]).max() < 2
