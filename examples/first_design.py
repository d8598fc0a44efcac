"""The README's example. Run it with a file name, such as design.png, to draw the design too."""

import sys

from sympy import Symbol, exp

from tdsl import Problem, s, t, u, y

umax = Symbol("umax")
problem = Problem(
    plant=1 / (s * (s + 1)),
    constraints=[y(t) <= 1.05, u(t) >= -umax * exp(-t)],
    poles=[-1, -3, -4, -2 + 2j],
    minimize=umax,
)
design = problem.solve()
print(design)

if len(sys.argv) > 1:
    design.plot()[0].figure.savefig(sys.argv[1], dpi=80)
