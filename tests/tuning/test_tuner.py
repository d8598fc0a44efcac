"""Tuning a given structure. The best known figures are from an independent search in floating point."""

import time
from concurrent.futures import ProcessPoolExecutor

import control
import numpy as np
import pytest
from evidence import random_tuning
from sympy import Abs, Eq, FiniteSet, Matrix, Rational, Symbol, exp, nan, oo, sin, sqrt, symbols

from tdsl import (
    CS,
    PD,
    PI,
    PID,
    Problem,
    S,
    S_in,
    Sampling,
    Simplest,
    SpecError,
    Undecided,
    between,
    cascade,
    crossover,
    e,
    hinf,
    iae,
    overshoot,
    phase_margin,
    response,
    s,
    settling_time,
    t,
    tradeoff,
    u,
    verify,
    y,
    z,
)

k, a, b, f = symbols("k a b f")
LOAD = iae(response(d=1).y)
LAGS, TANK = 1 / (s + 1) ** 3, 2 * exp(-10 * s) / (50 * s + 1)


def least_load(plant, structure, ms, **options):
    return Problem(plant, hinf(S(s)) <= ms, controller=structure, minimize=LOAD).solve(**options)


@pytest.mark.parametrize(
    ("plant", "structure", "ms", "best"),
    [
        (LAGS, PI(), 1.4, 3.0739),
        (LAGS, PI.standard(), 2, 1.6063),
        (LAGS, PID(tf=0.01), 1.4, 0.5644),
        (-1 / ((s + 1) * (0.2 * s + 1) * (0.04 * s + 1) * (0.008 * s + 1)), PI(), 1.4, 0.38678),
        (1 / (s * (s + 1) ** 2), k * (s + a) / s, 1.4, 85.372),
        ((1 - 2 * s) / (s + 1) ** 3, PI(), 1.4, 11.016),
        (1e-4 / (1000 * s + 1) ** 3, PID(tf=10), 1.4, 0.05644),
        (TANK, PID(tf=0.5), 1.59, 17.215),
        (exp(-15 * s) / (s + 1) ** 3, PI(), 1.4, 37.560),
        (exp(-s) / s, PI(), 1.59, 15.094),
        (exp(-0.2 * s) / (s - 1), sqrt(k) + a**2 / s, 2, 1.0071),
    ],
)
def test_the_least_load_error_is_the_best_known(plant, structure, ms, best):
    assert least_load(plant, structure, ms).objective == pytest.approx(best, rel=2e-3)


def test_the_printed_gains_are_short_and_are_what_is_proved():
    design = least_load(LAGS, PI.standard(), 1.4)
    gain, integral_time = design.tuned.k, design.tuned.ti
    assert (gain, integral_time) == (float(f"{gain:.4g}"), float(f"{integral_time:.4g}"))
    assert verify(LAGS, PI.standard(gain, integral_time)).controller == design.controller
    loop = control.tf([gain * integral_time, gain], [integral_time, 0]) * control.tf(1, [1, 3, 3, 1])
    assert 1.398 < (1 / abs(1 + loop(1j * np.geomspace(0.1, 10, 5000)))).max() <= 1.4


def test_rounding_costs_under_a_thousandth():
    """The IAE is 1/ki, since the error keeps its sign. The bound on Ms is that of one ki, which is thus the best."""
    gain = Rational(234_789, 10**6)
    ms = verify(1 / (s + 1), gain / s)[hinf(S(s))]
    assert 1 <= least_load(1 / (s + 1), k / s, ms).objective * gain < 1.001


def test_a_start_on_the_edge_of_stability_does_not_stall_the_descent():
    plant = 0.22 * exp(-0.0071906 * s) / ((0.00106943 * s + 1) * (0.0081295 * s + 1) * (0.027938 * s + 1))
    design = Problem(plant, hinf(S(s)) <= 1.8, controller=PI(), minimize=LOAD, start={"kp": 14.6, "ki": 372}).solve()
    assert design.objective == pytest.approx(least_load(plant, PI(), 1.8).objective, rel=1e-3)


def test_an_objective_in_the_gains():
    requirements = [phase_margin() >= 60, between(1, crossover(), 2)]
    design = Problem(1 / s**2, requirements, controller=k * (s + a) / (s + b), minimize=b / a).solve()
    assert design[b] / design[a] == pytest.approx((2 + 3**0.5) ** 2, rel=1.1e-3)


def test_an_unknown_of_the_objective():
    """u starts at kp, and y = 1 - exp(-kp t) is within 2% from ln(50)/kp on."""
    limit = Symbol("limit")
    design = Problem(1 / s, [Abs(u(t)) <= limit, settling_time(y) <= 2], controller=k, minimize=limit).solve()
    assert design[limit] == pytest.approx(np.log(50) / 2, rel=1.1e-3)


def test_a_settling_time_as_the_objective():
    design = Problem(1 / s, Abs(u(t)) <= 3, controller=k, minimize=settling_time(y)).solve()
    assert design.objective == pytest.approx(np.log(50) / 3, rel=1.1e-3)


