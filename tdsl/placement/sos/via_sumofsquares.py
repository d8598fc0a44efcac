"""The program in the sumofsquares package's own terms: monomial bases, and its own Gram matrices.

It uses none of the maps in `blocks`, so it is a second opinion on that lowering.
"""

import contextlib
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import picos
import sympy
from numpy.polynomial import chebyshev
from SumOfSquares import Basis, SOSProblem

from tdsl.algebra.errors import LimitExceeded
from tdsl.numeric.arrays import Reals
from tdsl.placement.family.gains import GainBound
from tdsl.placement.lifting.bases import cylinder_degree, cylinder_terms, padded
from tdsl.placement.lifting.records import Condition, Lifted
from tdsl.placement.lifting.regions import CylinderPatch
from tdsl.placement.sos.bounded_real import as_constraints
from tdsl.placement.sos.standard_form import Solution, standard_rows
from tdsl.runtime.clock import checkpoint

Terms = dict[tuple[int, ...], Any]
"""A polynomial, as a coefficient for each tuple of exponents."""

_OPTIONS = {"max_iterations": 60, "rel_ipm_opt_tol": 1e-7, "rel_prim_fsb_tol": 1e-7, "rel_dual_fsb_tol": 1e-7}

MAX_ENTRIES = 6_000
"""The most Gram entries in one solve. CVXOPT factors a dense matrix of that size at each step."""

MAX_DEGREE = 42
"""The highest degree in one variable. Past it, monomials are too nearly dependent for CVXOPT."""

_LOCAL = list(sympy.symbols("_w0:3"))
"""A region's own coordinates: μ, cos φ and sin φ."""


def build(lifted: Lifted, gains: Sequence[GainBound] = ()) -> tuple[SOSProblem, list[sympy.Symbol]]:
    """An SOSProblem with every cone, gain and condition, and the symbols that stand for x in it."""
    problem = SOSProblem(**_OPTIONS, cvxopt_kktsolver=_factorisations(lifted)[0])
    names = [sympy.Symbol(f"_x{k}") for k in range(lifted.size)]
    point = picos.block([[1.0], *([problem[name]] for name in names)])
    inequalities, cones = as_constraints(gains)
    for kind, rows in map(standard_rows, (*lifted.cones, *cones)):
        if len(rows):
            v = picos.Constant(rows) * point[: rows.shape[1]]
            problem.add_constraint(v == 0 if kind == "zero" else v >= 0 if kind == "nonneg" else abs(v[1:]) <= v[0])
    for index, bound in enumerate(inequalities):
        size, order = bound.left.shape
        variable = picos.SymmetricVariable if bound.band is None else picos.HermitianVariable
        half = picos.Constant(bound.left) * variable(f"_p{index}", order) * picos.Constant(bound.right)
        if bound.band is not None:
            problem.add_constraint((square := variable(f"_q{index}", order)) >> 0)
            half += picos.Constant(bound.band[0]) * square * picos.Constant(bound.band[1])
        half += (picos.Constant(bound.entries) * point[: bound.entries.shape[1]]).reshaped((size, size))
        problem.add_constraint(half + half.H << 0)
    for index, condition in enumerate(lifted.conditions):
        _add_condition(problem, condition, names, f"_c{index}")
    return problem, names


def affine(row: Reals, names: list[sympy.Symbol]) -> sympy.Expr:
    """row · (1, x)."""
    return sympy.Add(*(float(weight) * name for weight, name in zip(row, [sympy.S.One, *names]) if weight))


def solve(lifted: Lifted) -> Solution:
    _check_size(lifted)
    problem, names = build(lifted)
    if lifted.cost[1:].any():
        problem.set_objective("min", problem.sp_to_picos(affine(lifted.cost, names)))
    answer = None
    for factorisation in _factorisations(lifted):
        checkpoint()
        with contextlib.suppress(ArithmeticError, ValueError, TypeError):  # CVXOPT's ways to give up
            answer = problem.solve(solver="cvxopt", primals=None, cvxopt_kktsolver=factorisation)
        if answer is not None and answer.problemStatus != "unknown":
            break
    if answer is None:
        return Solution("failed")
    if answer.problemStatus in ("infeasible", "unbounded"):
        return Solution(answer.problemStatus)
    used = set(problem.variables.values())
    return Solution.at(lifted, np.array([problem[x].value if problem[x] in used else 0.0 for x in names], float))


def _factorisations(lifted: Lifted) -> tuple[str, ...]:
    """Those that CVXOPT can use, best first. QR is faster and steadier, but needs every direction of x constrained."""
    matrices = [*(cone.matrix for cone in lifted.cones), *(each.coefficients for each in lifted.conditions)]
    rows = np.vstack([np.zeros(lifted.size + 1), *(padded(each, lifted.size + 1) for each in matrices)])
    return ("qr", "ldl") if lifted.size and np.linalg.matrix_rank(rows[:, 1:], 1e-9) == lifted.size else ("ldl",)


