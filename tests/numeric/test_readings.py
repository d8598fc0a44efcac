"""Readings of primitives in floats, against reference figures, formulas and the prover."""

import math

import numpy as np
import pytest
from evidence.float_readings import KINDS, compare
from sympy import Abs, Eq, I, Matrix, Max, Symbol, diag, exp, log, oo, sin

import tdsl
from tdsl import CS, PS, S, Sampling, T, bounded, during, e, hinf, iae, peak, response, s, t, u, y, z
from tdsl.language.statement import state
from tdsl.numeric.controllers import Controllers
from tdsl.numeric.kinds import float_plant, in_floats
from tdsl.numeric.simulator import Simulator

pytestmark = pytest.mark.filterwarnings("error")

TANK, LOAD = 2 * exp(-10 * s) / (50 * s + 1), response(d=1)
TANK_PI, FAST_PI = 1.25 * (1 + 1 / (50 * s)), (3 * s + 20) / s
COLUMN = Matrix(
    [
        [12.8 * exp(-s) / (16.7 * s + 1), -18.9 * exp(-3 * s) / (21 * s + 1)],
        [6.6 * exp(-7 * s) / (10.9 * s + 1), -19.4 * exp(-3 * s) / (14.4 * s + 1)],
    ]
)
LUYBEN = diag(0.375 * (1 + 1 / (8.29 * s)), -0.075 * (1 + 1 / (23.6 * s)))
INNER = 5 * (1 + 1 / (20 * s))
SMITH = INNER / (1 + INNER * 2 / (50 * s + 1) * (1 - exp(-10 * s)))


def read(plant, controller, requirements, values=None, **options):
    """The readings of one loop, and the clauses of its requirements."""
    statement = state(plant, controller, requirements, **options)
    floats, candidate = in_floats(statement.loop())
    readings = Simulator(floats, statement.spec()).grid(candidate).read(candidate, values)
    return readings, [clause for requirement in statement.spec().requirements for clause in requirement.clauses]


def value(plant, controller, expr, **options):
    statement = state(plant, controller, minimize=expr, **options)
    floats, candidate = in_floats(statement.loop())
    return Simulator(floats, statement.spec()).grid(candidate).read(candidate).value(statement.spec().objective.cost)[0]


def pi_controllers(gains):
    law = {0.0: np.array(gains, float)[:, ::-1]}
    return Controllers(({0.0: np.array([[0.0, 1.0]])},), ((law,),), ((law,),))


@pytest.mark.parametrize(
    ("plant", "controller", "expr", "expected"),
    [
        (1 / (s + 1), FAST_PI, iae(e), 0.318247450),
        (1 / (s + 1), FAST_PI, tdsl.itae(e), 0.157851229),
        (1 / (s + 1), FAST_PI, peak(response(d=bounded(2)).y), 0.649141677),
        (1 / (s + 1), FAST_PI, tdsl.damping(), 1 / math.sqrt(5)),
        (1 / (s + 1), FAST_PI, tdsl.h2(PS(s)), math.sqrt(1 / 8)),
        (1 / (s + 1), FAST_PI, tdsl.mode_energy(response(r=sin(2 * t)).e, 2 * I), 20 / 320 / 4),
        (1 / s, 2, tdsl.total_variation(u), 4),
        (1 / s, 2, log(1 + peak(u)) * Max(tdsl.ise(e), 0.1) ** 2 / tdsl.crossover(), math.log(3) / 32),
        (1 / s, 2, tdsl.rise_time(y), math.log(9) / 2),
        (1 / s, 2, hinf(T(s), band=(2, 5)) + Abs(S(2 * I)), math.sqrt(2)),
        (1 / s, 2, tdsl.disk_margin(), 2),
        (TANK, TANK_PI, peak(y), 1.04051960),
        (TANK, TANK_PI, tdsl.settling_time(y), 60.56448),
        (TANK, TANK_PI, iae(e), 21.6869),
        (TANK, TANK_PI, hinf(S(s)), 1.590490),
        (TANK, TANK_PI, tdsl.phase_margin(), 90 - math.degrees(0.5)),
        (TANK, TANK_PI, tdsl.gain_margin(), 20 * math.log10(math.pi)),
        (TANK, TANK_PI, tdsl.delay_margin(), 10 * math.pi - 10),
        (TANK, TANK_PI, tdsl.decay_rate(), 0.02),
        (exp(-0.4 * s) / (s - 1), 1.8 + 0.4 / s, peak(y), 2.885649),
        (exp(-s), 0.16 + 0.47 / s, hinf(S(s)), 1.39734),
        (exp(-s) / (s + 1), 0.1 + 0.6 * s, hinf(S(s)), 1 / 0.4),
        (TANK, SMITH, peak(y), 1.06937),
        (TANK * exp(-2 * s), SMITH, peak(y), 1.22701),
        (COLUMN, LUYBEN, hinf(S(s)), 2.099615),
        (COLUMN, LUYBEN, peak(y[1]), 0.670053),
    ],
)
def test_reference_figures(plant, controller, expr, expected):
    assert value(plant, controller, expr) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("plant", "controller", "sampling", "expected"),
    [
        (1 / (s + 1), FAST_PI, Sampling(0.05), 1.328737),
        (1 / (s + 1), FAST_PI, Sampling(0.05, 0.5), 1.409262),
        (1 / (s + 1), FAST_PI, Sampling(0.001, 1), 1.276122),
        (1 / (s + 1), FAST_PI, Sampling(1e-9, 1), 1.273148),
        (1 / (s * (s + 1)), (z - 0.3679) / (0.3679 * z + 0.2642), Sampling(1), 1.364017),
        (TANK, TANK_PI, Sampling(1e-6), 1.0405196),
    ],
)
def test_peaks_between_samples(plant, controller, sampling, expected):
    assert value(plant, controller, peak(y), sampling=sampling) == pytest.approx(expected, rel=3e-5)