def test_equations_hold_exactly():
    pid = (
        Problem(1 / (s + 1) ** 2, [Eq(u(0), 2), Abs(u(t)) <= 2], controller=PID(), minimize=iae(e)).solve().tuned.exact
    )
    assert pid["kp"] + pid["kd"] / pid["tf"] == 2
    static = Problem(3 / (s + 1) ** 2, Eq(y(oo), 1), controller=k, reference_path=f).solve()
    assert static.reference_path - static.controller == Rational(1, 3)


def test_a_pole_becomes_an_integrator_where_one_is_needed():
    assert Problem(LAGS, Eq(y(oo), 1), controller=k * (s + a) / (s + b)).solve()[b] == 0


def test_an_integrator_beside_an_equation_on_the_other_gains():
    design = Problem(LAGS, [Eq(y(oo), 1), Eq(u(0), 0.5)], controller=k * (s + a) / (s + b)).solve()
    assert (design[k], design[b]) == (0.5, 0)


def test_a_resonance_that_follows_a_sinusoid_is_not_all_but_cancelled():
    follows = Eq(response(r=sin(2 * t)).e(oo), 0)
    design = Problem(1 / (s + 1) ** 2, follows, controller=(k * s**2 + a * s + b) / (s**2 + 4)).solve()
    assert max(complex(pole).real for pole in design.poles) < -0.05


def test_a_plant_that_is_zero():
    with pytest.raises(SpecError, match="the plant is 0"):
        Problem(0, controller=PI()).solve()


def test_no_overshoot_at_all():
    """With ki/s on a lag, the poles are real up to ki = 1/4. Floats cannot see the overshoot just beyond."""
    design = Problem(1 / (s + 1), overshoot(y) <= 0, controller=k / s, maximize=k).solve()
    assert 0.24 <= design[k] <= 0.25


def test_an_equation_that_rounded_gains_cannot_meet_says_so():
    with pytest.raises(Undecided, match=r"give a range, with between\(0.99, crossover\(\), 1.01\)"):
        Problem(1 / (s + 1), Eq(crossover(), 1), controller=k).solve()


def test_the_filter_is_held_and_the_summary_says_so():
    design = least_load(LAGS, PID(), 1.4)
    assert 19.5 < design.tuned.n <= 20 and "n is held to 20" in design.reason


def test_without_an_objective_the_loop_is_gentle_and_has_slack():
    design = Problem(LAGS, [overshoot(y) <= 10, settling_time(y) <= 12], controller=PID()).solve()
    assert design[hinf(S(s))] < 1.6 and design[overshoot(y)] < 9.5 and design[settling_time(y)] < 11.5
    assert 0 < design.tuned.td < design.tuned.ti and design[hinf(CS(s))] < 10


@pytest.mark.parametrize(
    "structure", [PID.standard(ti=2, td=0.5, n=200), PID.standard(n=100), k * (s + 1) ** 2 / (s * (s / 500 + 1))]
)
def test_noise_that_the_structure_forces_does_not_make_the_loop_sluggish(structure):
    margins = Problem(LAGS, controller=structure).solve().margins
    assert margins.crossover > 0.3 and margins.ms < 1.5


def test_a_gain_without_effect_keeps_a_value_that_can_be_typed():
    design = Problem(LAGS, controller=PID.standard(td=0)).solve()
    assert verify(LAGS, design.tuned).controller == design.controller


@pytest.mark.parametrize("structure", [PI(), k + a / s])
def test_with_two_degrees_of_freedom_feedback_does_its_share(structure):
    plant, requirements = 2 / ((5 * s + 1) * (s + 1)), [overshoot(y) <= 5, settling_time(y) <= 6, Abs(u(t)) <= 5]
    design = Problem(plant, requirements, controller=structure, two_dof=True).solve()
    assert verify(0.9 * plant, design.controller, settling_time(y) <= 8, reference_path=design.reference_path)


def test_a_left_out_gain_is_not_the_plant_s_parameter_of_that_name():
    design = Problem(k / (s + 1) ** 3, hinf(S(s)) <= 1.4, controller=PI.standard(), minimize=LOAD, parameters={k: 2})
    assert design.solve().tuned.k == pytest.approx(0.633 / 2, rel=0.02)


def test_a_sampled_loop_in_s_and_in_z():
    plant, sampling = 1 / ((s + 1) * (0.5 * s + 1)), Sampling(0.25, delay=1)
    for structure in (PI(), k * (z - a) / (z - 1)):
        design = Problem(plant, overshoot(y) <= 5, controller=structure, minimize=LOAD, sampling=sampling).solve()
        assert design.objective == pytest.approx(1.4126, rel=2e-3)


