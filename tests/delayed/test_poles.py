"""Stability and the decay rate, against Lambert's function and polynomials in exp(-s); and what is refused."""

import math

import numpy as np
import pytest
from scipy.special import lambertw
from sympy import Rational, diag, exp, sqrt

from tdsl import LimitExceeded, S, SpecError, damping, decay_rate, gain_margin, hinf, s, step_info, verify, y


@pytest.mark.parametrize("seed", range(20))
def test_the_poles_of_a_lag_are_lamberts(seed):
    """The zeros of s + a + k·exp(-θs) are W(-kθ·exp(aθ))/θ - a, over all branches of W."""
    rng = np.random.default_rng(seed)
    a, k, delay = (round(float(x), 3) for x in (rng.uniform(-1, 2), rng.uniform(-1, 4), 10 ** rng.uniform(-2, 1)))
    poles = np.array([lambertw(-k * delay * math.exp(a * delay), n) / delay - a for n in range(-60, 61)])
    report, count = verify(exp(-delay * s) / (s + a), k), int((poles.real > 0).sum())
    assert report.stable is (count == 0)
    if count:
        assert f"{count} closed-loop poles" in str(report) if count > 1 else "a closed-loop pole in" in str(report)
    else:
        assert report[decay_rate()] == pytest.approx(-poles.real.max(), rel=1e-7)


def test_a_hair_from_the_boundary():
    """k·exp(-s)/s is stable just for 0 < k < π/2 = 1.57079632679489661923132169163975144..."""
    below = Rational(157079632679489661923132169163975, 10**32)
    assert verify(exp(-s) / s, below).stable is True
    assert verify(exp(-s) / s, below + Rational(1, 10**32)).stable is False


def test_a_cancelled_pole_counts():
    assert verify(2 * exp(-10 * s) / (50 * s + 1), 1.25 + 0.025 / s)[decay_rate()] == pytest.approx(0.02)
    assert "not internally stable" in str(verify(exp(-s) / (s - 1), (s - 1) / (s + 1) / 10))


def test_a_pole_at_zero_is_found_exactly():
    assert "a closed-loop pole at 0" in str(verify(exp(-s) / (s + 1), -1))
    assert verify(exp(-s) / (s + 1), -1 + Rational(1, 10**20)).stable is True


def test_an_improper_loop_gain_is_unstable():
    assert verify(exp(-s) / (s + 1), 0.01 * (s + 1) ** 2 + 0.1).stable is False


@pytest.mark.parametrize(("first", "second"), [(0.6, 0.5), (1.2, 0.5), (-0.6, -0.5), (1.6, 0.5), (0.2, -0.9)])
def test_a_neutral_loop_with_two_delays(first, second):
    sizes = abs(np.roots([second, first, 1]))
    report = verify(first * exp(-s) + second * exp(-2 * s), 1)
    assert report.stable is bool(sizes.min() > 1)


def test_two_neutral_channels():
    plant = diag(exp(-s), exp(-1.5 * s))
    assert verify(plant, diag(0.6 + 0.2 / s, 0.7 + 0.1 / s)).stable is True
    assert verify(plant, diag(0.6 + 0.2 / s, 1.1 + 0.1 / s)).stable is False


def test_the_decay_rate_may_be_the_limit_of_a_chain():
    assert verify(exp(-2 * s), 0.5)[decay_rate()] == pytest.approx(math.log(2) / 2, rel=1e-7)
    assert verify(exp(-s) / (s + 1), 0.6 + 0.5 / s + 0.8 * s)[decay_rate()] == pytest.approx(-math.log(0.8), rel=1e-7)


def test_a_weight_with_a_delay_in_its_denominator_must_be_stable():
    stable, unstable = (hinf(S(s) / (s + 1 + k * exp(-s))) <= 3 for k in (0.5, 4))
    first, second = verify(1 / (s + 1), 1 + 2 / s, [stable, unstable]).checks
    assert first and second.verdict == "violated" and "not stable" in second.note


def test_damping_is_refused():
    with pytest.raises(SpecError, match="infinitely many poles.*decay_rate"):
        verify(exp(-s) / (s + 1), 1, damping() >= 0.5)


@pytest.mark.parametrize("delay", [10**13, Rational(1, 10**13), 10**400])
def test_a_delay_out_of_all_proportion_is_refused(delay):
    with pytest.raises(LimitExceeded, match="span a ratio of .* check the units"):
        verify(exp(-delay * s) / (s + 1), 0.5, y(1) <= 1)


def test_too_many_delays_are_refused():
    plant, controller = (sum(exp(-k * unit * s) for k in range(1, 33)) for unit in (1, 40))
    with pytest.raises(LimitExceeded, match="add up in 1024 ways"):
        verify(plant / (s + 1), controller / 1000)


@pytest.mark.parametrize(
    ("factor", "quoted"),
    [(exp(2 * s), r"exp\(2\*s\)"), (exp(-sqrt(s)), r"exp\(-sqrt\(s\)\)"), (exp(-(s**2)), r"exp\(-s\*\*2\)")],
)
def test_only_a_delay_may_stand_in_an_exponential(factor, quoted):
    with pytest.raises(SpecError, match=quoted):
        verify(factor / (s + 1), 1)


def test_damping_is_refused_on_an_unstable_loop_and_a_perfect_predictor():
    lag, primary = 1 / (s + 1), 2 + 2 / s
    for controller in (20, primary / (1 + primary * lag * (1 - exp(-s)))):
        with pytest.raises(SpecError, match="no meaning with dead time"):
            verify(lag * exp(-s), controller, damping() >= 0.5)
    assert verify(lag, primary, damping() >= 1, reference_path=exp(-s) * primary)


def test_step_metrics_of_a_system_on_the_edge_of_stability():
    with pytest.raises(SpecError, match="is not stable"):
        step_info(1 / (s + Rational("1.570796326794896620") * exp(-s)))  # the limit is π/2


def test_a_gain_margin_with_crossings_that_never_end():
    """At high frequencies |L| comes up to 0.3·(1 + 1/2 + 1/3) at most, which is 5.19 dB below 1."""
    plant = (exp(-s) - exp(-2.3 * s) / 2 + exp(-3 * s) / 3) / (s + 1)
    assert verify(plant, 0.3 * s + 0.2 + 0.05 / s, gain_margin() >= 5)
