"""Each object of the paper, printed for its example: the plant 1/(s + 1) with the poles -1 ± 2j and -2 ± 4j.

Run it with a file name, such as regions.png, to draw the regions too.
"""

import sys

from sympy import Eq, Symbol, exp, oo, pi

from tdsl import Cylinder, Problem, s, t, y

gamma = Symbol("gamma")
problem = Problem(1 / (s + 1), [y(t) <= gamma, Eq(y(oo), 1)], poles=[-1 + 2j, -2 + 4j], minimize=gamma)


def show(title, *things):
    print(f"\n{title}", *things, sep="\n")


if __name__ == "__main__":
    program = problem.compile(Cylinder(theta=1, epsilon=exp(-3 * pi / 2), arc=3 * pi / 4))
    show("The Youla-Kucera family", program.youla)
    show("Its d-minimal member", program.controller_at(0))
    show("The residues, and De Moivre's w and r", program.modes(y(t)))
    show("The step response in t", program.time_response(y(t)))
    show("Its exponential bounds in λ", *program.envelope(y(t)))
    show(f"The same response in λ, u and v, with m = {program.m} and θ = {program.theta}", program.polynomial(y(t)))
    show("The regions of Algorithm 1", program.regions)
    show("The first one's inequalities, each >= 0", *(each.evalf(3) for each in program.regions[0].inequalities))
    show("The whole program", program)

    by_hand, variables = program.to_cvxpy()
    by_hand.solve(solver="CLARABEL")
    show("Solved by hand in CVXPY", {symbol: round(float(each.value), 4) for symbol, each in variables.items()})

    certificate = problem.solve().sos[0]
    show("A design's first certificate", certificate, certificate.grams[1], certificate.grams[1].matrix.round(4))
    if len(sys.argv) > 1:
        program.plot()[0].figure.savefig(sys.argv[1])
