"""Sampled loops with known figures, and the exact touches that users write."""

import math
import pickle

import control
import numpy as np
import pytest
from sympy import Abs, Eq, Heaviside, Matrix, Rational, Symbol, diag, exp, eye, oo

from tdsl import (
    PI,
    S,
    Sampling,
    SpecError,
    T,
    damping,
    decay_rate,
    during,
    e,
    hinf,
    iae,
    ise,
    overshoot,
    peak,
    phase_margin,
    response,
    s,
    settling_time,
    t,
    through,
    total_variation,
    u,
    undershoot,
    verify,
    y,
    z,
)
from tdsl.proof.sampled.strips import SampleBlock

LAG, FAST = 1 / (s + 1), (3 * s + 20) / s
TANK, SLOW = 2 * exp(-10 * s) / (50 * s + 1), 1.25 * (1 + 1 / (50 * s))
DEADBEAT = (z - 0.3679) / (0.3679 * z + 0.2642)


def verdicts(plant, controller, requirements, sampling, **options):
    report = verify(plant, controller, requirements, sampling=sampling, **options)
    assert report.stable
    return [check.verdict for check in report.checks]


def either_side(plant, controller, quantity, value, sampling, error=1e-5):
    bounds = [quantity <= value * (1 + error), quantity <= value * (1 - error)]
    assert verdicts(plant, controller, bounds, sampling) == ["proved", "violated"]


@pytest.mark.parametrize(
    ("plant", "controller", "sampling", "value"),
    [
        (LAG, FAST, Sampling(0.05), 1.328737),
        (LAG, FAST, Sampling(0.05, 0.5), 1.409262),
        (LAG, FAST, Sampling(0.05, 1), 1.510163),
        (LAG, FAST, Sampling(0.001, 1), 1.276122),
        (1 / (s * (s + 1)), DEADBEAT, Sampling(1), 1.364017),
    ],
)
def test_peaks(plant, controller, sampling, value):
    either_side(plant, controller, y(t), value, sampling)
    either_side(plant, controller, peak(y), value, sampling)


def test_ripple_between_the_samples_is_seen():
    report = verify(1 / (s * (s + 1)), DEADBEAT, y(t) <= 1.05, sampling=Sampling(1))
    assert report.verdict == "violated" and 1 < report.checks[0].time < 2
    assert all(abs(report[y(k)] - 1) < 2e-4 for k in range(1, 8))


def test_the_load_error_of_a_tuned_pi():
    plant, load = 1 / ((s + 1) * (0.5 * s + 1)), iae(response(d=1).y)
    either_side(plant, PI(1.108, 0.7079), load, 1.4126, Sampling(0.25, 1), error=1e-4)


@pytest.mark.parametrize(
    ("plant", "controller", "dt", "note"),
    [
        (LAG, FAST, 0.5, "pole at z = -0.770612 ± 0.894218j"),
        (TANK, 4 * SLOW, 0.01, "pole at z = 1.000"),
        (1 / s, 0, 0.1, "pole at z = 1"),
        (1 / (s**2 + 1), 0, 0.1, "not stable"),
        (1 / (z - 1), 2, 0.1, "pole at z = -1"),
        (diag(1 / (s - 1), 1 / (s - 1)), diag(3, 0), 0.01, "pole at z = 1.01005"),
        (1 / (s - 1), (z - 1) / (z - 0.5), 0.01, "not stable"),
        (Rational(1, 2), -2, 0.1, "ill-posed"),
    ],
)
def test_unstable_loops(plant, controller, dt, note):
    report = verify(plant, controller, sampling=Sampling(dt))
    assert report.stable is False and note in report.proof.note


@pytest.mark.parametrize("sampling", [Sampling(0.1), Sampling(1e-5, 1.5)], ids=str)
def test_exact_touches(sampling):
    load, first = response(d=1), 1 + sampling.dt / 4
    requirements = [y(t) >= 0, undershoot(y) <= 0, overshoot(y) <= 0, y(t) <= 1, Eq(y(oo), 1), Eq(load.y(oo), 0)]
    requirements += [u(t) <= 5, load.y(t) >= 0, y(t).diff(t) >= 0, during(2 * sampling.dt, oo, u(t) >= first)]
    assert set(verdicts(1 / ((s + 1) * (s + 5)), 1 + 0.5 / s, requirements, sampling)) == {"proved"}


def test_a_limit_that_the_first_output_meets():
    requirements = [Abs(u(t)) <= 0.1, Abs(u(t)) <= 0.09999999999, overshoot(y) <= 0, Eq(response(r=t).e(oo), 10)]
    found = verdicts(exp(-s) / (s * (s + 1)), 0.1, requirements, Sampling(0.001, 2))
    assert found == ["proved", "violated", "proved", "proved"]


