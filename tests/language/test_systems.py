"""Systems from other packages, and their round-off."""

import subprocess
import sys
from fractions import Fraction

import control
import numpy as np
import pytest
import scipy.signal
import sympy
from sympy.physics.control import lti as symbolic

from tdsl import PI, S, SpecError, T, hinf, response, s, t, through, transfer_function, u
from tdsl.language.constants import to_sympy
from tdsl.language.reader import Reader
from tdsl.language.statement import state

pytestmark = pytest.mark.filterwarnings("ignore::scipy.signal.BadCoefficients")

p, k = sympy.symbols("p k")


def read(system, **parameters):
    """The plant that a design starts from, with its round-off repaired."""
    statement = state(system, parameters=parameters)
    return (statement.repaired() or statement).plant_transfers()[0][0].rational


def rotated(num, den, seed, orthogonal=True):
    a, b, c, d = scipy.signal.tf2ss(num, den)
    basis = np.random.default_rng(seed).normal(size=a.shape)
    basis = np.linalg.qr(basis)[0] if orthogonal else basis
    inverse = np.linalg.inv(basis)
    return control.ss(basis @ a @ inverse, basis @ b, c @ inverse, d)


def structure(system):
    """The relative degree, and how many poles and zeros are exactly on the imaginary axis."""
    plant = read(system)
    sides = (sympy.Poly(to_sympy(side), s) for side in (plant.den, plant.num))
    return plant.relative_degree, *(side.gcd(side.compose(sympy.Poly(-s, s))).degree() for side in sides)


NUM, DEN = [2, 1], [1, 1.2, 4.36, 0]
FORMS = {
    "lists": (NUM, DEN),
    "leading zeros": ([0, 0, 2, 1], [0.0, *DEN]),
    "arrays": (np.array(NUM), np.array(DEN)),
    "single precision": (np.array(NUM, dtype=np.float32), np.array(DEN, dtype=np.float32)),
    "numpy scalars": ([np.int64(2), np.float64(1)], [np.complex128(x) for x in DEN]),
    "fractions": [[1, Fraction(1, 2)], [Fraction(1, 2), Fraction(3, 5), Fraction(109, 50), 0]],
    "nested": ([[NUM]], np.array([DEN])),
    "poly1d": (np.poly1d(NUM), np.poly1d(DEN)),
    "Polynomial": (np.polynomial.Polynomial(NUM[::-1]), np.polynomial.Polynomial(DEN[::-1])),
    "expressions": (2 * s + 1, sympy.Poly(DEN, s)),
    "control tf": control.tf(NUM, DEN),
    "control ss": control.ss(control.tf(NUM, DEN)),
    "control zpk": control.zpk([-0.5], [0, -0.6 + 2j, -0.6 - 2j], 2),
    "control ss2tf": control.ss2tf(rotated(NUM, DEN, 0)),
    "rotated": rotated(NUM, DEN, 1),
    "scipy tf": scipy.signal.lti(NUM, DEN),
    "scipy zpk": scipy.signal.lti([-0.5], [0, -0.6 + 2j, -0.6 - 2j], 2),
    "scipy ss": scipy.signal.lti(NUM, DEN).to_ss(),
    "scipy ss2tf": scipy.signal.ss2tf(*scipy.signal.tf2ss(NUM, DEN)),
    "sympy tf": symbolic.TransferFunction(2 * p + 1, p**3 + 1.2 * p**2 + 4.36 * p, p),
    "sympy series": symbolic.TransferFunction(2 * p + 1, p, p) * symbolic.TransferFunction(1, p**2 + 1.2 * p + 4.36, p),
    "sympy ss": symbolic.StateSpace(*map(sympy.Matrix, scipy.signal.tf2ss(NUM, DEN))),
}


@pytest.mark.parametrize("form", FORMS)
def test_equivalent_forms_are_the_same_plant(form):
    assert read(FORMS[form]) == read((2 * s + 1) / (s**3 + 1.2 * s**2 + 4.36 * s))


def test_symbolic_connections_and_parameters():
    lag, integrator = symbolic.TransferFunction(k, p + 1, p), symbolic.TransferFunction(1, p, p)
    assert read(symbolic.Parallel(lag, integrator), k=2) == read(2 / (s + 1) + 1 / s)
    assert read(symbolic.Feedback(integrator, lag), k=2) == read((s + 1) / (s**2 + s + 2))
    assert read(symbolic.Feedback(lag, integrator, sign=1), k=2) == read(2 * s / (s**2 + s - 2))
    assert read(symbolic.PIDController(1, 2, 3, 0.5, p)) == read(1 + 2 / s + 3 * s / (0.5 * s + 1))
    spring = symbolic.StateSpace(sympy.Matrix([[0, 1], [-k, -0.1]]), sympy.Matrix([0, 1]), sympy.Matrix([[1, 0]]))
    assert read(spring, k=3) == read(([1], [1, 0.1, k]), k=3) == read(1 / (s**2 + 0.1 * s + 3))


