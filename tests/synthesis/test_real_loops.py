"""Areas, weights, bands, margins, dead time and sampling with given poles, against plain simulations."""

import cvxpy
import numpy as np
import pytest
import sympy
from modal import gain, inverse, step, transfer
from scipy import signal
from sympy import Abs, Eq, FiniteSet, I, Integral, Matrix, Symbol, exp, log, oo, sqrt

from tdsl import (
    CS,
    Infeasible,
    LimitExceeded,
    Problem,
    RealPoles,
    S,
    Sampling,
    Segments,
    SpecError,
    T,
    Undecided,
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
    hinf,
    iae,
    itae,
    lifted,
    overshoot,
    peak,
    phase_margin,
    response,
    s,
    settling_time,
    t,
    total_variation,
    u,
    verify,
    y,
)  # fmt: skip

g = Symbol("g")
PLANT, POLES, ONE = 1 / (s + 1) ** 2, [-1, -2 + 2j, -3, -4, -5], Eq(y(oo), 1)
TIMES = np.linspace(0, 25, 5001)
TRAPEZOID = np.gradient(TIMES) * np.r_[0.5, np.ones(len(TIMES) - 2), 0.5]


def affine_responses(name):
    """A map's step response for three members of the family with an integrator, which span it."""
    program, columns = Problem(PLANT, ONE, poles=POLES).compile(), []
    q0, q1, q2 = program.youla.coefficients
    (fixed,) = program.equalities
    for values in ({q1: 0, q2: 0}, {q1: 10, q2: 0}, {q1: 0, q2: 10}):
        controller = program.controller_at(program.youla.q.subs(q0, fixed.rhs).subs(values))
        maps = {"e": 1, "u": controller, "load": PLANT}
        columns.append(inverse(maps[name] / (1 + PLANT * controller) / s, TIMES))
    return columns[0], np.column_stack(columns[1:]) - columns[0][:, None]


def travel(x):
    return cvxpy.abs(x[0]) + cvxpy.norm1(cvxpy.diff(x))


@pytest.mark.parametrize(
    ("objective", "name", "oracle"),
    [
        (iae(e), "e", lambda x: TRAPEZOID @ cvxpy.abs(x)),
        (itae(e), "e", lambda x: TRAPEZOID * TIMES @ cvxpy.abs(x)),
        (Integral(exp(-t) * Abs(u(t)), (t, 0, oo)), "u", lambda x: TRAPEZOID * np.exp(-TIMES) @ cvxpy.abs(x)),
        (Integral(t**2 * e(t) ** 2, (t, 0, oo)), "e", lambda x: TRAPEZOID * TIMES**2 @ cvxpy.square(x)),
        (total_variation(u), "u", travel),
        (peak(response(d=bounded(2)).y), "load", lambda x: 2 * travel(x)),
    ],
    ids=["iae", "itae", "fading weight", "weighted energy", "total variation", "bounded input"],
)
def test_an_integral_reaches_the_optimum_of_a_dense_program(objective, name, oracle):
    design, q = Problem(PLANT, [ONE, peak(u) <= 8], poles=POLES, minimize=objective).solve(), cvxpy.Variable(2)
    (base, slopes), (effort, efforts) = affine_responses(name), affine_responses("u")
    dense = cvxpy.Problem(cvxpy.Minimize(oracle(base + slopes @ q)), [cvxpy.abs(effort + efforts @ q)[:600] <= 8])
    assert design.objective == pytest.approx(dense.solve(solver="CLARABEL"), rel=5e-4)
    assert 0 <= design.objective - design.lower_bound <= 1e-4 * design.objective


@pytest.mark.parametrize("method", [Segments(), RealPoles()], ids=str)
def test_an_area_is_open_to_inspection(method):
    problem = Problem(PLANT, [ONE, peak(u) <= 8], poles=[-1, -2, -3, -4, -5, -6], minimize=iae(e))
    design, program = problem.solve(method), problem.compile(method)
    assert design.objective <= program.to_cvxpy()[0].solve(solver="CLARABEL") <= 1.02 * design.objective
    assert design.program.to_cvxpy()[0].solve(solver="CLARABEL") == pytest.approx(design.objective, rel=1e-3)
    assert "iae(" in str(program).partition("conditions")[2]
    own = [each for each in design.sos if each.source == iae(e)]
    for certificate in own[:6]:
        rebuilt = sum(x * gram.polynomial for x, gram in zip(certificate.multipliers, certificate.grams))
        assert abs((rebuilt - certificate.polynomial).subs(lifted.x, 0.3)) < 1e-6
    assert own


@pytest.mark.parametrize("quantity", [iae(e), itae(e), total_variation(u), hinf(S(s), band=(0.2, 1))], ids=str)
def test_a_bound_just_below_the_least_is_infeasible(quantity):
    limits = [ONE, peak(u) <= 8, y(1) >= 0.6]
    least = Problem(PLANT, limits, poles=POLES, minimize=quantity).solve().objective
    assert Problem(PLANT, [*limits, quantity <= 1.001 * least], poles=POLES).solve().report
    with pytest.raises(Infeasible) as caught:
        Problem(PLANT, [*limits, (bound := quantity <= 0.98 * least)], poles=POLES).solve()
    assert caught.value.nearest[bound] == pytest.approx(least, rel=2e-4)


