"""Bounds with no margin, violations too small or too late for any grid, and the limits of the prover."""

import math

import pytest
from sympy import Abs, Eq, Heaviside, Integral, Max, Piecewise, Rational, cos, exp, oo, sin

from tdsl import (
    PS,
    S,
    SpecError,
    T,
    between,
    during,
    e,
    h2,
    hinf,
    overshoot,
    peak,
    r,
    response,
    rise_time,
    s,
    settling_time,
    t,
    through,
    u,
    undershoot,
    verify,
    y,
)
from tdsl.proof import prover
from tdsl.proof.rational import roots

HAIR = Rational(1, 10**30)
SINE, TWO_SINES = response(r=sin(3 * t)), response(r=sin(t) + sin(2 * t))
CURVE = response(r=Piecewise((3 * t**2 - 2 * t**3, t < 1), (1, True)))


def check(system, constraint):
    """The check on a loop in which y = system · r."""
    return verify(system, 0, [constraint], reference_path=1).checks[0]


# Each bound is met exactly at 0, and missed when it is tightened by any amount.
@pytest.mark.parametrize(
    ("system", "bound"),
    [
        pytest.param(1 / (s + 1) ** 9, lambda x: y(t) >= x * t**8, id="a ninth-order zero at 0"),
        pytest.param(1 / ((s + 1) ** 4 * (s / 10**6 + 1)), lambda x: y(t) >= x, id="a stiff start"),
        pytest.param(1 / (s**3 + 6 * s**2 + 7 * s + 1), lambda x: y(t) <= 1 - x, id="at infinity"),
        pytest.param(1 / (s + 1), lambda x: e(t) <= exp(-t) * (1 - x), id="equal to its bound"),
        pytest.param(2 / (s + 2) / (s + 1), lambda x: e(t) <= (2 - x) * exp(-t), id="the slowest terms cancel"),
        pytest.param(2 / (s + 2), lambda x: Abs(e(t) + x * exp(-t)) <= 2 * exp(-2 * t), id="forced cancellation"),
        pytest.param((4 * s + 25) / (s**2 + 8 * s + 25), lambda x: Abs(e(t)) <= (1 - x) * exp(-4 * t), id="envelope"),
        pytest.param(1 / (s + 1), lambda x: Abs(SINE.r(t)) <= 1 - x, id="an undamped input"),
        pytest.param(5 / (s + 4), lambda x: SINE.y(t) >= x - 1, id="a sinusoid's trough, neared from above"),
        pytest.param(1, lambda x: 3 + 4 * cos(t) + 2 * cos(2 * t) + y(t) >= 1 + x, id="a periodic double zero"),
        pytest.param(1, lambda x: y(t) + (exp(-t) - Rational(1, 2)) ** 2 >= 1 + x, id="a double zero at log 2"),
        pytest.param(1, lambda x: between(0, CURVE.y(t), 1 - x), id="an S-curve"),
        pytest.param(1, lambda x: CURVE.y(t).diff(t) <= Rational(3, 2) - x, id="its greatest rate"),
        pytest.param((2 * s + 1) / (s + 1) ** 2, lambda x: during(1 - x, oo, y(t) >= 1), id="at a window's edge"),
        pytest.param((2 * s + 1) / (s + 1), lambda x: peak(y) <= 2 - x, id="peak"),
        pytest.param((2 * s + 1) / (s + 1), lambda x: overshoot(y) <= 100 - x, id="overshoot"),
        pytest.param((1 - s) / (s + 1), lambda x: undershoot(y) <= 100 - x, id="undershoot"),
        pytest.param(1 / (s + 1), lambda x: peak(SINE.r) <= 1 - x, id="the peak of a sinusoid"),
        pytest.param(1 / (s + 1), lambda x: Max(peak(y), peak(u) / 2) + y(oo) <= 2 - x, id="a sum"),
        pytest.param(1, lambda x: settling_time(response(r=Heaviside(t - 2)).y) <= 2 - x, id="settled by a jump"),
        pytest.param(
            1,
            lambda x: settling_time(response(r=Piecewise((t, t < 1), (1, True))).y) <= Rational(49, 50) - x,
            id="settled on a ramp",
        ),
        pytest.param(s / (s**2 + s + 2), lambda x: hinf(PS(s)) <= 1 - x, id="hinf inside"),
        pytest.param((1 - s) / (s + 1), lambda x: hinf(PS(s)) <= 1 - x, id="hinf of an all-pass"),
        pytest.param(2 / (s + 2), lambda x: h2(PS(s)) <= 1 - x, id="h2"),
        pytest.param(
            1 / (s + 1) ** 18,
            lambda x: Integral(y(t).diff(t) ** 2, (t, 0, oo)) <= Rational(math.comb(34, 17), 2**35) - x,
            id="an integral",
        ),
        pytest.param(1 / (s + 3), lambda x: Eq(y(oo), Rational(1, 3) + x), id="a final value"),
    ],
)
def test_a_bound_that_is_met_exactly(system, bound):
    met, missed = check(system, bound(0)), check(system, bound(HAIR))
    assert (met.verdict, missed.verdict) == ("proved", "violated")
    assert missed.slack < 0 <= met.slack


