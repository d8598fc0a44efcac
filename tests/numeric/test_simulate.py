"""`report.simulate` on every kind of loop, against formulas and plain stepping."""

import math

import numpy as np
import pytest
from scipy import linalg, signal
from sympy import DiracDelta, Heaviside, Matrix, Piecewise, Rational, Symbol, diag, exp, oo, sin

from tdsl import Sampling, SpecError, peak, response, s, s_curve, t, through, u, verify, y, z

pytestmark = pytest.mark.filterwarnings("error")

TIMES = np.linspace(0, 12, 97)


def delayed_integrator(gain, times):
    """y' = gain·(1 - y(t - 1)) from t = 1, by the method of steps."""
    return sum(-((-gain * (times - k).clip(0)) ** k) / math.factorial(k) for k in range(1, math.ceil(times.max()) + 1))


@pytest.mark.parametrize("gain", [0.5, 1.5, 3, -0.4])
def test_dead_time_stable_or_not(gain):
    times, values = verify(exp(-s) / s, gain).simulate(y, TIMES)
    expected = delayed_integrator(gain, TIMES)
    assert np.array_equal(times, TIMES) and values == pytest.approx(expected, abs=1e-8 * abs(expected).max())
    assert not values[TIMES < 1].any()


@pytest.mark.parametrize("gain", [0.7, -0.5, 1, 1.3])
def test_jumps_round_a_pure_delay(gain):
    expected = gain * (1 - (-gain) ** (np.floor(TIMES) + 1)) / (1 + gain)
    assert verify(exp(-s), gain).simulate(u, TIMES)[1] == pytest.approx(expected, abs=1e-7)


def test_impulses_are_left_out():
    """u = δ/2 - δ(t - 1)/4 + ..., and y = exp(1 - t)/2 until t = 2."""
    times = np.array([0.5, 1, 1.5, 1.99])
    values = verify(exp(-s) / (s + 1), s / 2).simulate(u, times)[1]
    assert values == pytest.approx(np.exp(1 - times) / 4 * (times >= 1), abs=1e-5)


def test_inputs_in_pieces_and_filters_with_delays():
    report = verify(exp(-s) / s, 0.5)
    pulse = response(r=Heaviside(t - 0.3) - Heaviside(t - 2.5)).y
    expected = delayed_integrator(0.5, TIMES - 0.3) - delayed_integrator(0.5, TIMES - 2.5)
    assert report.simulate(pulse, TIMES)[1] == pytest.approx(expected, abs=1e-8)
    echoed = verify(1 / (s + 1), 1).simulate(through(exp(-s) / (2 * s + exp(-s)), response(r=1).r), TIMES)[1]
    assert echoed == pytest.approx(delayed_integrator(0.5, TIMES), abs=1e-8)
    assert report.simulate(y(t) - y(oo) / 2, TIMES)[1] == pytest.approx(delayed_integrator(0.5, TIMES) - 0.5, abs=1e-8)


@pytest.mark.parametrize("shape", [s_curve(1, 0.01), Piecewise((t, t < 2), (2, True)), sin(7 * t), t**2, exp(t / 2)])
def test_a_channel_alone_is_the_rational_loop(shape):
    plant = 1 / (s**2 + s / 10 + 9)
    expected = verify(plant, 1 + 2 / s).simulate(response(r=shape).y, TIMES)[1]
    found = verify(diag(plant, 1 / s), diag(1 + 2 / s, 1)).simulate(response(r=[shape, 0]).y, TIMES)[1]
    assert found == pytest.approx(np.array([expected, 0 * expected]), abs=1e-8 * abs(expected).max())


@pytest.mark.parametrize("sampling", [None, Sampling(0.01)])
def test_an_unstable_filter_grows_only_if_the_loop_does_not_cancel_it(sampling):
    report, run = verify(exp(-s / 20) / (s - 5), 10, sampling=sampling), response(d=1)
    state = report.simulate(through(exp(-s / 20) / (s - 5), run.u + run.d), TIMES)[1]
    assert state == pytest.approx(report.simulate(run.y, TIMES)[1], abs=1e-8)
    alone = report.simulate(through(exp(-s / 20) / (s - 5), run.u), TIMES)[1]
    assert alone[1:] == pytest.approx(state[1:] - np.expm1(5 * (TIMES[1:] - 0.05)) / 5, rel=1e-6)


def test_coupled_channels_against_scipy():
    a, b, gain = np.array([[-1, 2], [-2, 0.5]]), np.array([[1, 0.5], [0, 1]]), np.array([[1, 0.25], [0.5, 2]])
    plant = (s * Matrix.eye(2) - Matrix(a).applyfunc(Rational)).inv() * Matrix(b).applyfunc(Rational)
    expected = signal.lsim((a - b @ gain, b @ gain, np.eye(2), np.zeros((2, 2))), np.tile([0, 1.0], (97, 1)), TIMES)[1]
    assert verify(plant, Matrix(gain)).simulate(response(r=[0, 1]).y, TIMES)[1] == pytest.approx(expected.T, abs=1e-9)


