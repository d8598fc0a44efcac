"""The sampled prover against stepping with matrix exponentials, and against python-control at the samples."""

from pathlib import Path

import control
import numpy as np
import pytest
from evidence import sampled_oracle
from evidence.sampled_oracle import TICKS, Stepped
from sympy import Abs, Integral, Matrix, diag, exp, oo, sin

from tdsl import (
    PS,
    S,
    Sampling,
    bounded,
    during,
    e,
    gain_margin,
    h2,
    hinf,
    iae,
    itae,
    peak,
    phase_margin,
    response,
    rise_time,
    s,
    s_curve,
    t,
    through,
    total_variation,
    u,
    verify,
    y,
    z,
)

LOOP = Stepped(([1], [1, 1]), ([3, 20], [1, 0]), 0.05, delay=4)


@pytest.fixture(scope="module")
def report():
    return verify(1 / (s + 1), (3 * s + 20) / s, sampling=Sampling(0.05, 0.5))


def fine_times(run, count=32):
    return (np.arange(len(run.u))[:, None] + np.linspace(0, 1, count + 1)) * run.tick


@pytest.mark.parametrize("seed", range(12))
def test_random_loops(monkeypatch, seed):
    monkeypatch.syspath_prepend(Path(sampled_oracle.__file__).parent)
    from sampled_loops import trial

    counts = trial(seed)
    assert counts["right"] and not counts["wrong"] and not counts["undecided"]


def test_measures(report):
    run = LOOP.run(300)
    times, values = fine_times(run), run.fine(32)

    def integral(integrand, rows=slice(None)):
        return np.trapezoid(integrand[rows], dx=run.tick / 32).sum()

    first = [np.interp(level, values[:80].ravel(), times[:80].ravel()) for level in (0.1, 0.9)]
    for quantity, value in [
        (itae(e), integral(times * abs(1 - values))),
        (Integral(y(t) ** 2, (t, 0.125, 5)), integral(values**2, slice(20, 800))),
        (Integral(exp(-t) * e(t) ** 2, (t, 0, oo)), integral(np.exp(-times) * (1 - values) ** 2)),
        (through(1 / s, e)(oo), integral(1 - values)),
        (rise_time(y), first[1] - first[0]),
        (total_variation(u), abs(np.diff(run.u, prepend=0)).sum()),
        (peak(u.diff(t)), abs(np.diff(run.u, prepend=0)).max() / 0.05),
    ]:
        assert report[quantity] == pytest.approx(value, rel=2e-6)


def test_inputs_that_end_or_last(report):
    move = s_curve(1, 0.73)
    stepped = LOOP.run(100, lambda time: float(move.subs(t, time)))
    assert report[peak(response(r=move).y)] == pytest.approx(stepped.greatest(), rel=1e-8)
    wave = LOOP.run(2000, lambda time: np.sin(3 * time))
    error, size = response(r=sin(3 * t)).e(t), abs(np.sin(3 * fine_times(wave)) - wave.fine(32))[1600:].max()
    bounds = [during(10, oo, Abs(error) <= size * factor) for factor in (1 + 1e-4, 1 - 1e-4)]
    checks = verify(1 / (s + 1), (3 * s + 20) / s, bounds, sampling=Sampling(0.05, 0.5)).checks
    assert [check.verdict for check in checks] == ["proved", "violated"]


def test_norms_and_margins(report):
    grid = np.linspace(1e-6, np.pi / 0.05 - 1e-6, 200_001)
    gain = LOOP.loop_gain(grid)
    warped = 40j * np.tan(grid * 0.025)
    crossing = np.interp(0, -np.log(abs(gain[:50_000])), np.unwrap(np.angle(gain[:50_000])))
    reversal = np.argmax((gain.imag[:-1] < 0) & (gain.imag[1:] >= 0))
    for quantity, value in [
        (hinf(S(s) / s), abs(1 / (1 + gain) / grid).max()),
        (h2(PS(s)), np.sqrt(np.trapezoid(abs(gain / (1 + gain) / (3 + 20 / warped)) ** 2, grid) / np.pi)),
        (phase_margin(), 180 + np.degrees(crossing)),
        (gain_margin(), -20 * np.log10(abs(gain[reversal]))),
    ]:
        assert report[quantity] == pytest.approx(value, rel=2e-5)


@pytest.mark.parametrize(("dt", "dead"), [(0.5, 0), (0.5, 12), (0.05, 100 * TICKS + 3)])
def test_norms_with_and_without_a_weight(dt, dead):
    loop = Stepped(([2], [50, 1]), ([1.25, 0.025], [1, 0]), dt, 4, dead)
    report = verify(2 * exp(-dead * dt / TICKS * s) / (50 * s + 1), 1.25 + 0.025 / s, sampling=Sampling(dt, 0.5))
    grid = np.geomspace(1e-9, 1, 100_001) * np.pi / dt
    gain = loop.loop_gain(grid)
    sensitivity = 1 / (1 + gain)
    assert report[hinf(S(s) - 0.5)] == pytest.approx(abs(sensitivity - 0.5).max(), rel=1e-6)
    assert report[hinf(S(s) / (s + 0.1))] == pytest.approx(abs(sensitivity / (1j * grid + 0.1)).max(), rel=1e-6)
    for system, weight in [(1 - S(s), 1), ((1 - S(s)) / (s + 1) ** 2, (1j * grid + 1) ** -2)]:
        square = np.trapezoid(abs(weight * gain * sensitivity) ** 2, grid) / np.pi
        assert report[h2(system)] == pytest.approx(np.sqrt(square), rel=1e-5)


