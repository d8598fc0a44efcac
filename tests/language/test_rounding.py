"""tdsl's own rounding of a constant never decides a verdict."""

import numpy as np
import pytest
from sympy import (
    Abs,
    Eq,
    Float,
    Heaviside,
    I,
    Integer,
    Max,
    Piecewise,
    Rational,
    Symbol,
    cos,
    erf,
    exp,
    log,
    oo,
    pi,
    sin,
    sqrt,
    tanh,
)

from tdsl import CS, Sampling, e, hinf, iae, mode_energy, peak, response, s, t, through, u, verify, y, z

LAG, CONTROLLER = 1 / (s + 1), (3 * s + 20) / s
RESONANT = 1 + (s + 1) / (s**2 + 2)


def rate_under(reference):
    return Abs(response(r=reference).u(t).diff(t))


@pytest.mark.parametrize(
    ("plant", "controller", "requirement"),
    [
        (LAG, CONTROLLER, Abs(response(r=sin(t + 1)).r(t)) <= 1),
        (LAG, CONTROLLER, Abs(response(r=cos(t + 2)).r(t)) <= 1),
        (LAG, RESONANT, Eq(response(r=sin(sqrt(2) * t)).e(oo), 0)),
        (LAG, RESONANT, iae(response(r=sin(sqrt(2) * t)).e) <= 100),
        (LAG, CONTROLLER, rate_under(Piecewise((np.pi * t / 0.7, t < 0.7), (np.pi, True))) <= 100),
        (LAG, CONTROLLER, rate_under(Piecewise((sin(np.pi * t), t < 1), (0, True))) <= 100),
        (LAG, CONTROLLER, rate_under(Piecewise((t * log(6), t < 1), (log(2) + log(3), True))) <= 100),
        (LAG, CONTROLLER, Eq(through(1 / (s**2 + 1), response(r=Heaviside(2 * pi - t)).r)(oo), 0)),
        (sqrt(2) * LAG, sqrt(2), Eq(3 * y(oo), 2)),
        (sqrt(2) / s, sqrt(3), hinf(CS(s) * sqrt(2)) <= sqrt(6)),
        # These three are false, and true of the rounded constants.
        (1 / (s + 2), 4 / s, mode_energy(y, -1 + sqrt(3) * I) <= 0),
        (LAG, 1, y(oo) * 2 * pi <= 3.14159265358979),
        (LAG, 1, y(oo) >= exp(Integer(10) ** -40) / 2),
        # This is false, and true of every rounding: the slack is the size of the rounding error.
        (LAG, 1, Max(y(oo) * (log(6) - log(2)) - log(3) / 2, log(3) / 2 - y(oo) * (log(6) - log(2))) >= 1e-60),
        # These are false, by less than any number of digits that is tried.
        (1 / s, 1, y(oo) <= tanh(2000)),
        (1 / s, 1, y(oo) <= erf(50)),
        # These are true. Every rounding leaves a pulse, or an error outside the range of floats.
        (LAG, 1, Abs(response(r=Heaviside(t - log(6)) - Heaviside(t - log(2) - log(3))).u(t)) <= 0.5),
        (LAG, 1, Abs(response(r=Heaviside(t - log(6))).r(t) - Heaviside(t - log(2) - log(3))) <= 0.5),
        (LAG, 1, Eq(y(oo) * exp(-800) * (log(2) + log(3)), exp(-800) * log(6) / 2)),
        (LAG, 1, Eq(y(oo) * exp(800) * (log(2) + log(3)), exp(800) * log(6) / 2)),
    ],
    ids=str,
)
def test_a_verdict_that_rests_on_rounding_is_undecided(plant, controller, requirement):
    report = verify(plant, controller, requirement)
    assert (report.stable, report.verdict) == (True, "undecided")
    assert "tdsl's rounding of" in report.checks[0].note or "cancel" in report.checks[0].note


def test_stability_that_rests_on_rounding_is_undecided():
    for root in (2, 3, 5, 7):  # the closed-loop pole is exactly 0
        assert verify(sqrt(root) / (s - root), sqrt(root)).stable is None
    assert verify(sqrt(2) / (s - 2), 1.4143).stable is True
    assert verify(sqrt(2) / (s - 2), 1.4142).stable is False


