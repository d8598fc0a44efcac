"""Verdicts and designs are about the numbers as given. A repair of round-off only proposes."""

import control
import numpy as np
import pytest
import scipy.linalg
import scipy.signal
import sympy
from evidence.computed_models import outcome
from sympy import Abs, Eq, oo

from tdsl import (
    PI,
    PS,
    Problem,
    S,
    Sampling,
    decentralized,
    hinf,
    overshoot,
    response,
    s,
    t,
    transfer_function,
    u,
    verify,
    y,
)

RESTS = "rests on the repair of round-off"


def modes(frequencies, damping):
    blocks = [[[0, 1], [-(w**2), -2 * damping * w]] for w in 2 * np.pi * np.array(frequencies)]
    ports = np.tile([0.0, 1.0], len(blocks))
    return control.ss(scipy.linalg.block_diag(*blocks), ports[:, None], ports[None, :], 0)


def rotated(num, den, seed):
    return in_another_basis(*scipy.signal.tf2ss(num, den), seed)


def in_another_basis(a, b, c, d, seed):
    basis = np.linalg.qr(np.random.default_rng(seed).normal(size=a.shape))[0]
    return control.ss(basis @ a @ basis.T, basis @ b, c @ basis.T, d)


def true_poles(plant, controller):
    """Of the loop around the floats' exact values, by SymPy and mpmath."""
    a, b, c = (sympy.Matrix(x).applyfunc(sympy.Rational) for x in (plant.A, plant.B, plant.C))
    den, closed = (matrix.charpoly(s).as_expr() for matrix in (a, a - b * c))
    top, bottom = sympy.fraction(sympy.together(controller))
    roots = sympy.Poly(den * bottom + (closed - den) * top, s).nroots(n=60, maxsteps=2000)
    return np.array(roots, dtype=complex)


def test_a_small_gain_is_not_rounded():
    report = verify(control.tf([1 / 70], [1, 1e6, 0]), 1e14, overshoot(y) <= 20)
    damping = 1e6 / (2 * np.sqrt(1e14 / 70))
    assert report.verdict == "violated" and not report.case.repairs
    assert report[overshoot(y)] == pytest.approx(100 * np.exp(-np.pi * damping / np.sqrt(1 - damping**2)))


def test_a_fast_zero_is_designed_for():
    plant = control.tf([-1 / 3e4, 10 / 3], [1, 400, 4e4, 0, 0])
    design = Problem(plant, [], poles=[-2e5] * 7).solve()
    assert true_poles(control.ss(plant), design.controller) == pytest.approx([-2e5] * 7, rel=0.1)


@pytest.mark.parametrize(
    ("plant", "controller"),
    [
        (control.tf([1e12], [1, -1 / 300]), 1e-15),
        (control.tf(1, [1, 0, -9.81 / 0.7]) * control.tf(3e7, [1, 3e7]), (s + 1) / (0.01 * s + 1)),
    ],
)
def test_a_slow_unstable_pole_stays(plant, controller):
    assert verify(plant, controller).stable is False


def test_poles_that_look_like_integrators_are_designed_for():
    plant = control.tf(1, [1, 0, -9.81 / 0.7]) * control.tf(3e7, [1, 3e7])
    design = Problem(plant, [], poles=[-10, -12, -14, -3e7, -4e7]).solve()
    assert sorted(true_poles(control.ss(plant), design.controller).real)[2:] == pytest.approx([-14, -12, -10], rel=1e-5)


def test_a_state_that_the_input_does_not_reach_cancels_exactly():
    plant = control.ss(np.diag([-1, -1 / 3]), [[1], [0]], [[1, 1]], 0)
    assert verify(plant, 0, response(d=1).y(t) <= 1)


def test_clustered_light_modes_keep_their_place():
    report = verify(modes([10] * 4, 1e-3), 0, hinf(PS(s)) <= 31.82)
    assert report.verdict == "violated" and report[hinf(PS(s))] == pytest.approx(4 / (2e-3 * 20 * np.pi))
    assert verify(modes([10] * 4, 1e-4), 0)


def test_a_long_chain_of_masses_is_stable():
    links = 2 * np.eye(22) - np.eye(22, k=1) - np.eye(22, k=-1)
    a = np.block([[np.zeros((22, 22)), np.eye(22)], [-100 / 3 * links, -0.1 / 3 * links]])
    assert verify(control.ss(a, np.eye(44)[:, [22]] / 3, np.eye(44)[[21]], 0), 0)


