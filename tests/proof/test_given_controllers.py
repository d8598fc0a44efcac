"""verify and Report, on controllers from textbooks and from the paper."""

import dataclasses
import math
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from flint import fmpq
from sympy import Abs, DiracDelta, Eq, Rational, Symbol, cos, exp, oo, pi, sin

from tdsl import (
    LimitExceeded,
    S,
    SpecError,
    hinf,
    overshoot,
    peak,
    response,
    rise_time,
    s,
    settling_time,
    t,
    u,
    verify,
    y,
)
from tdsl.language.reader import Reader
from tdsl.proof import prove, upper_bound

LAG, PI = 1 / (s + 1), (3 * s + 20) / s  # y = 1 - exp(-2t)·(cos 4t - sin(4t)/4)
MOTOR = 0.0274 / (8.8781e-12 * s**3 + 1.291361e-5 * s**2 + 7.647908e-4 * s)
MOTOR_PID = (0.15 * s**2 + 21 * s + 500) / s
BODY = 800000 * s**4 + 38537000 * s**3 + 1480857000 * s**2 + 1376600000 * s + 4e10


def test_the_papers_controller_on_either_side_of_its_peak():
    assert verify(LAG, PI, [y(t) <= 1.27315])
    report = verify(LAG, PI, [y(t) <= 1.27314])
    assert (report.verdict, report.stable, bool(report)) == ("violated", True, False)
    assert report.checks[0].slack == pytest.approx(1.27314 - 1.27314769, abs=5e-9)
    assert report.checks[0].time == pytest.approx((math.pi - math.atan(6 / 7)) / 4, rel=1e-12)


def test_cruise_control_meets_two_bounds_exactly_with_a_cancelled_pole():
    run = response(r=10)
    constraints = [Eq(run.y(oo), 10), rise_time(run.y) <= 5, overshoot(run.y) <= 0, Abs(run.u(t)) <= 8000]
    report = verify(1 / (1000 * s + 50), (800 * s + 40) / s, constraints)
    assert report
    assert [check.source for check in report.checks] == constraints
    assert [check.slack for check in report.checks] == [0, pytest.approx(5 - math.log(9) / 0.8), 0, 0]


def test_a_stiff_motor_under_an_ideal_pid():
    report = verify(MOTOR, MOTOR_PID, [Eq(y(oo), 1), settling_time(y) <= 0.04, overshoot(y) <= 16])
    assert report
    assert report[settling_time(y)] == pytest.approx(0.03375757, abs=5e-9)
    assert report[overshoot(y)] == pytest.approx(12.117622, abs=5e-7)


@pytest.mark.parametrize("constraint", [Abs(u(t)) <= 1e9, peak(u) <= 1e9, u(t) >= -1e9])
def test_no_bound_holds_across_an_impulse(constraint):
    (check,) = verify(MOTOR, MOTOR_PID, [constraint]).checks
    assert (check.verdict, check.slack, check.time) == ("violated", -math.inf, 0)
    assert "holds an impulse at t = 0" in check.note


def test_a_suspension_misses_its_bound_by_one_percent():
    road = 0.1 * (-37550000 * s**3 - 1250000000 * s**2) / (s * BODY)
    plant, pid = (2820 * s**2 + 15020 * s + 500000) / BODY, (416050 * s**2 + 1664200 * s + 1248150) / s
    (check,) = verify(plant, pid, [Abs(response(w=road).y(t)) <= 0.005]).checks
    assert check.verdict == "violated"
    assert 0.005 - check.slack == pytest.approx(0.00505123, abs=5e-9)
    assert check.time == pytest.approx(0.0555, abs=5e-5)


def test_a_pendulums_integrator_cancels_a_zero():
    plant = 0.06 * s / (0.0132 * s**3 + 0.0024 * s**2 - 0.4116 * s - 0.0588)
    report = verify(plant, (20 * s**2 + 100 * s + 1) / s, [Abs(response(d=DiracDelta(t)).y(t)) <= 0.05])
    assert (report.verdict, report.stable, report.checks[0].verdict) == ("violated", False, "proved")
    assert "not internally stable: the pole at 0 is cancelled" in repr(report)


def test_a_filtered_pid_settles_just_in_time():
    pid = (1.7438 * s**2 + 2.72861875 * s + 0.985) / (0.00875 * s**2 + s)
    report = verify(1 / (s + 1) ** 3, pid, [settling_time(y) <= 6])
    assert report
    assert report[settling_time(y)] == pytest.approx(5.9997889, abs=5e-8)


