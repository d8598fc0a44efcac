"""Real intervals of parameters. The figures are from independent simulations, or from closed forms."""

import re
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import pytest
from evidence import random_boxes
from sympy import Abs, Eq, Heaviside, Interval, Matrix, Rational, exp, oo, sqrt, symbols

import tdsl
from tdsl import PI, S, Sampling, during, hinf, overshoot, peak, response, s, t, tolerance, u, verify, y
from tdsl.language.statement import state
from tdsl.proof.sets import worst_bound
from tdsl.runtime import jobs

K, L, tau, p, q = symbols("K L tau p q")
TANK = K * exp(-L * s) / (tau * s + 1)
BOX = {K: Interval(1.6, 2.4), tau: tolerance(50, 0.2), L: Interval(8, 12)}
SIMC = PI.standard(k=1.25, ti=50)
WORST = {K: Rational(12, 5), tau: 40, L: 12}


def verdicts(*arguments, **options):
    return [check.verdict for check in verify(*arguments, **options).checks]


def test_the_tank_is_proved_within_a_percent_of_its_worst_case():
    report = verify(TANK, SIMC, [peak(y) <= 1.335, hinf(S(s)) <= 2.528, Eq(y(oo), 1), y(t) >= 0], parameters=BOX)
    assert report and report.checks[0].where == report.checks[1].where == WORST
    assert [x.slack for x in report.checks[:2]] == pytest.approx([1.335 - 1.32251, 2.528 - 2.50343], abs=2e-5)


def test_the_tank_is_refuted_just_below_it():
    report = verify(TANK, SIMC, [peak(y) <= 1.3224, hinf(S(s)) <= 2.5034], parameters=BOX)
    assert [(x.verdict, x.where) for x in report.checks] == [("violated", WORST)] * 2
    assert report.at(WORST).verdict == "violated"
    assert (report[peak(y)], report.margins.ms) == pytest.approx((1.32251, 2.50343), abs=2e-5)


def test_a_tiny_island_of_instability_is_found():
    plant = 1 / (s**3 + (p + q + 1) * s**2 + (p + q + 3) * s + 6 * p + 6 * q + 2 * p * q + 1e-6)
    report = verify(plant, 1, parameters={p: Interval(0.3, 2.5), q: Interval(0.2, 1.7)})
    assert report.stable is False and sqrt(sum((x - 1) ** 2 for x in report.proof.where.values())) <= 0.001
    assert verify(plant, 1, parameters={p: Interval(1.05, 2.5), q: Interval(0.2, 1.7)})


@pytest.mark.parametrize("low, high, stable", [(0.2, 4, False), (0.2, 9.9, False), (0, 0.34, True), (3.39, 5.89, True)])
def test_stability_comes_and_goes_with_a_delay(low, high, stable):
    report = verify(exp(-L * s) / (s**2 + 0.1 * s + 1), 0.3, parameters={L: Interval(low, high)})
    assert report.stable is stable
    assert stable or 0.34176 < report.proof.where[L] < 3.38495 or report.proof.where[L] > 5.8999


def test_a_narrow_spike_between_all_the_plants_first_visited_is_found():
    gain = 1 + 1 / (1 + 10**6 * (p - Rational(137, 1000)) ** 2)
    (check,) = verify(gain / (s + 1), 1, y(t) <= 0.6, parameters={p: Interval(0, 1)}).checks
    assert check.verdict == "violated" and abs(check.where[p] - 0.137) < 0.001


SPIKE = 1 / (1 + 10**5 * (p - Rational(137, 1000)) ** 2)


@pytest.mark.parametrize("is_the_controllers", [False, True])
def test_a_hidden_pole_counts_though_the_loop_shows_one_like_it(is_the_controllers):
    pole = s + 1 - 2 * SPIKE
    plant = pole / (pole * (s + 1 if is_the_controllers else pole)).expand()
    with pytest.raises(tdsl.SpecError, match=r"at p = 0\.13.* a hidden mode"):
        verify(plant, 5 * (s + 1) / pole if is_the_controllers else 5, parameters={p: Interval(0, 1)})


def test_an_unstable_pole_that_one_entry_cancels_and_another_shows_is_not_hidden():
    plant = Matrix([(s - p) / ((s - p) * (s + 1)).expand(), 1 / (s - p)])
    assert verify(plant, Matrix([[1, 9]]), parameters={p: Interval(1, 2)})


