"""Sweeps, and the executors that they and the search run on."""

import math
import multiprocessing
import os
import pickle
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest
from sympy import Abs, Eq, Symbol, oo

from tdsl import Infeasible, Problem, SpecError, overshoot, s, settling_time, t, tradeoff, u, y

umax = Symbol("umax")

SWEPT = Problem(1 / (s + 3), [Eq(y(oo), 1), u(0) <= umax, u(0) >= 0], poles=[-1, -2, -3], maximize=u(0))
SEARCHED = Problem(1 / (s + 1) ** 3, [Eq(y(oo), 1), settling_time(y) <= 6, overshoot(y) <= 5, Abs(u(t)) <= umax])


@cache
def serial():
    return tradeoff(SWEPT, umax, [4, -1, 2])


def test_each_point_has_a_design_or_an_error():
    curve = serial()
    assert curve.values.tolist() == [4, -1, 2]
    assert curve.objectives == pytest.approx([4, math.nan, 2], rel=1e-3, nan_ok=True)
    assert [design is None for design in curve.designs] == [False, True, False]
    assert [type(error) for error in curve.errors] == [type(None), Infeasible, type(None)]
    assert curve.designs[0][umax] == 4


def test_it_prints_as_a_table_and_pickles():
    lines = repr(pickle.loads(pickle.dumps(serial()))).splitlines()
    assert lines[0] == "Tradeoff: a design for 2 of 3 values"
    assert lines[1].split() == ["umax", "u(0)"]
    assert "proved, order" in lines[2]
    assert lines[3].split()[:3] == ["-1", "-", "Infeasible:"]
    assert lines[3].endswith("rule out u(0) <= umax with u(0) >= 0")


def test_without_an_objective_it_shows_the_peak_sensitivity():
    # The controller is the gain umax - 1, so S = (s - 1)/(s + umax - 2), whose peak is 1/(umax - 2), or else 1.
    curve = tradeoff(Problem(1 / (s - 1), poles=[2 - umax]), umax, [2.25, 4])
    assert curve.objectives.tolist() == [0, 0] and "peak sensitivity" in repr(curve)
    ax = curve.plot(pytest.importorskip("matplotlib.figure").Figure().subplots())
    assert ax.lines[0].get_ydata() == pytest.approx([4, 1])


def test_the_plot_is_sorted_and_marks_the_failures():
    figure = pytest.importorskip("matplotlib.figure").Figure()
    ax = figure.subplots()
    assert serial().plot(ax) is ax
    assert [line.get_xdata().tolist() for line in ax.lines] == [[-1, 2, 4], [-1]]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("umax", "u(0)")


def test_a_given_value_is_replaced_and_options_reach_the_solver():
    curve = tradeoff(SWEPT.with_parameters({umax: 9}), "umax", np.array([3.0]), tol=1e-6)
    assert curve.objectives[0] == pytest.approx(3, rel=2e-6)


@pytest.mark.parametrize(
    ("arguments", "options", "words"),
    [
        ((1 / s, umax, [1]), {}, "give it a Problem"),
        ((SWEPT, 2 * umax, [1]), {}, "cannot be varied"),
        ((SWEPT, umax, []), {}, "one or more numbers"),
        ((SWEPT, umax, 3), {}, "one or more numbers"),
        ((SWEPT, umax, [1, math.nan]), {}, "not a real number"),
        ((SWEPT, umax, [1, "2"]), {}, "not a real number"),
        ((SWEPT, umax, [1]), {"tolerance": 1e-3}, "tolerance is not an option"),
        ((SWEPT, umax, [1, 2]), {"solver": "none"}, "not a solver"),
        ((SWEPT, umax, [1]), {"executor": 4}, "cannot run jobs"),
        ((SWEPT, umax, [1]), {"executor": ThreadPoolExecutor}, "cannot run jobs"),
        ((SWEPT.with_parameters({umax: 1}), Symbol("other"), [1, 2]), {}, "nothing uses the parameter other"),
    ],
)
def test_bad_input(arguments, options, words):
    with pytest.raises(SpecError, match=words):
        tradeoff(*arguments, **options)


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    http = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, scheduler_kwargs=http, **local) as cluster,
        distributed.Client(cluster, set_as_default=False) as connected,
    ):
        yield connected


@pytest.fixture(params=["threads", "processes", "dask executor", "dask client"])
def executor(request):
    if request.param.startswith("dask"):
        client = request.getfixturevalue("client")
        yield client if request.param == "dask client" else client.get_executor()
    else:
        with (ThreadPoolExecutor if request.param == "threads" else ProcessPoolExecutor)(2) as pool:
            yield pool


def controllers(curve):
    return [design and design.controller for design in curve.designs]


def test_a_sweep_does_not_depend_on_the_executor(executor):
    curve = tradeoff(SWEPT, umax, [4, -1, 2], executor=executor)
    assert controllers(curve) == controllers(serial())
    assert curve.errors[1].conflict == serial().errors[1].conflict
    assert curve.designs[0].program.youla.z == serial().designs[0].program.youla.z


@cache
def searched_serially():
    return SEARCHED.with_parameters({umax: 5}).solve()


def test_a_search_does_not_depend_on_the_executor(executor):
    design = SEARCHED.with_parameters({umax: 5}).solve(executor=executor)
    assert (design.poles, design.controller) == (searched_serially().poles, searched_serially().controller)


def test_a_sweep_of_searches_in_other_processes():
    with ProcessPoolExecutor(2) as pool:
        curve = tradeoff(SEARCHED, umax, [5, 0.5], executor=pool)
    assert controllers(curve) == [searched_serially().controller, None]
    assert curve.objectives == pytest.approx([0, math.nan], nan_ok=True)
    assert curve.errors[1].best.verdict == "violated"


class Fatal(Problem):
    """Its worker dies at umax = 3."""

    def solve(self, *arguments, **options):
        if self.parameters[umax] == 3:
            os._exit(1)
        return super().solve(*arguments, **options)


@pytest.mark.skipif(
    multiprocessing.get_all_start_methods()[0] != "fork", reason="the workers find this module's class only by forking"
)
def test_a_worker_that_dies_loses_only_its_own_point():
    problem = Fatal(SWEPT.plant, SWEPT.constraints, poles=SWEPT.poles, maximize=SWEPT.maximize)
    with ProcessPoolExecutor(2) as pool:
        curve = tradeoff(problem, umax, [3, 4, -1, 2], executor=pool)
        assert isinstance(curve.errors[0], BrokenExecutor)
        assert controllers(curve)[1:] == controllers(serial())
        assert SEARCHED.with_parameters({umax: 5}).solve(executor=pool).poles == searched_serially().poles