@pytest.mark.parametrize(("gain", "lag"), [(0.5, 0), (0.3, 3), (0.05, 205), (9, 3)])
def test_between_samples_against_stepping(gain, lag):
    """The plant is 1/(s(s + 1)), `lag` ticks late, with five ticks to a sample and a delay of two ticks."""
    tick, state, commands, outputs = 0.05, np.zeros(2), [], []
    flow = linalg.expm(np.array([[0, 1, 0], [0, -1, 1], [0, 0, 0]]) * tick)
    for k in range(600):
        commands += [gain * (math.sin(k * tick) - state[0])] * 5 if k % 5 == 0 else []
        outputs.append((state[0], commands[k - 2] if k >= 2 else 0))
        state = (flow @ [*state, (commands[k - 2 - lag] if k >= 2 + lag else 0) + (k >= 33 + lag)])[:2]
    report = verify(exp(-lag * s / 20) / (s * (s + 1)), gain, sampling=Sampling(0.25, 0.4))
    run = response(r=sin(t), d=Heaviside(t - 1.65))
    for which, expected in zip((run.y, run.u), np.array(outputs).T):
        assert report.simulate(which, tick * np.arange(600))[1] == pytest.approx(
            expected, abs=1e-8 * abs(expected).max()
        )


def test_a_short_smooth_move_in_a_slow_sampled_loop():
    """Once the move is over, and to first order in its length, it is a step at its middle."""
    report, times = verify(1 / (100 * s), 1, sampling=Sampling(0.001)), np.array([1, 50, 400])
    assert report.simulate(response(r=s_curve(1, 0.01)).e, times)[1] == pytest.approx(
        (1 - 1e-5) ** (1000 * times - 5.5), abs=1e-8
    )


def test_a_discrete_plant_is_held():
    report = verify(0.2 / (z**3 * (z - 0.8)), 0.2 * z / (z - 1), sampling=Sampling(0.5))
    expected = signal.lfilter([0, 0, 0, 0, 0.04], [1, -1.8, 0.8, 0, 0.04], np.ones(25))
    assert report.simulate(y, TIMES)[1] == pytest.approx(expected[(TIMES * 2).astype(int)], abs=1e-9)


def test_a_load_enters_a_discrete_plant_after_the_delay():
    report, run = verify(0.2 / (z - 0.8), 0.5, sampling=Sampling(0.5, 2)), response(d=1)
    output, held = signal.lfilter([0, 0.2], [1, -0.8, 0, 0.1], np.ones(25)), (TIMES * 2).astype(int)
    assert report.simulate(run.y, TIMES)[1] == pytest.approx(output[held], abs=1e-9)
    assert report.simulate(run.u, TIMES)[1] == pytest.approx(np.append([0, 0], -0.5 * output)[held], abs=1e-9)
    area = 0.5 * np.append(0, output.cumsum())
    assert report.simulate(through(1 / s, run.y), TIMES)[1] == pytest.approx(area[held], abs=1e-8)


def test_round_off_in_a_smooth_move_is_not_taken_for_detail():
    report = verify(1 / ((s + 0.1) * (2.2 * s + 1)), Rational(1, 3), sampling=Sampling(0.03))
    run = response(d=s_curve(1, Rational(26, 17)))
    times, values = report.simulate(run.y)
    assert np.interp(3, times, values) == pytest.approx(report[run.y(3)], rel=1e-4)


@pytest.mark.parametrize("sampling", [None, Sampling(0.1, 0.5), Sampling(1e-9)])
@pytest.mark.parametrize("delay", [0, 0.001, 1])
def test_the_default_times_run_until_it_has_settled(sampling, delay):
    times, values = verify(exp(-delay * s) / (s + 1), 0.3 + 0.4 / s, sampling=sampling).simulate(y)
    assert times[0] == 0 and (np.diff(times) > 0).all() and 500 < len(times) < 5000 and times[-1] < 100
    assert values[-1] == pytest.approx(1, abs=2e-4) and abs(np.diff(values)).max() < 0.02


def test_times_in_any_order_and_shape():
    report = verify(exp(-s) / s, 0.5)
    assert report.simulate(y, [[3, -1], [2, 1e6]])[1] == pytest.approx(np.array([[0.875, 0], [0.5, 1]]))
    assert report.simulate(u, 0)[1] == pytest.approx([0.5]) and report.simulate(y, [])[1].shape == (0,)


def test_refusals():
    report = verify(1 / (s + 1), 1)
    for arguments, message in [
        ((peak(y),), "does not vary with t"),
        (([y, u],), "is not one signal"),
        ((y, [0, math.nan]), "finite real numbers"),
        ((y, "soon"), "finite real numbers"),
        ((y, [1j]), "finite real numbers"),
        ((Symbol("k") * y,), "k"),
    ]:
        with pytest.raises(SpecError, match=message):
            report.simulate(*arguments)
    with pytest.raises(SpecError, match=r"report\.at"):
        verify({"a": 1 / s, "b": 2 / s}, 1).simulate(y)
    with pytest.raises(SpecError, match="derivative of an impulse"):
        verify(exp(-s) / s, 0.5).simulate(u.diff(t, 2), [1])
    with pytest.raises(SpecError, match="ill-posed"):
        verify(1, -1).simulate(y)


@pytest.mark.parametrize("plant", [1 / (s + 1), (s + 2) / (s + 1) * exp(-s / 4)], ids=str)
@pytest.mark.parametrize("order", [1, 2])
def test_the_rates_of_a_sampled_loop_are_those_that_are_proved(plant, order):
    report, times = verify(plant, 0.3 + 0.4 / s, sampling=Sampling(0.1, 0.5)), [0.13, 1.27, 3.27]
    rate = response(r=s_curve(1, 2)).e.diff(t, order)
    assert report.simulate(rate, times)[1] == pytest.approx([report[rate(x)] for x in times], abs=1e-6)


def test_an_impulse_between_the_samples_is_never_read():
    report = verify(1 / (s + 1), 1, sampling=Sampling(0.1))
    assert not report.simulate(response(r=DiracDelta(t - 0.55)).u)[1].any()
