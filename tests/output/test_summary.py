"""What a report's and a design's print-out say."""

import decimal
import subprocess
import sys

import numpy as np
import pytest
from sympy import Abs, Eq, Interval, Matrix, Piecewise, Rational, Symbol, exp, oo

from tdsl import (
    PI,
    PID,
    Design,
    Problem,
    Report,
    Sampling,
    SpecError,
    cascade,
    overshoot,
    peak,
    response,
    s,
    t,
    u,
    verify,
    y,
    z,
)

LAG, CONTROLLER = 1 / (s + 1), (3 * s + 20) / s


def test_a_report_has_the_loop_the_margins_and_the_names():
    requirements = {"REQ-1": y(t) >= 0, "REQ-2": overshoot(y) <= 1}
    lines = str(verify(2 * exp(-10 * s) / (50 * s + 1), PI.standard(k=1.25, ti=50), requirements)).splitlines()
    assert lines[1].startswith("  violated  REQ-2: overshoot(y) <= 1   (by 3.05196 at t = 47.4008")
    assert lines[2].startswith("  proved    REQ-1: y(t) >= 0")
    assert lines[3] == "  plant      2*exp(-10*s)/(50*s + 1)"
    assert lines[4] == "  controller PI.standard(k=1.25, ti=50), in parallel form kp=1.25, ki=0.025"
    assert lines[6] == "  margins    Ms 1.59, gain +9.94 dB, phase 61.4° at ω = 0.05, delay 21.4"


def test_a_failed_assertion_shows_the_violated_requirement(tmp_path):
    (tmp_path / "test_loop.py").write_text(
        "from tdsl import *\n"
        "def test_loop():\n"
        "    assert verify(1/(s + 1), (3*s + 20)/s, [y(t) >= 0, peak(u) <= 9, peak(e) <= 2, overshoot(y) <= 5])\n"
    )
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", str(tmp_path)]
    output = subprocess.run(command, capture_output=True, text=True, encoding="utf-8", errors="replace").stdout
    assert "violated  overshoot(y) <= 5" in next(line for line in output.splitlines() if line.startswith("E "))


def test_a_check_that_is_not_proved_is_false():
    assert [bool(check) for check in verify(LAG, CONTROLLER, [y(t) <= 0.5, y(t) <= 2]).checks] == [False, True]


def test_a_long_run_is_spelt_out_once():
    move = response(r=Piecewise((t / Rational(10**30 + 1, 10**30), t < 2), (2, True)), d=1)
    text = str(verify(LAG, CONTROLLER, [peak(move.y) <= 3, Abs(move.u(t)) <= 9]))
    assert text.count("Piecewise") == 1 and "peak(run1.y) <= 3" in text and "0000000000" not in text


def test_a_gain_that_may_only_fall_does_not_read_as_unstable():
    assert "gain may fall by 9.54 dB and rise without limit" in str(verify(1 / (s - 1), 3).margins)


def test_the_noise_gain_and_its_warning():
    def summary(n):
        return str(Problem(1 / (s + 1) ** 3, y(4) >= 0.8, controller=PID.standard(ti=2, td=0.5, n=n)).solve())

    assert "\n  noise gain " in summary(10) and "Warning: the noise gain" not in summary(10)
    assert "Warning: the noise gain" in summary(200)
    points = 1j * np.linspace(0, 20, 20_001)
    gains = abs((3 * points + 20) * (points + 1) / (points**2 + 4 * points + 20))
    assert verify(LAG, CONTROLLER).margins.noise_gain == pytest.approx(gains.max(), rel=1e-6)


def test_what_a_set_and_a_discrete_plant_add():
    gain = Symbol("K")
    report = verify(gain * LAG, CONTROLLER, Eq(y(oo), 1), parameters={gain: Interval(1, 2)})
    assert "stable for every plant" in str(report) and "K in [1.0, 2.0]" in str(report)
    assert report.controller == CONTROLLER
    design = Problem(0.1 / (z - 0.9), y(t) <= 1.1, controller=PI(), sampling=Sampling(1)).solve()
    assert "holds at every sample" in str(design) and "at the samples only" in str(design)


def test_the_decimal_context_changes_nothing():
    before = str(verify(LAG, CONTROLLER / 7))
    with decimal.localcontext(prec=2):
        assert str(verify(LAG, CONTROLLER / 7)) == before and "0.428571" in before


@pytest.mark.parametrize("kind", [Design, Report])
def test_neither_is_made_by_hand(kind):
    with pytest.raises(SpecError, match="is not made by hand: verify"):
        kind(LAG, CONTROLLER)


def test_a_design_is_a_report():
    design = Problem(LAG, [Eq(y(oo), 1), Abs(u(t)) <= 3], controller=PI()).solve()
    assert isinstance(design, Report) and design and verify(LAG, design.tuned, design.report.checks[1].source)
    assert (design.q, design.lower_bound, design.program, design.sos) == (None,) * 4
    assert verify(LAG, CONTROLLER).poles == [-2 + 4 * (-1) ** Rational(1, 2), -2 - 4 * (-1) ** Rational(1, 2)]


def test_a_tuned_structure_has_its_parameters_put_in():
    gain = Symbol("p")
    tuned = Problem(LAG, Eq(y(oo), 1), controller=PI(kp=gain), parameters={gain: 2}).solve().tuned
    assert tuned.kp == 2 and verify(LAG, tuned, Eq(y(oo), 1))


def test_a_cascade_has_a_line_for_each_block():
    report = verify(Matrix([1 / (s**2 + s), 1 / (s + 1)]), cascade(2, PI(5, 50)))
    assert "controller cascade\n             on y[0]: 2\n             on y[1]: PI(kp=5, ki=50)" in str(report)
