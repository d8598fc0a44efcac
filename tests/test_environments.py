"""Narrow encodings, forks, Ctrl-C and time limits."""

import multiprocessing
import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pytest
from flint import ctx
from sympy import Abs, cos, sin, sqrt

from tdsl import SpecError, response, s, t, verify, y
from tdsl.algebra import numbers

ROOT = Path(__file__).parent.parent
LAG, PI = 1 / (s + 1), (3 * s + 20) / s

PRINTING = """
from sympy import Eq, oo
from tdsl import *
problem = Problem(1 / (s * (s + 1)), [y(t) <= 1.05, hinf(S(s)) <= 2], poles=[-1, -3, -4, -2 + 2j])
design = problem.solve()
for shown in (design, design.report, design.margins, *design.checks, design.program, design.discretize(0.01)):
    print(shown)
try:
    Problem(1 / (s + 1), [Eq(y(oo), 1), y(t) <= 0.5], poles=[-1, -2 + 2j]).solve()
except Infeasible as error:
    print(error)
"""


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_everything_prints_under_a_narrow_encoding(encoding):
    code = (ROOT / "examples" / "first_design.py").read_text(encoding="utf-8") + PRINTING
    environment = {**os.environ, "PYTHONIOENCODING": encoding}
    printed = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, check=True).stdout
    assert b"umax = 0.7399" in printed and b"at w = 1.379" in printed and b"\\u" not in printed


def verdict_and_precision():
    return verify(LAG, PI, y(t) <= 1.3).verdict, ctx.prec


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_fork_while_another_thread_proves():
    inside, done, before = threading.Event(), threading.Event(), ctx.prec

    def hold():
        with numbers.precision(999):
            inside.set()
            done.wait(60)

    thread = threading.Thread(target=hold)
    thread.start()
    inside.wait()
    try:
        with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("fork")) as pool:
            assert pool.submit(verdict_and_precision).result(30) == ("proved", before)
    finally:
        done.set()
        thread.join()


def test_ctrl_c_inside_the_locks_own_steps_leaves_it_free(monkeypatch):
    before = ctx.prec

    def interrupted(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(numbers.precision, "__exit__", interrupted)
        verify(LAG, PI, y(t) <= 1.3)
    found = []
    thread = threading.Thread(target=lambda: found.append(verdict_and_precision()), daemon=True)
    thread.start()
    thread.join(30)
    assert found == [("proved", before)]


def test_verify_stops_at_its_time_limit():
    beating = response(r=sin(t) + cos(1.41421356 * t) + sin(1.73205081 * t) + cos(sqrt(5) * t))
    begun = time.monotonic()
    report = verify(LAG, PI, [Abs(beating.r(t)) <= 3.9999999] * 20, time_limit=0.3)
    assert time.monotonic() - begun < 5
    assert report.verdict == "undecided" and "time limit" in report.checks[-1].note
    with pytest.raises(SpecError, match="not a duration"):
        verify(LAG, PI, time_limit=-1)