def test_a_static_gain_in_state_space():
    assert transfer_function(control.ss([], [], [], [[2.5]])) == sympy.Rational(5, 2)


def block(rows):
    return symbolic.TransferFunctionMatrix.from_Matrix(sympy.Matrix(rows), p)


def entries(system):
    return state(system).plant_transfers()


def test_a_feedback_connection_of_matrices_with_one_entry():
    assert read(symbolic.MIMOFeedback(block([[1 / p]]), block([[2 / (p + 1)]]))) == read((s + 1) / (s**2 + s + 2))


SQUARE = sympy.Matrix([[1 / (s + 1), 2 / (s + 2)], [0, 1 + 1 / (s + 2)]])
STATES = ([[-1, 0], [0, -2]], [[1, 0], [0, 1]], [[1, 2], [0, 1]], [[0, 0], [0, 1]])
COLUMN = sympy.Matrix([(s + 1) / (s**2 + 5 * s + 6), 2 * (s + 4) / (s**2 + 5 * s + 6)])
OTHER = sympy.Matrix([[1, 1 / (s + 3)], [2, 0]])


@pytest.mark.parametrize(
    ("system", "expected"),
    [
        (control.ss(*STATES), SQUARE),
        (control.tf([[[1], [2]], [[0], [1, 3]]], [[[1, 1], [1, 2]], [[1], [1, 2]]]), SQUARE),
        (scipy.signal.lti(*STATES), SQUARE),
        (symbolic.StateSpace(*map(sympy.Matrix, STATES)), SQUARE),
        (block(SQUARE.subs(s, p)), SQUARE),
        (block(SQUARE.subs(s, p)) * block(OTHER.subs(s, p)), SQUARE * OTHER),
        (block(SQUARE.subs(s, p)) + block(OTHER.subs(s, p)), SQUARE + OTHER),
        (
            symbolic.MIMOFeedback(block(SQUARE.subs(s, p)), block(OTHER.subs(s, p))),
            (sympy.eye(2) + SQUARE * OTHER).inv() * SQUARE,
        ),
        (scipy.signal.lti([[1, 1], [2, 8]], [1, 5, 6]), COLUMN),
        (scipy.signal.ZerosPolesGain([[-1], [-4]], [-2, -3], [1, 2]), COLUMN),
        (([[1, 1], [2, 8]], [1, 5, 6]), COLUMN),
        (np.array([[1, 0.5, 0]]), sympy.Matrix([[1, sympy.Rational(1, 2), 0]])),
        (control.ss([], [], [], [[1, 2], [3, 4]]), sympy.Matrix([[1, 2], [3, 4]])),
        (sympy.Identity(2), sympy.eye(2)),
    ],
)
def test_forms_with_several_channels(system, expected):
    assert entries(system) == entries(expected) == entries(transfer_function(system))


ROOT2, THIRD = np.sqrt(2), 1 / 3
STRUCTURED = {
    "integrator": ([THIRD], np.poly([0, -ROOT2, -np.pi]), (3, 1, 0)),
    "double integrator": ([0.21], [1, 0, 0], (2, 2, 0)),
    "two masses": ([1], [1, 0, 2, 0, 0], (4, 4, 0)),
    "undamped pair": ([1, THIRD], np.polymul([1, 0, np.e], [1, ROOT2]), (2, 2, 0)),
    "notch": ([1, 0, np.pi], np.poly([-1, -ROOT2, -3, -THIRD]), (2, 0, 2)),
    "zero at the origin": ([0.06, 0], [0.0132, 0.0024, -0.4116, -0.0588], (2, 0, 1)),
    "low gain": ([2820, 15020, 500000], [800000, 38537000, 1480857000, 1376600000, 4e10], (2, 0, 0)),
    "disk": ([1], [0.001, 1.02, 20, 0], (3, 1, 0)),
    "stiff motor": ([0.0274], [8.8781e-12, 1.291361e-5, 7.647908e-4, 0], (3, 1, 0)),
}
CONVERSIONS = {
    "state space": lambda system: system,
    "ss2tf": control.ss2tf,
    "zpk": lambda system: scipy.signal.lti(system.A, system.B, system.C, system.D).to_zpk(),
}


