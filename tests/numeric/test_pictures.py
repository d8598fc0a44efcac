"""Pictures of loops with dead time, sampling, several plants and several channels, and of their margins."""

import io
import math

import numpy as np
import pytest
from matplotlib import pyplot
from sympy import Abs, FiniteSet, Interval, Matrix, Symbol, diag, exp, oo

import tdsl
from tdsl import (
    S,
    Sampling,
    SpecError,
    T,
    bounded,
    during,
    hinf,
    only,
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

pyplot.switch_backend("Agg")
pytestmark = pytest.mark.filterwarnings("error")

K = Symbol("K")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def curve(ax):
    return next(line for line in ax.lines if line.get_zorder() == 3).get_data()


def key(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def labelled(ax, label):
    return next(x for x in (*ax.lines, *ax.patches, *ax.collections) if x.get_label() == label)


def covers(collection, *point):
    return any(path.contains_point(point) for path in collection.get_paths())


def test_dead_time():
    """y = (t - 1)/2 until t = 2, and L = exp(-s)/(2s)."""
    output, gain = verify(exp(-s) / s, 0.5, {"REQ-7": overshoot(y) <= 2}).plot()
    times, values = curve(output)
    assert values[times <= 2] == pytest.approx((times[times <= 2] - 1).clip(0) / 2, abs=1e-5) and 6 < times[-1] < 20
    assert key(output) == ["REQ-7 violated"] and [text.get_text() for text in output.texts] == ["REQ-7"]
    assert labelled(output, "REQ-7 violated").get_xydata()[0] == pytest.approx([4.74008, 1.0405196], rel=1e-4)
    omega, magnitude = curve(gain)
    assert magnitude == pytest.approx(abs(1 / (1 + np.exp(-1j * omega) / (2j * omega))))


def test_the_charts_show_the_margins_and_their_limits():
    limits = [tdsl.phase_margin() >= 45, tdsl.gain_margin() >= 6, hinf(S(s)) <= 2, tdsl.crossover() >= 0.3]
    report = verify(exp(-s) / s, 0.5, limits)
    *_, nyquist, loop = report.plot()
    nichols, phase, rise = report.plot("nichols"), "phase margin 61.4° at ω = 0.5", "gain may rise 9.94 dB"
    assert [ax.get_title() for ax in (nyquist, loop, nichols)] == ["Nyquist chart", "Loop gain", "Nichols chart"]
    assert {phase, rise, "phase margin ≥ 45°", "gain margin ≥ 6 dB", "Ms ≤ 2"} == set(key(nyquist)) == set(key(nichols))
    assert labelled(nyquist, phase).get_xydata()[0] == pytest.approx([-math.sin(0.5), -math.cos(0.5)], abs=1e-4)
    assert labelled(nyquist, rise).get_xydata()[0] == pytest.approx([-1 / math.pi, 0], abs=1e-4)
    assert np.hypot(*(labelled(nyquist, "Ms ≤ 2").get_xy() + [1, 0]).T) == pytest.approx(0.5)
    degrees, decibels = curve(nichols)
    assert degrees == pytest.approx(-90 - np.degrees(0.5 * 10 ** (-decibels / 20)))
    omega, decibels = curve(loop)
    assert decibels == pytest.approx(20 * np.log10(0.5 / omega), abs=1e-9)
    assert labelled(loop, "no crossover here").get_xdata() == pytest.approx([omega[0], 0.3])


def test_an_unstable_loop_has_no_margins_drawn():
    report = verify(exp(-s) / s, 2)
    assert key(report.plot("nyquist")) == ["not stable, so no margins"]
    assert abs(curve(report.plot(y))[1]).max() > 10
    with pytest.raises(SpecError, match='"nyquist", "nichols" or "loop"'):
        report.plot("bode")


def test_a_sampled_loop_shows_its_steps_and_its_ripple():
    report = verify(1 / (s * (s + 1)), (z - 0.3679) / (0.3679 * z + 0.2642), sampling=Sampling(1))
    output, effort, gain = report.plot()
    assert curve(output)[1].max() == pytest.approx(1.364017, rel=1e-3) and curve(gain)[0][-1] == pytest.approx(math.pi)
    times, values = curve(effort)
    assert values[times < 1] == pytest.approx(1 / 0.3679, rel=1e-4) and times[times < 1][-1] > 0.999


def test_a_family_is_a_band_with_its_worst_plant():
    """y = 1 - exp(-Kt)."""
    ax = verify(K / s, 1, tdsl.settling_time(y) <= 5, parameters={K: Interval(1, 2)}).plot(y)
    times, values = curve(ax)
    assert key(ax)[0] == "worst: K = 1" and values == pytest.approx(1 - np.exp(-times))
    band = next(x for x in ax.collections if x.get_label().startswith("range of"))
    assert [covers(band, 1, level) for level in (0.62, 0.64, 0.86, 0.875)] == [False, True, True, False]


def test_named_plants_keep_their_colours_and_their_own_requirements():
    plants = {"empty": 2 / s, "_full": 1 / s}
    output, gain = verify(plants, 1, only("empty", tdsl.settling_time(y) <= 2)).plot()
    assert key(output)[:2] == ["worst: 'empty'", "'_full'"] and key(gain)[0] == "worst: '_full'"
    assert labelled(output, "'_full'").get_color() == labelled(gain, "worst: '_full'").get_color()
    assert [text.get_text() for text in output.texts] == ["only 'empty'"]


def test_an_input_may_differ_among_the_plants():
    ax = verify(1 / s, 1, peak(response(r=K).y) <= 4, parameters={K: FiniteSet(1, 3)}).plot()[0]
    assert (curve(ax)[1][-1], labelled(ax, "K = 1").get_ydata()[-1]) == pytest.approx((3, 1), rel=0.01)


def test_channels_are_a_grid():
    plant = Matrix([[1 / s, 1 / (s + 1)], [0, 1 / s]])
    left, right = response(r=[1, 0], name="left"), response(r=[0, 1], name="right")
    report = verify(plant, diag(1, 2), [peak(left.y[0]) <= 2, peak(right.y[0]) <= 1, tdsl.phase_margin(at=u[1]) >= 30])
    axes = report.plot()
    titles = ["left.y[0](t)", "right.y[0](t)", "left.y[1](t)", "right.y[1](t)", "S", "Nyquist chart at u[1]"]
    assert [ax.get_title() for ax in axes] == titles and axes[0].get_gridspec().get_geometry() == (3, 2)
    times, values = curve(axes[3])
    assert values == pytest.approx(1 - np.exp(-2 * times), abs=1e-5)
    omega, largest = curve(axes[4])
    at = [np.array([[1 + 1 / x, 2 / (x + 1)], [0, 1 + 2 / x]]) for x in 1j * omega]
    assert largest == pytest.approx(np.linalg.svd(np.linalg.inv(at), compute_uv=False)[:, 0])
    assert [len(report.plot(x)) for x in (y, left.u, "nyquist")] == [4, 2, 2]
    assert report.plot(T(s)[1, 1]).get_title() == "T[1, 1]"


def test_bands_integrals_and_bounded_inputs():
    """Noise of at most 0.1 moves y by at most 0.1."""
    noisy = response(r=1, n=bounded(0.1))
    limits = [during(3, oo, Abs(noisy.e(t)) <= 0.25), tdsl.total_variation(u) <= 3, hinf(T(s), band=(2, 5)) <= 0.5]
    error, effort, _, gain = verify(1 / s, 1, limits).plot()
    assert [ax.get_title() for ax in (error, effort, gain)] == ["e(t)", "u(t)", "T"]
    assert [any(covers(zone, 4, x) for zone in error.collections) for x in (0.16, 0.14, -0.16)] == [True, False, True]
    assert [covers(gain.collections[0], omega, 0.6) for omega in (1.9, 2.1, 4.9, 5.1)] == [False, True, True, False]


def test_names_stay_text():
    name = r"$\oops{$"
    run = response(r=1, name=name)
    limits = {name: [peak(run.y) <= 0.5, peak(run.u) <= 1000, hinf(S(s)) <= 2, tdsl.phase_margin() >= 30]}
    axes = verify({name: 1 / s, "b": 2 / s}, 1, limits).plot()
    axes[0].figure.savefig(io.BytesIO())  # mathtext would fail on \oops
    assert r"\$\oops{\$ violated later" in key(axes[0])


def test_a_gain_is_titled_by_its_system():
    bounds = [tdsl.hinf(S(s) + 2 * T(s), band=(0, 2)) <= 3, tdsl.disk_margin() >= 0.5]
    titles = [ax.get_title() for ax in tdsl.verify(1 / (s + 1), 2, bounds).plot()]
    assert titles[-2:] == ["S + 2*T", "S - 1/2, for disk_margin()"]