@pytest.mark.parametrize(
    ("plant", "controller", "path", "reason"),
    [
        (1 / (s + 1) ** 3, 8, None, "closed-loop pole at 0 ± 1.73205j"),
        (1 / (s - 2), 1, None, "closed-loop pole at 1"),
        (1 / (s - 1), (s - 1) / (s + 1), None, "the pole at 1 is cancelled"),
        ((s**2 + 1) / (s + 1) ** 3, 1 / (s**2 + 1), None, "the pole at 0 ± 1j is cancelled"),
        (LAG, 1, 1 / (s - 3), "the pole at 3 is cancelled, or out of the feedback's reach"),
        ((s + 2) / (s + 1), -1, None, "ill-posed"),
        (LAG, -(s + 1), None, "ill-posed"),
    ],
)
def test_an_unstable_loop_is_a_violation(plant, controller, path, reason):
    report = verify(plant, controller, [y(t) <= 10], reference_path=path)
    assert (report.stable, report.verdict) == (False, "violated")
    assert reason in str(report)


@pytest.mark.parametrize("degree", [3, 36])
def test_stability_is_exact_at_the_critical_gain(degree):
    """1 + k/(s + 1)^n has roots on the axis at k = sec(π/n)^n."""
    critical = Rational(str((1 / cos(pi / degree) ** degree).evalf(260)))
    for change in (-1, 1):
        assert verify(1 / (s + 1) ** degree, critical + Rational(change, 10**250)).stable == (change < 0)


def test_a_reference_path_a_biproper_plant_and_no_controller():
    assert verify(LAG, PI, reference_path=20 / s)[y(t)].equals(1 - exp(-2 * t) * (cos(4 * t) + sin(4 * t) / 2))
    assert verify((s + 2) / (s + 1), 1)[y(t)] == Rational(2, 3) - exp(-3 * t / 2) / 6
    assert verify(LAG, 0, [Abs(y(t)) <= 0, response(d=1).y(t) <= 1])


def test_a_report_names_inputs_amounts_and_rounding():
    load = response(d=2)
    lines = repr(verify(LAG, PI, [y(t) <= 1.27, Abs(load.y(t)) <= 1, hinf(S(s)) <= pi])).splitlines()
    assert lines[0] == "violated: the loop is stable, with 1 violated of 3 constraints"
    assert lines[1] == "  violated  y(t) <= 1.27   (by 0.00314769 at t = 0.608242)"
    assert lines[2].startswith("  proved    Abs(response(d=2).y(t)) <= 1   (slack 0.7")
    assert lines[4] == "These constants were rounded to 15 digits before the check: pi."


def test_a_report_is_immutable_and_survives_pickling():
    gain, limit = Symbol("gain"), Symbol("limit")
    parameters = {gain: 3, limit: 4}
    report = verify(LAG, gain, [u(t) <= limit], parameters=parameters)
    parameters[limit] = 0
    copy = pickle.loads(pickle.dumps(report))
    assert (repr(copy), copy[limit - peak(u)], copy[y(oo)]) == (repr(report), 1, 0.75)
    with pytest.raises(dataclasses.FrozenInstanceError):
        report.proof = None
    with pytest.raises(TypeError):
        list(report)


def test_unknowns_take_the_given_values():
    g, loop = Symbol("g"), verify(LAG, PI).loop
    spec = Reader().spec([u(t) <= g, peak(y) <= g / 2], minimize=g)
    assert prove(loop, spec, {"g": fmpq(6)}).verdict == "proved"
    assert [check.verdict for check in prove(loop, spec, {"g": fmpq(3)}).checks] == ["violated", "proved"]
    with pytest.raises(SpecError, match="g has no value"):
        prove(loop, spec)


def test_an_upper_bound_is_above_the_value_by_a_rounding_at_most():
    loop = verify(LAG, 3).loop
    bound = Rational(upper_bound(loop, Reader().quantity(y(1))))
    assert 0 < (bound - 3 * (1 - exp(-4)) / 4).evalf(30) < 2e-16
    assert upper_bound(loop, Reader().quantity(peak(u) / 10)) == 0.3
    assert upper_bound(loop, Reader().quantity(peak(response(r=t).y) / 3)) == math.inf


def test_bad_input():
    with pytest.raises(SpecError, match="nothing uses the parameter k"):
        verify(LAG, PI, parameters={Symbol("k"): 1})
    with pytest.raises(LimitExceeded, match="degree 260, past the prover's 250"):
        verify(1 / (s + 1) ** 130, 1 / (s + 2) ** 130)


def test_threads_agree_with_one():
    def check(k):
        return verify(1 / (s + 1) ** 6, Rational(1, 10**k), [y(t) >= 0, settling_time(y) <= 12, hinf(S(s)) <= 1]).checks

    sizes = [1, 30, 2, 60, 3, 20]  # these need different precisions
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(check, sizes)) == [check(k) for k in sizes]


def test_the_prover_imports_no_solver_and_no_lowering():
    script = "import sys, tdsl.proof; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    banned = (
        "cvxpy",
        "clarabel",
        "scs",
        "scipy",
        "picos",
        "tdsl.placement.family",
        "tdsl.placement.lifting",
        "tdsl.placement.sos",
    )
    assert [name for name in loaded if name.startswith(banned)] == []
