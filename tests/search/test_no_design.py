"""Searches that fail, run out of time or are interrupted, and what they say."""

import re
from concurrent.futures import Executor, Future

import pytest
from sympy import Abs, Eq, Symbol, exp, oo

from tdsl import Problem, Report, S, SpecError, Undecided, hinf, overshoot, s, settling_time, t, u, undershoot, y
from tdsl.language.statement import state
from tdsl.placement.design import fixed
from tdsl.placement.family.task import task_for
from tdsl.placement.search import orders
from tdsl.placement.search.limits import broken_limit
from tdsl.runtime import jobs

TRACKS = Eq(y(oo), 1)
SOON = settling_time(y) <= 2
EASY = Problem(1 / (s * (s + 1)), settling_time(y) <= 4)


def undecided(problem, **options):
    with pytest.raises(Undecided) as caught:
        problem.solve(**options)
    return caught.value


def test_the_closest_controller_and_its_misses():
    error = undecided(Problem(1 / (s + 1) ** 3, [TRACKS, Abs(u(t)) <= 2, settling_time(y) <= 1]))
    assert isinstance(error.best, Report)
    assert error.best.stable
    assert [check.verdict for check in error.best.checks] == ["proved", "violated", "violated"]
    assert re.search(r"no design at controller orders 3 to \d", str(error))
    assert f"Abs(u(t)) <= 2 by {-error.best.checks[1].slack:.3g}" in str(error)
    assert "Eq(" not in str(error)


def test_a_limit_is_named():
    error = undecided(Problem(1 / (s - 1), [TRACKS, Abs(u(t)) <= 1.3]))
    assert "the peak of u is more than p/(|gain| ln 2) = 1.443" in str(error)
    assert error.best.verdict == "violated"


@pytest.mark.parametrize(
    ("plant", "past", "within", "words"),
    [
        ((1 - s) / (s + 1) ** 2, [undershoot(y) <= 15, SOON], [undershoot(y) <= 16, SOON], "15.34%"),
        ((s - 4) / (s**2 + s - 2), [overshoot(y) <= 33], [y(t) <= 1.34], "100 p/(z - p) = 33.33%"),
        ((s - 4) / (s**2 + s - 2), [hinf(S(s)) <= 1.6], [hinf(S(s)) <= 1.7], "(z + p)/|z - p| = 1.667"),
        (2 / (s - 3), [Abs(u(t)) <= 2.1], [Abs(u(t)) <= 2.2], "= 2.164"),
        (1 / s**2, [u(t) >= -0.9 * exp(-t)], [u(t) >= -1.1 * exp(-t)], "needs g above 1,"),
        (1 / s**2, [y(t) <= 1], [y(t) <= 1.01], "two integrators"),
        (1 / (s**2 - 1), [overshoot(y) <= 0], [overshoot(y) <= 1], "unstable pole at 1"),
        ((2 - s) / (s + 1) ** 2, [y(t) >= 0], [y(t) >= -0.01], "zero at 2, y must go negative"),
        (1 / (s + 5), [u(t) <= 4], [u(t) <= 6], "steady u of 1/P(0) = 5"),
    ],
)
def test_each_limit_applies_only_past_it(plant, past, within, words):
    def limit(constraints):
        return broken_limit(task_for(state(plant, None, [TRACKS, *constraints]), two_dof=False))

    assert words in limit(past)
    assert limit(within) is None


def test_exact_conditions_that_need_a_higher_order():
    error = undecided(Problem(1 / (s + 1), [TRACKS, y(t) <= 2], max_order=0))
    assert "are needed for Eq(y(oo), 1), and" in str(error)
    assert "Raise max_order to 1" in str(error)
    assert error.best.checks[0].verdict == "violated"


def test_exact_conditions_that_no_order_meets():
    assert "whatever its order" in str(undecided(Problem(s / (s + 1) ** 2, TRACKS)))


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (Problem(1 / (s + 1), overshoot(y) <= 5), "relative to the final value"),
        (Problem(1 / (s + 1), maximize=y(1)), "unbounded"),
        (Problem(1 / (s + 1), minimize=Symbol("g")), "unbounded"),
    ],
)
def test_a_wrong_problem_is_refused(problem, words):
    with pytest.raises(SpecError, match=words):
        problem.solve()


def test_an_order_too_low_to_place_poles_is_tuned():
    design = Problem(1 / (s + 1) ** 4, max_order=2).solve()
    assert design.order <= 2 and design.program is None


@pytest.mark.parametrize("problem", [EASY, Problem(1 / s - 1 / (s + 1), settling_time(y) <= 4)])
def test_no_time_at_all(problem):
    error = undecided(problem, time_limit=0)
    assert "the time limit was reached" in str(error)
    assert error.best.stable


def test_a_time_limit_leaves_time_for_the_proof_and_the_summary_says_so(monkeypatch):
    problem = Problem(1 / (s + 1), [TRACKS, Abs(u(t)) <= 2], minimize=settling_time(y), max_order=1)
    assert "cut short" not in problem.solve(time_limit=1000).reason
    monkeypatch.setattr(orders, "_IMPROVING", 0.0)
    assert "time_limit cut short" in problem.solve(time_limit=1000).reason


def test_the_design_in_hand_is_returned_when_time_runs_out(monkeypatch):
    designs, design = [], fixed.design
    monkeypatch.setattr(fixed, "design", lambda *arguments: designs.append(design(*arguments)) or designs[-1])
    monkeypatch.setattr(orders.Explorer, "is_late", lambda self: bool(designs))
    found = Problem(1 / (s + 1), [TRACKS, Abs(u(t)) <= 2], minimize=settling_time(y)).solve(time_limit=1000)
    assert (found.order, len(designs)) == (1, 1)


@pytest.mark.parametrize(("patience", "progress", "shown"), [(0, True, True), (1e9, True, False), (0, None, False)])
def test_progress_shows_only_when_wanted_and_slow(monkeypatch, capsys, patience, progress, shown):
    monkeypatch.setattr(jobs, "PATIENCE", patience)
    EASY.solve(progress=progress)
    out, err = capsys.readouterr()
    assert not out
    assert re.search(r"controller order 1.*\r +\r$", err, re.DOTALL) if shown else not err


class Idle(Executor):
    """Accepts jobs and never begins one."""

    def __init__(self):
        self.futures = []

    def submit(self, job):
        self.futures.append(Future())
        return self.futures[-1]


def test_ctrl_c_cancels_the_jobs_and_wipes_the_line(monkeypatch, capsys):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(jobs, "PATIENCE", 0)
    monkeypatch.setattr(jobs, "wait", interrupt)
    idle = Idle()
    with pytest.raises(KeyboardInterrupt):
        EASY.solve(executor=idle, progress=True)
    assert idle.futures
    assert all(future.cancelled() for future in idle.futures)
    assert re.search(r"\r +\r$", capsys.readouterr().err)


def test_the_time_limit_holds_on_a_stuck_executor():
    assert "time limit" in str(undecided(EASY, executor=Idle(), time_limit=0.3))