def test_a_violation_far_below_the_smallest_float():
    """e = 2·exp(-1.000001 t) - exp(-t) turns negative at t = 1e6·log 2."""
    system = 1 - s * (2 / (s + 1.000001) - 1 / (s + 1))
    for constraint in (y(t) <= 1, overshoot(y) <= 0, peak(y) <= 1):
        found = check(system, constraint)
        assert (found.verdict, found.slack < 0) == ("violated", True)
        assert 1e6 * math.log(2) < found.time < math.inf
    assert check(system, during(0, 693147, y(t) <= 1)).verdict == "proved"
    assert check(system, during(0, 693148, y(t) <= 1)).verdict == "violated"


def test_a_violation_that_is_worst_in_the_limit_says_when_it_begins():
    found = check(1 / (s + 1), y(t) <= 0.5)
    assert (found.slack, found.time, found.note) == (-0.5, math.inf, "it first fails at t = 0.693147")
    assert check(1, response(r=t).y(t) <= 100).slack == -math.inf


def test_a_periodic_tail_is_bounded_by_less_than_its_amplitudes():
    """sin t + sin 2t peaks at 1.7601726."""
    assert check(1, TWO_SINES.y(t) <= 1.760173).verdict == "proved"
    assert check(1, TWO_SINES.y(t) <= 1.760172).verdict == "violated"


def test_an_input_with_irrational_undamped_poles():
    """The impulse response of s/(s⁴ + 3s² + 1) is a difference of two cosines, over √5."""
    wave = response(r=s / (s**4 + 3 * s**2 + 1)).y(t)
    assert check(1, Abs(wave) <= 0.894428).verdict == "proved"
    assert check(1, Abs(wave) <= 0.894).verdict == "violated"


def test_a_jump_breaks_a_rate_limit_only_within_its_window():
    rate = response(r=Heaviside(t - 1)).u(t).diff(t)
    assert "impulse at t = 1" in check(1, Abs(rate) <= 1e9).note
    assert check(1, during(0, 1, Abs(rate) <= 1)).verdict == "violated"
    assert check(1, during(1.001, oo, Abs(rate) <= 0)).verdict == "proved"


def test_a_piecewise_bound_changes_at_its_joint():
    def corridor(time):
        return y(t) >= Piecewise((0, t < time), (0.5, True))

    assert [check(1 / (s + 1), corridor(time)).verdict for time in (0.693147, 0.693148)] == ["violated", "proved"]


def test_a_bound_may_hold_values_of_the_signal():
    assert check(1 / (s + 1), y(t) <= y(oo)).verdict == "proved"
    limit = 1 / (1 - math.exp(-1))
    assert check(1 / (s + 1), y(t) <= limit * (1 + 1e-12) * y(1)).verdict == "proved"
    assert check(1 / (s + 1), y(t) <= limit * (1 - 1e-12) * y(1)).verdict == "violated"


@pytest.mark.parametrize(
    ("constraint", "reason"),
    [
        (Eq(SINE.y(oo), 0), "no final value: it oscillates"),
        (settling_time(response(r=t).y) <= 5, "no final value: it grows without bound"),
        (overshoot(e) <= 5, "final value is 0"),
        (rise_time(e) <= 5, "final value is 0"),
        (rise_time(y, (0, 1)) <= 5, "never reaches the upper limit"),
        (Integral(y(t) ** 2, (t, 0, oo)) <= 5, "does not tend to 0"),
        (h2(S(s)) <= 5, "not strictly proper"),
        (hinf(T(s) / s) <= 5, "not stable"),
        (hinf(s * S(s)) <= 5, "not proper"),
        (peak(through(1 / (s - 1), y)) <= 5, ""),
    ],
)
def test_a_quantity_without_a_finite_value_is_a_violation_that_says_why(constraint, reason):
    (found,) = verify(1 / s, 1, [constraint]).checks
    assert (found.verdict, found.slack) == ("violated", -math.inf)
    assert reason in found.note


def test_evaluating_such_a_quantity():
    report = verify(1 / s, 1)
    assert report[peak(response(r=t).y)] == report[h2(S(s))] == math.inf
    with pytest.raises(SpecError, match="final value is 0.*`within`"):
        report[settling_time(e)]


def test_a_touch_with_no_exact_argument_is_undecided():
    report = verify(1, 0, [during(0, 2, r(t) + (t - 1) ** 2 * (2 + cos(t)) >= 1)])
    assert (report.verdict, bool(report)) == ("undecided", False)
    assert "the margin is too thin" in repr(report)


def test_a_spent_budget_is_undecided(monkeypatch):
    beating = 4 / ((s**2 + s / 100 + 1) * (s**2 + s / 100 + 4))
    assert check(beating, y(t) >= 0).verdict == "proved"
    monkeypatch.setattr(prover, "BUDGET", 300)
    found = check(beating, y(t) >= 0)
    assert (found.verdict, "budget" in found.note) == ("undecided", True)


def test_root_finding_has_a_budget(monkeypatch):
    monkeypatch.setattr(roots, "ROOT_BUDGET", 20_000)
    report = verify(1 / (s + 1) ** 12, Rational(1, 10**1200), [y(t) <= 1])
    assert (report.stable, report.verdict) == (True, "undecided")
    assert "too close to separate" in report.checks[0].note
