"""When there is no design: a proved conflict, a limit that no design beats, or an honest "undecided"."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from sympy import Abs, Eq, Integral, Symbol, exp, oo

from tdsl import (
    Cylinder,
    Envelope,
    Infeasible,
    LimitExceeded,
    Problem,
    Report,
    Segments,
    SpecError,
    T,
    Undecided,
    between,
    during,
    e,
    hinf,
    mode_energy,
    overshoot,
    peak,
    rise_time,
    s,
    settling_time,
    t,
    u,
    undershoot,
    y,
)
from tdsl.placement.sos import solvers
from tdsl.placement.sos.standard_form import Solution

g = Symbol("g")
LAG, PAPER, POLES, ONE = 1 / (s + 1), [-1 + 2j, -2 + 4j], [-1.37, -2.09, -3 + 1j, -4, -5], Eq(y(oo), 1)
ZERO, POLE_AND_ZERO = (1 - s) / (s + 1) ** 2, (3 - s) / ((s - 1) * (s + 2))


def refusal(plant, constraints, poles=POLES, **options):
    with pytest.raises(Infeasible) as caught:
        Problem(plant, constraints, poles=poles, **options).solve()
    return caught.value


def test_the_conflict_is_irreducible_and_the_nearest_bounds_do():
    limit, effort = y(t) <= 1.05, Abs(u(t)) <= 100
    error = pickle.loads(pickle.dumps(refusal(LAG, [limit, ONE, effort], PAPER)))
    assert error.conflict == [limit, ONE]
    assert error.nearest[limit] == 1.0714
    assert "y(t) <= 1.05    (1.0714 would do)" in str(error) and "u(t)" not in str(error)
    assert Problem(LAG, [y(t) <= error.nearest[limit], ONE, effort], poles=PAPER).solve().report
    assert Problem(LAG, [limit, Eq(y(oo), error.nearest[ONE]), effort], poles=PAPER).solve().report
    assert refusal(LAG, [y(t) <= 1.0713, ONE], PAPER)


def test_nearest_keeps_the_shape_of_a_bound():
    floor = u(t) >= -0.5 * exp(-t)
    error = refusal(1 / (s * (s + 1)), [y(t) <= 1.05, floor], [-1, -3, -4, -2 + 2j])
    assert float(error.nearest[floor] * exp(t)) == pytest.approx(-0.7398813, rel=1e-5)
    band = between(0, y(t), 1.05)
    assert refusal(LAG, [ONE, band], PAPER).nearest[band] == (0, 1.0714)


@pytest.mark.parametrize(
    ("plant", "constraints"),
    [
        (ZERO, [ONE, settling_time(y) <= 1, undershoot(y) <= 57]),
        (POLE_AND_ZERO, [ONE, overshoot(y) <= 50]),
        (1 / (s - 1), [ONE, peak(u) <= 1.44]),
        (1 / s**2, [u(t) >= -0.999 * exp(-t)]),
        (1 / (s - 1), [ONE, y(t) <= 1]),
        (1 / s**2, [y(t) <= 1]),
        (ZERO, [ONE, y(t) >= 0]),
        (1 / (s**2 - 2), [ONE, overshoot(y) <= 0]),
    ],
    ids=str,
)
@pytest.mark.parametrize("poles", [POLES, [-(1.5**k) for k in range(-2, 10)]], ids=["6 poles", "12 poles"])
def test_the_impossible_is_infeasible(plant, constraints, poles):
    assert set(refusal(plant, constraints, poles).conflict) <= set(constraints)


@pytest.mark.parametrize(
    ("plant", "constraints", "objective", "limit"),
    [
        (ZERO, [ONE, settling_time(y) <= 2], undershoot(y), 98 / (math.e**2 - 1)),
        (POLE_AND_ZERO, [ONE], overshoot(y), 50),
        (1 / (s - 1), [ONE], peak(u), 1 / math.log(2)),
        (1 / s**2, [u(t) >= -g * exp(-t)], g, 1),
    ],
    ids=["undershoot", "overshoot", "effort", "decay"],
)
def test_more_poles_near_a_fundamental_limit_and_never_beat_it(plant, constraints, objective, limit):
    few, many = (
        Problem(plant, constraints, poles=[-(1.3**k) for k in powers], minimize=objective).solve().objective
        for powers in (range(0, 12, 2), range(-6, 16))
    )
    assert limit < many < few
    assert many - limit < 0.7 * (few - limit)


@pytest.mark.parametrize(
    "constraints",
    [
        [y(t) <= 0.9, y(2) >= 1],
        [y(t) <= 0.9, y(oo) >= 1],
        [during(0, 1, y(t) <= 0.5), during(1, 2, y(t) >= 0.6)],
        [Integral(e(t) ** 2, (t, 0, oo)) <= 0.15, Abs(u(t)) <= 2],
        [hinf(T(s)) <= 0.9, ONE],
        [Eq(y(oo), 1), Eq(u(oo), 2)],
        [Eq(y(0), 1)],
    ],
    ids=str,
)
def test_every_kind_of_requirement_can_be_refuted(constraints):
    assert refusal(LAG, [*constraints, y(t) >= -50]).conflict == constraints


def test_a_family_of_one_controller_is_refuted_between_the_samples():
    poles = [-2 + 4j]  # with the integrator, only (3 s + 20)/s is left, which peaks at 1.27314769
    assert Problem(LAG, [ONE, y(t) <= 1.27315], poles=poles).solve().controller == (3 * s + 20) / s
    assert refusal(LAG, [ONE, y(t) <= 1.27314], poles)


@pytest.mark.parametrize("method", [Envelope(), Cylinder(epsilon=0.3, arc=1.5, degree=1, relaxation_order=2)])
def test_a_conservative_method_is_undecided(method):
    with pytest.raises(Undecided, match="Segments") as caught:
        Problem(LAG, [ONE, y(t) <= 1.072], poles=PAPER).solve(method)
    assert isinstance(caught.value.best, Report)


def test_a_missed_rise_time_proves_nothing():
    with pytest.raises(Undecided, match="rise_time") as caught:
        Problem(LAG, [ONE, rise_time(y) <= 0.01, peak(u) <= 2], poles=POLES).solve()
    assert caught.value.best.verdict == "violated"


@pytest.mark.parametrize("method", [Segments(), Cylinder(epsilon=0.01, arc=1, degree=2, relaxation_order=2)], ids=str)
@pytest.mark.parametrize("fault", [np.zeros_like, np.negative, lambda x: 0.9 * x], ids=["zero", "negated", "shrunk"])
def test_a_wrong_answer_from_the_solver_never_becomes_a_design(monkeypatch, method, fault):
    honest = solvers.solve

    def lying(*arguments):
        solution = honest(*arguments)
        return solution if solution.x is None else replace(solution, x=fault(solution.x))

    monkeypatch.setattr(solvers, "solve", lying)
    with pytest.raises(Undecided):
        Problem(LAG, [ONE, y(t) <= g, g <= 1.0716], poles=PAPER, minimize=g).solve(method)


def test_a_solver_that_cries_infeasible_is_not_believed(monkeypatch):
    def lying(lifted, *_):
        return Solution("infeasible", duals=tuple(np.ones(len(cone.matrix)) for cone in lifted.cones))

    monkeypatch.setattr(solvers, "solve", lying)
    with pytest.raises(Undecided, match="could not be proved"):
        Problem(LAG, [ONE, y(t) <= 1.1], poles=PAPER).solve()


def test_the_time_limit():
    with pytest.raises(Undecided, match="time_limit"):
        Problem(LAG, [ONE, y(t) <= g], poles=PAPER, minimize=g).solve(time_limit=0)


@pytest.mark.parametrize(
    ("constraints", "objective", "message"),
    [
        ([y(t) <= 2], g, "unbounded"),
        ([ONE], y(1), "unbounded"),
        ([ONE], Integral(u(t) ** 2, (t, 0, oo)), "infinite"),
        ([overshoot(y) <= 5], None, r"not fixed.*Eq\(y\(oo\), 1\)"),
        ([ONE, settling_time(e) <= 5], None, "is 0.*within"),
        ([ONE, settling_time(y) + peak(u) <= 5], None, "bounded by a number"),
        ([ONE], mode_energy(y, -7), "not a pole"),
    ],
)
def test_problems_that_make_no_sense(constraints, objective, message):
    with pytest.raises(SpecError, match=message):
        Problem(LAG, constraints, poles=POLES, minimize=objective).solve()


@pytest.mark.parametrize(
    ("poles", "message"), [([-1 - k for k in range(121)], "limit of 120"), ([-1e-6 + 1j, -1], "oscillations")]
)
def test_size_limits(poles, message):
    with pytest.raises(LimitExceeded, match=message):
        Problem(LAG, [y(t) <= 2], poles=poles).solve()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"solver": "mosek"}, "clarabel, scs, sumofsquares"),
        ({"tol": 0}, "between 0 and 1"),
        ({"time_limit": -1}, "seconds"),
        ({"method": Segments}, r"Segments\(\)"),
        ({"executor": 4}, "concurrent.futures"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(SpecError, match=message):
        Problem(LAG, [y(t) <= 2], poles=PAPER).solve(**options)


def test_a_named_method_refuses_before_any_solve(monkeypatch):
    monkeypatch.delattr(solvers, "solve")
    with pytest.raises(LimitExceeded, match="Segments"):
        Problem(LAG, [ONE], poles=POLES, minimize=settling_time(y)).solve(Cylinder())