def test_a_design_for_clustered_modes_is_stable():
    plant = modes([10, 10.01, 10.02, 10.03, 10.04], 1e-3)
    design = Problem(plant, [], poles=[-60, *(-0.5 + (62.73 + 0.06 * k) * 1j for k in range(9))]).solve()
    assert max(true_poles(plant, design.controller).real) == pytest.approx(-0.5, abs=1e-3)


def test_single_precision_is_read_one_way():
    tenth, third = np.float32(0.1), np.float32(1 / 3)
    vector = np.array([1, tenth], dtype=np.float32)
    matrices = (np.array([[x]], dtype=np.float32) for x in (-tenth, 1, 1, 0))
    for system in (([1], vector), ([1], vector[None, :]), scipy.signal.StateSpace(*matrices)):
        assert transfer_function(system) == 1 / (s + sympy.Rational(1, 10))
    assert transfer_function(([third], [1])) == sympy.Rational(float(third))


@pytest.mark.parametrize("seed", range(3))
def test_only_what_needs_the_structure_rests_on_the_repair(seed):
    ramp = response(r=t)
    needy = [Eq(y(oo), 1), Abs(ramp.e(t)) <= 3, Abs(y(t).diff(t, 3)) <= 10]
    report = verify(rotated([1], [1, 3, 2, 0], seed), 1, [*needy, y(t) <= 1.5, y(t) <= 1.01])
    assert [check.verdict for check in report.checks] == ["proved"] * 4 + ["violated"]
    assert [RESTS in check.note for check in report.checks] == [True] * 3 + [False] * 2
    assert any("in the plant, a pole moved to 0, by about" in repair for repair in report.case.repairs)
    listed = repr(verify(rotated([1], [1, 3, 2, 0], seed), 1))
    assert all(repair in listed for repair in report.case.repairs)


def test_a_repair_that_changes_the_loop_decides_nothing():
    # The pole at -3e-14 looks like an integrator, but under this gain the output stops at three quarters.
    plant = control.tf([1], [1, 1, 1e-13 / 3])
    report = verify(plant, 1e-13, Eq(y(oo), 1))
    assert report.case.repairs and report.verdict == "violated" and report[y(oo)] == pytest.approx(0.75)
    assert verify(plant, 1, Eq(y(oo), 1))


def test_coefficients_at_the_ends_of_the_range_of_floats():
    assert verify(([1e-300 / 3, 1e300 / 3], [1, 1 / 3]), 1)
    assert verify(control.ss([[-np.finfo(float).max, 1 / 3], [1e-320, -1 / 3]], [[1], [1]], [[1, 1]], 0), 1)


def test_a_bound_that_only_the_last_digit_breaks():
    report = verify(1 / (s + 1), control.tf([1 / 3], [1]), u(t) <= 1 / 3)
    assert report and RESTS in report.checks[0].note


def test_an_integrator_in_a_discretised_controller():
    controller = control.c2d(control.tf([3, 20], [0.07, 1, 0]), 0.003, "tustin")
    assert sum(map(sympy.Rational, controller.den[0][0])) != 0
    report = verify(1 / (s + 1), controller, Eq(y(oo), 1), sampling=Sampling(0.003))
    assert report and RESTS in report.checks[0].note and "a pole moved to z = 1" in report.case.repairs[-1]


@pytest.mark.parametrize("convert", [lambda system: system, control.ss2tf, transfer_function])
def test_a_rotated_model_designs_as_the_plain_one_does(convert):
    def design(plant):
        return Problem(plant, [Eq(y(oo), 1), overshoot(y) <= 30], poles=[-1, -2, -3, -4, -5]).solve()

    found = design(convert(rotated([2, 1], [1, 1.2, 4.36, 0], 1)))
    assert found.controller == design((2 * s + 1) / (s**3 + 1.2 * s**2 + 4.36 * s)).controller
    assert RESTS in repr(found)


def test_transfer_function_repairs_only_when_asked():
    plant = rotated([1], [1, 1, 0], 0)
    assert sympy.denom(transfer_function(plant)).subs(s, 0) != 0
    assert transfer_function(plant, repair=True) == 1 / (s**2 + s)


