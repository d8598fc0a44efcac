"""Samples and closed forms, against SciPy's simulation and known formulas."""

import numpy as np
import pytest
import sympy
from scipy import signal, special
from sympy import DiracDelta, Float, Piecewise, Rational, cos, exp, sin

from tdsl import S, SpecError, response, s, t, u, verify, y

TIMES = np.linspace(0, 6, 61)


@pytest.mark.parametrize("den", [[1, 3, 3, 3], [1, 4, 14, 20, 25], [1, 3, 3, 1], [1, 2, 2, 1]])
def test_a_ramp_that_levels_off(den):
    report = verify(([1, 2], den), 0, reference_path=1)
    output = response(r=Piecewise((t, t < 2), (2, True))).y(t)
    expected = signal.lsim(([1, 2], den), np.minimum(TIMES, 2), TIMES)[1]
    assert report.simulate(output, TIMES)[1] == pytest.approx(expected, abs=1e-11)
    assert sympy.lambdify(t, report[output], "numpy")(TIMES) == pytest.approx(expected, abs=1e-11)


def test_modes_that_cancel_to_thirty_digits():
    report = verify(1 / (s + 1) ** 4, Rational(1, 10**40), reference_path=1)
    assert report.simulate(y, TIMES)[1] == pytest.approx(special.gammainc(4, TIMES), abs=1e-14)
    assert float(report[y(t)].subs(t, 3)) == pytest.approx(special.gammainc(4, 3), rel=1e-13)


def test_samples_before_the_start_and_at_a_jump():
    assert list(verify(1 / (s + 1), 3).simulate(u, [-1, 0])[1]) == [0, 3]


def test_formulas_are_exact_where_the_poles_are():
    report = verify(1 / (s + 1), (3 * s + 20) / s)
    assert report[y(t)] == 1 + (sin(4 * t) / 4 - cos(4 * t)) * exp(-2 * t)
    assert report[u(t).diff(t)] == 3 * DiracDelta(t) + (11 * cos(4 * t) - 31 * sin(4 * t) / 2) * exp(-2 * t)
    assert float(report[y(t) - y(1)].subs(t, 1)) == pytest.approx(0, abs=1e-20)
    irrational = verify(1 / (s + 1) ** 3, 2)[y(t)]
    assert irrational.has(Float) and irrational.has(Rational(2, 3))


def test_a_map_has_no_value_at_its_pole():
    with pytest.raises(SpecError, match="denominator is 0"):
        verify(1 / (s + 1), -1)[S(0)]
