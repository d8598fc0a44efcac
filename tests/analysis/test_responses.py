"""Samples and closed forms, against SciPy's simulation and known formulas."""

import numpy as np
import pytest
import sympy
from scipy import signal, special
from sympy import DiracDelta, Float, Piecewise, Rational, cos, exp, sin

from tdsl import response, s, t, u, verify, y
from tdsl.analysis.simulate import sample, time_scales
from tdsl.language.reader import Reader

TIMES = np.linspace(0, 6, 61)


@pytest.mark.parametrize("den", [[1, 3, 3, 3], [1, 4, 14, 20, 25], [1, 3, 3, 1], [1, 2, 2, 1]])
def test_a_ramp_that_levels_off(den):
    report = verify(([1, 2], den), 0, reference_path=1)
    output = response(r=Piecewise((t, t < 2), (2, True))).y(t)
    expected = signal.lsim(([1, 2], den), np.minimum(TIMES, 2), TIMES)[1]
    assert sample(report.loop, Reader().quantity(output), TIMES) == pytest.approx(expected, abs=1e-11)
    assert sympy.lambdify(t, report[output], "numpy")(TIMES) == pytest.approx(expected, abs=1e-11)


def test_modes_that_cancel_to_thirty_digits():
    report = verify(1 / (s + 1) ** 4, Rational(1, 10**40), reference_path=1)
    assert sample(report.loop, Reader().quantity(y(t)), TIMES) == pytest.approx(special.gammainc(4, TIMES), abs=1e-14)
    assert float(report[y(t)].subs(t, 3)) == pytest.approx(special.gammainc(4, 3), rel=1e-13)


def test_samples_before_the_start_and_at_a_jump():
    loop = verify(1 / (s + 1), 3).loop
    assert list(sample(loop, Reader().quantity(u(t)), np.array([-1.0, 0.0]))) == [0, 3]


def test_formulas_are_exact_where_the_poles_are():
    report = verify(1 / (s + 1), (3 * s + 20) / s)
    assert report[y(t)] == 1 + (sin(4 * t) / 4 - cos(4 * t)) * exp(-2 * t)
    assert report[u(t).diff(t)] == 3 * DiracDelta(t) + (11 * cos(4 * t) - 31 * sin(4 * t) / 2) * exp(-2 * t)
    assert float(report[y(t) - y(1)].subs(t, 1)) == pytest.approx(0, abs=1e-20)
    irrational = verify(1 / (s + 1) ** 3, 2)[y(t)]
    assert irrational.has(Float) and irrational.has(Rational(2, 3))


def test_time_scales():
    assert time_scales(verify(1 / ((s + 100) * (s**2 + s + 9)), 0).loop) == pytest.approx((0.01, 2))
    assert time_scales(verify(2, 1).loop) == (1, 1)