def test_the_worst_plant_of_a_set():
    """The best PI for a box of such plants is decided at its corners."""
    gain, lag, delay = symbols("K T L")
    corners = {gain: FiniteSet(1.6, 2.4), lag: FiniteSet(40, 60), delay: FiniteSet(8, 12)}
    plant, requirements = gain * exp(-delay * s) / (lag * s + 1), [hinf(S(s)) <= 1.8, overshoot(y) <= 20]
    design = Problem(plant, requirements, controller=PI(), minimize=LOAD, parameters=corners).solve()
    assert design.objective == pytest.approx(46.49, rel=3e-3)


def test_a_cascade():
    speed = 1 / ((0.1 * s + 1) * (0.005 * s + 1))
    requirements = [overshoot(y[0]) <= 2, Abs(u(t)) <= 100, hinf(S_in(s)) <= 1.4]
    problem = Problem(
        Matrix([speed / s, speed]), requirements, controller=cascade(k, PI()), minimize=iae(response(d=1).y[0])
    )
    assert problem.solve().objective <= 3.6345e-4


def test_an_executor_changes_nothing():
    problem = Problem(LAGS, overshoot(y) <= 5, controller=PI(), minimize=LOAD)
    with ProcessPoolExecutor(2) as pool:
        assert problem.solve(executor=pool).tuned == problem.solve().tuned


def test_a_trade_off():
    ms = Symbol("ms")
    curve = tradeoff(Problem(LAGS, hinf(S(s)) <= ms, controller=PI(), minimize=LOAD), ms, [1.4, 2])
    assert list(curve.objectives) == pytest.approx([3.0739, 1.6063], rel=2e-3)


def test_the_time_limit():
    begun = time.monotonic()
    with pytest.raises(Undecided, match="time.limit"):
        Problem(TANK, settling_time(y) <= 1, controller=PID()).solve(time_limit=0.3)
    assert time.monotonic() - begun < 5


def test_a_failure_says_what_is_missed_and_what_would_do():
    with pytest.raises(Undecided) as caught:
        Problem(1 / s, [Abs(u(t)) <= 1, settling_time(y) <= 2], controller=k).solve()
    assert caught.value.best.verdict == "violated"
    assert "to Abs(u(t)) <= 1.96" in str(caught.value) and "to settling_time(y) <= 3.92" in str(caught.value)


def test_an_equation_is_not_eased_to_a_rounded_value():
    with pytest.raises(Undecided) as caught:
        Problem(3 / (s + 1), Eq(y(oo), 1), controller=PD(2, 0, 1)).solve()
    assert "take a PI" in str(caught.value) and "ease" not in str(caught.value)


def test_a_failure_names_a_richer_structure():
    with pytest.raises(Undecided, match=r"None gave a stable loop(.|\n)*take a PID, such as PID\("):
        Problem(1 / s**2, controller=PI()).solve()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"controller": k + a * s}, "is improper"),
        ({"controller": PID(tf=0)}, "is improper"),
        ({"controller": k, "reference_path": f * s}, "reference path .* is improper"),
        ({"controller": k * (s + a) / (Symbol("ss") + b)}, "misspelt. Those to tune are a, b, k, ss"),
        ({"controller": k * (Symbol("S") + a) / (s + b)}, "misspelt"),
        ({"controller": PI.standard(ti=a), "parameters": {a: 0}}, "divide by none that is 0"),
        ({"controller": Simplest(), "start": {k: 1}}, "takes no start"),
        ({"controller": k, "start": {a: 1}}, "start names a, which is not tuned: the controller has k"),
        ({"controller": k, "start": {k: nan}}, "finite real number"),
        ({"controller": k, "start": {k: float("inf")}}, "finite real number"),
        ({"controller": k * t}, r"\bt\b"),
        ({"controller": k / z}, "no sample time"),
        ({"controller": k + a / Symbol("S")}, "misspelt"),
        ({"controller": PI(), "poles": [-1] * 5}, "both poles and controller"),
    ],
)
def test_refusals_when_the_problem_is_made(options, message):
    with pytest.raises(SpecError, match=message):
        Problem(LAGS, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"controller": k, "constraints": Symbol("kk") <= 2}, "kk has no value"),
        ({"controller": k, "minimize": Symbol("kk")}, "kk has no value and is in no requirement"),
        ({"controller": PI(), "maximize": Symbol("ki")}, r"not the gain of that name that PI\(\) leaves out"),
        ({"controller": Symbol("m", integer=True)}, "declared an integer"),
        ({"controller": k * exp(-a * s)}, "cannot be tuned"),
        ({"controller": k / (s + 1) ** a}, "give ratios of polynomials"),
        ({"controller": PID(), "max_order": 1}, "has order 2"),
    ],
)
def test_refusals_that_wait_for_solve_since_a_symbol_may_yet_get_a_value(options, message):
    problem = Problem(LAGS, **options)
    with pytest.raises(SpecError, match=message):
        problem.solve()


@pytest.mark.parametrize("kind", ["rational", "delayed"])
def test_random_problems_that_a_known_controller_meets(kind):
    assert random_tuning.run(2, 1, kind) == (2, 2)