def _check_size(lifted: Lifted) -> None:
    entries = sum(map(_entries, lifted.conditions))
    degree = max((len(each.coefficients) - 1 for each in lifted.conditions if not each.order), default=0)
    for what, size, limit in (("Gram entries", entries, MAX_ENTRIES), ("powers of λ", degree, MAX_DEGREE)):
        if size > limit:
            raise LimitExceeded(
                f'solver="sumofsquares" would need {size:,} {what}, past its limit of {limit:,}: use '
                'solver="clarabel", or a lower relaxation_order, or method=Segments()'
            )


def _entries(condition: Condition) -> int:
    """The distinct entries of a condition's Gram matrices, on monomials."""
    if isinstance(condition.region, CylinderPatch):
        lost = [0, *((cylinder_degree(len(each)) + 1) // 2 for each in condition.region.inequalities())]
        sizes = [math.comb(condition.order - each + 3, 3) for each in lost]
    else:
        sizes = [len(condition.coefficients) // 2 + 1, len(condition.coefficients) // 2]
    return sum(size * (size + 1) // 2 for size in sizes)


def _add_condition(problem: SOSProblem, condition: Condition, names: list[sympy.Symbol], label: str) -> None:
    region, count = condition.region, len(condition.coefficients)
    if count == 1:
        problem.add_constraint(problem.sp_to_picos(affine(condition.coefficients[0], names)) >= 0)
        return
    on_cylinder = isinstance(region, CylinderPatch)
    target = {powers: affine(row, names) for powers, row in _monomials(condition.coefficients, on_cylinder).items()}
    if isinstance(region, CylinderPatch):
        inequalities = [_monomials(each, True) for each in region.inequalities()]
        circle: Terms = {(0, 2, 0): 1.0, (0, 0, 2): 1.0, (0, 0, 0): -1.0}
        _putinar(problem, target, inequalities, [circle], _LOCAL, condition.order, label)
    else:
        _putinar(problem, target, [{(0,): 1.0, (2,): -1.0}], [], _LOCAL[:1], count // 2, label)


def _monomials(coefficients: Reals, on_cylinder: bool) -> Terms:
    """A polynomial in a region's basis, on the monomials of μ, or of μ, cos φ and sin φ."""
    count = len(coefficients)
    shapes = zip(*cylinder_terms(count)) if on_cylinder else ((j, 0, 0) for j in range(count))
    terms: Terms = defaultdict(float)
    for (j, k, sine), coefficient in zip(shapes, coefficients):
        if np.any(coefficient):
            for power, weight in enumerate(chebyshev.cheb2poly(np.eye(j + 1)[j])):
                for i in range(sine, k + 1, 2) if weight else ():  # De Moivre
                    powers = (power, int(k) - i, i) if on_cylinder else (power,)
                    terms[powers] += weight * math.comb(k, i) * (-1) ** (i // 2) * coefficient
    return terms


def _putinar(
    problem: SOSProblem,
    target: Terms,
    inequalities: list[Terms],
    equalities: list[Terms],
    variables: list[sympy.Symbol],
    order: int,
    label: str,
) -> None:
    """target - Σ σ g - Σ p h is a sum of squares of degree 2·order, and so is each σ."""
    rest = defaultdict(list, {powers: [value] for powers, value in target.items()})
    for index, factor in enumerate([*inequalities, *equalities]):
        room, squares = 2 * order - max(map(sum, factor)), index < len(inequalities)
        if room < 0:
            continue
        monomials = Basis.from_degree(len(variables), room - room % 2 * squares)
        multiplier = {powers: sympy.Symbol(f"{label}_{index}_{k}") for k, powers in enumerate(monomials)}
        if squares and room < 2:
            problem.add_constraint(problem[next(iter(multiplier.values()))] >= 0)
        elif squares:
            problem.add_sos_constraint(_poly(multiplier, variables), variables, name=f"{label}_{index}")
        for powers, unknown in multiplier.items():
            for shift, weight in factor.items():
                rest[tuple(a + b for a, b in zip(powers, shift))].append(-float(weight) * unknown)
    remainder = {powers: sympy.Add(*terms) for powers, terms in rest.items()}
    problem.add_sos_constraint(_poly(remainder, variables), variables, name=label)


def _poly(terms: Terms, variables: list[sympy.Symbol]) -> sympy.Poly:
    # Left to find a domain for hundreds of unknown coefficients, SymPy takes longer than the solver.
    return sympy.Poly.from_dict(dict(terms), *variables, domain=sympy.EXRAW)
