"""PI, PD, PID, cascades and decentralized loops as data."""

import pickle

import pytest
import sympy
from sympy import Matrix, Rational, Symbol, nan, oo

from tdsl import PD, PI, PID, Simplest, SpecError, cascade, decentralized, s, verify
from tdsl.language.structures import build_structure
from tdsl.system.loop import Shape

p = Symbol("p")


def test_both_forms_give_the_same_paths():
    feedback, forward = PID.standard(2, 4, 0.5, 10, b=0.5, c=0).paths(Shape())
    assert sympy.simplify(feedback - 2 * (1 + 1 / (4 * s) + s / 2 / (s / 20 + 1))) == 0
    assert sympy.simplify(forward - (1 + 1 / (2 * s))) == 0
    assert PID(2, 0.5, 1, 0.05, b=0.5, c=0).paths(Shape()) == (feedback, forward)


def test_a_decimal_gain_is_exact():
    assert PI.standard(1.0, 3.0).paths(Shape())[0] == 1 + Rational(1, 3) / s


def test_the_attributes_of_both_forms():
    pid = PID(2, 0.5, 1, 0.05)
    assert (pid.k, pid.ti, pid.td, pid.n, pid.b, pid.c) == (2, 4, 0.5, 10, 1, 1)
    assert (PD.standard(2, 0.5, 10).ki, PD(2, 1, 0).n, PI(1, 2).kd) == (0, float("inf"), 0)
    assert (PID(tf=0.5).td, PID(0, 1, 1, 1).td, PI(p, 2).ti) == (None, None, p / 2)


def test_it_prints_both_forms():
    assert str(PI.standard(1.25, 50)) == "PI.standard(k=1.25, ti=50), in parallel form kp=1.25, ki=0.025"


def test_what_is_printed_is_exact():
    assert repr(PI(sympy.sqrt(2), sympy.exp(-Rational(1, 2)))) == "PI(kp=sqrt(2), ki=exp(-1/2))"
    assert repr(PD(Rational(1, 3), 0.123456789012345, 6e-6)) == "PD(kp=1/3, kd=0.123456789012345, tf=6e-06)"


def test_the_other_form_is_printed_only_where_it_is_the_same_controller():
    assert str(PI(0, 2)) == "PI(kp=0, ki=2)"
    assert str(PD(2, 0, 0.1)).endswith("k=2, td=0, n=inf")


def test_a_cascade_has_one_reference_and_weighs_each_set_point():
    feedback, forward = cascade(p, PI(2, 3, b=0)).paths(Shape(2, 1, 1))
    assert (feedback, forward) == (Matrix([[3 * p / s, 2 + 3 / s]]), Matrix([[3 * p / s]]))


@pytest.mark.parametrize(
    "structure", [PID.standard(n=oo, c=0), cascade(p, PI()), decentralized(PD(), 1 / s), Simplest()]
)
def test_a_structure_is_plain_data(structure):
    assert build_structure(structure.kind, structure.parts) == pickle.loads(pickle.dumps(structure)) == structure


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: PI(nan), "finite real number"),
        (lambda: PI("1"), "give a number"),
        (lambda: PI(s), "whole controller as an expression"),
        (lambda: PI.standard(1, 0), "give oo to do without integral action"),
        (lambda: cascade(), "no blocks"),
        (lambda: cascade(PI, PI), r"call it, as in PI\(\)"),
        (lambda: verify(1 / s, PID(1, 1, 1)), "leaves out tf"),
        (lambda: verify(1 / s, Simplest()), "give it to Problem"),
        (lambda: verify(Matrix([1 / s, 1]), PI(1, 1)), "the plant is 2 × 1"),
        (lambda: verify(Matrix([1 / s, 1]), decentralized(1, 1)), "needs a plant of 2 × 2"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(SpecError, match=message):
        make()