def test_an_area_that_cannot_be_finite_forces_an_integrator():
    design = Problem(PLANT, iae(e) <= 2, poles=POLES).solve()
    assert sympy.denom(design.controller).subs(s, 0) == 0
    with pytest.raises(LimitExceeded, match="damp the poles"):
        Problem(PLANT, iae(e) <= 2, poles=[-0.001 + 1j, -1, -2, -3]).solve()


def test_a_bounded_input_adds_to_a_bound_in_time():
    run = response(r=1, n=bounded(0.01))
    design = Problem(PLANT, [ONE, during(3, oo, Abs(run.e(t)) <= g)], poles=POLES, minimize=g).solve()
    worst = np.abs(np.diff(step(PLANT, design, "yn", TIMES))).sum()
    error = np.abs(1 - step(PLANT, design, "yr", TIMES))[TIMES >= 3].max()
    assert design.objective == pytest.approx(error + 0.01 * worst, rel=1e-3)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize(
    ("quantity", "weight", "band"),
    [
        (hinf(S(s), band=(0.5, 1.5)), 1, (0.5, 1.5)),
        (hinf(S(s), band=(2, oo)), 1, (2, 1e4)),
        (Abs(S(2 * I)), 1, (2, 2)),
        (hinf(S(s) / s**2, band=(0.5, 1)), 1 / s**2, (0.5, 1)),
    ],
    ids=str,
)
def test_a_band(quantity, weight, band):
    problem = Problem(PLANT, [ONE, hinf(CS(s)) <= 9, hinf(T(s)) <= 1.2, y(1) >= 0.6], poles=POLES, minimize=quantity)
    design = problem.solve()
    reached = gain(weight * transfer(PLANT, design, "yw"), np.geomspace(*band, 5001)).max()
    assert design.objective == pytest.approx(reached, rel=1e-5)
    assert design.program.to_cvxpy()[0].solve(solver="CLARABEL") == pytest.approx(reached, rel=2e-3)


def loop_gain(plant, design, frequencies):
    return sympy.lambdify(s, plant * design.controller)(1j * frequencies)


def test_margins_are_met():
    plant, frequencies = 1 / (s + 1) ** 3, np.geomspace(0.01, 100, 40001)
    limits = [ONE, phase_margin() >= 62, gain_margin() >= 10, delay_margin() >= 0.8, between(0.5, crossover(), 1)]
    design = Problem(plant, limits, poles=[-1, -1.1, -1.2, -1.5 + 1j, -2, -3, -5], minimize=iae(e)).solve()
    loop = loop_gain(plant, design, frequencies)
    (at,) = np.flatnonzero(np.diff(abs(loop) > 1))
    assert 0.5 <= frequencies[at] <= 1 and np.angle(-loop[at], deg=True) >= 61.99
    assert np.angle(-loop[at]) / frequencies[at] >= 0.7999
    assert -loop.real[np.flatnonzero(np.diff(loop.imag > 0))].min() <= 10**-0.5
    assert design.lower_bound is None or design.lower_bound <= design.objective


@pytest.mark.parametrize("margin", [phase_margin(), gain_margin(), delay_margin(), disk_margin()], ids=str)
def test_a_margin_is_maximised(margin):
    problem = {"plant": 1 / (s + 1) ** 3, "constraints": [ONE, settling_time(y) <= 6], "poles": [-1, *POLES, -6]}
    best = Problem(**problem, maximize=margin).solve()
    assert best.objective == pytest.approx(best[margin], rel=1e-9)
    assert best.objective >= Problem(**problem, minimize=iae(e)).solve()[margin]


def test_a_missed_margin_proves_nothing_but_a_missed_disk_does():
    plant = 1 / ((s - 1) * (s + 2))
    with pytest.raises(Undecided, match="asks for more"):
        Problem(plant, [ONE, phase_margin() >= 89], poles=POLES).solve()
    with pytest.raises(Infeasible):
        Problem(plant, [ONE, disk_margin() >= 1.9], poles=POLES).solve()
    with pytest.raises(Infeasible) as caught:
        Problem(plant, [ONE, phase_margin() >= 30, y(t) <= 1], poles=POLES).solve()
    assert caught.value.conflict == [y(t) <= 1]


def test_the_poles_fix_the_damping_and_the_decay_rate():
    assert Problem(PLANT, [damping() >= 0.7, decay_rate() >= 1], poles=POLES).solve().report
    with pytest.raises(Infeasible, match="damping"):
        Problem(PLANT, damping() >= 0.71, poles=POLES).solve()


def test_an_increasing_function_of_a_convex_measure():
    energy = Integral(e(t) ** 2, (t, 0, oo))
    design = Problem(PLANT, [ONE, 20 * log(hinf(S(s)), 10) <= 2], poles=POLES, minimize=sqrt(energy)).solve()
    plain = Problem(PLANT, [ONE, hinf(S(s)) <= 10**0.1], poles=POLES, minimize=energy).solve()
    assert design.objective == pytest.approx(plain.objective**0.5, rel=2e-4)


