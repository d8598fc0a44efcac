"""The discrete controller and its loop, against python-control and plain integration."""

import dataclasses
import math
import pickle
import warnings

import control
import mpmath
import numpy as np
import pytest
import scipy.linalg
import sympy
from given_designs import coefficients, design_with, steady
from reference_problems import MOTOR, TWO_MASS, ladder
from sympy import Abs, DiracDelta, Eq, Heaviside, Integral, Symbol, exp, oo, sin

import tdsl
from tdsl import (
    PS,
    LimitExceeded,
    S,
    SpecError,
    between,
    during,
    e,
    h2,
    hinf,
    mode_energy,
    overshoot,
    peak,
    response,
    rise_time,
    s,
    settling_time,
    t,
    through,
    u,
    undershoot,
    y,
)

pytestmark = pytest.mark.filterwarnings("ignore:dt = .* is too slow")

PLANT = 1 / (s * (s + 1))
POLES = [-2 + 2j, -3, -4]


@pytest.fixture(scope="module")
def design():
    return design_with(PLANT, POLES, integrator=True)


def sampled_parts(design, plant, dt):
    process = control.c2d(control.ss(control.tf(*coefficients(plant))), dt, "zoh")
    return process, control.c2d(control.ss(control.tf(*coefficients(design.controller))), dt, "tustin")


def at(simulation, times):
    grid, values = simulation
    nearest = abs(grid[:, None] - np.asarray(times)).argmin(axis=0)
    assert grid[nearest] == pytest.approx(times, abs=1e-12)
    return values[nearest]


def test_it_is_tustins_rule(design):
    theirs = sampled_parts(design, PLANT, 0.02)[1]
    discrete = design.discretize(0.02)
    ours, scipys = discrete.to_control(), discrete.to_scipy()
    assert (ours.dt, scipys.dt, ours.input_labels, ours.output_labels) == (0.02, 0.02, ["e"], ["u"])
    assert np.array_equal(ours.A, scipys.A)
    for z in np.exp(1j * np.array([0.01, 0.5, 3])):
        assert ours(z) == pytest.approx(theirs(z), rel=1e-10)
    assert 1.0 in np.diag(ours.A)


@pytest.mark.parametrize("delay", [0, 2])
def test_samples_match_python_control(design, delay):
    dt = 0.02
    process, controller = sampled_parts(design, PLANT, dt)
    late = controller * control.ss(control.tf([1], [1] + [0] * delay, dt))
    times, discrete = dt * np.arange(200), design.discretize(dt, delay)
    for signal, system in [
        (y, control.feedback(process * late)),
        (u, control.feedback(late, process)),
        (response(d=1).y, control.feedback(process, late)),
        (response(w=1).y, control.feedback(1, process * late)),
        (response(n=1).u, -control.feedback(late, process)),
    ]:
        assert at(discrete.simulate(signal), times) == pytest.approx(
            control.step_response(system, times).y[0, 0], abs=1e-9
        )