def test_a_slow_pole_that_cancels_at_one_plant_bounds_no_decay_rate():
    loop, box = (1 / (s + 1), (s + p) / (s + 1)), {p: Interval(0.97, 1.2)}
    assert verdicts(*loop, tdsl.decay_rate() <= 1.4, parameters={p: 1}) == ["violated"]
    assert verdicts(*loop, tdsl.decay_rate() <= 1.4, parameters=box) != ["proved"]
    assert verify(p / (s * (s + 1)), 1, tdsl.between(0.45, tdsl.damping(), 0.51), parameters=box)


def test_a_margin_is_not_unlimited_for_being_so_at_the_plants_first_visited():
    assert verify(p / (s + 1), 1, parameters={p: Interval(0.2, 0.9)})[tdsl.phase_margin()] == oo
    report = verify((0.5 + 0.7 * SPIKE) / (s + 1), 1, parameters={p: Interval(0, 1)})
    assert report[tdsl.phase_margin()] == pytest.approx(146.4427, rel=0.02)  # 180° - acos(1/1.2)


def test_bounds_that_are_met_exactly():
    gentle = [overshoot(y) <= 0, tdsl.undershoot(y) <= 0, response(d=1).y(t) >= 0, u(0) <= 0.3, tdsl.e(t) <= 1]
    assert verify(TANK, PI.standard(k=0.3, ti=60), gentle, parameters={**BOX, tau: 50, L: 10})
    lag = {K: Interval(1, 3), p: Interval(1, 2)}
    exact = [peak(u) <= p, Abs(u(t)) <= 2, Eq(y(oo), K * p / (1 + K * p)), y(oo) <= Rational(6, 7)]
    assert verify(K / (s + 1), p, exact, parameters=lag)
    assert verify(K / (s * (s + 4)), p, [hinf(tdsl.T(s)) <= 1], parameters=lag)  # the damping is above 0.707
    assert verdicts(K / (s * (s + 3.46)), p, [hinf(tdsl.T(s)) <= 1], parameters=lag) == ["violated"]
    assert verdicts(K / (s + 1), p, [u(0) <= 2 - 1e-14, y(oo) <= 0.857142857142857], parameters=lag) == ["violated"] * 2


def test_a_parameter_may_stand_in_an_input_a_filter_and_a_bound():
    # With 1/s under the gain 1, y is the input through 1/(s + 1).
    requirements = [
        peak(response(r=p * Heaviside(t - q)).y) <= 1.01 * p,
        y(t) / p <= 1.01,
        1 - y(t) <= 1.01 * exp(-t / (2 * p)) + 0.01,
        hinf(tdsl.T(s) * (p * s + 1)) <= 1.01 * p,
        peak(response(r=1 / (q * s + 1)).y) <= 0.375,
        during(2, oo, response(r=Heaviside(t - q)).y(t) >= 0.01),
    ]
    found = verdicts(1 / s, 1, requirements, parameters={p: Interval(1, 2), q: Interval(1, 2)})
    assert found == ["proved"] * 5 + ["violated"]


def test_a_sampled_loop_is_proved_between_its_samples():
    options = {"parameters": {K: Interval(0.9, 1)}, "sampling": Sampling(0.05, delay=0.5)}
    found = verdicts(K / (s + 1), (3 * s + 20) / s, [peak(y) <= 1.42, peak(y) <= 1.409, Eq(y(oo), 1)], **options)
    assert found == ["proved", "violated", "proved"]  # the peak is 1.409262 at K = 1


def test_a_sampled_loop_with_an_uncertain_delay():
    options = {"parameters": {**BOX, tau: 40}, "sampling": Sampling(1)}
    # The hold is nearly half a sample more of delay, which at the worst corner takes Ms from 2.503 to 2.64.
    assert verdicts(TANK, SIMC, [hinf(S(s)) <= 2.7, hinf(S(s)) <= 2.6, peak(y) <= 1.4], **options) == [
        "proved",
        "violated",
        "proved",
    ]


def test_a_load_on_a_discrete_plant_does_not_wait_for_the_controllers_delay():
    options = {"parameters": {p: Interval(0, 1)}, "sampling": Sampling(1, delay=1)}
    (check,) = verify((1 + SPIKE) / (2 * tdsl.z - 1), 0.1, response(d=1).y(1) <= 0.9, **options).checks
    assert check.verdict == "violated" and abs(check.where[p] - 0.137) < 0.002  # y(1) is half the gain


