"""A flexible stage follows an S-curve, with a drive whose force can change only so fast.

The stage is a mass with a lightly damped mode at 20 rad/s. It must stay close to the curve throughout a move of two
seconds, and be all but still a second after it. The reference path is designed together with the feedback.
"""

from sympy import Abs, Eq, Piecewise, oo

from tdsl import Design, Problem, during, peak, response, s, t

PLANT = 400 / (s**2 * (s**2 + 0.4 * s + 400))
S_CURVE = Piecewise((3 * (t / 2) ** 2 - 2 * (t / 2) ** 3, t < 2), (1, True))

move = response(r=S_CURVE)
REQUIREMENTS = [
    Eq(move.e(oo), 0),
    Abs(move.e(t)) <= 0.08,
    during(3, oo, Abs(move.e(t)) <= 0.005),
    Abs(move.u(t)) <= 2,
    Abs(move.u(t).diff(t)) <= 10,
]


def solve() -> Design:
    return Problem(PLANT, REQUIREMENTS, two_dof=True).solve()


if __name__ == "__main__":
    design = solve()
    print(f"{design}\n")
    print(f"Peak error {design[peak(move.e)]:.3g}, peak rate of the force {design[peak(move.u(t).diff(t))]:.3g}")
