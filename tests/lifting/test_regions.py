"""Algorithm 1: the curve lies in the regions, and they hug it."""

import math
from itertools import pairwise

import mpmath
import numpy as np
import pytest
import sympy
from flint import fmpq
from paper_overshoot import EPSILON, printed_regions, problem
from sympy import Eq, Rational, oo, pi

from tdsl import Cylinder, Problem, during, s, t, y
from tdsl.placement.lifting.fits import fit, fit_error
from tdsl.placement.lifting.symbols import lam, u, v


def check_regions(program, epsilon):
    regions, m, theta = program.regions, float(program.m), float(program.theta)
    assert regions[0].start == 0 and regions[-1].stop == oo
    assert all(left.stop == right.start for left, right in pairwise(regions))
    for region in regions:
        start, stop = float(region.start) / m, float(region.stop) / m
        inequalities = sympy.lambdify((lam, u, v), list(region.inequalities))
        tau = np.linspace(start, min(stop, start + 20), 400)
        assert np.min(inequalities(np.exp(-tau), np.cos(theta * tau), np.sin(theta * tau))) > -1e-13
        assert region.equalities == (u**2 + v**2 - 1,)
        # Of a whole turn, at heights near the curve's, only the points of this arc within 2ε are in the region.
        tau, offset = np.meshgrid(
            start + (np.arange(300) + 0.5) / 300 * 2 * math.pi / theta, epsilon * np.linspace(-3, 3, 13)
        )
        height = np.exp(-tau) + offset
        inside = np.min(inequalities(height, np.cos(theta * tau), np.sin(theta * tau)), axis=0) >= 0
        assert inside.any() and (tau[inside] <= stop + 1e-9).all() and (abs(offset[inside]) <= 2 * epsilon).all()


@pytest.mark.parametrize("seed", range(10))
def test_any_epsilon_theta_and_arc_in_both_modes(seed):
    rng = np.random.default_rng(seed)
    theta, epsilon = Rational(int(rng.integers(1, 12)), 3), 10 ** rng.uniform(-4, -0.5)
    arc = min(rng.uniform(0.15, 0.6) * 2 * math.pi / float(theta), 3)
    options = {"arc": arc} if seed % 2 else {"degree": int(rng.integers(1, 5))}
    design = Problem(1 / (s + 1), [y(t) <= 2], poles=[-1 + theta * sympy.I, -2])
    program = design.compile(Cylinder(epsilon=epsilon, **options))
    assert program.theta == theta
    check_regions(program, epsilon)
    *arcs, tail = program.regions
    assert float(tail.start) == pytest.approx(-math.log(epsilon))
    assert all(region.band <= epsilon for region in arcs)
    if seed % 2:
        count = math.ceil(-math.log(epsilon) / arc)
        assert [float(each.stop - each.start) for each in arcs] == pytest.approx([-math.log(epsilon) / count] * count)
    else:
        assert {sympy.Poly(each.psi, u, v).total_degree() for each in arcs} == {options["degree"]}


def test_the_papers_epsilon_and_arc_give_its_two_arcs():
    program = problem.compile(Cylinder(theta=1, epsilon=math.exp(-1.5 * math.pi), arc=0.75 * math.pi))
    assert [float(region.start / pi) for region in program.regions] == pytest.approx([0, 0.75, 1.5])
    check_regions(program, float(EPSILON))


def test_the_printed_regions_and_their_chords():
    program = problem.compile(printed_regions(3))
    check_regions(program, float(EPSILON))
    for region in program.regions[:2]:
        (s0, c0), (s1, c1) = ((math.sin(x), math.cos(x)) for x in (region.start, region.stop))
        chord = (s0 - s1) * u + (c1 - c0) * v + s1 * c0 - c1 * s0
        assert max(map(abs, sympy.Poly(region.inequalities[2] + chord, u, v).coeffs())) < 1e-14
        assert region.band == float(EPSILON)


def test_refined_regions_still_hold_the_curve():
    design = problem.solve(Cylinder(), tol=1e-6)
    assert len(design.program.regions) > len(problem.compile(Cylinder()).regions)
    check_regions(design.program, design.method.epsilon)


def test_refinement_keeps_what_the_user_set():
    method = Cylinder(epsilon=0.05, arc=1.2)
    before, after = problem.compile(method), problem.solve(method).program
    assert [each.start for each in after.regions] == [each.start for each in before.regions]
    assert after.method.degree > before.method.degree


@pytest.mark.parametrize("method", [Cylinder(), printed_regions(3)])
def test_regions_cover_exactly_a_window(method):
    windowed = Problem(1 / (s + 1), [Eq(y(oo), 1), during(0.5, 3, y(t) <= 1.1)], poles=[-1 + 2j, -2 + 4j])
    program = windowed.compile(method)
    assert (program.regions[0].start, program.regions[-1].stop) == (0.5, 3)
    assert all(left.stop == right.start for left, right in pairwise(program.regions))


@pytest.mark.parametrize("seed", range(12))
def test_the_proved_error_is_above_the_true_one_and_close_to_it(seed):
    rng = np.random.default_rng(seed)
    theta, degree = fmpq(int(rng.integers(1, 20)), 4), int(rng.integers(1, 7))
    half = min(rng.uniform(0.02, 0.9) * math.pi / float(theta), 4)
    psi = fit(theta, half, degree)

    def error(x):
        waves = (mpmath.expj(k * float(theta) * x) * complex(psi[2 * k - 1], -psi[2 * k]) for k in range(1, degree + 1))
        return abs(mpmath.exp(-x) - psi[0] - sum(waves).real)

    with mpmath.workdps(50):
        true = float(max(error(half * mpmath.cospi(mpmath.mpf(k) / 200)) for k in range(201)))
    assert true <= fit_error(psi, theta, 0.0, half) <= 1.1 * true + 1e-15
