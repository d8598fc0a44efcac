"""The paper's figures, and its three methods from end to end."""

import numpy as np
import paper_envelope
import paper_overshoot
import pytest
import sympy
from paper_overshoot import EPSILON, PLANT, POLES, PSI, gamma, printed_regions
from reference_problems import GIVEN_POLES, g
from scipy.signal import residue
from simulated import coefficients, inverse_transform, least_bound
from sympy import Abs, Eq, I, Rational, exp, oo, pi

from tdsl import (
    Cylinder,
    Envelope,
    Problem,
    RealPoles,
    Segments,
    Undecided,
    during,
    e,
    lifted,
    mode_energy,
    s,
    settling_time,
    t,
    u,
    y,
)
from tdsl.placement.lifting.symbols import lam

LEAST_PEAK = 1.0713997


def test_the_d_minimal_controller_and_the_residues():
    program = paper_overshoot.problem.compile(Cylinder(theta=1))
    assert (program.youla.c0, program.youla.d0) == (s**3 + 5 * s**2 + 28 * s + 32, 68)
    assert program.controller_at(0) == 68 / (s**3 + 5 * s**2 + 28 * s + 32)
    constant, slow, fast = program.modes(y(t))
    assert (constant.pole, slow.pole, fast.pole) == (0, -1 - 2 * I, -2 - 4 * I)
    residues = sympy.Matrix([constant.y, slow.a, slow.b, fast.a, fast.b])
    q0, q1, q2 = program.youla.coefficients
    expected = [Rational(*pair) for pair in ((17, 25), (-374, 925), (-357, 925), (119, 1850), (459, 3700))]
    assert list(residues.subs({q0: 0, q1: 0, q2: 0})) == expected
    system = [[100, 0, 0, 0, 0], [60, 40, 80, 20, 40], [33, 48, 16, 18, 16], [6, 10, 4, 8, 8], [1, 2, 0, 2, 0]]
    assert list(sympy.Matrix(system) * residues) == [68 - q0, -q0 - q1, -q1 - q2, -q2, 0]


def test_de_moivre():
    program = paper_overshoot.problem.compile(Cylinder(theta=1))
    (_, slow, fast), u, v = program.modes(y(t)), lifted.u, lifted.v
    assert (program.m, program.theta) == (1, 1)
    assert (slow.w, slow.r) == (u**2 - v**2, 2 * u * v)
    assert (fast.w, fast.r) == (u**4 + v**4 - 6 * u**2 * v**2, 4 * v * u**3 - 4 * u * v**3)


@pytest.mark.parametrize("norm", [1, 2])
def test_the_exponential_bounds_example(norm):
    design = paper_envelope.problem.solve(Envelope(norm))
    assert design.method == Envelope(norm)
    assert (design.controller, design.q, design.objective) == ((3 * s + 20) / s, -32 - 23 * s - 3 * s**2, 0)
    values = paper_envelope.values_of(design.program, design.q)
    size = Rational(5, 4) if norm == 1 else sympy.sqrt(17) / 4
    assert [each.subs(values) for each in design.program.envelope(y(t))] == [1 - size * lam**2, 1 + size * lam**2]


@pytest.mark.parametrize(
    ("solver", "order"),
    [("clarabel", 3), ("scs", 3), ("sumofsquares", 3), ("clarabel", 4), ("scs", 4), ("clarabel", 5), ("scs", 5)],
)
def test_the_printed_regions(solver, order):
    design = paper_overshoot.problem.solve(printed_regions(order), solver=solver)
    assert design.objective == pytest.approx(1.07546, abs=1e-4)
    assert design.method.relaxation_order == order
    assert [region.psi for region in design.program.regions] == [*PSI, None]


def test_our_own_regions_beat_the_paper():
    design = paper_overshoot.problem.solve(Cylinder())
    assert LEAST_PEAK <= design.objective <= 1.0716
    assert sympy.denom(design.controller).subs(s, 0) == 0
    closed = PLANT * design.controller / (1 + PLANT * design.controller)
    assert LEAST_PEAK - 1e-6 < inverse_transform(closed / s, np.linspace(0, 10, 20_001)).max() <= design.objective


def test_the_printed_objective():
    design = Problem(PLANT, [y(t) <= gamma], poles=POLES, minimize=10 * (1 - y(oo)) ** 2 + gamma).solve(Cylinder())
    assert design.objective == pytest.approx(1.0318, abs=3e-4)
    assert design[y(oo)] == pytest.approx(0.93862, abs=3e-3)


