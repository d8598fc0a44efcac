"""Designs around controllers that are given, for testing what is done with a design without running a solver."""

from dataclasses import replace

import sympy

from tdsl import s
from tdsl.algebra.rational import Rat
from tdsl.api.design import Design
from tdsl.language.constants import to_sympy
from tdsl.language.statement import exact_system, state
from tdsl.placement.family.youla import parametrise
from tdsl.placement.origin import Placement
from tdsl.proof.decide import decide, objective_bound


def design_with(plant, poles, constraints=(), *, integrator=False, reference=None, values=None, method=None, **options):
    """The controller with these poles and q = 0, or with the constant q that gives an integrator.

    `reference` maps that controller's numerator to F's. `values` are the unknowns'. `options` are as for Problem.
    """
    problem = state(plant, None, constraints, mentioned=poles, **options)
    reader = problem.reader()
    placed = reader.poles(poles)
    youla = parametrise((problem.repaired() or problem).plant_transfers()[0][0].rational, placed)
    loop, forward = youla.loop([-youla.c0[0] / youla.b[0]] if integrator else []), None
    if reference is not None:
        loop = replace(loop, f=exact_system(reference(to_sympy(loop.d)), "F").entries[0][0].num.poly)
        forward = to_sympy(Rat(loop.f, loop.c))
    exact = {name: reader.number(value, name) for name, value in (values or {}).items()}
    statement = replace(problem, controller=to_sympy(Rat(loop.d, loop.c)), reference_path=forward, values=exact)
    proof, objective = decide(statement), objective_bound(statement)
    assert proof.verdict == "proved", "\n".join(map(str, proof.checks))
    placement = Placement(placed, reference is not None, loop, objective, method, "it was named")
    return Design(statement, proof, objective, placement.reason, placement)


def steady(numerator):
    """F's numerator with no zeros, and the same gain as C's at rest."""
    return numerator.subs(s, 0)


def coefficients(system):
    """(num, den) as descending floats, by SymPy alone."""
    return [[float(x) for x in sympy.Poly(side, s).all_coeffs()] for side in sympy.fraction(sympy.together(system))]
