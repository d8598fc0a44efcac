"""The first example of Aangenent et al., "Linear control of time-domain constrained systems": exponential bounds.

Run it with a file name, such as envelope.png, to draw the paper's comparison too.
"""

import sys

import numpy as np
from sympy import exp, lambdify, oo

from tdsl import Envelope, Problem, mode_energy, s, t, y
from tdsl.lifted import lam

spread = 1.58 * exp(-t) + 0.38 * exp(-2 * t)
problem = Problem(
    plant=1 / (s + 1),
    constraints=[y(t) <= 1.01 + spread, y(t) >= 0.99 - spread],
    poles=[-1 + 2j, -2 + 4j],
    minimize=10 * (1 - y(oo)) ** 2 + 2 * mode_energy(y, -1 + 2j),
)


def values_of(program, q):
    """The coefficients of a polynomial q, by their symbols."""
    return {symbol: q.coeff(s, k) for k, symbol in enumerate(program.youla.coefficients)}


def draw(design, path):
    """The step responses and the controllers, before and after."""
    import matplotlib.pyplot as plt

    program, times, frequencies = design.program, np.linspace(0, 6, 600), np.geomspace(0.1, 100, 600)
    figure, axes = plt.subplot_mosaic([["step", "gain"], ["step", "phase"]], figsize=(10, 4.5), layout="constrained")
    for q, name, color in ((0 * s, "d-minimal controller", "0.6"), (design.q, "new controller", "black")):
        values = values_of(program, q)
        axes["step"].plot(times, lambdify(t, program.time_response(y(t)).subs(values))(times), color=color, label=name)
        for bound in program.envelope(y(t)):
            axes["step"].plot(times, lambdify(lam, bound.subs(values))(np.exp(-times)), color=color, ls="--")
        response = lambdify(s, program.controller_at(q))(1j * frequencies)
        axes["gain"].semilogx(frequencies, 20 * np.log10(abs(response)), color=color)
        axes["phase"].semilogx(frequencies, np.degrees(np.unwrap(np.angle(response))), color=color)
    axes["step"].set(xlabel="t", ylabel="y", title="Step responses, with their envelopes dashed")
    axes["step"].legend()
    axes["gain"].set(ylabel="gain (dB)", title="The controllers")
    axes["phase"].set(xlabel="frequency (rad per unit of t)", ylabel="phase (degrees)")
    figure.savefig(path)


if __name__ == "__main__":
    design = problem.solve(Envelope())
    print(design)
    print("q =", design.q)
    print("envelope:", [bound.subs(values_of(design.program, design.q)) for bound in design.program.envelope(y(t))])
    if len(sys.argv) > 1:
        draw(design, sys.argv[1])
