"""Margins, against python-control and against the poles of the perturbed loop."""

import math

import control
import numpy as np
import pytest
from sympy import Interval, Matrix, Symbol, exp

from tdsl import PI, S_in, Sampling, SpecError, cascade, hinf, s, verify

LOOPS = {
    "triple lag": ([2], [1, 3, 3, 1]),
    "integrating": ([3, 20], [1, 1, 0]),
    "conditionally stable": ([300, 600, 300], [1, 20, 100, 0, 0, 0]),
    "unstable plant": ([30], [1, 9, -10]),
    "inverse response": ([-0.4, 0.4], [1, 1, 0]),
    "three crossovers": ([0.5, 0.2, 2], [1, 0.1, 9, 0]),
}


@pytest.mark.parametrize("name", LOOPS)
def test_margins_agree_with_python_control(name):
    num, den = LOOPS[name]
    found = verify((num, den), 1).margins
    gains, phases, distances, _, crossovers, _ = control.stability_margins(control.tf(num, den), returnall=True)
    decibels = [20 * math.log10(gain) for gain in gains if 0 < gain < math.inf]
    assert found.gain_up_db == pytest.approx(min((x for x in decibels if x > 0), default=math.inf))
    assert found.gain_down_db == pytest.approx(min((-x for x in decibels if x < 0), default=math.inf))
    assert (found.phase_deg, found.crossover) == pytest.approx(min(zip(abs(phases), crossovers)))
    assert found.delay == pytest.approx(min(np.radians(phases % 360) / crossovers))
    assert found.ms == pytest.approx(1 / min([*distances, 1]))


def test_the_gain_margins_are_where_stability_is_lost():
    num, den = LOOPS["conditionally stable"]
    found = verify((num, den), 1).margins
    for decibels in (found.gain_up_db, -found.gain_down_db):
        for fraction in (0.999, 1.001):
            poles = np.roots(np.polyadd(den, np.multiply(num, 10 ** (fraction * decibels / 20))))
            assert (poles.real.max() < 0) == (fraction < 1)


def test_loops_that_do_not_roll_off_or_never_cross():
    assert verify((s + 2) / (s + 1), 2).margins.delay == 0
    assert verify((1 - s) / (s + 3), 0.5).margins.gain_up_db == pytest.approx(20 * math.log10(2))
    quiet = verify(1 / (s + 1), 0).margins
    assert (quiet.ms, quiet.phase_deg, quiet.delay, math.isnan(quiet.crossover)) == (1, math.inf, math.inf, True)
    assert verify(1, 1).margins.phase_deg == pytest.approx(180)


def test_poles_on_the_axis_are_not_phase_crossovers():
    found = verify(1 / (s**2 + 1), s + 1).margins
    assert (found.gain_up_db, found.gain_down_db) == (math.inf, math.inf)
    assert (found.crossover, found.phase_deg) == pytest.approx((math.sqrt(3), 60))


def test_text():
    assert str(verify(1 / (s + 1) ** 3, 2).margins) == "Ms 1.667, gain +12 dB, phase 67.6° at ω = 0.7664, delay 1.54"
    assert str(verify(1 / (s + 1), 0.5).margins) == "Ms 1, gain unlimited, phase unlimited, delay unlimited"
    # s² + (3 - k) s + 4 (k - 1) is stable for 1 < k < 3.
    assert "gain +3.52 dB / -6.02 dB" in str(verify((4 - s) / ((s - 1) * (s + 4)), 2).margins)
    assert str(verify(1 / (s - 2), 1).margins) == "no margins: the loop is not stable"
    assert verify(1 / (s + 1), (3 * s + 20) / s).margins.controller_stable
    assert str(verify(1 / (s + 3), 10 / (s - 1)).margins).endswith("the controller itself is not stable")


@pytest.mark.parametrize(
    ("den", "stable"),
    [
        (s**2 * (s + 1), True),
        (s * (s**2 + 9) * (s + 2), True),
        ((s**2 + 2) ** 2 * (s**4 + 3 * s**2 + 1), True),
        ((s**2 + 9) * (s - 2), False),
        ((s**2 + 9) * (s**2 - 4), False),
        (s**4 + 4, False),
    ],
)
def test_an_internal_model_is_not_an_unstable_controller(den, stable):
    assert verify(1 / (s + 1), 1 / den).margins.controller_stable == stable


@pytest.mark.filterwarnings("error")
def test_the_worst_ms_of_a_cascade_is_confirmed_at_the_plants_input():
    gain = Symbol("K")
    speed = gain / ((0.1 * s + 1) * (0.005 * s + 1))
    report = verify(Matrix([speed / s, speed]), cascade(8, PI(5, 50)), parameters={gain: Interval(1, 1.1)})
    assert report.margins.ms == pytest.approx(report.at({gain: 1.1})[hinf(S_in(s))], rel=1e-4)


@pytest.mark.parametrize("sampling", [None, Sampling(0.1)], ids=["continuous", "sampled"])
@pytest.mark.parametrize(
    ("den", "is_stable"),
    [(s + 1 - exp(-s), True), (s + exp(-s), True), (s + 2 * exp(-s), False), (1 + 2 * exp(-s), False)],
    ids=str,
)
def test_the_stability_of_a_controller_with_a_delay_in_its_own_loop(den, is_stable, sampling):
    assert verify(1 / (s + 1), 1 / den, sampling=sampling).margins.controller_stable == is_stable


def test_an_ill_posed_loop_has_no_poles():
    with pytest.raises(SpecError, match="1 \\+ PC is 0"):
        _ = verify(1, -1).poles
