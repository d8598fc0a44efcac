"""The words for real loops, against closed forms and against NumPy, SciPy and python-control."""

import math
import pickle

import control
import numpy as np
import pytest
from scipy.integrate import quad
from sympy import Abs, Eq, I, Integral, Matrix, Max, Min, Symbol, cos, diag, exp, eye, lambdify, log, oo, sin, sqrt

from tdsl import (
    CS,
    PS,
    Problem,
    S,
    S_in,
    SpecError,
    T,
    T_in,
    between,
    bounded,
    crossover,
    damping,
    decay_rate,
    delay_margin,
    disk_margin,
    during,
    e,
    gain_margin,
    h2,
    hinf,
    iae,
    ise,
    itae,
    only,
    peak,
    phase_margin,
    r,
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
)
from tdsl.language.statement import state

k = Symbol("k")
LAG = 1 / (s + 1)
PLANT = Matrix([[LAG, 1 / (s + 2)], [-1 / (s + 4), 2 / (s + 3)]])
CONTROLLER = Matrix([[2 + 1 / s, -LAG], [0, 1 + 3 / s]])
WEIGHT = Matrix([[LAG, 2], [0, 1 / (s + 5)]])


def integrator(constraints=(), **options):
    """The loop in which y = 1 - exp(-t), u = e = exp(-t), and a load gives y the impulse response exp(-t)."""
    return verify(1 / s, 1, constraints, **options)


def holds(report):
    return [{"proved": True, "violated": False}[check.verdict] for check in report.checks]


def test_integrals_and_travel():
    report = verify(1 / s, 2)
    assert [report[x] for x in (iae(e), itae(e), ise(e), total_variation(u))] == pytest.approx([0.5, 0.25, 0.25, 4])


@pytest.mark.parametrize(
    "weight",
    [t**2, (t - 1) ** 2, 3 - t, t - 3, exp(-t) - exp(-3 * t), 1 + cos(t), t * sin(t) ** 2, Min(t, 1), Abs(t - 1)],
    ids=str,
)
def test_a_weight_of_one_sign(weight):
    for power in (1, 2):
        exact, _ = quad(lambdify(t, weight * exp(-power * t)), 0, 3, points=[1])
        assert integrator()[Integral(weight * Abs(e(t)) ** power, (t, 0, 3))] == pytest.approx(exact)


@pytest.mark.parametrize("weight", [2.999 - t, sin(t), 0.999 + cos(t), exp(-t) - 1.001 * exp(-3 * t)], ids=str)
def test_a_weight_that_changes_sign(weight):
    with pytest.raises(SpecError, match="cannot be shown to keep one sign"):
        integrator(Integral(weight * Abs(e(t)), (t, 0, 4)) <= 9)


def test_margins_and_poles():
    report, loop = verify(LAG**3, 2), control.tf(2, [1, 3, 3, 1])
    gain, phase, _, frequency = control.margin(loop)
    poles, w = control.feedback(loop).poles(), np.linspace(0, 5, 200_001)
    expected = {
        phase_margin(): phase,
        gain_margin(): 20 * math.log10(gain),
        crossover(): frequency,
        delay_margin(): math.radians(phase) / frequency,
        disk_margin(): 1 / max(abs(1 / (1 + loop(1j * w)) - 0.5)),
        damping(): min(-poles.real / abs(poles)),
        decay_rate(): min(-poles.real),
    }
    assert {word: report[word] for word in expected} == pytest.approx(expected)
    assert verify(1 / (s - 1), 3)[gain_margin()] == pytest.approx(20 * math.log10(3))


def test_a_bound_holds_for_every_crossover():
    """|L| is 1 where ω⁴ - 1.99 ω² + 0.75 is 0, which is at 0.7107 and 1.2185."""
    c = crossover()
    true = [c <= 1.22, c >= 0.71, between(0.71, c, 1.22), Abs(c - 1) <= 0.29, 1 / c <= 1.41, log(c) <= 0.2]
    false = [c <= 1.21, c >= 0.72, Abs(c - 1) <= 0.28, Abs(c - 0.9) <= 0.3, 1 / c <= 1.4, -2 * c <= -1.43]
    assert holds(verify(1 / (s**2 + s / 10 + 1), 0.5, true + false)) == [True] * 6 + [False] * 6
    assert holds(verify(LAG, 0.5, [c <= 9, c >= 0.1])) == [False, False]
    for unclear in (Abs(c - 1) >= 0.2, 1 / (c - 1) <= 9, c - c**2 <= 1):
        with pytest.raises(SpecError, match="several crossovers"):
            integrator(unclear)