def test_a_hair_of_overshoot_is_found():
    assert verdicts(1 / (s * (s + 2)), 1.01, [overshoot(y) <= 0], Sampling(0.001)) == ["violated"]


def test_a_ramp_leaves_ripple_unless_the_plant_integrates():
    """A staircase in u puts a parabola of height dt²/8 on each sample."""
    ramp = response(r=t)
    bounds = [during(9, oo, Abs(ramp.e(t) - 0.05) <= size) for size in (3.2e-4, 3.1e-4)]
    checks = verify(LAG, FAST, [ramp.e(oo) <= 1, *bounds], sampling=Sampling(0.05)).checks
    assert [check.verdict for check in checks] == ["violated", "proved", "violated"] and "ripples" in checks[0].note


def test_one_actuators_ripple_moves_anothers_final_value():
    plant, controller, effort = diag(LAG, LAG), Matrix([[1, 1], [0, FAST]]), response(r=[0, t]).u[0]
    assert verify(plant, controller, sampling=Sampling(0.05))[effort(oo)] == pytest.approx(0.025)
    mixed = verify(Matrix([[LAG, s * LAG**2], [0, LAG]]), diag(1, FAST), sampling=Sampling(0.05))
    assert mixed[effort(oo)] == pytest.approx(mixed.simulate(effort, [60])[1][0], abs=1e-8)


@pytest.mark.parametrize(
    ("plant", "signal", "travel"),
    [(1 - exp(-s / 20) / 2, y, 3), (1, e, 2 / 1.025), (LAG, u - t, math.inf)],
)
def test_jumps_at_other_instants_do_not_cancel_in_a_travel(plant, signal, travel):
    bounds = [total_variation(signal) <= min(0.99 * travel, 1e6), total_variation(signal) >= 1.01 * min(travel, 1e6)]
    report = verify(plant, 0.5 / s, bounds, sampling=Sampling(0.1))
    assert [check.verdict for check in report.checks] == ["undecided"] * 2


def test_the_travel_of_held_values_that_jump_together():
    report = verify(2 * exp(-s / 10), 0.25 / s, sampling=Sampling(0.1, 0.5))
    assert report[total_variation(y)] == pytest.approx(1) and report[total_variation(y + u)] == pytest.approx(1.5)


def test_an_open_loop_keeps_the_plants_modes():
    report = verify(LAG**3, 0, response(d=1).y(t) <= 1, sampling=Sampling(0.01))
    assert report and report[response(d=1).y(3)] == pytest.approx(1 - 8.5 * math.exp(-3))


def test_a_filter_delays_the_output_and_not_the_input():
    late = through(exp(-0.013 * s), y)
    report = verify(LAG, FAST, sampling=Sampling(0.05))
    assert report[late(0.413)] == pytest.approx(report[y(0.4)], rel=1e-12)


@pytest.mark.parametrize(("plant", "controller", "dt"), [(LAG, FAST, 0.05), (TANK, SLOW, 0.1)])
def test_the_work_does_not_grow_as_dt_shrinks(monkeypatch, plant, controller, dt):
    made, make = [], SampleBlock.__init__
    monkeypatch.setattr(SampleBlock, "__init__", lambda *given: made.append(None) or make(*given))
    counts = []
    for period in (dt, dt / 1000):
        assert verify(plant, controller, [peak(y) <= 2, settling_time(y) <= 99], sampling=Sampling(period, 0.5))
        counts.append(len(made) - sum(counts))
    assert counts[1] <= 2 * counts[0]


def test_a_million_samples_of_dead_time_near_the_continuous_loop():
    for quantity, value in [
        (overshoot(y), 4.05196),
        (iae(e), 21.6869),
        (hinf(S(s)), 1.59049),
        (phase_margin(), 61.3521),
    ]:
        either_side(TANK, SLOW, quantity, value, Sampling(1e-5))


def test_a_deadbeat_discrete_loop_is_exact():
    requirements = [overshoot(y) <= 0, settling_time(y) <= 0.1, Abs(u(t)) <= 2, Eq(response(r=t).e(oo), 0.1)]
    requirements += [during(0.05, oo, y(t) >= 1), settling_time(y) <= 0.099]
    report = verify(control.tf(0.5, [1, -0.5], 0.1), control.tf([2, -1], [1, -1], 0.1), requirements)
    assert [check.verdict for check in report.checks] == ["proved"] * 5 + ["violated"]
    assert "at the samples only" in str(report)


def test_poles_are_in_z():
    report = verify(LAG, FAST, sampling=Sampling(0.05, 1))
    loop = control.c2d(control.tf(1, [1, 1]), 0.05) * control.c2d(control.tf([3, 20], [1, 0]), 0.05, "tustin")
    poles = control.feedback(loop * control.tf(1, [1, 0], 0.05)).poles()
    rates = np.log(poles.astype(complex)) / 0.05
    assert np.sort_complex(np.array(report.poles, complex)) == pytest.approx(np.sort_complex(poles))
    assert report[decay_rate()] == pytest.approx(min(-rates.real))
    assert report[damping()] == pytest.approx(min(-rates.real / abs(rates)))
    assert pickle.loads(pickle.dumps(report.loop)) == report.loop


