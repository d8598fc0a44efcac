"""Controllers handed to python-control and SciPy."""

import sys
import warnings

import control
import numpy as np
import pytest
import sympy
from given_designs import design_with, steady
from sympy import Eq, Matrix, Rational, exp, oo

from tdsl import PI, PID, Problem, Sampling, SpecError, cascade, decentralized, peak, response, s, t, u, verify, y, z


def test_one_degree_of_freedom():
    constraints = [Eq(y(oo), 1), y(t) <= 1.28]
    design = design_with(1 / (3 * s + 1), [-2.1 + 1j], constraints, integrator=True)
    with warnings.catch_warnings(action="error"):
        system, other = design.to_control(), design.to_scipy()
    assert (system.input_labels, system.output_labels, system.dt) == (["e"], ["u"], 0)
    assert system.num[0][0] == pytest.approx([11.6, 16.23]) and list(system.den[0][0]) == [1, 0]
    assert np.array_equal(other.num, system.num[0][0]) and np.array_equal(other.den, system.den[0][0])
    assert verify(1 / (3 * s + 1), system, constraints)


def test_two_degrees_of_freedom_are_one_system():
    design = design_with(1 / (s * (s + 1)), [-2 + 2j, -3, -4, -5], [Eq(y(oo), 1)], integrator=True, reference=steady)
    with warnings.catch_warnings(action="error"):
        system, other = design.to_control(), design.to_scipy()
    assert (system.input_labels, system.nstates, other.inputs) == (["r", "y"], design.order, 2)
    wanted = [complex(x.subs(s, 2j)) for x in (design.reference_path, -design.controller)]
    assert system(2j)[0] == pytest.approx(wanted, rel=1e-12)
    assert np.array_equal(other.B, system.B)
    plant = control.tf([1], [1, 1, 0], inputs="u", outputs="y")
    loop = control.interconnect([plant, system], inputs="r", outputs="y")
    times = np.linspace(0, 5, 11)
    assert control.step_response(loop, times).outputs == pytest.approx(sympy.lambdify(t, design[y(t)])(times), abs=1e-9)


@pytest.mark.parametrize(
    ("plant", "poles"),
    [(0.21 / s**2, [-1.3, -0.7 + 1.1j]), (7 / (s * (s + 3) * (s + 900)), [-13 + 12j, -21, -110, -170, -900])],
)
def test_a_final_value_that_the_plant_enforces_survives_rounding(plant, poles):
    design = Problem(plant, [Eq(y(oo), 1)], poles=poles, two_dof=True).solve()
    with warnings.catch_warnings(action="error"):
        system = design.to_control()
    a, b, c, d = (sympy.Matrix(x).applyfunc(Rational) for x in (system.A, system.B, system.C, system.D))
    assert sum(d - c * a.inv() * b) == 0
    wanted = [complex(x.subs(s, 2j)) for x in (design.reference_path, -design.controller)]
    assert system(2j)[0] == pytest.approx(wanted, rel=1e-11)


def test_a_final_value_that_nothing_enforces_gets_one_line():
    design = Problem(7 / (s + 3), [Eq(y(oo), 1)], poles=[-4, -5], two_dof=True).solve()
    with pytest.warns(UserWarning, match=r"meets Eq\(y\(oo\), 1\) only to within \S+e-1[5-9]\. Stability and all else"):
        design.to_control()


def test_an_internal_model_that_rounding_detunes_gets_one_line():
    wave = response(r=sympy.sin(sympy.pi * t))
    design = Problem(1 / ((s + 1) * (s + 4)), [Eq(wave.e(oo), 0)], poles=[-2 + 3j, -3, -5, -7]).solve()
    with pytest.warns(UserWarning, match="only up to a lasting round-off error. Stability and all else"):
        design.to_control()


def test_a_bound_that_rounding_breaks_is_named():
    # The gain is 1/10, and the nearest float is larger.
    design = design_with(1 / (s + 1), [-1.1], [u(t) <= Rational(1, 10), y(t) <= 1])
    for export in (design.to_control, design.to_scipy):
        with pytest.warns(UserWarning, match=r"rounded to floats.*\n  violated  u\(t\) <= 1/10 .*e-18") as caught:
            export()
        assert "y(t)" not in str(caught[0].message) and caught[0].filename == __file__


def test_small_coefficients_are_kept():
    design = design_with(10**20 / (s + 1), [-2, -3], integrator=True)
    assert design.to_scipy().num == pytest.approx([4e-20, 6e-20], rel=1e-15, abs=0)


def test_a_missing_package_names_its_extra(monkeypatch):
    design = design_with(1 / (s + 1), [-2])
    for module, extra, call in (("control", "control", design.to_control), ("matplotlib.pyplot", "plot", design.plot)):
        monkeypatch.setitem(sys.modules, module, None)
        with pytest.raises(ImportError, match=rf'pip install "\.\[{extra}\]"'):
            call()


