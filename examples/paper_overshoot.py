"""The second example of Aangenent et al., "Linear control of time-domain constrained systems": the least overshoot.

It is solved on the regions that the paper prints, and then on regions that tdsl fits and refines. Run it with a file
name, such as overshoot.png, to draw the paper's comparison too.
"""

import sys

import numpy as np
from sympy import Eq, Symbol, exp, lambdify, oo, pi

from tdsl import Cylinder, Problem, lifted, s, t, verify, y

PLANT, POLES = 1 / (s + 1), [-1 + 2j, -2 + 4j]
gamma = Symbol("gamma")
problem = Problem(PLANT, [y(t) <= gamma, Eq(y(oo), 1)], poles=POLES, minimize=gamma)

u, v = lifted.u, lifted.v
EPSILON = exp(-3 * pi / 2)
PSI = [
    0.398 * u - 0.971 * v + 0.616 * u**2 - 0.192 * u * v + 1.179 * v**2 - 0.015 * u**3 + 0.184 * u**2 * v,
    0.033 * u + 0.096 * v + 0.0760 * u**2 + 0.0534 * u * v + 0.094 * v**2 + 0.013 * u * v**2 - 0.011 * v**3,
]


def printed_regions(order):
    return Cylinder(theta=1, epsilon=EPSILON, psi=PSI, relaxation_order=order)


def draw(design, path):
    """The step responses and the controllers, before and after."""
    import matplotlib.pyplot as plt

    times, frequencies = np.linspace(0, 6, 600), np.geomspace(0.1, 100, 600)
    figure, axes = plt.subplot_mosaic([["step", "gain"], ["step", "phase"]], figsize=(10, 4.5), layout="constrained")
    old = design.program.controller_at(0)
    for controller, name, color in ((old, "d-minimal controller", "0.6"), (design.controller, "new controller", "k")):
        axes["step"].plot(times, lambdify(t, verify(PLANT, controller)[y(t)])(times), color=color, label=name)
        response = lambdify(s, controller)(1j * frequencies)
        axes["gain"].semilogx(frequencies, 20 * np.log10(abs(response)), color=color)
        axes["phase"].semilogx(frequencies, np.degrees(np.unwrap(np.angle(response))), color=color)
    axes["step"].axhline(design.objective, color="k", ls="--", lw=1, label=f"γ = {design.objective:.4f}")
    axes["step"].set(xlabel="t", ylabel="y", title="Step responses")
    axes["step"].legend()
    axes["gain"].set(ylabel="gain (dB)", title="The controllers")
    axes["phase"].set(xlabel="frequency (rad per unit of t)", ylabel="phase (degrees)")
    figure.savefig(path)


if __name__ == "__main__":
    print(f"On the printed regions, γ = {problem.solve(printed_regions(3)).objective:.5f}")
    design = problem.solve(Cylinder())
    print(f"On refined regions,     γ = {design.objective:.5f}")
    print(design)
    if len(sys.argv) > 1:
        draw(design, sys.argv[1])
