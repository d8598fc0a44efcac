"""Responses with dead time, against a simulation that shares no code with the prover, and against closed forms."""

import importlib
import math
from pathlib import Path as Folder

import numpy as np
import pytest
from evidence import dead_time_oracle
from evidence.dead_time_oracle import Path, simulate
from sympy import DiracDelta, Eq, Heaviside, Integral, Matrix, Piecewise, Rational, diag, exp, oo, sin

from tdsl import (
    T,
    bounded,
    during,
    e,
    h2,
    iae,
    ise,
    itae,
    mode_energy,
    overshoot,
    peak,
    response,
    rise_time,
    s,
    settling_time,
    step_info,
    t,
    total_variation,
    u,
    verify,
    y,
)

CLOSE = 1e-7
PLANT, PI = exp(-s) / (2 * s + 1), 0.8 + 0.5 / s


def loop(controller=([0.8, 0.5], [1, 0]), plant=([1], [2, 1]), r=np.zeros_like, d=np.zeros_like, lag=2, count=240):
    """y, e and u of a loop with a delay of 1."""
    paths = [
        Path(0, 2, *plant, lag),
        Path(0, d, *plant, lag),
        Path(1, r, [1], [1], 0),
        Path(1, 0, [-1], [1], 0),
        Path(2, 1, *controller, 0),
    ]
    return simulate(paths, 1 / lag, count)


def size(curve):
    return max(curve.highest(), (-curve).highest())


def test_random_loops(monkeypatch):
    monkeypatch.syspath_prepend(Folder(dead_time_oracle.__file__).parent)
    tally = importlib.import_module("dead_time_loops").run(8)
    assert tally["right"] > 50 and tally["wrong"] == tally["undecided"] == 0


@pytest.mark.parametrize(
    ("inputs", "functions"),
    [
        ({"d": 1}, {"d": np.ones_like}),
        ({"r": t}, {"r": lambda x: x}),
        ({"r": sin(t)}, {"r": np.sin}),
        ({"d": t * exp(-t)}, {"d": lambda x: x * np.exp(-x)}),
        ({"r": Piecewise((sin(2 * t), t < 3.5), (0, True))}, {"r": lambda x: np.sin(2 * x) * (x < 3.5)}),
        ({"r": 1, "d": -3 * Heaviside(t - 40.5)}, {"r": np.ones_like, "d": lambda x: -3.0 * (x > 40.5)}),
        ({"r": (1 - exp(-2 * s)) / s**2}, {"r": lambda x: np.minimum(x, 2)}),
    ],
    ids=["load", "ramp", "sinusoid", "pulse", "cut sinusoid", "late load", "transform with a delay"],
)
def test_inputs(inputs, functions):
    output, error, _ = loop(**functions)
    run, report = response(**inputs), verify(PLANT, PI)
    assert report[peak(run.e)] == pytest.approx(size(error), rel=CLOSE)
    for time in (0.5, 2.5, 7.25, 44):
        assert report[run.y(time) + 1] == pytest.approx(output.at(time) + 1, rel=CLOSE)


def test_a_sinusoid_long_after_the_start():
    gain = complex((PLANT * PI / (1 + PLANT * PI)).subs(s, 1j))
    assert verify(PLANT, PI)[response(r=sin(t)).y(10**6)] == pytest.approx((gain * np.exp(1e6j)).imag, rel=CLOSE)


def test_final_values_are_exact():
    ramp = response(r=t)
    assert verify(PLANT, PI, [Eq(y(oo), 1), Eq(response(d=1).y(oo), 0), Eq(ramp.e(oo), 2)])
    assert verify(PLANT, 2, Eq(y(oo), Rational(2, 3)))
    (check,) = verify(PLANT, PI, Eq(response(r=sin(t)).y(oo), 0)).checks
    assert check.verdict == "violated" and "oscillates" in check.note