@pytest.mark.parametrize("name", STRUCTURED)
@pytest.mark.parametrize("conversion", ["state space", "ss2tf"])
def test_round_off_leaves_the_structure_alone(name, conversion):
    num, den, expected = STRUCTURED[name]
    # ss2tf of the rotated motor has errors as large as the plant's own terms at its fast pole.
    seeds = range(0 if (name, conversion) == ("stiff motor", "ss2tf") else 4)
    models = [control.ss(control.tf(num, den)), *(rotated(num, den, seed) for seed in seeds)]
    for model in models:
        system = CONVERSIONS[conversion](model)
        assert structure(system) == expected
        for point in (0.1j, 1 + 3j, 50j):
            assert read(system).at(point) == pytest.approx(np.polyval(num, point) / np.polyval(den, point), rel=1e-5)


@pytest.mark.parametrize("name", ["integrator", "undamped pair", "two masses"])
def test_round_off_in_roots_and_in_a_skewed_basis(name):
    num, den, expected = STRUCTURED[name]
    assert structure(CONVERSIONS["zpk"](rotated(num, den, 0))) == expected
    assert structure(rotated(num, den, 0, orthogonal=False)) == expected
    assert structure(control.ss2tf(rotated(num, den, 0)) * control.tf([1.7], [0.3, 1]))[1:] == expected[1:]


@pytest.mark.parametrize("conversion", CONVERSIONS)
def test_a_real_fast_zero_slow_pole_and_light_damping_survive(conversion):
    def plant(num, den):
        return read(CONVERSIONS[conversion](rotated(num, den, 2)))

    fast = plant([1 / 3e8, 1], np.poly([-1, -ROOT2, -2]))
    assert float(fast.num[0] / fast.num[1]) == pytest.approx(3e8, rel=1e-4)
    slow = plant([1], np.poly([-1 / 3e8, -ROOT2]))
    assert float(slow.den[0] / slow.den[1]) == pytest.approx(1 / 3e8, rel=1e-4)
    ringing = plant([1], [1, 1 / 3e8, np.pi])
    assert float(ringing.den[1]) == pytest.approx(1 / 3e8, rel=1e-4)


def test_typed_numbers_are_taken_at_their_word():
    assert read(control.tf([1e-15, 1], [1, 1, 1e-16])) == read((1e-15 * s + 1) / (s**2 + s + 1e-16))
    assert read(control.ss(np.diag([-1e8, -1e-8]), [[1], [1]], [[1, 1]], 0)) == read(1 / (s + 1e8) + 1 / (s + 1e-8))
    assert structure(control.tf([1e-9 / 3e4, 1e-9], [1, 2, 1])) == (1, 0, 0)
    assert structure(control.tf([1, 1], np.poly([-1e7 / 3] * 3))) == (2, 0, 0)


@pytest.mark.parametrize(
    ("system", "message"),
    [
        (control.frd([1, 0.5], [1, 2]), r"frequency response data \(FRD\)"),
        (control.nlsys(lambda t, x, u, _: -x, inputs=1, states=1), "linearize"),
        (scipy.signal.lti([], [-1 + 1j], 1), "only one root of the pair"),
        (control.ss(np.nan, 1, 1, 0), "NaN"),
        (([1], [1, np.nan]), "NaN"),
        (([1], [1, 1j]), "complex"),
        (([1], [0, 0]), "denominator 0"),
        (([], [1]), "numerator of the plant is empty"),
        (([1], ["1", "2"]), "a coefficient in the denominator of the plant is '2'"),
        ([1, 2], r"not \(num, den\)"),
        (([], [-1], 2), "scipy.signal.lti"),
        (PI(1, 1), "give a rational function of s"),
        ("1/(s+1)", "give a rational function of s"),
    ],
)
def test_refusals(system, message):
    with pytest.raises(SpecError, match=message):
        read(system)


@pytest.mark.parametrize(
    "form", ["lists", "control tf", "control ss", "scipy zpk", "scipy ss", "sympy tf", "sympy series"]
)
def test_weights_filters_and_inputs(form):
    def meaning(weight):
        constraints = [
            hinf(weight * S(s)) <= 1,
            hinf(T(s) * weight) <= 1,
            hinf(T(s) / weight) <= 1,
            through(weight, u)(t) <= 1,
            response(w=weight).y(t) <= 1,
        ]
        return [requirement.clauses for requirement in Reader().spec(constraints).requirements]

    assert meaning(FORMS[form]) == meaning((2 * s + 1) / (s**3 + 1.2 * s**2 + 4.36 * s))


def test_reading_imports_no_other_package():
    code = (
        "import sys, tdsl; tdsl.transfer_function(([1.0], [3.0, 1/3]));"
        "assert not {'control', 'scipy', 'sympy.physics.control'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