def test_an_integrator_sets_no_downward_gain_margin():
    plant = -exp(-0.809 * s) / ((0.307 * s + 1) * (100 * s + 1))
    margin = value(plant, -0.853 - 0.00569 / s, tdsl.gain_margin(), sampling=Sampling(0.616, 1))
    assert margin == pytest.approx(39.50524, rel=1e-4)


@pytest.mark.parametrize("seed", range(len(KINDS)))
def test_random_loops_against_the_prover(seed):
    outcomes = list(compare(seed, share=0.25))
    assert len(outcomes) > 1 and [line for outcome, line in outcomes if outcome == "differ"] == []


@pytest.mark.parametrize(
    ("plant", "controller", "is_stable"),
    [
        *((exp(-lag * s) / (s**2 + 0.1 * s + 1), 0.3, True) for lag in (0.3417, 3.385, 5.899)),
        *((exp(-lag * s) / (s**2 + 0.1 * s + 1), 0.3, False) for lag in (0.3418, 3.384, 5.901)),
        (exp(-s) / (s + 1), 0.6 + 0.5 / s + 0.2 * s, True),
        (exp(-s) / (s + 1), 0.6 + 0.5 / s + 1.01 * s, False),
        (1 / (s + 1), (s + 1) * (s + 2), True),
        (s / (s + 1), 1 / s, False),
        ((1 - exp(-s)) / s, 4.9 / s, True),
        ((1 - exp(-s)) / s, 5 / s, False),
        (1 / (s**2 + 1), 1, False),
        (Matrix([1 / (s - 1), 2 / (s - 1)]), Matrix([[1, 1]]), True),
        (diag(1 / (s - 1), 1 / (s - 1)), diag(3, 0), False),
        (Matrix([[1 / (s + 1), 1 / (s + 2)]]), Matrix([1 / s, 1 / s]), True),
        (COLUMN, diag(1.5 * (1 + 1 / (3.25 * s)), -0.3 * (1 + 1 / (9.2 * s))), False),
    ],
)
def test_stability_and_the_rightmost_pole(plant, controller, is_stable):
    statement = state(plant, controller)
    floats, candidate = in_floats(statement.loop())
    simulator = Simulator(floats, statement.spec())
    assert simulator.is_stable(candidate)[0] == is_stable
    assert (simulator.poles(candidate).real.max() < -1e-8) == is_stable


def test_poles_of_a_sampled_loop():
    statement = state(0.1 / (z - 0.9), 2 / z**2, sampling=Sampling(0.5, 1))
    floats, candidate = in_floats(statement.loop())
    poles = Simulator(floats, statement.spec()).poles(candidate)[0]
    assert np.poly(np.exp(0.5 * poles[poles.real > -20])) == pytest.approx([1, -0.9, 0, 0, 0.2], abs=1e-6)


def test_clauses_are_read_as_excesses():
    """y = 1 - exp(-2t)."""
    g = Symbol("g")
    requirements = [
        y(t) <= g,
        during(1, 2, y(t) >= 0.9),
        Eq(y(oo), 0.75),
        y(1) >= g * y(oo) - 1,
        tdsl.rise_time(y) >= 1,
    ]
    readings, clauses = read(1 / s, 2, requirements, {"g": np.array([0.5, 1.5])}, minimize=g)
    late = math.exp(-2)
    expected = [[0.5, -0.5], [late - 0.1] * 2, [0.25] * 2, [late - 1.5, late - 0.5], [1 - math.log(3)] * 2]
    assert np.array([readings.excess(clause).max(axis=1) for clause in clauses]) == pytest.approx(
        np.array(expected), abs=2e-5
    )


