"""The optimiser, on problems whose answers are known in closed form."""

import numpy as np
import pytest

from tdsl.tuning.sqp import Columns, Precision, descend


def solve(start, costs, excess=lambda x, y: [], differences=lambda x, y: [], usable=lambda x, y: x == x):
    def surface(points):
        def table(columns):
            return np.array(columns).reshape(len(columns), len(points)).T

        terms, always = tuple(map(table, costs(*points.T))), np.ones(len(points), bool)
        return Columns(
            terms, table([]), table(excess(*points.T)), table(differences(*points.T)), usable(*points.T), always
        )

    return descend(lambda _: surface, np.array(start, float), Precision(1e-10, 1e-12, 1e-7, 100))


def test_a_kink_on_a_curved_constraint():
    end = solve([3, -1], lambda x, y: [[-x, -y]], lambda x, y: [x**2 + y**2 - 2])
    assert end.point == pytest.approx([1, 1], abs=1e-4)


def test_a_sum_of_maxima_under_an_equation():
    end = solve([5, 5], lambda x, y: [[x - 1, 1 - x], [3 * y, -3 * y]], differences=lambda x, y: [x + np.sin(y) - 4])
    assert end.point == pytest.approx([4, 0], abs=1e-4)


def test_requirements_that_conflict_give_the_closest_point():
    end = solve([4, 2], lambda x, y: [[y**2]], lambda x, y: [x + 1, 1 - x])
    assert (end.point[0], end.violation) == pytest.approx((0, 1), abs=1e-3)


def test_it_never_steps_where_the_readings_mean_nothing():
    end = solve([1, 1], lambda x, y: [[x + y**2]], usable=lambda x, y: x > 0)
    assert 0 < end.point[0] < 1e-3