def test_a_converted_model_keeps_its_repair_and_its_numbers():
    plant = transfer_function(rotated([1], [1, 3, 2, 0], 0)) * sympy.exp(-s / 2)
    for sampling in (None, Sampling(0.1)):
        report = verify(2 * plant, 0.2, Eq(y(oo), 1), sampling=sampling)
        assert report and RESTS in report.checks[0].note and "a pole moved to 0" in report.case.repairs[-1]
    assert verify(transfer_function(control.tf([1e12], [1, -1 / 300])) * sympy.exp(-s), 1e-15).stable is False
    assert not verify(1 / (s**2 + s + sympy.Rational(1e-17 / 7)), 1, Eq(y(oo), 1))


def test_a_computed_unstable_plant_with_several_channels_is_tuned():
    b, c = [[1, 1 / 7], [0.2, 1], [0.3, 0.1]], [[1, 0.1, 0.2], [1 / 9, 1, 0.3]]
    plant = in_another_basis(np.diag([2 / 3, -1 / 3, -2]), b, c, 0, 0)
    assert Problem(plant, [hinf(S(s)) <= 2], controller=decentralized(PI(), PI())).solve()


@pytest.mark.parametrize("seed", range(2))
def test_coupled_double_integrators_are_restored_without_further_poles(seed):
    plant = in_another_basis(np.eye(4, k=2), [[0, 0], [0, 0], [1, 1 / 7], [0.2, 2 / 3]], np.eye(2, 4), 0, seed)
    lead = sympy.eye(2) * (s + 0.3) / (s / 5 + 1)
    report = verify(plant, lead, [Eq(response(r=[t, 0]).e[0](oo), 0), Eq(response(d=[1, 0]).y[0](oo), 0)])
    assert [check.verdict for check in report.checks] == ["proved", "violated"] and RESTS in report.checks[0].note
    repaired = report.statement.repaired().plant_system()
    assert repaired.modes.poly.coeffs() == [0, 0, 0, 0, 1]
    assert all(entry.relative_degree == 2 for row in repaired.entries for entry in row)


def test_a_slow_pole_beside_a_fast_one_is_no_integrator():
    plant = control.ss(np.diag([-1e-7 / 3, -1e8 / 3]), [[1, 1 / 7], [0.2, 1]], np.eye(2), 0)
    assert verify(plant, np.eye(2)).statement.repaired() is None


def test_a_repair_adds_no_pole():
    plant = control.tf([[[1 / 3], [2 / 3]], [[1], [2]]], [[[1, -1]] * 2] * 2)
    report = verify(plant, np.eye(2))
    assert report and report.statement.repaired() is None


ROOT = sympy.sqrt(2)


@pytest.mark.parametrize(
    ("plant", "controller", "sampling"),
    [
        (sympy.Matrix([[1, ROOT], [ROOT, 2]]) / (s - 1), sympy.eye(2), None),
        (sympy.Matrix([1 / (s - ROOT), 1 / (s**2 - 2)]), sympy.Matrix([[5, 0]]), Sampling(0.01)),
        ((1 / (s - ROOT) + 1 / (s**2 - 2)) * sympy.exp(-s / 100), 10, None),
        (1, 10 / (s - ROOT) + 10 / (s**2 - 2), None),
    ],
)
def test_a_pole_that_rounding_splits_makes_no_stable_loop_unstable(plant, controller, sampling):
    report = verify(plant, controller, hinf(S(s)) <= 100, sampling=sampling)
    assert report.verdict == "undecided" and "may have split a pole" in report.checks[0].note


def test_an_unstable_loop_with_a_rounded_constant_is_violated():
    assert verify(sympy.Matrix([[1, ROOT], [ROOT, 3]]) / (s - 1), sympy.eye(2)).stable is False


def test_the_time_may_run_out_while_a_model_is_read():
    report = verify(1 / (s + 1) + 1 / (s + 2), 1, {"top": y(t) <= 2}, time_limit=0)
    assert report.verdict == "undecided" and "top: y(t) <= 2   (the time limit ran out)" in str(report)


@pytest.mark.filterwarnings("ignore::scipy.signal.BadCoefficients")
def test_random_models_against_their_exact_fractions():
    words = [outcome(seed, highest_order=16)[1] for seed in range(60)]
    assert "DIFFERENT" not in words and words.count("stable") > 25 and "unstable" in words