def test_algorithm_1_with_the_papers_epsilon_and_arc():
    design = paper_overshoot.problem.solve(Cylinder(theta=1, epsilon=EPSILON, arc=3 * pi / 4, degree=3))
    assert len(design.program.regions) == 3
    assert LEAST_PEAK <= design.objective < 1.07198


@pytest.mark.parametrize(
    ("name", "method"), [("paper_peak", Cylinder), ("real_poles", RealPoles), ("decaying_bound", Cylinder)]
)
def test_reference_problems_by_default(name, method):
    plant, poles, constraints, optimum = GIVEN_POLES[name]
    design = Problem(plant, constraints, poles=poles, minimize=g).solve()
    assert isinstance(design.method, method)
    assert design.objective == pytest.approx(optimum, rel=2e-4)


def test_an_undamped_input():
    plant, poles, constraints, optimum = GIVEN_POLES["sine_tracking"]
    design = Problem(plant, constraints, poles=poles, minimize=g).solve(Cylinder())
    assert design.objective == pytest.approx(optimum, rel=2e-4)


@pytest.mark.parametrize(
    ("plant", "poles", "m", "theta"),
    [
        (1 / (s + 2), [-0.5 + 1.5j, -1, -1.5], 2, 3),
        (1 / (s - 1), [-3 + 2j, -6 + 4j, -9], Rational(1, 3), Rational(2, 3)),
        ((4 - s) / (s**2 + s + 1), [-0.8 + 2j, -1.6 + 2j, -0.8, -2.4], Rational(5, 4), Rational(5, 2)),
    ],
)
def test_other_poles_against_a_sampled_optimum(plant, poles, m, theta):
    design = Problem(plant, [Eq(y(oo), 1), Abs(u(t)) <= 6, y(t) <= g], poles=poles, minimize=g).solve(Cylinder())
    times = np.linspace(0, 14 * float(m), 4001)
    optimum = least_bound(plant, poles, times, lambda y, u, one, g: [g - y, 6 * one - u, 6 * one + u])
    assert isinstance(design.method, Cylinder)
    assert (design.program.m, design.program.theta) == (m, theta)
    assert design.objective == pytest.approx(optimum, rel=2e-4)


@pytest.mark.parametrize(("method", "poles"), [(RealPoles(), [-1, -2, -3, -4]), (Cylinder(), [-1, -2 + 2j, -3])])
@pytest.mark.parametrize(("start", "stop"), [(0.75, oo), (0.5, 2)])
def test_windows(method, poles, start, stop):
    constraints = [Eq(y(oo), 1), Abs(u(t)) <= 2.5, during(start, stop, Abs(e(t)) <= g)]
    problem = Problem(1 / (s + 2), constraints, poles=poles, minimize=g)
    times = np.arange(6001) / 400
    inside = (start <= times) & (times <= float(stop))

    def bounds(y, u, one, g):
        return [2.5 * one - u, 2.5 * one + u, (g - one + y)[inside], (g + one - y)[inside]]

    assert problem.solve(method).objective == pytest.approx(least_bound(1 / (s + 2), poles, times, bounds), rel=2e-4)


@pytest.mark.parametrize(("method", "poles"), [(RealPoles(), [-1, -2, -3, -4]), (Cylinder(), [-1, -2 + 2j, -3])])
def test_a_settling_time(method, poles):
    problem = Problem(PLANT, [Eq(y(oo), 1), Abs(u(t)) <= 3], poles=poles, minimize=settling_time(y))
    design = problem.solve(method)
    assert type(design.method) is type(method)
    assert design.objective == pytest.approx(problem.solve(Segments()).objective, rel=2e-3)


@pytest.mark.parametrize(
    ("method", "poles"), [(RealPoles(), [-1, -2, -3, -4, -5]), (Cylinder(), [-1 + 1j, -2, -3 + 1j])]
)
def test_a_bound_that_touches_at_the_start(method, poles):
    plant = 1 / (s * (s + 4))
    design = Problem(plant, [y(t) >= 0, y(t) <= 1.1, Abs(u(t)) <= g], poles=poles, minimize=g).solve(method)
    optimum = least_bound(plant, poles, np.linspace(0, 12, 4001), lambda y, u, one, g: [y, 1.1 * one - y, g - u, g + u])
    assert design.objective == pytest.approx(optimum, rel=2e-4)