def test_a_bound_on_the_settling_time_is_one_on_the_signal():
    readings, (early, late) = read(1 / s, 2, [tdsl.settling_time(y) <= 1, tdsl.settling_time(y) <= 2.1])
    assert readings.excess(early).max() == pytest.approx(math.exp(-2) / 0.02 - 1, rel=1e-3)
    assert readings.excess(late).max() == pytest.approx(math.exp(-4.2) / 0.02 - 1, rel=1e-2)


def test_what_is_unbounded_is_infinite():
    assert value(1 / (s + 1), 2, iae(e)) == value(1 / (s + 1), 2, tdsl.ise(e)) == math.inf
    assert value(1 / (s + 1), 2, peak(u.diff(t))) == value(1 / (s + 1), 2, tdsl.h2(CS(s))) == math.inf
    assert math.isnan(value(1 / (s + 1), 2, response(r=sin(t)).e(oo)))
    assert value(1 / s, 2, response(r=t).e(oo)) == pytest.approx(0.5)


def test_a_frozen_grid_gives_smooth_readings_and_knows_when_it_no_longer_fits():
    statement = state(TANK, None, [hinf(S(s)) <= 2], minimize=iae(LOAD.y))
    simulator, cost = Simulator(float_plant(statement), statement.spec()), statement.spec().objective.cost
    grid = simulator.grid(pi_controllers([[1, 0.015]]))
    readings = grid.read(pi_controllers([[1, 0.015], [1, 0.015 + 1e-8], [4.1, 0.015], [6, 0.015]]))
    here, beside = readings.value(cost)[:2]
    assert (here, (beside - here) / 1e-8) == pytest.approx((1 / 0.015, -1 / 0.015**2), rel=1e-3)  # y keeps its sign
    assert readings.stable.tolist() == [True, True, True, False] and readings.resolved.tolist()[:3] == [
        True,
        True,
        False,
    ]


@pytest.mark.parametrize("gains", [[0.365, 0.373], [0.4634, 0.3758], [0.3, 0.36]])
def test_a_peak_beside_the_edge_of_a_panel_is_within_the_tolerance(gains):
    statement = state(exp(-s) / (s + 1), None, minimize=hinf(S(s)))
    candidate, x = pi_controllers([gains]), 1j * np.linspace(0.5, 2, 100_000)
    read = Simulator(float_plant(statement), statement.spec()).grid(candidate, 1e-5).read(candidate)
    true = 1 / abs(1 + (gains[0] + gains[1] / x) * np.exp(-x) / (x + 1)).min()
    assert read.value(statement.spec().objective.cost)[0] == pytest.approx(true, rel=1e-5)


def test_a_grid_that_claims_to_fit_other_candidates_reads_them_well():
    """A slow candidate's tail has wide panels, on which a polynomial is smooth however badly it follows a swing."""
    statement = state(1 / (s * (s + 1) ** 2), None, minimize=iae(LOAD.y))
    simulator, cost = Simulator(float_plant(statement), statement.spec()), statement.spec().objective.cost
    others = pi_controllers([[kp, ki] for kp in (0.2, 0.3, 0.4, 0.5) for ki in (0.01, 0.02, 0.03, 0.05)])
    true = simulator.grid(others, 1e-7).read(others).value(cost)
    for gains in ([0.3, 0.001], [0.5, 0.004], [0.3, 0.02]):
        readings = simulator.grid(pi_controllers([gains])).read(others)
        errors = abs(readings.value(cost) / true - 1)
        assert errors[readings.resolved].max(initial=0) < 5e-4
    assert readings.resolved.any()


def test_a_controller_in_s_is_sampled_by_tustins_rule():
    statement = state(1 / (s + 1), None, minimize=peak(y), sampling=Sampling(0.05, 1))
    candidates = pi_controllers([[3, 20], [3, 90]])
    grid = Simulator(float_plant(statement), statement.spec()).grid(candidates)
    assert grid.stable.tolist() == [True, False]
    assert grid.read(candidates).value(statement.spec().objective.cost)[0] == pytest.approx(1.510163, rel=1e-5)


@pytest.mark.parametrize(("unit", "gain"), [(1e-7, 1e9), (1e6, 1e-12)])
def test_units_do_not_matter(unit, gain):
    plant, controller = (x.subs(s, s * unit) for x in (TANK * gain, TANK_PI / gain))
    assert value(plant, controller, iae(e)) == pytest.approx(21.6869 * unit, rel=1e-4)


def test_a_set_that_holds_a_plant_of_no_gain_can_be_tuned_for():
    gain = Symbol("g")
    assert tdsl.Problem(gain / (s + 1), controller=Symbol("k"), parameters={gain: tdsl.tolerance(1, 1)}).solve().stable