def test_prewarping_keeps_the_response_at_its_frequency():
    exported = verify(LAG, FAST, sampling=Sampling(0.1, prewarp=5)).discretize().to_control()
    assert exported(np.exp(0.5j)) == pytest.approx(3 + 20 / 5j)


def test_shared_poles_count_once():
    satellite = Matrix([[s - 100, 10 * (s + 1)], [-10 * (s + 1), s - 100]]) / (s**2 + 100)
    either_side(satellite, eye(2), hinf(T(s)), math.sqrt(101), Sampling(1e-6))
    assert verify(Matrix([[1, 2]]) / (s - 1), Matrix([1, 1]), Eq(y(oo), 1.5), sampling=Sampling(0.01))


@pytest.mark.parametrize("shared", [LAG, 1 / s, 1 / (s - 0.25)])
def test_a_filter_with_a_pole_that_two_actuators_share(shared):
    plant, controller = Matrix([[shared, shared], [0, 1 / (s + 2)]]), diag(2, 1)
    value = through(shared, response(r=[0, 1]).u[0])(3)
    report = verify(plant, controller, sampling=Sampling(1e-6, 0.5))
    assert report[value] == pytest.approx(verify(plant, controller)[value], rel=1e-4)


def test_a_pole_at_one_keeps_what_a_passing_input_leaves():
    level = response(d=exp(-t)).y[0](5)  # it is about 0.25
    plant, controller = Matrix([1 / s, 1 / (s + 2)]), Matrix([[(2 * s + 1) / (s + 4), 1 / (4 * s)]])
    report = verify(plant, controller, [level <= 0], sampling=Sampling(0.1))
    assert not report.stable and report.checks[0].verdict != "proved"


def test_equal_channels_have_double_poles():
    run = response(r=[1, 0])
    either_side(diag(LAG, LAG), diag(FAST, FAST), peak(run.y[0]), 1.328737, Sampling(0.05))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Sampling(0), "dt is 0: give the sampling period"),
        (lambda: Sampling(-0.1), "dt is -0.1"),
        (lambda: Sampling(0.1, -1), "the delay is -1"),
        (lambda: Sampling(0.1, prewarp=40), "below the Nyquist frequency"),
        (lambda: verify(LAG, 1, sampling=Sampling(h := Symbol("h")), parameters={h: 0}), "dt is 0"),
        (lambda: verify(LAG, z**2 / (z - 1), sampling=Sampling(0.1)), "not causal.*Divide it by z"),
        (lambda: verify(LAG, 1 / z, sampling=Sampling(0.1, prewarp=1)), "discrete already"),
        (lambda: verify(1 / z, 0.5, sampling=Sampling(0.1, 0.5)), "a whole number of samples"),
        (lambda: verify(LAG, control.tf(1, [1, 0], 0.2), sampling=Sampling(0.1)), "give them one sample time"),
        (
            lambda: verify(LAG, 1 / z, sampling=Sampling(0.1)).discretize(0.2),
            "the controller is discrete.*leave dt out",
        ),
        (lambda: verify(LAG, 1).discretize(), "needs the sample time"),
        (lambda: verify(1 / (s + 2 + exp(-s)), 1, sampling=Sampling(0.1)), "a delay in its denominator"),
    ],
)
def test_errors(call, message):
    with pytest.raises(SpecError, match=message):
        call()


def test_discretize_takes_the_real_plant():
    report = verify(LAG * exp(-0.075 * s), FAST, y(t) <= 1.52)
    with pytest.warns(UserWarning, match="too slow"):
        assert report.discretize(0.05, 1).checks[0].verdict == "missed"
    with pytest.warns(UserWarning, match="of the delay margin"):
        real = report.discretize(0.05, 1, plant=LAG)
    assert real.checks[0].slack == pytest.approx(1.52 - 1.510163, abs=1e-6)
    assert real.report.discretize().report.proof is real.report.proof


def test_a_square_integral_after_many_passes_around_a_long_delay():
    """The modes are then huge, and cancel. Stepping with matrix exponentials gives 6.162607."""
    plant = exp(-3.81 * s) / (s**3 + 3.2 * s**2 + 3 * s + 0.864)
    controller, run = (s**2 + 1.2 * s + 0.2) / (s**2 + 1.9 * s), response(r=0.25, d=Heaviside(t - 0.08))
    cost = ise(run.y(t) - run.y(oo))
    report = verify(plant, controller, [cost <= 6.1632, cost <= 6.162], sampling=Sampling(0.08), time_limit=60)
    assert [check.verdict for check in report.checks] == ["proved", "violated"]
