"""What requirements mean at joints, in resonance and after rounding, against closed forms."""

import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from sympy import Abs, Eq, Heaviside, Integral, Max, Min, Piecewise, Rational, Symbol, cos, exp, log, oo, pi, sin, sqrt

from tdsl import (
    CS,
    PS,
    Problem,
    S,
    T,
    during,
    e,
    hinf,
    mode_energy,
    overshoot,
    peak,
    response,
    s,
    t,
    through,
    u,
    verify,
    y,
)

g, k = Symbol("g"), Symbol("k")


def open_loop(system, constraints=(), **options):
    """The loop in which y = system · r."""
    return verify(system, 0, constraints, reference_path=1, **options)


def lag(constraints=(), **options):
    """The loop in which y = 1 - exp(-t), and u = e = exp(-t)."""
    return verify(1 / s, 1, constraints, **options)


@pytest.mark.parametrize(
    ("bound", "time"),
    [
        (Piecewise((5, t <= 0), (-1, True)), 0),
        (Piecewise((-1, t < 1), (5, t <= 1), (-1, True)), 1),
        (Piecewise((5, Eq(t, 2)), (-1, True)), 2),
    ],
)
def test_a_bound_that_holds_at_one_time_only(bound, time):
    (check,) = lag(y(t) >= bound).checks
    assert (check.verdict, check.time, check.slack) == ("violated", time, pytest.approx(-4 - math.exp(-time)))


@pytest.mark.parametrize(
    ("constraint", "holds"),
    [
        (during(1, 2, y(t) >= Piecewise((5, t <= 1), (0, True))), False),
        (during(1, 2, y(t) >= Piecewise((5, t < 1), (0, True))), True),
        (during(0, 1, y(t) >= Piecewise((0, t < 1), (5, True))), False),
        (during(0, 1, y(t) >= Piecewise((0, t <= 1), (5, True))), True),
        (during(0, 1, y(t) >= 5 * Heaviside(t - 1)), False),
        (during(1, 2, y(t) >= 5 * Heaviside(1 - t)), True),
        (during(0, 1, response(r=Heaviside(t - 1)).u(t) <= 0), False),
        (during(0, 3, during(1, oo, y(t) >= 0.632)), True),
        (y(t) >= Piecewise((-oo, t < 1), (0.632, True)), True),
        (y(t) >= Piecewise((-oo, t < 1), (0.633, True)), False),
        (e(t) <= Min(1, 2 * exp(-t / 2)), True),
        (e(t) <= Min(1, 2 * exp(-2 * t)), False),
        (y(t) >= Max(0, 1 - 2 * exp(-t)), True),
        (during(2, oo, e(t) <= exp(2 - t) / 7), True),
        (during(3, oo, Eq(pi * e(t), pi * exp(-t))), True),
    ],
)
def test_windows_and_joints(constraint, holds):
    assert lag(constraint).verdict == ("proved" if holds else "violated")


@pytest.mark.parametrize("pole", [1, 1.001, 1 + 1e-12, 3])
def test_an_input_cut_off_near_a_pole_of_the_loop(pole):
    report = open_loop(1 / (s + pole) ** 6)
    signal = response(r=(exp(-t) + 1) * Heaviside(2 - t)).y
    for time in (2, 7):
        expected = mpmath.quad(
            lambda x, T=time: (mpmath.exp(-x) + 1) * (T - x) ** 5 * mpmath.exp(pole * (x - T)), [0, 2]
        )
        assert report[signal(time)] == pytest.approx(float(expected) / 120, rel=1e-11)


@pytest.mark.parametrize("stop", range(1, 6))
def test_resonance_ends_with_its_input(stop):
    assert open_loop(1 / (s + 1), response(r=exp(-t) * Heaviside(stop - t)).y(t) >= 0)
    # The amplitude that sin(t) has built up in an undamped mode by then.
    amplitude = math.hypot(math.sin(stop) - stop * math.cos(stop), stop * math.sin(stop)) / 2
    wave = through(1 / (s**2 + 1), response(r=sin(t) * Heaviside(stop - t)).r)
    checks = lag([wave(t) <= amplitude * (1 + hair) for hair in (1e-9, -1e-9)]).checks
    assert [check.verdict for check in checks] == ["proved", "violated"]


@pytest.mark.parametrize(
    "reference",
    [
        Piecewise((sin(t), t < pi), (0, True)),
        Piecewise((sin(t), t < 1), (sin(1), True)),
        Piecewise(((1 - cos(pi * t)) / 2, t < 1), (1, True)),
        Piecewise((t / Rational(3, 10), t < 0.3), (1, True)),
        Min(t / 0.3, 1),
    ],
)
def test_a_continuous_input_holds_no_impulse_in_its_rate(reference):
    assert lag(Abs(response(r=reference).u(t).diff(t)) <= 4)