def test_gains_on_a_band_and_at_a_frequency():
    report, at_2 = integrator(), 2j / (2j + 1)
    assert report[hinf(S(s), band=(1, 2))] == report[Abs(S(2j))] == report[Abs(S(-2 * I))] == pytest.approx(abs(at_2))
    assert report[hinf(T(s), band=(2, oo))] == report[Abs(1 - S(2 * I))] == pytest.approx(abs(1 - at_2))
    assert report[Abs((2 + I) * S(2 * I) + T(2 * I))] == pytest.approx(abs((2 + 1j) * at_2 + 1 - at_2))
    assert report[Abs(T(2 * I) / S(2 * I))] == pytest.approx(0.5)
    assert report[hinf(exp(-s) - T(s), band=(2, 2))] == pytest.approx(abs(np.exp(-2j) - 1 + at_2))


def test_bounded_inputs():
    run, filtered = response(r=1, d=bounded(2)), response(d=bounded(2) / (s + 4))
    report = integrator()
    assert [report[peak(x)] for x in (run.y, run.e, filtered.y, run.d)] == pytest.approx([3, 3, 0.5, 2])
    # Within a run the input is one, and y = -u under it. Two runs have an input each.
    assert report[peak(filtered.y + filtered.u)] == 0
    assert report[peak(filtered.y - run.y)] == pytest.approx(3.5)
    late = 2 + math.exp(-1)
    bounds = [during(1, oo, Abs(run.e(t)) <= late + x) for x in (1e-9, -1e-9)] + [
        run.y(t) >= x for x in (-2.001, -1.999)
    ]
    assert holds(integrator(bounds)) == [True, False, True, False]
    for quantity in (iae(run.y), run.y(1), run.y(oo), rise_time(run.y)):
        with pytest.raises(SpecError, match="has no one value.*bound its peak"):
            integrator(quantity <= 9)


def test_an_s_curve():
    move, report = response(r=s_curve(2, 0.3, start=1)), integrator()
    assert [report[move.r(x)] for x in (1, 1.15, 1.3, oo)] == [0, 1, 2, 2]
    rates = [report[peak(move.r.diff(t, n))] for n in (1, 2, 3, 4)]
    assert rates == pytest.approx([2 * 1.875 / 0.3, 2 * 10 / math.sqrt(3) / 0.3**2, 2 * 60 / 0.3**3, math.inf])
    assert integrator(Eq(move.r(t), s_curve(2, k, start=1)), parameters={k: 0.3})


def test_delays_in_filters_and_inputs():
    report = integrator()
    late = [through(exp(-2 * s), y), response(r=exp(-2 * s) / s).y, through(exp(-s) * LAG, through(exp(-s), r))]
    assert [report[x(time)] for x in late for time in (2, 3)] == pytest.approx([0, 1 - math.exp(-1)] * 3)
    assert report[through(1 / (1 - exp(-s) / 2), r)(2.5)] == pytest.approx(1.75)


def test_comparisons_that_are_not_convex():
    true = [rise_time(y) >= 2, peak(u) * iae(e) / ise(e) <= 2.001, sqrt(ise(e)) >= 0.7, 2 ** iae(e) >= 1.99]
    true += [Eq(peak(y), 1), y(t) <= 2.001 * ise(e), Max(peak(y), 3) >= 2]
    false = [rise_time(y) >= 2.2, Eq(peak(y), 1.1), y(t) <= 1.999 * ise(e), 1 / e(oo) >= 5]
    assert holds(integrator(true + false)) == [True] * len(true) + [False] * len(false)


