"""Requirements that leave no margin force exact conditions, and nothing else is forced."""

import numpy as np
import pytest
import sympy
from modal import inverse, step, transfer
from sympy import Abs, Eq, Rational, Symbol, exp, oo, sin

from tdsl import Problem, S, e, hinf, overshoot, peak, response, s, t, u, y

g = Symbol("g")
LAG, ONE, TIMES = 1 / (s + 1), Eq(y(oo), 1), np.linspace(0, 12, 6001)


def solve(constraints, poles, objective=None, plant=LAG):
    return Problem(plant, constraints, poles=poles, minimize=objective).solve()


def poles_of(transform):
    return set(sympy.roots(sympy.denom(sympy.cancel(transform)), s))


@pytest.mark.parametrize("limit", [y(t) <= 1, overshoot(y) <= 0], ids=str)
def test_no_overshoot_cancels_a_slow_oscillation(limit):
    design = solve([ONE, limit], [-0.5 + 2j, -0.9, -3, -4], peak(u))
    assert not any(sympy.im(pole) for pole in poles_of(transfer(LAG, design, "yr")))
    assert step(LAG, design, "yr", TIMES).max() <= 1


def test_a_monotone_response():
    plant = 1 / (s + 3) ** 2
    design = solve([ONE, y(t).diff(t) >= 0], [-1, -2 + 2j, -3, -4, -5, -6], peak(u), plant)
    assert inverse(transfer(plant, design, "yr"), TIMES).min() >= -1e-12


def test_an_envelope_faster_than_a_pole_cancels_it():
    design = solve([Abs(e(t)) <= 2 * exp(-2 * t)], [-Rational(3, 2), -3, -4, -5], plant=1 / (s + 6))
    assert poles_of((1 - transfer(1 / (s + 6), design, "yr")) / s) <= {-3, -4, -5}


@pytest.mark.parametrize(("reference", "factor"), [(t, s**2), (sin(3 * t), s**2 + 9)], ids=["ramp", "sine"])
def test_exact_tracking_puts_the_inputs_poles_in_the_controller(reference, factor):
    design = solve([Eq(response(r=reference).e(oo), 0)], [-1.37, -2.09, -3 + 1j, -4])
    assert sympy.rem(sympy.denom(design.controller), factor, s) == 0


def test_a_bounded_error_on_a_ramp_forces_one_integrator_only():
    design = solve([Abs(response(r=t).e(t)) <= g, Abs(u(t)) <= 10], [-1.37, -2.09, -3 + 1j, -4], g)
    assert sympy.roots(sympy.denom(design.controller), s, filter="Z")[0] == 1


def test_a_rate_limit_forces_u_to_start_at_zero():
    design = solve([ONE, Abs(u(t).diff(t)) <= 10], [-1 + 2j, -2 + 4j])
    assert sympy.limit(design.controller, s, oo) == 0


def test_a_mode_as_slow_as_the_envelope_stays_alive():
    design = solve([ONE, y(t) <= 1 + 0.46 * exp(-t), y(t) <= g], [-1 + 2j, -2 + 4j], g)
    assert design.objective == pytest.approx(1.0713998, rel=1e-4)
    assert -1 + 2 * sympy.I in poles_of(transfer(LAG, design, "yr"))


def test_a_response_may_be_prescribed_exactly():
    design = solve([Eq(y(t), 1 - exp(-2 * t))], [-1, -2, -3])
    assert sympy.cancel(design.controller - 2 * (s + 1) / s) == 0


def test_bounds_that_meet_at_infinity_through_an_unknown():
    assert solve([y(oo) >= 1, y(t) <= g, g <= 1], [-1, -2, -3], g).objective == 1


def test_a_sensitivity_bound_that_touches_at_infinity():
    design = solve([ONE, hinf(S(s)) <= 1], [-1, -2, -3, -4], peak(u))
    assert design.margins.ms == pytest.approx(1, abs=1e-12)
