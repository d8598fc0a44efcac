"""Time limits, interrupts, huge numbers, and models that were computed in floating point."""

import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import control
import numpy as np
import pytest
import scs
import sympy
from scipy.linalg import block_diag
from sympy import Abs, Eq, Symbol, oo, sin, sqrt

from tdsl import Cylinder, Infeasible, LimitExceeded, Problem, S, Undecided, hinf, overshoot, peak, response, s, t, u, y

g, ONE, HUGE = Symbol("g"), Eq(y(oo), 1), 10**280
PAPER = Problem(1 / (s + 1), [y(t) <= g, ONE], poles=[-1 + 2j, -2 + 4j], minimize=g)
MANY = Problem(
    1 / (s + 1),
    [ONE, overshoot(y) <= 10, hinf(S(s)) <= 2],
    poles=[-1 - k / 10 + k * 1j for k in range(1, 60)],
    minimize=peak(u),
)


@pytest.mark.parametrize(("problem", "method"), [(MANY, None), (PAPER, Cylinder(degree=16))], ids=["poles", "solver"])
def test_the_time_limit_holds(problem, method):
    begun = time.monotonic()
    with pytest.raises(Undecided, match="time_limit"):
        problem.solve(method, time_limit=1)
    assert time.monotonic() - begun < 6


def test_a_solver_in_its_own_process_gives_the_same_design():
    method = Cylinder(theta=1, epsilon=0.01, arc=2.4, degree=3, relaxation_order=4)
    assert PAPER.solve(method, time_limit=1000).controller == PAPER.solve(method).controller


def test_ctrl_c_in_scs_is_passed_on(monkeypatch):
    monkeypatch.setattr(scs, "solve", lambda *_, **__: {"info": {"status_val": scs.SIGINT}})
    with pytest.raises(KeyboardInterrupt):
        PAPER.solve(solver="scs")


def test_scs_in_threads_leaves_the_warning_filters_alone():
    problem = Problem(1 / (s + 1), [y(t) <= g, ONE], poles=[-1, -2, -3], minimize=g)
    problem.solve(solver="scs")
    before = list(warnings.filters)
    with ThreadPoolExecutor(3) as pool:
        assert all(pool.map(lambda _: problem.solve(solver="scs").report, range(3)))
    assert warnings.filters == before


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("gain", "limit", "poles"),
    [(HUGE, ONE, None), (HUGE, ONE, [-1, -2]), (1, y(t) <= HUGE, [-1, -2])],
    ids=["search", "gain", "bound"],
)
def test_a_number_past_the_floats_is_named(gain, limit, poles):
    with pytest.raises(LimitExceeded, match="too large or too small"):
        Problem(gain / (s + 1), limit, poles=poles).solve()


@pytest.mark.parametrize(
    "limits", [Abs(response(r=sin(t + 1)).r(t)) <= 1, [Eq(y(oo) * sqrt(6), sqrt(2)), Eq(y(oo) * sqrt(3), 1)]], ids=str
)
def test_the_rounding_of_a_constant_refutes_nothing(limits):
    with pytest.raises(Undecided):
        Problem(1 / (s + 1), limits, poles=[-1, -2]).solve()


def is_stable_with(num, den, design):
    """By the roots of the exact characteristic polynomial, to 60 digits."""
    top, bottom = (sympy.Poly(side, s) for side in sympy.fraction(sympy.together(design.controller)))
    return all(sympy.re(root) < 0 for root in (num * top + den * bottom).nroots(n=60, maxsteps=2000))


def exactly(coefficients):
    return sympy.Poly([sympy.Rational(x) for x in coefficients], s)


def test_a_far_zero_is_not_dropped():
    num, den = [-1 / 3e4, 10 / 3], [1, 400, 4e4, 0, 0]
    assert is_stable_with(exactly(num), exactly(den), Problem(control.tf(num, den), poles=[-2e5] * 7).solve())


def test_clustered_modes_are_designed_for_as_given():
    blocks = [np.array([[0, 1], [-w * w, -2e-3 * w]]) for w in 2 * np.pi * (10 + 0.01 * np.arange(5))]
    plant = control.ss(block_diag(*blocks), np.tile([[0], [1]], (5, 1)), np.tile([0, 1], 5), 0)
    design = Problem(plant, poles=[-60, *(complex(-0.5, 62.73 + 0.06 * k) for k in range(9))]).solve()
    factors = [exactly([1, -block[1, 1], -block[1, 0]]) for block in blocks]
    den = sympy.prod(factors)
    assert is_stable_with(sum((den.quo(x) * s for x in factors), exactly([0])), den, design)


def test_a_rotated_integrator_is_designed_for_and_is_no_conflict():
    turn = np.array([[np.cos(1), np.sin(1)], [-np.sin(1), np.cos(1)]])
    plant = control.similarity_transform(control.ss([[0, 1], [0, -1]], [[0], [1]], [[1, 0]], 0), turn)
    assert Problem(plant, ONE, poles=[-1, -2, -3]).solve().order == 1
    with pytest.raises(Infeasible) as caught:
        Problem(plant, [ONE, peak(u) <= 5], poles=[-1, -2, -3]).solve()
    assert caught.value.conflict == [peak(u) <= 5]