def test_between_samples_with_a_fractional_delay_and_a_late_load(design):
    dt, ticks = 0.04, 8
    controller = sampled_parts(design, PLANT, dt)[1]
    flow = scipy.linalg.expm(np.array([[0, 1, 0], [0, -1, 1], [0, 0, 0]]) * dt / ticks)
    x, inner, commands, outputs = np.zeros(2), np.zeros(controller.nstates), [], []
    for tick in range(800):
        if tick % ticks == 0:
            error = math.sin(3 * tick * dt / ticks) - x[0]
            commands.append(controller.C[0] @ inner + controller.D[0, 0] * error)
            inner = controller.A @ inner + controller.B[:, 0] * error
        outputs.append(x.copy())
        held = commands[(tick - 10) // ticks] if tick >= 10 else 0
        x = (flow @ [*x, held + 2 * (203 <= tick < 405)])[:2]
    run = response(r=sin(3 * t), d=2 * Heaviside(t - 1.015) - 2 * Heaviside(t - 2.025))
    discrete, times = design.discretize(dt, 1.25), np.arange(800) * dt / ticks
    assert at(discrete.simulate(run.y), times) == pytest.approx(np.array(outputs)[:, 0], abs=1e-9)
    assert at(discrete.simulate(run.y(t).diff(t)), times) == pytest.approx(np.array(outputs)[:, 1], abs=1e-9)


@pytest.mark.parametrize("delay", [0, 1, 3])
def test_stability_matches_the_eigenvalues(design, delay):
    verdicts = set()
    for dt in np.geomspace(0.02, 1, 9):
        process, controller = sampled_parts(design, PLANT, dt)
        loop = control.feedback(process * controller * control.ss(control.tf([1], [1] + [0] * delay, dt)))
        discrete = design.discretize(dt, delay)
        assert discrete.stable == (abs(loop.poles()).max() < 1)
        verdicts.add(discrete.stable)
    assert verdicts == {True, False}


def test_a_fractional_delay_destabilises_near_the_delay_margin(design):
    dt = design.margins.delay / 20
    assert design.discretize(dt, 19.3).stable
    assert not design.discretize(dt, 19.7).stable


def test_the_sampled_proof_nears_the_continuous_one_as_dt_shrinks():
    g, load = Symbol("g"), response(d=DiracDelta(t))
    constraints = [
        y(t) <= 1.3 * y(oo),
        Eq(y(oo), 1),
        Eq(response(d=1).y(oo), 0),
        Abs(u(t)) <= 10,
        u(t).diff(t) <= 200,
        during(1.7, oo, Abs(e(t)) <= g),
        during(0.3, 2, e(t) <= 3 * exp(-t)),
        between(0.2, y(0.9), 2),
        overshoot(y) <= 20,
        undershoot(u + y) <= 300,
        settling_time(y) <= 6,
        settling_time(response(d=1).y, within=0.001) <= 6,
        rise_time(y) <= 3,
        peak(through(1 / (s + 1), u)) <= 2,
        Abs(load.y(t)) <= 1,
        Abs(response(r=t).e(t)) <= 2,
        Integral(e(t) ** 2, (t, 0, oo)) + y(1) ** 2 <= 3,
        hinf(S(s) / (0.1 * s + 1)) <= 3,
        h2(PS(s)) <= 1,
    ]
    design = design_with(PLANT, POLES, constraints, integrator=True, reference=steady, minimize=g, values={"g": 0.5})
    with warnings.catch_warnings(action="error"):
        discrete = design.discretize(1e-5)
    assert [check.verdict for check in discrete.checks] == ["met"] * len(constraints)
    for simulated, proved in zip(discrete.checks, design.report.checks):
        assert simulated.source == proved.source
        assert simulated.slack == pytest.approx(proved.slack, rel=2e-3, abs=1e-4)
    assert "proved stable" in str(discrete) and discrete.report.verdict == "proved"
    assert str(pickle.loads(pickle.dumps(discrete))) == str(discrete)


def test_a_state_of_an_unstable_plant_does_not_drift():
    run = response(r=1, d=1)
    state = through(1 / (s - 5), run.u + run.d)
    design = design_with(1 / (s - 5), [-1, -20], [Abs(state(t)) <= 3], integrator=True)
    discrete = design.discretize(0.001)
    assert discrete.checks[0].verdict == "met"
    assert discrete.simulate(state)[1] == pytest.approx(discrete.simulate(run.y)[1], abs=1e-9)


def test_what_has_no_counterpart_is_skipped():
    constraints = [mode_energy(y, -3) <= 1e3, response(r=DiracDelta(t)).y(t) <= 10]
    checks = design_with(PLANT, POLES, constraints, integrator=True).discretize(0.01).checks
    assert [(x.verdict, x.note) for x in checks] == [
        ("skipped", "the sampled loop has other modes"),
        ("skipped", "a sampler cannot see an impulse"),
    ]


HARD = {
    "high order": (TWO_MASS, ladder(40), 1e-4),
    "tiny dt": (PLANT, POLES, 1e-9),
    "stiff": (MOTOR, [-130 + 90j, -59, -900, -3e6, np.roots([8.8781e-12, 1.291361e-5, 7.647908e-4]).min()], 1e-5),
    "repeated": (1 / (s + 1) ** 3, [-2] * 9, 1e-6),
}


@pytest.mark.parametrize("name", HARD)
def test_hard_controllers_keep_their_accuracy(name):
    plant, poles, dt = HARD[name]
    design = design_with(plant, poles, [Eq(y(oo), 1)], integrator=True)
    discrete = design.discretize(dt)
    assert discrete.stable and discrete.checks[0].verdict == "met"
    ((_, _, (a, b, c, d)),) = map(dataclasses.astuple, discrete._algorithm("double", None)[0].stages)
    with mpmath.workdps(60):
        exact = sympy.lambdify(s, design.controller, "mpmath")
        for omega in (1e-3, 1.3, 9, 0.1 / dt):
            change = mpmath.expm1(1j * mpmath.mpf(omega) * dt)
            state = mpmath.lu_solve(change * mpmath.eye(len(a)) - mpmath.matrix(a), mpmath.matrix(b[:, 0]))
            wanted = exact(2 / mpmath.mpf(dt) * change / (change + 2))
            assert abs(state[0] + d[0] - wanted) <= 1e-10 * (abs(wanted) + abs(d[0]))
    times, values = discrete.simulate(y)
    closed = sympy.lambdify(t, design[y(t)], "mpmath")
    assert values[::400] == pytest.approx([float(closed(x)) for x in times[::400]], abs=0.01 * abs(values).max())


def test_warnings():
    design = design_with(1 / (s + 1), [-2 + 4j], [y(t) <= 1.28], integrator=True)
    with pytest.warns(UserWarning, match=r"dt = 0.05 is too slow .* missed y\(t\) <= 1.28 \(by 0.0"):
        assert design.discretize(0.05).checks[0].verdict == "missed"
    with pytest.warns(UserWarning, match="the sampled loop is unstable. Try dt = 0.03 or less") as caught:
        unstable = design.discretize(1)
    assert caught[0].filename == __file__
    assert not unstable.stable and unstable.checks == () and "NOT stable" in str(unstable)
    with pytest.raises(SpecError, match="no code is written for an unstable loop"):
        unstable.to_c("loop")
    with pytest.warns(UserWarning, match=r"use \d+% of the delay margin"):
        design_with(1 / (s + 1), [-2 + 4j], integrator=True).discretize(0.05, delay=1)


@pytest.mark.parametrize(
    ("dt", "delay", "error", "message"),
    [
        (0, 0, SpecError, "dt is 0: give the sampling period"),
        (math.nan, 0, SpecError, "dt: a number is NaN"),
        (math.inf, 0, SpecError, "dt: oo is infinite"),
        ("0.1", 0, SpecError, "dt is '0.1'"),
        (True, 0, SpecError, "dt is True"),
        (0.1, -1, SpecError, "the delay is -1"),
        (1e-30, 0, LimitExceeded, "too small"),
    ],
)
def test_bad_arguments(design, dt, delay, error, message):
    with pytest.raises(error, match=message):
        design.discretize(dt, delay)


def test_a_controller_pole_at_two_over_dt():
    design = design_with((s - 1) / (s * (s - 2)), [-1, -1, -1])
    (pole,) = sympy.solve(sympy.denom(design.controller), s)
    with pytest.raises(SpecError, match="Tustin's rule sends to infinity"):
        design.discretize(2 / pole)


def test_it_is_true_only_if_proved_and_names_the_plant_that_misses():
    report = tdsl.verify({"light": 1 / (s + 1), "heavy": 1 / (s + 3)}, (3 * s + 20) / s, y(t) <= 1.28)
    assert report.discretize(0.001)
    with pytest.warns(UserWarning, match="for 'light'"):
        slow = report.discretize(0.05)
    assert slow.stable and not slow and slow.checks[0].where == "light"


def test_on_a_range_of_plants_it_prints_and_needs_one_controller():
    gain = Symbol("K")
    box = {gain: tdsl.tolerance(1.5, 0.2)}
    assert "proved stable" in str(tdsl.verify(gain / (s + 1), 1, parameters=box).discretize(0.1))
    alike_at_the_corners = 1 + (gain - 1.2) * (gain - 1.5) * (gain - 1.8)
    with pytest.raises(SpecError, match="varies with K"):
        tdsl.verify(1 / (s + 1), alike_at_the_corners, parameters=box).discretize(0.1).to_c("loop")


def test_an_unfiltered_derivative_is_not_blamed_on_dt():
    with pytest.warns(UserWarning, match="without a filter"):
        assert not tdsl.verify(1 / ((s + 1) * (s + 2)), tdsl.PID(2, 1, 0.5, 0)).discretize(0.02).stable
    assert tdsl.verify(1 / ((s + 1) * (s + 2)), tdsl.PID(2, 1, 0.5, 0.02)).discretize(0.02).stable


def test_the_proof_of_a_tuned_designs_code_can_be_saved(tmp_path):
    ki, gain = Symbol("ki"), Symbol("gain")
    bounds, structure = [peak(u) <= 3, ki <= 1], tdsl.PID(ki=ki, kd=gain, tf=0.1)
    design = tdsl.Problem(1 / (s + 1), bounds, controller=structure, parameters={gain: 0.01}).solve()
    design.discretize(0.01).rounded("float").save(tmp_path / "code.json")
    assert tdsl.load(tmp_path / "code.json")[ki] == design[ki]
