"""The peer that writes the paper's overshoot program by hand, in the sumofsquares package."""

import math

import sympy
from paper_overshoot import EPSILON, PSI, u, v
from SumOfSquares import SOSProblem, poly_variable

from tdsl import s

lam, gamma, q1, q2 = sympy.symbols("lam gamma q1 q2")
VARIABLES = [lam, u, v]


def overshoot(order: int) -> tuple[float, sympy.Expr]:
    """γ and the controller, for the plant 1/(s + 1) with y(oo) = 1 and the poles -1 ± 2j and -2 ± 4j."""
    q = -32 + q1 * s + q2 * s**2
    z, d = (s**2 + 2 * s + 5) * (s**2 + 4 * s + 20), 68 - (s + 1) * q
    response = 1
    for rate, frequency in ((1, 2), (2, 4)):
        residue = (d / (s * z.diff(s))).subs(s, -rate + frequency * sympy.I)
        mode = sympy.expand(sympy.expand(residue, complex=False) * (u + sympy.I * v) ** frequency)
        response += (mode + mode.subs(sympy.I, -sympy.I)) * lam**rate
    response = sympy.expand(sympy.expand(response, complex=False).evalf().subs(sympy.I, 0))

    band, ends = float(EPSILON), [0, 0.75 * math.pi, 1.5 * math.pi]
    regions = [[lam, band - lam]]
    for psi, start, stop in zip(PSI, ends, ends[1:]):
        chord = (math.sin(stop) - math.sin(start)) * u + (math.cos(start) - math.cos(stop)) * v - math.sin(stop - start)
        regions.append([band - lam + psi, band + lam - psi, chord])

    problem = SOSProblem()
    for k, inequalities in enumerate(regions):
        rest = gamma - response - poly_variable(f"p{k}", VARIABLES, 2 * order - 2) * (u**2 + v**2 - 1)
        for j, inequality in enumerate(inequalities):
            spare = 2 * order - sympy.Poly(inequality, *VARIABLES).total_degree()
            multiplier = poly_variable(f"m{k}{j}", VARIABLES, spare // 2 * 2)
            problem.add_sos_constraint(multiplier, VARIABLES)
            rest -= multiplier * inequality
        problem.add_sos_constraint(rest, VARIABLES)
    problem.set_objective("min", problem.sym_to_var(gamma))
    problem.solve(solver="cvxopt")
    found = d.subs({x: sympy.Rational(problem.sym_to_var(x).value) for x in (q1, q2)})
    return float(problem.sym_to_var(gamma).value), found / sympy.cancel((z - found) / (s + 1))
