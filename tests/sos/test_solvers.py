"""Each solver on programs whose answers are known by other means."""

import numpy as np
import pytest
from numpy.polynomial import chebyshev
from scipy.optimize import linprog

from tdsl.placement.family.bounds import Cone
from tdsl.placement.lifting.records import Condition, Lifted
from tdsl.placement.lifting.regions import TimeSegment
from tdsl.placement.sos.solvers import SOLVERS, solve
from tdsl.runtime.clock import OutOfTime, until

every_solver = pytest.mark.parametrize("solver", SOLVERS)


def program(cost, cones=(), conditions=()):
    return Lifted(
        tuple(Condition(None, TimeSegment(0, 1), np.array(each, float)) for each in conditions),
        tuple(Cone(None, kind, np.array(matrix, float)) for kind, matrix in cones),
        np.array(cost, float),
        "exact",
    )


@every_solver
@pytest.mark.parametrize("degree", [0, 1, 2, 5, 8])
def test_the_least_value_of_a_polynomial(solver, degree):
    series = np.random.default_rng(degree).normal(size=degree + 1)
    least = chebyshev.chebval(np.linspace(-1, 1, 200_001), series).min()
    solution = solve(program([0, -1], conditions=[np.column_stack([series, -np.eye(degree + 1)[0]])]), solver)
    assert solution.x[0] == pytest.approx(least, abs=1e-6)


@every_solver
def test_every_kind_of_cone_and_short_matrices(solver):
    cones = [
        ("zero", [[-3, 1]]),
        ("nonneg", [[-4, 0, 1]]),
        ("norm", [[0, 0, 0, 1], [0, 1, 0, 0], [0, 0, 1, 0]]),
        ("square", [[0, 0, 0, 0, 1], [-3, 0, 0, 1, 0]]),
    ]
    solution = solve(program([1, 0, 0, 0, 1, 0], cones), solver)
    assert solution.x[:4] == pytest.approx([3, 4, 5, 4], abs=1e-5)
    assert (solution.value, solution.bound) == pytest.approx((5, 5), abs=1e-5)


@every_solver
def test_infeasible_and_unbounded(solver):
    assert solve(program([0, 1], [("nonneg", [[-1, 1], [0, -1]])]), solver).status == "infeasible"
    assert solve(program([0, 1], [("nonneg", [[1, -1]])]), solver).status == "unbounded"
    assert solve(program([0, 1]), solver).status == "unbounded"


@every_solver
def test_no_variables(solver):
    for kind in ({"cones": [("nonneg", [[1]])]}, {"conditions": [[[1], [0], [0.9]]]}, {}):
        solution = solve(program([2], **kind), solver)
        assert (solution.status, solution.value, len(solution.x)) == ("solved", 2, 0)
    for kind in ({"cones": [("nonneg", [[-1]])]}, {"conditions": [[[1], [0], [1.1]]]}):
        assert solve(program([2], **kind), solver).status == "infeasible"


def test_a_dense_linear_program_and_its_duals():
    rng = np.random.default_rng(0)
    rows, cost = np.column_stack([np.ones(200), rng.normal(size=(200, 12))]), rng.normal(size=13)
    solution = solve(program(cost, [("nonneg", rows)]))
    reference = linprog(cost[1:], -rows[:, 1:], rows[:, 0], bounds=(None, None))
    assert solution.bound == pytest.approx(cost[0] + reference.fun, abs=1e-8)
    assert solution.duals[0] @ rows[:, 1:] == pytest.approx(cost[1:], abs=1e-8)


def test_the_ray_of_an_infeasible_program():
    first, second = np.array([[-2.0, 1]]), np.array([[1.0, -1], [5, 1]])
    left, right = solve(program([0, 0], [("nonneg", first), ("nonneg", second)])).duals
    constant, slope = left @ first + right @ second
    assert min(*left, *right) >= 0 and constant < 0 and abs(slope) < 1e-7 * abs(constant)


def test_failures_are_a_status():
    assert solve(program([0, 1], [("nonneg", [[np.nan, 1]])])).status == "failed"
    with until(0), pytest.raises(OutOfTime):
        solve(program([0, 1], [("nonneg", [[0, 1]])]))
