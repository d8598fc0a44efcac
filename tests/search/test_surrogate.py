"""The floating-point surrogate against closed forms, and against the prover, with which it shares no arithmetic."""

import math

import numpy as np
import pytest
from sympy import Abs, DiracDelta, Eq, Heaviside, Integral, Max, Piecewise, cos, exp, oo, pi, sin

from tdsl import (
    CS,
    S,
    e,
    h2,
    hinf,
    overshoot,
    peak,
    response,
    rise_time,
    s,
    settling_time,
    t,
    through,
    u,
    undershoot,
    y,
)
from tdsl.algebra.polynomials import Poly
from tdsl.language.statement import state
from tdsl.numeric import grids, modes
from tdsl.placement.family.task import task_for
from tdsl.placement.search.candidates import judge
from tdsl.placement.search.coordinates import Trials
from tdsl.placement.search.frame import frame_at
from tdsl.placement.search.space import controllers, least_order
from tdsl.placement.search.surrogate import Surrogate
from tdsl.proof import evaluate


def loops_of(task, order):
    space = controllers(task, (), order)
    return space.placing + space.free


def task_of(plant, constraints=(), minimize=None, two_dof=False):
    return task_for(state(plant, None, constraints, minimize=minimize), two_dof)


@pytest.mark.parametrize(
    ("poles", "formula"),
    [
        ([-1.0] * 8, lambda x: x**7 * np.exp(-x) / math.factorial(7)),
        ([-1.0, -1e9], lambda x: (np.exp(-x) - np.exp(-1e9 * x)) / (1e9 - 1)),
        ([-1.0, -1.0 - 1e-13], lambda x: x * np.exp(-x)),
        ([3j, -3j], lambda x: np.sin(3 * x) / 3),
    ],
    ids=["repeated", "stiff", "nearly equal", "undamped"],
)
def test_impulse_responses(poles, formula):
    expected = formula(grids.octaves(0.01, 16, 9))
    found = modes.states(np.array([poles], complex), 0.01, 16, 9)[0, 0].real
    assert abs(found - expected).max() <= 1e-9 * abs(expected).max()


CURVE = response(r=Piecewise(((1 - cos(pi * t / 2)) / 2, t < 2), (1, True)))
QUINTIC = response(r=Piecewise((10 * t**3 - 15 * t**4 + 6 * t**5, t < 1), (1, True)))
PULSE = response(d=Heaviside(t - 1) - Heaviside(t - 2.5))


@pytest.mark.parametrize(
    "quantity",
    [
        peak(u),
        overshoot(y),
        undershoot(y),
        rise_time(y),
        settling_time(y),
        Abs(y(1.3) - 2 * u(0)),
        Max(y(0.7), y(4)) + (e(2) - 1) ** 2,
        Integral(e(t) ** 2 + u(t) ** 2, (t, 0.5, 7)),
        Integral(e(t) ** 2, (t, 0, oo)),
        hinf(S(s) * (s + 2) / s),
        h2(CS(s) / (s + 3)),
        peak(CURVE.u(t).diff(t)),
        peak(QUINTIC.e),
        peak(PULSE.y) + peak(response(r=sin(3 * t)).e),
        peak(through(1 / (s + 4), response(n=DiracDelta(t)).u)),
    ],
    ids=str,
)
def test_a_reading_agrees_with_the_prover(quantity):
    task = task_of((4 - s) / ((s + 1) * (s + 2) * (s / 1000 + 1)), Eq(y(oo), 1), quantity)
    frame = frame_at(task, 1.0)
    space = controllers(task, frame.kept, 5)
    surrogate = Surrogate(task, frame, space, 32)
    poles = np.array([[-0.8 + 2j, -0.8 - 2j, -1.5, -1.5, -3, -5 + 1j, -5 - 1j]])
    point = Trials(poles, np.full((1, len(space.free)), 0.4), np.zeros((1, len(surrogate.unknowns))))
    (candidate,) = judge(surrogate, point)
    expected = evaluate(surrogate.chart.loop(point), task.spec.objective.cost)
    assert candidate.cost == pytest.approx(expected, rel=5e-3, abs=1e-9)


@pytest.mark.parametrize(
    ("constraint", "factor"),
    [
        (Eq(y(oo), 1), [0, 1]),
        (Abs(response(r=t**2).e(t)) <= 1, [0, 0, 1]),
        (Eq(response(d=sin(3 * t)).y(oo), 0), [9, 0, 1]),
        (Abs(e(t)) <= 2 * exp(-t), [0, 1]),
        (Abs(response(r=t * Heaviside(t - 2)).e(t)) <= 5, [0, 1]),
        (hinf(S(s) / s) <= 1, [0, 1]),
        (Abs(response(r=t - (t - 2) * Heaviside(t - 2)).e(t)) <= 5, [1]),
    ],
    ids=str,
)
def test_the_internal_model_is_forced(constraint, factor):
    task, factor = task_of(1 / (s + 1), constraint), Poly(factor)
    assert least_order(task, 20) == factor.degree()
    shared = Poly()
    for loop in loops_of(task, 4):
        shared = shared.gcd(loop.c)
    assert shared == factor


def test_a_rate_limit_makes_the_reference_path_strictly_proper():
    task = task_of(1 / (s + 1), Abs(u(t).diff(t)) <= 1, two_dof=True)
    loops = loops_of(task, 2)
    assert [max(getattr(loop, name).degree() for loop in loops) for name in "cdf"] == [2, 2, 1]