def test_integrals():
    _, error, _ = loop(r=np.ones_like)
    times = 0.5 * (np.arange(240)[:, None] + (1 + dead_time_oracle.NODES) / 2)
    weighted = lambda weight: dead_time_oracle.Curve(error.values * weight, 0.5)  # noqa: E731
    report = verify(PLANT, PI)
    assert report[iae(e)] == pytest.approx(error.area(), rel=CLOSE)
    assert report[ise(e)] == pytest.approx(error.energy(), rel=CLOSE)
    assert report[itae(e)] == pytest.approx(weighted(times).area(), rel=CLOSE)
    late = Integral(exp(-t / 2) * e(t) ** 2, (t, 4.5, 20))
    window = (times.mean(axis=1, keepdims=True) > 4.5) & (times.mean(axis=1, keepdims=True) < 20)
    assert report[late] == pytest.approx(weighted(np.exp(-times / 4) * window).energy(), rel=CLOSE)
    assert report[ise(y)] == math.inf


def test_norms_of_the_impulse_response():
    paths = [Path(0, 1, [0.8, 0.5], [2, 1, 0], 2), Path(0, lambda x: 0.5 - 0.1 * np.exp(-x / 2), [1], [1], 2)]
    (impulse, _) = simulate([*paths, Path(1, 0, [-1], [1], 0)], 0.5, 240)
    report = verify(PLANT, PI)
    assert report[h2(T(s))] == pytest.approx(math.sqrt(impulse.energy()), rel=CLOSE)
    assert report[total_variation(y)] == pytest.approx(impulse.area(), rel=CLOSE)
    assert report[peak(response(n=bounded(2)).y)] == pytest.approx(2 * impulse.area(), rel=CLOSE)


def test_the_residue_of_a_sinusoid():
    gain = complex((PLANT * PI / (1 + PLANT * PI)).subs(s, 1j))
    assert verify(PLANT, PI)[mode_energy(response(r=sin(t)).y, 1j)] == pytest.approx(abs(gain) ** 2 / 4, rel=CLOSE)


def test_a_bound_that_is_itself_a_value():
    output, _, _ = loop(r=np.ones_like)
    slack = 1.5 * output.at(3.5) - output.highest()
    assert verify(PLANT, PI, y(t) <= 1.5 * y(3.5)).checks[0].slack == pytest.approx(slack, rel=1e-6)


def test_a_gain_on_a_pure_delay_is_a_staircase():
    """y is (1 - (-1/2)^k)/3 from t = k on."""
    report = verify(exp(-s), 0.5)
    assert [report[y(k)] for k in (1, 2, 10)] == pytest.approx([(1 - (-0.5) ** k) / 3 for k in (1, 2, 10)], rel=CLOSE)
    assert report[settling_time(y)] == 6 and report[rise_time(y)] == 0
    assert report[total_variation(y)] == pytest.approx(1, rel=CLOSE)
    windows = [during(5, 5.9, y(t) >= 0.34), during(5, 6, y(t) >= 0.34), during(6, 7, y(t) <= 0.33)]
    assert [check.verdict for check in verify(exp(-s), 0.5, windows).checks] == ["proved", "violated", "violated"]


def test_an_ideal_pid_on_a_lag_jumps_at_every_delay():
    paths = [Path(0, 1, [0.7, 0.6, 0.5], [1, 1, 0], 1), Path(1, np.ones_like, [1], [1], 0), Path(1, 0, [-1], [1], 0)]
    output, error = simulate(paths, 1, 300)
    report = verify(exp(-s) / (s + 1), 0.6 + 0.5 / s + 0.7 * s)
    assert report[peak(y)] == pytest.approx(output.highest(), rel=CLOSE)
    assert report[iae(e)] == pytest.approx(error.area(), rel=CLOSE)
    jumps = abs(output.values[1:, 0] - output.values[:-1, -1]).sum()
    smooth = abs(np.diff(output.values @ dead_time_oracle.TO_FINE.T, axis=1)).sum()
    assert report[total_variation(y)] == pytest.approx(jumps + smooth, rel=1e-5)


def test_its_impulses_never_end():
    bounds = [peak(u) <= 100, during(20.5, 21.5, u(t) <= 100), during(20.2, 20.8, u(t) <= 100)]
    first, second, third = verify(exp(-s) / (s + 1), 0.6 + 0.5 / s + 0.7 * s, bounds).checks
    assert first.verdict == second.verdict == "violated" and second.time == 21 and third.verdict == "proved"


