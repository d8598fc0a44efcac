"""The lifted polynomials, against simulation."""

import numpy as np
import pytest
import sympy
from simulated import inverse_transform
from sympy import I, Rational, exp, oo, sin

from tdsl import Cylinder, Envelope, Problem, RealPoles, during, lifted, response, s, t, u, y
from tdsl.placement.lifting.bases import cylinder_products, cylinder_values
from tdsl.placement.lifting.symbols import lam


def random_case(seed, real=False):
    """A plant, poles on a random grid, and a q."""
    rng = np.random.default_rng(seed)
    rate, pitch = (Rational(int(rng.integers(1, 7)), int(rng.integers(1, 5))) for _ in range(2))
    plant = (s + Rational(int(rng.integers(1, 40)), 7)) / (s**2 + int(rng.integers(-2, 4)) * s + 11)
    rates = [-int(k) * rate for k in rng.permutation(5) + 1]
    poles = rates if real else [rates[0], rates[1] + pitch * I, rates[2] + 2 * pitch * I]
    return plant, poles, int(rng.integers(-9, 9)) + int(rng.integers(-9, 9)) * s


def along_the_curve(program, polynomial, q, times):
    values = {symbol: q.coeff(s, k) for k, symbol in enumerate(program.youla.coefficients)}
    tau, theta = times / float(program.m), float(program.theta)
    function = sympy.lambdify((lam, lifted.u, lifted.v, t), polynomial.subs(values))
    return function(np.exp(-tau), np.cos(theta * tau), np.sin(theta * tau), times)


def close(values):
    return pytest.approx(values, abs=1e-8 * abs(values).max())


@pytest.mark.parametrize("seed", range(6))
def test_the_diophantine_identity(seed):
    plant, poles, _ = random_case(seed)
    youla = Problem(plant, [y(t) <= 9], poles=poles).compile().youla
    z = sympy.prod(s - pole for pole in {*poles, *map(sympy.conjugate, poles)})
    c, d = youla.c0 + youla.b * youla.q, youla.d0 - youla.a * youla.q
    assert sympy.expand(youla.a * c + youla.b * d - z) == sympy.expand(youla.z - z) == 0
    assert sympy.cancel(youla.b / youla.a - plant) == sympy.cancel(youla.controller - d / c) == 0
    assert sympy.degree(youla.d0, s) < sympy.degree(youla.a, s) and sympy.degree(d, s) == sympy.degree(c, s)


@pytest.mark.parametrize("seed", range(8))
def test_each_polynomial_is_the_simulated_response(seed):
    plant, poles, q = random_case(seed, real=seed < 3)
    constraints = [y(t) >= 0, during(1, oo, u(t) <= 7)]
    program = Problem(plant, constraints, poles=poles).compile(RealPoles() if seed < 3 else Cylinder())
    controller, times = program.controller_at(q), np.linspace(0, 4 * float(program.m), 40)
    output, effort = (inverse_transform(gain * controller / (1 + plant * controller) / s, times) for gain in (plant, 1))
    for write in (program.polynomial, program.time_response):
        assert along_the_curve(program, write(y(t)), q, times) == close(output)
        assert along_the_curve(program, write(u(t)), q, times) == close(effort)
    lower, upper = (along_the_curve(program, bound, q, times) for bound in program.envelope(y(t)))
    assert (lower - 1e-8 <= output).all() and (output <= upper + 1e-8).all()
    claims = dict(zip(constraints, (output, 7 - effort)))
    for source, polynomial, divisor in {
        (c.source, c.polynomial, c.divisor) for c in program.conditions if not c.derivatives
    }:
        assert along_the_curve(program, polynomial * divisor, q, times) == close(claims[source])


def test_a_bound_that_touches_at_the_start_is_divided_or_differentiated():
    plant, constraints, times = 1 / (s * (s + 3)), [y(t) >= 0], np.linspace(0, 1, 9)
    (condition,) = Problem(plant, constraints, poles=[-1, -2, -4, -5]).compile(RealPoles()).conditions
    assert condition.divisor == (1 - lam) ** 2
    program = Problem(plant, constraints, poles=[-1 + 1j, -2, -4]).compile(Cylinder())
    assert [each.derivatives for each in program.conditions[:2]] == [2, 0]
    loop = plant * program.controller_at(3)
    acceleration = inverse_transform(s * loop / (1 + loop), times)
    assert along_the_curve(program, program.conditions[0].polynomial, 3 + 0 * s, times) == close(acceleration)


def test_a_decaying_bound_is_divided_by_its_slowest_power():
    program = Problem(1 / (s * (s + 1)), [u(t) >= -exp(-t)], poles=[-1, -3, -4, -2 + 2j]).compile(Cylinder())
    assert {(each.divisor, each.polynomial.subs(lam, 0)) for each in program.conditions} == {(lam, 1)}


def test_an_undamped_bound():
    program = Problem(1 / (s + 1), [y(t) <= 2 + sin(3 * t)], poles=[-1, -2]).compile(Cylinder())
    assert program.theta == 3
    assert program.conditions[-1].polynomial.subs(lam, 0).coeff(lifted.v) == 1


def test_the_envelope_takes_an_irrational_frequency():
    run, times = response(r=1 / (s * (s**2 + 2 * s + 3))), np.linspace(0, 6, 61)
    design = Problem(1 / (s + 1), [run.y(t) <= 2, run.y(oo) >= 0.3], poles=[-1, -2, -3]).solve(Envelope(2))
    loop = design.controller / (s + 1)
    output = inverse_transform(loop / (1 + loop) / (s * (s**2 + 2 * s + 3)), times)
    assert along_the_curve(design.program, design.program.time_response(run.y(t)), design.q, times) == close(output)
    upper = along_the_curve(design.program, design.program.envelope(run.y(t))[1], design.q, times)
    assert (output <= upper + 1e-9).all() and output.max() <= 2


def test_products_in_the_cylinders_basis():
    rng = np.random.default_rng(0)
    values = cylinder_values(rng.normal(size=7), rng.normal(size=7), 49)
    left, right = np.divmod(np.arange(256), 16)
    assert values @ cylinder_products(left, right, 49) == close(values[:, left] * values[:, right])