def test_the_envelope_is_conservative_and_less_so_in_norm_2():
    problem = Problem(PLANT, [Eq(y(oo), 1), during(0.25, oo, Abs(e(t)) <= g), y(t) <= 3], poles=POLES, minimize=g)
    first, second, exact = (problem.solve(method) for method in (Envelope(1), Envelope(2), Cylinder()))
    assert first.objective > second.objective > exact.objective
    for design, size in ((first, lambda r: abs(r.real) + abs(r.imag)), (second, abs)):
        residues, poles, _ = residue(*coefficients(1 / (1 + PLANT * design.controller) / s))
        assert design.objective == pytest.approx(size(residues) @ np.exp(0.25 * poles.real), rel=1e-4)


@pytest.mark.parametrize(
    ("plant", "poles", "constraints"),
    [
        # An objective a thousandth of the signal's size, on thin bands.
        (PLANT, [-0.5 + 0.5j, -1 + 1j, -2], [Abs(u(t)) <= 30, during(2.6, oo, Abs(e(t)) <= g)]),
        # Residues that are hundreds of times the response, and a tail that binds.
        (1 / (s**2 + 1), [-0.5 + 0.5j, -0.5 + 0.25j, -1, -1 + 0.25j], [Abs(e(t)) <= g * exp(-t / 2)]),
        # A bound that binds at t = 0, at the end of the first band.
        (1 / (s**2 + 1), [-1 + 10j, -1, -2, -3, -4], [Abs(u(t)) <= g]),
    ],
)
def test_cylinder_reaches_tol_where_floats_are_strained(plant, poles, constraints):
    problem = Problem(plant, [Eq(y(oo), 1), *constraints], poles=poles, minimize=g)
    design = problem.solve(Cylinder())
    assert design.objective == pytest.approx(problem.solve(Segments()).objective, rel=1e-4)
    assert max(certificate.shortfall for certificate in design.sos) < 1e-5


@pytest.mark.parametrize(
    ("method", "poles"), [(RealPoles(), [-1, -2, -3, -4]), (Cylinder(), [-1 + 1j, -2, -3]), (Segments(), POLES)]
)
@pytest.mark.parametrize("solver", ["scs", "sumofsquares"])
def test_the_other_solvers_reach_the_optimum(method, poles, solver):
    problem = Problem(PLANT, [Eq(y(oo), 1), Abs(u(t)) <= 4, during(0.5, 2, y(t) >= g)], poles=poles, maximize=g)
    times = np.arange(6001) / 400
    inside = (times >= 0.5) & (times <= 2)
    optimum = -least_bound(PLANT, poles, times, lambda y, u, one, g: [4 * one - u, 4 * one + u, (y + g)[inside]])
    assert problem.solve(method, solver=solver).objective == pytest.approx(optimum, rel=1e-4)


def test_scs_where_the_envelope_is_far_from_the_sampled_optimum():
    cost = mode_energy(y, -2) + (u(0) - 1) ** 2
    problem = Problem(PLANT, [Eq(y(oo), 1), y(t) <= 1.3], poles=[-1 + 1j, -2, -3], minimize=cost)
    ours, theirs = (problem.solve(Envelope(), solver=solver) for solver in ("scs", "sumofsquares"))
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-4)


def test_the_highest_degree_in_lambda():
    poles, times = [-1, -7, -49, -100], np.append(0, np.geomspace(1e-4, 15, 6000))
    problem = Problem(PLANT, [Eq(y(oo), 1), Abs(u(t)) <= g], poles=poles, minimize=g)
    optimum = least_bound(PLANT, poles, times, lambda y, u, one, g: [g - u, g + u])
    assert problem.solve(RealPoles()).objective == pytest.approx(optimum, rel=2e-4)


def test_a_conservative_method_settles_later():
    problem = Problem(PLANT, [Eq(y(oo), 1), Abs(u(t)) <= 12], poles=POLES, minimize=settling_time(y))
    design = problem.solve(Envelope(2))
    assert design.method == Envelope(2) and "gap" in design.reason
    times = np.linspace(0, 8, 8001)
    error = inverse_transform(1 / (1 + PLANT * design.controller) / s, times)
    assert design.objective == pytest.approx(times[abs(error) > 0.02].max(), abs=2e-3)
    assert design.lower_bound == pytest.approx(problem.solve(Segments()).objective, rel=1e-3)


def test_coarse_regions_are_undecided_and_never_infeasible():
    problem = Problem(PLANT, [Eq(y(oo), 1), y(t) <= 1.072], poles=POLES)
    with pytest.raises(Undecided, match="conservative"):
        problem.solve(Cylinder(epsilon=0.1, arc=2, degree=1))
    assert problem.solve(Cylinder()).report