def test_the_worst_case_of_bounded_inputs():
    """A pulse in each tick gives the answer to the worst load that is constant on ticks, which is nearly the worst.

    Noise through the plant's own lag reaches the sampler as a load does, so u cannot tell them apart.
    """
    loop = Stepped(([1], [1, 1]), ([1, 2], [1, 0]), 0.1, delay=8)
    from_noise = np.diff(loop.run(200).fine(8).reshape(200, -1), axis=0, prepend=0)
    runs = [loop.run(200, lambda _: 0, 1, tick) for tick in range(TICKS + 1)]
    to_y, to_u = (
        abs(np.diff(steps, axis=0)).reshape(TICKS, 200, TICKS).sum(axis=(0, 1)).max()
        for steps in ([run.fine(1)[:, 0] for run in runs], [run.u for run in runs])
    )
    sizes = [(response(n=bounded(1)).y, abs(from_noise).sum(axis=0).max()), (response(d=bounded(1)).y, to_y)]
    sizes += [(response(d=bounded(1)).u, to_u), (response(n=bounded(1) / (s + 1)).u, to_u)]
    bounds = [peak(signal) <= size * factor for signal, size in sizes for factor in (1.001, 0.999)]
    checks = verify(1 / (s + 1), 1 + 2 / s, bounds, sampling=Sampling(0.1, 1)).checks
    assert [check.verdict for check in checks] == ["proved", "violated"] * 4


def test_feedthrough_and_a_long_delay():
    loop = Stepped(([-1, 1], [1, 1]), ([0.2, 0.2], [1, 0]), 0.02, delay=3, dead=500)
    report = verify((1 - s) / (1 + s) * exp(-1.25 * s), 0.2 + 0.2 / s, sampling=Sampling(0.02, 0.375))
    run = loop.run(400)
    assert [report[y(time)] for time in (1.26, 3.333, 7.9)] == pytest.approx([run.y(x) for x in (1.26, 3.333, 7.9)])


@pytest.mark.parametrize("lag", [2, 60])
def test_a_discrete_plant(lag):
    report = verify(0.1 / (z - 0.9) / z**lag, 0.05 + 0.007 / (z - 1), sampling=Sampling(0.1, 1))
    shift = control.tf("z")
    plant, controller = 0.1 / (shift - 0.9), 0.05 + 0.007 / (shift - 1)
    late = control.ss(1 / shift**lag)
    loop = control.feedback(control.ss(plant) * late, control.ss(controller / shift))
    load = control.step_response(loop, np.arange(4000)).outputs
    run = response(d=1)
    assert report[peak(run.y)] == pytest.approx(load.max())
    assert report[iae(run.y)] == pytest.approx(abs(load).sum() / 10, rel=1e-6)
    assert report[run.y(7.05)] == pytest.approx(load[70])
    assert report[peak(response(d=bounded(1)).y)] == pytest.approx(abs(np.diff(load)).sum(), rel=1e-6)


def test_a_column_with_a_delay_in_each_entry():
    gains, lags, delays = [[12.8, -18.9], [6.6, -19.4]], [[16.7, 21], [10.9, 14.4]], [[1, 3], [7, 3]]
    plant = Matrix(2, 2, lambda i, k: gains[i][k] * exp(-delays[i][k] * s) / (lags[i][k] * s + 1))
    kp, ti = np.array([0.375, -0.075]), np.array([8.29, 23.6])
    report = verify(plant, diag(*(k * (1 + 1 / (x * s)) for k, x in zip(kp, ti))), sampling=Sampling(0.4))
    x, total, last, commands, outputs = np.zeros((2, 2)), np.zeros(2), np.zeros(2), [], []
    decay = np.exp(-0.2 / np.array(lags))
    for tick in range(500):
        outputs.append(x.sum(axis=1))
        if tick % 2 == 0:
            error = [1, 0] - outputs[-1]
            total, last = total + 0.2 * (error + last), error
            commands.append(kp * (error + total / ti))
        held = [[commands[(tick - 5 * x) // 2][k] if tick >= 5 * x else 0 for k, x in enumerate(row)] for row in delays]
        x = decay * x + (1 - decay) * gains * np.array(held)
    run = response(r=[1, 0])
    found = [[report[run.y[k](tick / 5)] for k in range(2)] for tick in (59, 301)]
    assert found == pytest.approx(np.array(outputs)[[59, 301]], abs=1e-9)
