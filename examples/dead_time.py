"""Dead time: design on a Padé model, with a bound on T that covers the model's error.

The process is 2 exp(-10 s)/(50 s + 1). Two controllers are designed on the same model, with and without that bound.
Both are proved on the model. A count of the real loop's unstable poles, which does not use tdsl, tells them apart.
"""

import numpy as np
from sympy import Eq, Integral, Poly, fraction, lambdify, oo

from tdsl import Problem, S, T, e, hinf, overshoot, s, t, y

DELAY = 10
LAG = 2 / (50 * s + 1)

x = DELAY * s
PADE = (x**2 - 6 * x + 12) / (x**2 + 6 * x + 12)
# The delay is PADE times (1 + an error), and |W| is above that error at every frequency.
W = 2.1 * x**2 / (x**2 + 6 * x + 18)

REQUIREMENTS = [Eq(y(oo), 1), overshoot(y) <= 10, hinf(S(s)) <= 2]
COVER = hinf(W * T(s)) <= 0.9
POLES = [-0.02, -0.2, -0.3 + 0.17j, -0.5, -1, -2, -3]


def design(constraints):
    return Problem(LAG * PADE, constraints, poles=POLES, minimize=Integral(e(t) ** 2, (t, 0, oo))).solve()


def error_over_weight():
    """The greatest ratio of the model's relative error to |W|. Past this grid, |W| > 2, which the error never is."""
    points = 1j * np.linspace(0.01, 100, 100_000) / DELAY
    error = np.exp(-DELAY * points) / lambdify(s, PADE)(points) - 1
    return abs(error / lambdify(s, W)(points)).max()


def unstable_poles(controller):
    """The number of roots of a c + b d exp(-DELAY s) in the right half-plane, by the argument principle.

    Along the imaginary axis the function turns by a quarter turn for each degree of a c, less a half for each root.
    """
    b, a, d, c = (np.array(Poly(side, s).all_coeffs(), float) for x in (LAG, controller) for side in fraction(x))
    direct, delayed = np.polymul(a, c), np.polymul(b, d)
    points = 1j * np.append(0, np.geomspace(1e-5, 1e4, 200_000))
    angle = np.unwrap(np.angle(np.polyval(direct, points) + np.polyval(delayed, points) * np.exp(-DELAY * points)))
    return round((len(direct) - 1) / 2 - (angle[-1] - angle[0]) / np.pi)


def main():
    print(f"The Padé model's error is at most {error_over_weight():.2f} |W|.\n")
    naive, covered = design(REQUIREMENTS), design([*REQUIREMENTS, COVER])
    print(covered, end="\n\n")
    for name, each in (("Padé alone", naive), ("with the bound", covered)):
        print(
            f"{name}: peak sensitivity {each.margins.ms:.2f} on the model, hinf(W*T) = {each[COVER.lhs]:.2f}, "
            f"{unstable_poles(each.controller)} unstable poles with the real delay"
        )
    print("\nThe bound keeps the real loop stable. The overshoot and the sensitivity are proved of the model only.")


if __name__ == "__main__":
    main()