def test_the_impulses_of_a_retarded_loop_end():
    run = response(w=DiracDelta(t))
    bounds = [during(0.5, oo, run.y(t) <= 1), run.y(t) <= 1]
    assert [check.verdict for check in verify(PLANT, PI, bounds).checks] == ["proved", "violated"]


def test_three_channels_with_nine_delays():
    gains = [[2, -0.6, 0.1], [1.1, -2.4, 0.2], [-0.5, 0.8, 1.5]]
    lags, delays = [[6, 8, 9], [3, 5, 7], [8, 10, 4]], [[2, 3, 1], [6, 3, 1], [9, 7, 1]]
    pis = [(0.6, 0.1), (-0.3, -0.05), (1, 0.25)]
    paths = [Path(i, 6 + k, [gains[i][k]], [lags[i][k], 1], delays[i][k]) for i in range(3) for k in range(3)]
    paths += [Path(3, np.ones_like, [1], [1], 0), *(Path(3 + i, i, [-1], [1], 0) for i in range(3))]
    curves = simulate([*paths, *(Path(6 + i, 3 + i, pis[i], [1, 0], 0) for i in range(3))], 1, 600)
    plant = Matrix(3, 3, lambda i, k: gains[i][k] * exp(-delays[i][k] * s) / (lags[i][k] * s + 1))
    report, run = verify(plant, diag(*(kp + ki / s for kp, ki in pis))), response(r=[1, 0, 0])
    assert report[peak(run.y[2])] == pytest.approx(size(curves[2]), rel=CLOSE)
    assert report[iae(run.e[1])] == pytest.approx(curves[4].area(), rel=CLOSE)


def test_a_stiff_lag_beside_a_long_delay():
    output, _, _ = loop(([0.16, 0.46], [1, 0]), ([1], [1e-4, 0.02, 1]), d=np.ones_like, lag=50, count=2000)
    report, load = verify(exp(-s) / (0.01 * s + 1) ** 2, 0.16 + 0.46 / s), response(d=1)
    assert report[iae(load.y)] == pytest.approx(output.area(), rel=CLOSE)
    assert report[peak(load.y)] == pytest.approx(output.highest(), rel=CLOSE)


def test_an_unstable_loop_over_a_window_and_for_ever():
    output, _, _ = loop(([6, 1], [1, 0]), r=np.ones_like, count=40)
    top = float(output.highest())
    bounds = [during(0, 20, y(t) <= top * (1 + side * 1e-6)) for side in (1, -1)] + [y(t) <= 1e9, Eq(y(oo), 1)]
    report = verify(PLANT, 6 + 1 / s, bounds)
    assert report.stable is False
    assert [check.verdict for check in report.checks] == ["proved", "violated", "violated", "violated"]


def test_a_square_wave_is_bounded_over_a_window_only():
    run = response(r=1 / (s * (1 + exp(-s))))
    within, always = verify(1 / s, 1, [during(0, 10, run.y(t) <= 1), run.y(t) <= 1]).checks
    assert within.slack == pytest.approx(1 - (1 - math.exp(-10)) / (1 + math.exp(-1)), rel=CLOSE)
    assert always.verdict == "undecided" and "only over a finite time" in always.note


def test_step_info():
    output, error, _ = loop(r=np.ones_like)
    info = step_info(PLANT * PI / (1 + PLANT * PI))
    assert info["Peak"] == pytest.approx(output.highest(), rel=CLOSE)
    assert info["RiseTime"] == pytest.approx(output.first_above(0.9) - output.first_above(0.1), rel=CLOSE)
    assert info["SettlingTime"] == pytest.approx(max(error.last_above(0.02), (-error).last_above(0.02)), rel=CLOSE)
    assert info["Undershoot"] == 0 and info["SteadyStateValue"] == 1
    assert step_info(PLANT)["SettlingTime"] == pytest.approx(1 + 2 * math.log(50), rel=CLOSE)


def test_a_long_chain_of_stiff_lags_is_decided():
    """The error keeps its sign, so its area is 1/ki."""
    plant = exp(-s) / math.prod(s / k**2 + 1 for k in range(1, 46))
    area = iae(response(d=1).y)
    report = verify(plant, 0.4 + 0.25 / s, [area <= 4.0001, area <= 3.9999, overshoot(y) <= 20])
    assert [check.verdict for check in report.checks] == ["proved", "violated", "proved"]
