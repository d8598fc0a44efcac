"""Bounds that a response with dead time meets exactly, at its start or in the limit."""

import pytest
from sympy import Eq, Rational, exp, oo

from tdsl import e, iae, overshoot, peak, response, s, t, total_variation, u, undershoot, verify, y

HAIR = Rational(1, 10**14)


def verdicts(plant, controller, bounds):
    return [check.verdict for check in verify(plant, controller, bounds).checks]


@pytest.mark.parametrize("delay", [Rational(1, 1000), 1, 100])
@pytest.mark.parametrize("order", [1, 4])
def test_the_output_never_goes_below_its_start(delay, order):
    plant, controller = exp(-delay * s) / (s + 1) ** order, 0.3 + Rational(2, 5) / (order + delay) / s
    bounds = [y(t) >= 0, undershoot(y) <= 0, e(t) <= 1, Eq(y(oo), 1), Eq(y(0), 0), y(t) >= HAIR]
    assert verdicts(plant, controller, bounds) == ["proved"] * 5 + ["violated"]


def test_an_inverse_response_does_however_slight():
    assert verdicts((1 - s / 10**6) * exp(-s) / (s + 1) ** 3, 0.3 + 0.1 / s, [y(t) >= 0]) == ["violated"]


def test_overshoot_begins_where_the_slowest_poles_meet():
    """k·exp(-s)/s has a real slowest pole, and a response that never passes 1, just for k <= 1/e = 0.367879."""
    bounds = [overshoot(y) <= 0, y(t) <= 1, y.diff(t)(t) >= 0]
    for gain in (0.001, 0.2, 0.36, 0.3678):
        assert verdicts(exp(-s) / s, gain, bounds) == ["proved"] * 3
    for gain in (0.368, 0.38):
        assert verdicts(exp(-s) / s, gain, bounds) == ["violated"] * 3


def test_a_slowest_real_pole_may_come_from_above():
    assert verdicts(exp(-s) / s, 0.3 + 1e-6 / s, [overshoot(y) <= 0]) == ["violated"]


def test_no_overshoot_is_exactly_zero():
    assert verify(exp(-s) / (0.01 * s + 1) ** 2, 0.1 + 0.3 / s)[overshoot(y)] == 0
    assert verify(exp(-s), 0.16 + 0.47 / s)[peak(y)] == 1


def test_a_load_response_keeps_its_sign_behind_a_cancelled_pole():
    assert verify(2 * exp(-10 * s) / (50 * s + 1), 0.6 * (1 + 1 / (50 * s)), response(d=1).y(t) >= 0)


@pytest.mark.parametrize(
    ("controller", "first"), [(1, 1), (1 + 0.02 / s + 4 * s / (s + 1), 5)], ids=["held until the delay", "a kick"]
)
def test_a_limit_that_the_first_control_meets(controller, first):
    bounds = [u(t) <= first, peak(u) <= first, peak(u) <= first - HAIR]
    assert verdicts(2 * exp(-10 * s) / (50 * s + 1), controller, bounds) == ["proved", "proved", "violated"]


def test_a_limit_that_a_pi_meets_at_the_delay():
    bounds = [peak(u) <= 1.5, peak(u) <= Rational(3, 2) - HAIR]
    assert verdicts(2 * exp(-10 * s) / (50 * s + 1), 1.25 + 0.025 / s, bounds) == ["proved", "violated"]


def test_a_margin_far_below_the_first_accuracy():
    """y' = 1 - y(t - 1) from t = 1 on is a polynomial on each step. Its peak is y(3) = 3/2."""
    top = Rational(3, 2)
    assert verdicts(exp(-s) / s, 1, [peak(y) <= top + HAIR, peak(y) <= top - HAIR]) == ["proved", "violated"]


def test_the_area_of_a_response_that_keeps_its_sign_is_exact():
    """The integral of a load's response is 1/ki, and a monotone response travels as far as its final value."""
    tank, load = 2 * exp(-10 * s) / (50 * s + 1), iae(response(d=-1).y)
    assert verdicts(tank, 1.25 + 0.025 / s, [load <= 40, load <= 40 - HAIR]) == ["proved", "violated"]
    assert verdicts(tank, 0.625 + 0.0125 / s, [iae(e) <= 40, total_variation(y) <= 1]) == ["proved", "proved"]
    assert verdicts(exp(-s) / s, 0.38, [iae(e) <= Rational(50, 19)]) == ["violated"]