@pytest.mark.parametrize("rise", [0.3, 0.37, 1.7e-3])
@pytest.mark.parametrize("shape", [lambda x: x, lambda x: 10 * x**3 - 15 * x**4 + 6 * x**5], ids=["ramp", "quintic"])
def test_pieces_that_miss_by_round_off_are_joined(shape, rise):
    def rate(rise):
        return response(r=Piecewise((0, t < rise), (shape(t / rise - 1), t < 2 * rise), (1, True))).u(t).diff(t)

    report = lag([Abs(rate(rise)) <= k], parameters={k: 1e4})
    assert report and "so that its pieces join" in str(report)
    assert report[peak(rate(rise))] == pytest.approx(report[peak(rate(Rational(str(rise))))], rel=1e-12)


def test_a_tiny_jump_that_is_meant_stays():
    step = response(r=Piecewise((t, t < 1), (1 + Rational(1, 10**15), True)))
    assert "its size is only 1e-15" in lag(Abs(step.u(t).diff(t)) <= 4).checks[0].note


@pytest.mark.parametrize("number", [0.3, 0.1 + 0.2, np.float64(0.3), np.float32(0.3), np.array(0.3), Fraction(3, 10)])
def test_a_number_means_its_decimal_reading(number):
    assert open_loop(3 / (s + 10), [Eq(y(oo), number), y(oo) >= number, y(t) <= number])
    assert open_loop(3 / (s + 10), Eq(y(oo), k), parameters={k: number})


def test_pieces_are_added_exactly():
    stairs = response(r=0.1 + 0.2 * Heaviside(t - 1) - 0.3 * Heaviside(t - 2))
    assert lag([Eq(stairs.y(oo), 0), y(t) + 1.3 <= Piecewise((3, t < 1), (2.3, True))])


def test_irrational_constants_are_rounded_once_and_listed():
    report = open_loop(pi / (s + 1), Eq(2 * y(oo), 2 * pi))
    assert report
    assert "rounded to 15 digits before the check: pi." in repr(report)


def test_parameters_reach_everywhere():
    run = response(r=g)
    constraints = [during(k, oo, run.e(t) <= g * exp(-k * t)), Eq(run.y(oo), g), hinf(k * S(s)) <= k]
    assert verify(1 / s, k, constraints, parameters={k: 2, "g": 3 * k})


def test_a_signal_with_a_formula_takes_limits():
    report = lag()
    assert (report[(y - t * exp(-t))(oo)], report[(y - Heaviside(t))(0)]) == (1, -1)


@pytest.mark.parametrize(
    ("integrand", "value"),
    [
        (e(t) ** 2 + 3 * u(t) ** 2, 2),
        ((y(t) - y(oo)) ** 2, 1 / 2),
        (((y(t) - 1) ** 2 + 0.1 * (u(t) + exp(-2 * t)) ** 2).expand(), 1 / 2 + (1 / 2 + 2 / 3 + 1 / 4) / 10),
        ((e(t) - Piecewise((1, t < 1), (0, True))) ** 2, 2 / math.e - 1 / 2),
        (Heaviside(t - 1) * e(t) ** 2, math.exp(-2) / 2),
    ],
)
def test_quadratic_costs(integrand, value):
    assert lag()[Integral(integrand, (t, 0, oo))] == pytest.approx(value, rel=1e-12)


def test_any_function_of_the_quantities_can_be_evaluated():
    report = verify(1 / s, 2)
    assert report[peak(u) / peak(y)] == 2
    assert report[sqrt(Integral(e(t) ** 2, (t, 0, oo)))] == 0.5
    assert report[20 * log(hinf(CS(s)), 10)] == pytest.approx(20 * math.log10(2))
    assert report[Min(y(1) * u(1), 5)] == pytest.approx(2 * math.exp(-2) - 2 * math.exp(-4))
    assert float(report[Abs(y(t) * u(t)) / peak(u)].subs(t, 1)) == pytest.approx(math.exp(-2) - math.exp(-4))
    assert (report[S], report[T(s)], report[PS(s) * s]) == (s / (s + 2), 2 / (s + 2), s / (s + 2))


def test_a_design_evaluates_its_unknowns_and_parameters():
    constraints = [Eq(y(oo), 1), y(t) <= g, Abs(u(t)) <= k]
    design = Problem(1 / (s + 1), constraints, poles=[-1 + 2j, -2 + 4j], minimize=g, parameters={k: 50}).solve()
    assert (design[g], design[k]) == (pytest.approx(1.0714, rel=2e-4), 50)
    assert design[overshoot(y) / (g - 1)] == pytest.approx(100, rel=1e-2)


def test_an_infinite_measure_in_a_sum():
    total = peak(response(r=t).y) + y(1)
    assert (lag()[total], lag(total <= 1).checks[0].slack) == (math.inf, -math.inf)


def test_a_peak_gain_a_hair_from_a_round_frequency():
    assert open_loop(1 / (s**2 + 1e-70 * s + 1))[hinf(PS(s))] == pytest.approx(1e70, rel=1e-12)


def test_the_energy_of_a_mode_that_is_absent_says_so():
    present, absent = lag([mode_energy(y, -1) <= 1, mode_energy(y, -1.01) <= 0]).checks
    assert (present.verdict, present.slack, present.note) == ("proved", 0, "")
    assert (absent.verdict, absent.note) == ("proved", "the signal has no mode at exactly this pole")
