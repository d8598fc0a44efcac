"""Designs around controllers that are given, for testing what is done with a design without running a solver."""

import sympy

from tdsl import s
from tdsl.api.design import Design
from tdsl.language.constants import to_sympy
from tdsl.language.reader import Reader
from tdsl.placement.design.records import Attempt, Outcome, Task
from tdsl.placement.family.youla import parametrise
from tdsl.proof import prove, upper_bound
from tdsl.system.rational import RationalLoop


def design_with(plant, poles, constraints=(), *, integrator=False, reference=None, values=None, method=None, **options):
    """The controller with these poles and q = 0, or with the constant q that gives an integrator.

    `reference` maps that controller's numerator to F's. `values` are the unknowns'. `options` are as for Problem.
    """
    parameters = options.pop("parameters", {})
    reader = Reader(parameters)
    process, placed = reader.system(plant, "plant"), reader.poles(poles)
    youla = parametrise(process, placed)
    loop = youla.loop([-youla.c0[0] / youla.b[0]] if integrator else [])
    if reference is not None:
        loop = RationalLoop(loop.a, loop.b, loop.c, loop.d, reader.system(reference(to_sympy(loop.d)), "numerator").num)
    spec = reader.spec(constraints, **options)
    exact = {name: reader.number(value, name) for name, value in (values or {}).items()}
    objective = None
    if spec.objective is not None:
        objective = upper_bound(loop, spec.objective.cost, exact) * (-1 if spec.objective.maximize else 1)
    attempt = Attempt(loop, exact, prove(loop, spec, exact))
    assert attempt.proof.verdict == "proved", "\n".join(map(str, attempt.proof.checks))
    task = Task(process, spec, reference is not None)
    return Design(Outcome(task, placed, attempt, objective, objective, method, "it was named"), parameters)


def steady(numerator):
    """F's numerator with no zeros, and the same gain as C's at rest."""
    return numerator.subs(s, 0)


def coefficients(system):
    """(num, den) as descending floats, by SymPy alone."""
    return [[float(x) for x in sympy.Poly(side, s).all_coeffs()] for side in sympy.fraction(sympy.together(system))]