def at(matrix, point=2j):
    return np.array(Matrix(matrix).subs(s, point), dtype=complex)


def test_a_cascade_connects_by_name():
    speed = 1 / (0.1 * s + 1)
    report = verify(Matrix([speed / s, speed]), cascade(PI(5, 1), PI(2, 30, b=0.5)), Eq(y[0](oo), 1))
    with warnings.catch_warnings(action="error"):
        system = report.to_control()
    assert (system.input_labels, system.output_labels, system.nstates) == (["r[0]", "y[0]", "y[1]"], ["u[0]"], 2)
    plant = control.ss([[0, 1], [0, -10]], [[0], [10]], np.eye(2), 0)
    loop = control.interconnect([plant, system], inputs="r[0]", outputs="y[0]")
    times = np.linspace(0, 2, 11)
    expected = sympy.lambdify(t, report[y[0](t)])(times)
    assert control.step_response(loop, times).outputs == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    ("controller", "states"),
    [
        (Matrix([[1 + 1 / s, 0], [1 / (s + 3), 2]]), 2),
        (Matrix([[1 + 1 / s, 0], [2 / s, 2]]), 1),
        (Matrix([[1 + 1 / s, 2 / s + 1 / (s + 1) ** 2], [3 / s + 1 / (s + 1), 6 / s + 1 / (s**2 + s + 7)]]), 6),
        (sympy.eye(2), 0),
    ],
)
def test_a_matrix_has_no_more_states_than_it_needs(controller, states):
    report = verify(sympy.eye(2) / (s + 1), controller)
    with warnings.catch_warnings(action="error"):
        system = report.to_control()
    assert report and (system.input_labels, system.output_labels) == (["e[0]", "e[1]"], ["u[0]", "u[1]"])
    assert system.nstates == states == report.to_scipy().A.shape[0]
    assert system(2j) == pytest.approx(at(controller))


def test_set_point_weights_in_several_loops():
    system = verify(sympy.eye(2) / (s + 1), decentralized(PI(2, 1, b=0), PI(3, 4))).to_control()
    assert system.input_labels == ["r[0]", "r[1]", "y[0]", "y[1]"] and system.nstates == 2
    assert system(2j) == pytest.approx(at([[1 / s, 0, -2 - 1 / s, 0], [0, 3 + 4 / s, 0, -3 - 4 / s]]))


def test_a_predictor_needs_a_pade_order():
    lag, inner = 2 / (50 * s + 1), 5 * (1 + 1 / (20 * s))
    predictor = inner / (1 + inner * lag * (1 - exp(-10 * s)))
    report = verify(lag * exp(-10 * s), predictor, [Eq(y(oo), 1), peak(y) <= 1.07])
    with pytest.raises(SpecError, match="holds a delay.*pade=4"):
        report.to_control()
    with pytest.raises(SpecError, match="pade=0 is not an order"):
        report.to_scipy(pade=0)
    with warnings.catch_warnings(action="error"):
        system = report.to_control(pade=5)
    late = control.tf(*control.pade(10, 5))(0.3j)
    assert system(0.3j) == pytest.approx(complex(predictor.subs(exp(-10 * s), late).subs(s, 0.3j)))
    with pytest.warns(UserWarning, match="with Padé approximants of order 1"):
        report.to_scipy(pade=1)


def test_a_controller_in_z_stays_discrete():
    report = verify(1 / (s + 1), (z - 0.5) / (z - 1), sampling=Sampling(0.25))
    for system in (report.to_control(), report.to_scipy()):
        assert (system.dt, np.ravel(system.num).tolist(), np.ravel(system.den).tolist()) == (0.25, [1, -0.5], [1, -1])


def test_one_controller_for_a_set_of_plants():
    gain = sympy.Symbol("gain")
    ranged = {gain: sympy.Interval(1, 2)}
    assert verify(gain / (s + 1), PI(3, 0.1), parameters=ranged).to_scipy().num.tolist() == [3, 0.1]
    assert verify({"light": 1 / s, "heavy": 0.5 / s}, 2).to_scipy().num.tolist() == [2]
    with pytest.raises(SpecError, match="varies with gain"):
        verify(1 / s, gain, parameters=ranged).to_scipy()


def test_an_ideal_derivative_has_no_state_space_model():
    assert verify(1 / (s + 1) ** 2, PID(1, 1, 1, 0)).to_scipy().num.tolist() == [1, 1, 1]
    with pytest.raises(SpecError, match="differentiates without a filter"):
        verify(1 / (s + 1) ** 2, PID(1, 1, 1, 0, c=0)).to_scipy()