def test_a_tuned_symbol_scales_a_signal_or_an_input():
    """Each bound comes to k <= 3."""
    for bound in (k * y(t) <= 3, response(r=k).y(t) <= 3, peak(response(d=bounded(k**2)).y) <= 3, y(t) <= 3 / k):
        assert Problem(1 / s, bound, controller=k, maximize=k).solve()[k] == pytest.approx(3, rel=2e-3)


def test_matrices_of_maps():
    report, w = verify(PLANT, CONTROLLER), 1.5
    p, c, weight = (np.array(x.subs(s, w * I), complex) for x in (PLANT, CONTROLLER, WEIGHT))
    outer, inner = np.linalg.inv(np.eye(2) + p @ c), np.linalg.inv(np.eye(2) + c @ p)
    expected = [
        *((S(s), outer), (T(s), p @ c @ outer), (CS(s), c @ outer), (PS(s), p @ inner)),
        *((S_in(s), inner), (T_in(s), c @ p @ inner), (S_in[0, 1], inner[:1, 1:]), (T(s)[-1, 0], -outer[1:, :1])),
        *((WEIGHT * S(s), weight @ outer), (S(s) * WEIGHT, outer @ weight)),
        *((WEIGHT * S * WEIGHT, weight @ outer @ weight), (np.ones((1, 2)) @ S(s), np.ones((1, 2)) @ outer)),
        *((S(s) - 0.5, outer - np.eye(2) / 2), (diag(1, 2) - S(s), np.diag([1, 2]) - outer)),
        (Matrix([S(s), 2 * CS(s)]), np.vstack([outer, 2 * c @ outer])),
    ]  # fmt: skip
    for system, value in expected:
        assert report[hinf(system, band=(w, w))] == pytest.approx(np.linalg.norm(value, 2)), system
    squares = [report[h2(PS[i, j])] ** 2 for i in (0, 1) for j in (0, 1)]
    assert report[h2(PS)] == pytest.approx(math.sqrt(sum(squares)))


def test_signals_and_margins_of_several_channels():
    report = verify(PLANT, CONTROLLER)
    run = response(r=[2, 3], d=np.array([1, 0]), w=[([1], [1, 1]), 0])
    assert [report[x(oo)] for x in (y[0], y[1], run.y[0], run.y[-1], (run.r - run.y)[1])] == [1, 0, 2, 3, 0]
    assert [report[run.u[i](oo)] for i in (0, 1)] == pytest.approx(
        list(PLANT.subs(s, 0).solve(Matrix([2, 3])) - Matrix([1, 0]))
    )
    for at, loop in ((u, CONTROLLER * PLANT), (y, PLANT * CONTROLLER)):
        alone = [loop[i, i] - loop[i, 1 - i] * loop[1 - i, i] / (1 + loop[1 - i, 1 - i]) for i in (0, 1)]
        margins = [verify(x.cancel(), 1)[phase_margin()] for x in alone]
        assert [report[phase_margin(at=x)] for x in (at[0], at[1], at)] == pytest.approx([*margins, min(margins)])
    assert report[phase_margin()] == report[phase_margin(at=u)] and y(t)[1] == y[1](t)


def test_a_list_of_channels_and_a_pair_of_lists():
    for ratio in (([1], [1, 2]), [1, [1, 2]], (1, s + 2), (np.poly1d([1]), np.poly1d([1, 2])), ([[1]], [[1, 2]])):
        assert response(d=ratio) == response(d=1 / (s + 2))
    for channels in ((1, 2), np.array([1, 2]), np.array([[1], [2]]), Matrix([1, 2])):
        assert response(d=channels) == response(d=[1, 2])


def test_the_disk_margin_of_all_inputs_at_once():
    """Each loop of the spinning satellite is 1/s by itself, and together they bear a tenth of that."""
    satellite = Matrix([[s - 100, 10 * (s + 1)], [-10 * (s + 1), s - 100]]) / (s**2 + 100)
    bounds = [disk_margin() >= 1.99, disk_margin(together=True) >= 0.099, disk_margin(together=True) >= 0.101]
    assert holds(verify(satellite, eye(2), bounds)) == [True, True, False]