@pytest.mark.parametrize(
    ("plant", "requirement", "verdict"),
    [
        (pi * LAG, Eq(y(oo), 1), "proved"),
        (sqrt(2) / (s + sqrt(3)), Eq(y(oo), 1), "proved"),
        (pi * LAG, Eq(pi * u(oo), 1), "proved"),
        (pi * LAG, y(t) >= 0, "proved"),
        (LAG, Abs(response(r=sin(t + 1)).r(t)) <= 1 + 1e-13, "proved"),
        (LAG, Abs(response(r=sin(t + 1)).r(t)) <= 1 - 1e-13, "violated"),
        (sqrt(2) * LAG, y(t) <= 1, "violated"),
        (sqrt(2) * LAG, peak(response(r=t).y) <= 100, "violated"),
        (sqrt(2) * LAG, Abs(u(t).diff(t)) <= 100, "violated"),
        (LAG, Eq(response(r=sin(sqrt(2) * t)).e(oo), 0), "violated"),
        (LAG, iae(response(r=sin(t), d=sin(t) * Heaviside(t - 1)).e) <= 100, "violated"),
        (LAG, rate_under(Piecewise((np.pi * t / 0.7, t < 0.7), (3.14, True))) <= 100, "violated"),
        (LAG, peak(response(r=Piecewise((np.pi * t / 0.7, t < 0.7), (np.pi, True))).y) <= 4, "proved"),
    ],
    ids=str,
)
def test_other_verdicts_stand(plant, requirement, verdict):
    assert verify(plant, CONTROLLER, requirement).verdict == verdict


@pytest.mark.parametrize(("delay", "sampling"), [(0.01, None), (0, Sampling(0.01))])
def test_the_guard_serves_every_kind_of_loop(delay, sampling):
    requirements = [Eq(e(oo), 0), y(t) <= 1, Eq(sqrt(6) * u(oo), sqrt(3))]
    report = verify(sqrt(2) * LAG * exp(-delay * s), CONTROLLER, requirements, sampling=sampling)
    assert [check.verdict for check in report.checks] == ["proved", "violated", "undecided"]


def test_infinite_violations_with_dead_time():
    requirements = [peak(response(r=t).y) <= 9, Abs(u(t).diff(t)) <= 99, iae(sqrt(6) * u - sqrt(3)) <= 99]
    report = verify(sqrt(2) * LAG * exp(-s / 100), CONTROLLER, requirements)
    assert [check.verdict for check in report.checks] == ["violated", "violated", "undecided"]


@pytest.mark.parametrize("digits", [20, 60, 75, 150, 300])
def test_the_state_left_by_an_input_that_ends_decides_nothing(digits):
    value = response(r=Piecewise((exp(-2 * t), t < 1), (0, True))).y(3)
    truth = Rational(str((exp(-3) - exp(-4)).evalf(400)))
    above, below = verify(1 / s, 1, [value <= truth + Rational(k, 10**digits) for k in (1, -1)]).checks
    assert above.verdict != "violated" and below.verdict != "proved"
    assert digits > 20 or (above.verdict, below.verdict) == ("proved", "violated")


def test_a_float_with_more_digits_keeps_them():
    bounds = [Float(digits, 30) for digits in ("0.49999999999999999999", "0.5", "0.50000000000000000001")]
    assert [x.verdict for x in verify(LAG, 1, [y(t) <= x for x in bounds]).checks] == ["violated", "proved", "proved"]


@pytest.mark.parametrize(
    ("plant", "controller", "sampling"),
    [
        (1 / (s**2 + pi**2), -0.1, Sampling(1)),
        (1 / (s**2 + pi**2), 0.2 * (z - 1) / z, Sampling(2)),
        (1 / (s + (log(6) - log(2) - log(3)) ** 2), 0, None),
        ((1 + exp(-s)) ** 2 / (s + 1), 0.1 / (s**2 + pi**2), None),
        ((1 + exp(-s)) ** 2 / (s + 1), -0.1 / (s**2 + pi**2), None),
    ],
    ids=str,
)
def test_a_pole_on_the_boundary_that_every_rounding_moves_inside_is_not_stable(plant, controller, sampling):
    assert not verify(plant, controller, sampling=sampling).stable


def test_a_lossless_plant_is_stable_at_another_sample_time():
    assert verify(1 / (s**2 + pi**2), -0.1, sampling=Sampling(0.9))


def test_a_short_pulse_between_irrational_times_still_counts():
    pulse = Heaviside(t - pi) - Heaviside(t - pi - Integer(10) ** -13)
    assert verify(LAG, 1, Abs(response(r=pulse).u(t)) <= 0.5).verdict == "violated"


def test_a_controller_with_a_constant_comes_back_in_the_s_of_tdsl():
    own = Symbol("s", positive=True)
    assert verify(LAG, (own + pi) / own).controller == (s + pi) / s


def test_a_wave_at_the_sampling_frequency_does_not_drift_through_the_samples():
    """Each sample of the sine is 0, so y is 0. Each of the cosine is 1, so y falls to -1/2."""
    sine, cosine = (response(n=wave(20 * pi * t)).y for wave in (sin, cos))
    unsure = [Abs(sine(t)) <= 0.1, peak(sine) <= 0.1, peak(sine) >= 0.4, cosine(t) <= 0.1]
    report = verify(LAG, 1, [*unsure, Abs(sine(t)) <= 0.6], sampling=Sampling(0.1))
    assert [check.verdict for check in report.checks] == ["undecided"] * 4 + ["proved"]
