"""The exact loop with several channels and delays, against SymPy's minors and NumPy's linear algebra."""

import itertools
import pickle
import random

import control
import numpy as np
import pytest
import sympy
from flint import acb
from sympy import Matrix, Rational, exp

from tdsl import PI, LimitExceeded, SpecError, cascade, s
from tdsl.language.constants import to_sympy
from tdsl.language.statement import exact_system, state
from tdsl.system.loop import Channel, Shape
from tdsl.system.rational import RationalLoop

POINT = 0.3 + 0.7j


def value(transfer):
    return complex(transfer.num.at(acb(POINT)) / transfer.den.at(acb(POINT)))


def numbers(matrix):
    return np.array(sympy.lambdify(s, Matrix(matrix))(POINT), dtype=complex)


def random_matrix(rng, rows, columns, delays):
    """Few distinct poles and small integers, so that poles are shared and residues often lose rank."""

    def entry(*_):
        poles = rng.choices([s, s - 1, s + 2, s**2 + 1], k=rng.randint(0, 2))
        top = rng.randint(-1, 2) + rng.randint(0, 1) * Rational(1, 3) * s * min(len(poles), 1)
        return sympy.cancel(top / sympy.Mul(*poles)) * exp(-rng.choice(delays) * s)

    return Matrix(rows, columns, entry)


@pytest.mark.parametrize("seed", range(25))
def test_the_poles_are_those_of_the_minors(seed):
    rng = random.Random(seed)
    matrix = random_matrix(rng, rng.randint(2, 3), rng.randint(2, 3), [0, 0, seed % 2])
    field, *_ = sympy.field("s,x", sympy.QQ)
    formal = sympy.polys.matrices.DomainMatrix.from_Matrix(matrix.subs(exp(-s), sympy.Symbol("x")))
    formal, expected = formal.convert_to(field.to_domain()), field.ring.one
    for size in range(1, min(matrix.shape) + 1):
        for rows, columns in itertools.product(*(itertools.combinations(range(n), size) for n in matrix.shape)):
            expected = expected.lcm(formal.extract(list(rows), list(columns)).det().denom)
    assert to_sympy(exact_system(matrix, "it").modes.poly) == expected.monic().as_expr()


@pytest.mark.parametrize("seed", range(30))
def test_every_map_solves_the_loop_equations(seed):
    rng = random.Random(seed)
    sensors, actuators = rng.randint(1, 3), rng.randint(1, 3)
    references, delays = rng.randint(1, sensors), [0, Rational(1, 2), 3] if seed % 2 else [0]
    plant = random_matrix(rng, sensors, actuators, delays).subs(s, s + 5)
    plant = plant.replace(exp, lambda x: exp(x - x.subs(s, 0)))
    feedback = random_matrix(rng, actuators, sensors, [0]) / (1 + exp(-s) * int(seed % 3 == 0) / (s + 3))
    forward = random_matrix(rng, actuators, references, [0]) if seed % 4 else None
    loop = pickle.loads(pickle.dumps(state(plant, feedback, reference_path=forward).loop()))
    p, c, f = numbers(plant), numbers(feedback), numbers(feedback if forward is None else forward)
    sensitivity = np.linalg.inv(np.eye(sensors) + p @ c)
    to_y = {"r": sensitivity @ p @ f, "d": sensitivity @ p, "w": sensitivity, "n": -sensitivity @ p @ c}
    to_u = {"r": f - c @ to_y["r"], "d": -c @ to_y["d"], "w": -c @ sensitivity, "n": -c @ sensitivity}
    for output, maps in (("y", to_y), ("u", to_u)):
        for source, expected in maps.items():
            for row, column in np.ndindex(expected.shape):
                transfer = loop.transfer(Channel(output, source, row, column))
                assert value(transfer) == pytest.approx(expected[row, column], abs=1e-9)
                assert loop.characteristic.quotient(transfer.den) is not None
    ratio = loop.characteristic.at(acb(POINT)) / loop.open_characteristic.at(acb(POINT))
    assert complex(ratio) == pytest.approx(1 / np.linalg.det(sensitivity))


def test_the_characteristic_polynomial_of_a_large_state_space_loop():
    rng = np.random.default_rng(0)
    a, b, c, gain = (rng.integers(-3, 4, size=shape) for shape in ((12, 12), (12, 6), (6, 12), (6, 6)))
    loop = state(control.ss(a, b, c, 0), gain).loop()
    assert to_sympy(loop.characteristic.poly) == Matrix(a - b @ gain @ c).charpoly(s).as_expr()


def test_six_by_six_with_a_delay_in_each_entry():
    plant = Matrix(6, 6, lambda i, k: exp(-(1 + (i * k + i) % 5) * s) / ((7 * i + k + 1) * s + 1) / (1 + 9 * (i != k)))
    loop = state(plant, sympy.eye(6) * (1 + 1 / s) / 100).loop()
    expected = np.linalg.inv(np.eye(6) + numbers(plant) * (1 + 1 / POINT) / 100)
    assert loop.characteristic.degree() == 42
    assert value(loop.transfer(Channel("y", "w", 4, 1))) == pytest.approx(expected[4, 1], rel=1e-6)


def test_a_cascade_keeps_a_pole_that_its_blocks_cancel():
    plant = Matrix([1 / (s * (s + 1)), 1 / (s + 1)])
    loop = state(plant, cascade(1 / (s - 1), (s - 1) / (s + 2))).loop()
    assert loop.shape == Shape(2, 1, 1) and loop.order == 2 and loop.characteristic.poly(1) == 0
    loop = state(plant, cascade(2, PI(1, 3, b=0))).loop()
    assert to_sympy(loop.characteristic.poly) == s**3 + 2 * s**2 + 3 * s + 6


def test_one_channel_without_delay_is_five_polynomials():
    assert isinstance(state(Matrix([[1 / (s + 1)]]), Matrix([[2]])).loop(), RationalLoop)


@pytest.mark.parametrize(
    ("plant", "controller", "forward", "message"),
    [
        (sympy.eye(2) / s, 1, None, "plant is 2 × 2 .* controller is 1 × 1: give a Matrix of 2 × 2"),
        (Matrix([1 / s, 1 / s**2]), Matrix([1, 1]), None, "plant is 2 × 1 .* controller is 2 × 1: .* of 1 × 2"),
        (1 / s, sympy.eye(2), None, "plant is 1 × 1 .* controller is 2 × 2"),
        (sympy.eye(2) / s, sympy.eye(2), 1, "plant is 2 × 2 .* reference path is 1 × 1"),
        (sympy.eye(2) / s, PI(1, 1), None, "plant is 2 × 2"),
        ({"a": 1 / s, "b": sympy.eye(2)}, 1, None, "'a' is 1 × 1, 'b' is 2 × 2"),
        (sympy.zeros(0, 2), 1, None, "0 × 2"),
        ([1 / s, 1 / (s + 1)], 1, None, "name them in a dict"),
        ([[1 / s, 1], [0, 1 / s]], 1, None, "Matrix"),
        (Matrix([1 / s, 1]), cascade(1, 1), Matrix([[1]]), "reference path of its own"),
    ],
)
def test_parts_that_do_not_fit(plant, controller, forward, message):
    with pytest.raises(SpecError, match=message):
        state(plant, controller, reference_path=forward).loop()


def test_the_limit_on_size():
    with pytest.raises(LimitExceeded, match="9 × 9 .* limit of 8 × 8"):
        state(sympy.eye(9) / s)