@pytest.mark.parametrize(
    ("constraint", "message"),
    [
        (y(t) <= 1, r"y has 2 channels, since the plant is 2 × 2 .* y\[0\]"),
        (u[2](t) <= 1, r"the index of u\[2\] is out of range, since the plant is 2 × 2"),
        (hinf(S[0, 2]) <= 1, "out of range"),
        (response(d=1).y[0](t) <= 1, r"the input d has 1 entry, and the plant is 2 × 2 .* d=\[1, 0\]"),
        (response(r=2).y[0](t) <= 1, "the input r has 1 entry"),
        (response(r=[1, 0, 0]).y[0](t) <= 1, "the input r has 3 entries"),
        (hinf(Matrix([[1, 2, 3]]) * S(s)) <= 1, "are 1 × 3, 2 × 2, which do not fit"),
        (hinf(S(s) + T[0, 0]) <= 1, "do not fit"),
        (hinf(WEIGHT * (S(s) + T(s))) <= 1, "multiply each map by the Matrix first"),
        (Abs(S(I)) <= 1, r"S\(I\) is a matrix"),
        (phase_margin(at=e[0]) >= 1, "cannot be broken at"),
        (only("full", y[0](t) <= 1), "only picks some plants of a set|no plant|named"),
    ],
)
def test_shapes_that_do_not_fit(constraint, message):
    with pytest.raises(SpecError, match=message):
        verify(PLANT, CONTROLLER, constraint)


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda: y[0][0], "one channel already"),
        (lambda: y[0.5], "the number of one channel"),
        (lambda: S[0], "one row and column"),
        (lambda: through(PLANT, y), "is a matrix"),
        (lambda: bounded(-1), "a finite number from 0 up"),
        (lambda: s_curve(1, 0), "a positive time"),
        (lambda: s_curve(t, 1), "give a number"),
        (lambda: hinf(S, band=3), "two frequencies"),
        (lambda: integrator(hinf(S, band=(2, 1)) <= 1), "0 <= low <= high"),
        (lambda: integrator(y(t) <= bounded(1)), "is an input: put it in a run"),
        (lambda: integrator(peak(response(d=bounded(1) * sin(t)).y) <= 1), "scaled or filtered, and no more"),
        (lambda: integrator(peak(response(d=bounded(1) + bounded(1) * LAG).y) <= 1), "one input or two"),
        (lambda: response(d=1, name=3), "cannot name a run"),
        (lambda: integrator([peak(response(d=x, name="load").y) <= 9 for x in (1, 2)]), "both named 'load'"),
        (lambda: integrator({1: y(t) <= 1}), "cannot name a requirement"),
        (lambda: integrator({"REQ-1": []}), "REQ-1 holds no constraint"),
        (lambda: integrator({"REQ-1": y(t) <= k}), r"the requirement REQ-1, y\(t\) <= k: the symbol k has no value"),
        (lambda: only(3, y(t) <= 1), "picks no plants"),
    ],
)
def test_wrong_use(write, message):
    with pytest.raises(SpecError, match=message):
        write()


def test_names():
    move = response(r=s_curve(1, 2), name="move")
    given = [{"A": move.y(t) <= 1, "B": [u(t) <= 1, {"1": e(t) >= 0}]}, y(t) >= 0, during(0, 1, {"C": y(t) <= 1})]
    checks = integrator(given).checks
    assert [check.name for check in checks] == ["A", "B", "B/1", None, "C"]
    assert str(checks[0].source) == "move.y(t) <= 1"


def test_all_that_is_read_pickles():
    run = response(r=[s_curve(1, 2), 1 / s], d=[bounded(1), 0], name="move")
    given = {"A": [Abs(run.e[0](t)) <= 2, hinf(WEIGHT * S(s), band=(0, 1)) <= 9, disk_margin(together=True) >= 0.1]}
    for value in (state(PLANT, CONTROLLER, given).spec(), only({k: 2, "plant": "full"}, y(t) <= 1), run, S[0, 1]):
        assert pickle.loads(pickle.dumps(value)) == value