@pytest.mark.parametrize(
    "plant, dt, quantity",
    [
        (K / (s - 0.15), 0.24, peak(response(r=tdsl.s_curve(1, 1.3)).e)),  # a short move on a slow loop
        (K / (0.2 * s + 2), 0.5, peak(response(r=tdsl.s_curve(1, 0.8)).e)),  # a lag shorter than a sample
        (K / (4 * tdsl.z - 3), 0.25, tdsl.itae(tdsl.e)),  # a weight that changes much over a sample
    ],
)
def test_a_sampled_bound_within_a_percent_is_proved(plant, dt, quantity):
    loop, sampling = (plant, PI(0.85, 0.49)), Sampling(dt)
    worst = verify(*loop, parameters={K: 0.99}, sampling=sampling)[quantity]
    assert verify(*loop, quantity <= 1.01 * worst, parameters={K: tolerance(1, 0.01)}, sampling=sampling)


def test_a_move_that_lasts_hundreds_of_samples():
    error = peak(response(r=tdsl.s_curve(1, 0.8)).e)
    loop, sampling = (K / (0.05 * s + 1), PI(1, 20)), Sampling(1e-3)
    worst = verify(*loop, parameters={K: 0.9}, sampling=sampling)[error]
    report = verify(*loop, error <= 1.01 * worst, parameters={K: tolerance(1, 0.1)}, sampling=sampling)
    assert report and report.checks[0].slack == pytest.approx(0.01 * worst, rel=1e-4)


def test_the_spinning_satellite_is_unstable_for_small_errors_in_both_gains():
    plant = Matrix([[s - 100, 10 * (s + 1)], [-10 * (s + 1), s - 100]]) / (s**2 + 100)
    for width, stable in ((0.09, True), (0.11, False)):  # the limit is 1/√101 = 0.0995
        gains = dict.fromkeys((p, q), tolerance(1, width))
        assert verify(plant, Matrix([[p, 0], [0, q]]), parameters=gains).stable is stable


def test_a_bound_on_the_objective_is_proved_and_close():
    statement = state(K / (s * (s + 1)), 1, parameters={K: Interval(0.5, 1)})
    assert 16.3034 <= worst_bound(statement, overshoot(y)) <= 16.3034 * 1.006


def test_what_has_no_rule_is_undecided_and_says_why():
    (check,) = verify(1 / (s + 1), 1, during(p, oo, y(t) >= 0.1), parameters={p: Interval(1, 2)}).checks
    assert check.verdict == "undecided" and "a parameter stands in a time" in check.note


def test_a_time_limit_leaves_a_share_of_the_box():
    begun = time.time()
    report = verify(TANK, SIMC, peak(y) <= 1.32253, parameters=BOX, time_limit=1)
    assert report.verdict == "undecided" and time.time() - begun < 10
    assert re.search(r"proved on [\d.]+% of the box: the time limit was reached|time limit", report.checks[0].note)


def test_progress_is_shown(monkeypatch, capsys):
    monkeypatch.setattr(jobs, "PATIENCE", 0)
    assert verify(TANK, SIMC, hinf(S(s)) <= 3, parameters=BOX, progress=True)
    assert "proving hinf(S(s)) <= 3: [####################] 100% of the box" in capsys.readouterr().err


@pytest.mark.parametrize("pool", [ThreadPoolExecutor, lambda n: ProcessPoolExecutor(n, get_context("fork"))])
def test_an_executor_gives_the_same_result(pool):
    arguments = TANK, SIMC, [peak(y) <= 1.4, hinf(S(s)) <= 2.5]
    options = {"parameters": {**BOX, tau: 40}}
    with pool(2) as executor:
        assert verify(*arguments, executor=executor, **options).checks == verify(*arguments, **options).checks


def test_a_dask_cluster_gives_the_same_result():
    distributed = pytest.importorskip("distributed")
    arguments, options = (TANK, SIMC, hinf(S(s)) <= 2.6), {"parameters": {**BOX, tau: 40}}
    with distributed.Client(processes=False, n_workers=1, threads_per_worker=2, dashboard_address=None) as client:
        assert verify(*arguments, executor=client, **options).checks == verify(*arguments, **options).checks


def test_random_boxes_against_dense_sampling():
    tally = random_boxes.main(2, first=15)
    assert (tally["proved"], tally["violated"]) == (2, 2)


def test_a_parameter_may_scale_an_absolute_value():
    spike = 1 / (1 + 10**3 * (K - Rational(1337, 1000)) ** 2)
    bounds = [K * Abs(y(t)) <= 1.01, 0.51 - Abs(y(t) - 1) / K / 2 >= 0, spike * Abs(y(t) - 1) <= 0.9]
    assert verdicts(1 / (s + 1), 1, bounds, parameters={K: Interval(1, 2)}) == ["proved", "proved", "violated"]
    assert verdicts(1 / (s + 1), 1, K * Abs(y(t)) >= -1.01, parameters={K: Interval(-2, -1)}) == ["proved"]
