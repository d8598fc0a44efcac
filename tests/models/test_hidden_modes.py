"""An unstable mode that a model shows and then cancels."""

import control
import numpy as np
import pytest
import scipy.signal
import sympy
from sympy import Matrix, exp
from sympy.physics.control import lti as symbolic

from tdsl import PI, S, Sampling, SpecError, cascade, decentralized, hinf, s, transfer_function, verify, y

a, k, p, z = sympy.symbols("a k p z")
P, C = 1 / (s + 1), (3 * s + 20) / s
HIDDEN = control.tf([1, -1], [1, 1, -2])
REFUSAL = "unstable factor .* in both numerator and denominator"


def block(*rows):
    return symbolic.TransferFunctionMatrix.from_Matrix(Matrix(rows), p)


FORMS = {
    "zero input matrix": control.ss(1, 0, 1, 0),
    "zero numerator": ([0], [1, -1]),
    "integrator": ([1, 0], [1, 0, 0]),
    "equal sides": ([1, -1], [1, -1]),
    "tf": HIDDEN,
    "ss": control.ss([[1, 0], [0, -1]], [[0], [1]], [[1, 1]], 0),
    "computed ss": control.ss([[1 / 3, 0], [0, -1 / 7]], [[0], [1]], [[1, 1]], 0),
    "zpk": scipy.signal.lti([1 / 3], [1 / 3, -2], 1),
    "sympy tf": symbolic.TransferFunction(p, p**2, p),
    "converted": transfer_function(([1, 0], [1, 1, 0])),
    "term of a sum": transfer_function(HIDDEN) + 1 / (s + 3),
    "with a delay": transfer_function(HIDDEN) * exp(-s),
    "in a feedback path": P / (1 + P * transfer_function(HIDDEN)),
    "squared sum": (1 + transfer_function(HIDDEN)) ** 2 / (s + 1),
    "parallel paths": 1 / (s - 1) - 2 / (s**2 - 1),
    "series with a sum": (1 + 1 / s) * s / (s + 2),
    "1 x 1 series": symbolic.MIMOSeries(block([1 / (p - 1)]), block([(p - 1) / (p + 2)])),
}


@pytest.mark.parametrize("form", FORMS)
def test_it_is_seen_in_every_role(form):
    with pytest.raises(SpecError, match=f"the plant has the {REFUSAL}"):
        verify(FORMS[form], 1)
    with pytest.raises(SpecError, match=f"the controller has the {REFUSAL}"):
        verify(P, FORMS[form])
    with pytest.raises(SpecError, match=f"the reference path has the {REFUSAL}"):
        verify(P, 1, reference_path=FORMS[form])


@pytest.mark.parametrize(
    ("plant", "controller", "options"),
    [
        (P, C, {"reference_path": ([1, -1], [1, 0, -1])}),
        ((s - a) / ((s - 1) * (s + 2)), 1, {"parameters": {a: 1}}),
        (k / (s - 1), 1, {"parameters": {k: 0}}),
        (a * k, 1, {"parameters": {a: 1 / (s - 1), k: (s - 1) / (s + 2)}}),
        (control.ss(np.diag([-1, -2, 3]), [[1, 0], [0, 1], [0, 0]], [[1, 0, 1], [0, 1, 1]], 0), np.eye(2), {}),
        (control.ss(np.eye(2), np.ones((2, 2)), np.eye(2), 0), 5 * np.eye(2), {}),
        (Matrix([transfer_function(HIDDEN), P]), Matrix([[1, 1]]), {}),
        (symbolic.MIMOSeries(block([1 / (p - 1), 0], [0, 1]), block([(p - 1) / (p + 1), 0], [0, 1])), np.eye(2), {}),
        (sympy.eye(2) * P, decentralized(1, HIDDEN), {}),
        (Matrix([P / s, P]), cascade(HIDDEN, PI(1, 1)), {}),
        (control.tf([1, -2], [1, -2.5, 1], 0.1), 0.1, {}),
        (P, (z + 1) / (z**2 - 1), {"sampling": Sampling(0.1)}),
    ],
)
def test_it_is_seen_with_parameters_in_matrices_and_in_z(plant, controller, options):
    with pytest.raises(SpecError, match=REFUSAL):
        verify(plant, controller, **options)


@pytest.mark.parametrize(
    "system", [([1, 0], [1, 0, 0]), control.ss(1, 0, 1, 0), control.ss(np.eye(2), np.ones((2, 2)), np.eye(2), 0)]
)
def test_a_conversion_that_may_lose_it_warns(system):
    with pytest.warns(UserWarning, match=f"{REFUSAL}.*may not show that mode"):
        converted = transfer_function(system)
    if not converted.is_Matrix:
        with pytest.raises(SpecError, match=REFUSAL):
            verify(converted, 1)


def test_a_pole_that_is_written_twice_is_not_hidden():
    lag, pade = 2 / (5 * s + 1), (2 - s) / (2 + s)
    for inner in (1 + 1 / s, (s + 1) / s):
        assert verify(lag * pade, inner / (1 + inner * lag * (1 - pade)))
        assert verify(inner * lag / (1 + inner * lag), 1)
    assert verify(P, 1 + 1 / s, reference_path=(1 + 1 / s) * s / (s + 1))
    assert verify(P, 1 + k / s, parameters={k: 0}) and verify(P, 1 + 1 / (k * s), parameters={k: sympy.oo})
    assert verify(([1, 3], [1, 4, 3]), 1)
    shared = control.tf([[[1, -1]], [[1]]], [[[1, 1, -2]], [[1, -1]]])
    assert verify(shared, Matrix([[0, 3]]))


def test_a_mode_that_round_off_lets_through_is_still_unstable():
    basis = np.linalg.qr(np.random.default_rng(0).normal(size=(2, 2)))[0]
    plant = control.ss(basis @ np.diag([1, -1]) @ basis.T, basis @ [[0], [1]], [[1, 1]] @ basis.T, 0)
    assert not verify(plant, 5).stable


@pytest.mark.parametrize(
    ("plant", "controller", "sampling"),
    [
        (P, (1 - exp(-s)) / s, None),
        (exp(-s) / s, 1 / (1 + (1 - exp(-s)) / s), None),
        (P * (1 - exp(-s)) / s, 1, Sampling(1)),
    ],
)
def test_an_integrator_that_delays_cancel(plant, controller, sampling):
    with pytest.raises(SpecError, match="pole at 0 that its delays cancel"):
        verify(plant, controller, sampling=sampling)


def test_a_moving_average_in_the_plant_has_no_pole():
    average = (1 - exp(-s)) / s
    assert verify(P * average, 0.5 + 0.5 / s, [sympy.Eq(y(sympy.oo), 1), hinf(S(s)) <= 1.4])
    assert verify(average / s, 0).stable is False and verify(P * average, -1).stable is False
    # The phase of this loop gain is -180° at ω = π, where its size is 2/π² of the gain.
    assert verify(average / s, 4.9348) and verify(average / s, 4.9349).stable is False