@pytest.mark.parametrize(
    ("plant", "options"),
    [
        (PLANT, {"constraints": phase_margin() <= 50}),
        (PLANT, {"constraints": iae(e) >= 1}),
        (PLANT, {"constraints": iae(e) * peak(u) <= 5}),
        (PLANT, {"maximize": crossover()}),
        (PLANT, {"constraints": y(t) <= g * u(t), "minimize": g}),
        ({"light": PLANT, "heavy": PLANT / 2}, {}),
        (g * PLANT, {"parameters": {g: FiniteSet(1, 2)}}),
        (Matrix([PLANT, PLANT / s]), {}),
        (exp(-s) / s, {}),
        (exp(-s) / (s - 1), {}),
    ],
    ids=str,
)
def test_what_poles_cannot_do_points_to_a_structure(plant, options):
    with pytest.raises(SpecError, match="controller="):
        Problem(plant, poles=POLES, **options)


def delayed_step(plant, design):
    """By the FFT, along a line to the right of the axis."""
    count, span = 2**16, 2000.0
    points = 12 / span + 2j * np.pi * np.fft.rfftfreq(count, span / count)
    p, c, f = (sympy.lambdify(s, x)(points) for x in (plant, design.controller, design.reference_path))
    times = np.arange(count // 4) * span / count
    return times, np.fft.irfft(p * f / (1 + p * c) / points)[: count // 4] * count / span * np.exp(12 * times / span)


TANK, TANK_POLES = 2 * exp(-10 * s) / (50 * s + 1), [-0.02, -0.06, -0.1, -0.2]


def test_a_predictor_for_the_tank():
    limits = [ONE, overshoot(y) <= 2, Abs(u(t)) <= 2, hinf(S(s)) <= 1.8]
    design = Problem(TANK, limits, poles=TANK_POLES).solve()
    assert design.controller.has(exp(-10 * s)) and verify(TANK, design.controller, limits)
    times, output = delayed_step(TANK, design)
    assert output.max() <= 1.02 and abs(output[-1] - 1) < 1e-3 and abs(output[times < 9.9]).max() < 1e-3
    assert (1 / abs(1 + loop_gain(TANK, design, np.linspace(1e-3, 20, 20001)))).max() <= 1.8
    assert any(each.region.start == 10 and each.polynomial.has(lifted.x) for each in design.program.conditions)
    assert design.sos[0].shortfall < 1e-6 and design.program.time_response(y(t)).subs(t, 5) == 0


@pytest.mark.parametrize(
    "plant", [TANK, (3 * exp(-10 * s) - exp(-4 * s)) / (50 * s + 1)], ids=["one path", "two paths"]
)
def test_a_predictor_is_optimal_for_its_poles(plant):
    load = response(d=1)
    limits = [ONE, Abs(u(t)) <= 2, hinf(S(s)) <= 1.6, hinf(S(s) / s) <= 100]
    design = Problem(plant, limits, poles=TANK_POLES, minimize=iae(load.y), two_dof=True).solve()
    assert design.objective == pytest.approx(design.lower_bound, rel=2e-4)
    with pytest.raises(Infeasible):
        Problem(plant, [*limits, y(3) >= 0.1], poles=TANK_POLES).solve()


def sampled_step(design, dt):
    """The output between the samples too, with a delay of one sample."""
    num, den = (np.array(sympy.Poly(x, s).all_coeffs(), float) for x in sympy.fraction(design.controller))
    law = signal.bilinear(num, den, 1 / dt)
    a, b, c, *_ = signal.cont2discrete(signal.tf2ss([1], [1, 2, 1]), dt / 20)
    memory, state, held, outputs = np.zeros(len(den) - 1), np.zeros(2), 0.0, []
    for _ in range(round(15 / dt)):
        (command,), memory = signal.lfilter(*law, 1 - c @ state, zi=memory)
        for _ in range(20):
            state = a @ state + b[:, 0] * held
            outputs.append(c[0] @ state)
        held = command
    return np.array(outputs)


@pytest.mark.parametrize("objective", [None, iae(e), settling_time(y)], ids=str)
def test_a_design_is_tightened_until_its_sampled_loop_is_proved(objective):
    limits, sampling = [ONE, overshoot(y) <= 18, peak(u) <= 12], Sampling(0.02, delay=1)
    design = Problem(PLANT, limits, poles=POLES, minimize=objective, sampling=sampling).solve()
    assert verify(PLANT, design.controller, limits, sampling=sampling)
    assert sampled_step(design, 0.02).max() <= 1.18
    if objective is not None:
        continuous = Problem(PLANT, limits, poles=POLES, minimize=objective).solve()
        assert design.lower_bound is None and design.objective <= 1.35 * continuous.objective


def test_sampling_that_is_too_slow_is_undecided():
    with pytest.raises(Undecided, match="sampled loop"):
        Problem(1 / (s - 1), ONE, poles=[-5, -6, -7], sampling=Sampling(1, delay=1)).solve()
