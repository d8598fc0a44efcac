"""What a larger actuator buys: the least settling time of a motor's speed loop, against the limit on its voltage.

The motor is from the Michigan Control Tutorials. Holding the speed takes 10.01 V, so a limit of 10 V has no design, and
the sweep says why. Give a file name to save the plot, which needs matplotlib.
"""

import sys
from typing import Any

from sympy import Abs, Eq, Symbol, oo

from tdsl import Problem, S, Tradeoff, hinf, s, settling_time, t, tradeoff, u, y

umax = Symbol("umax")
PROBLEM = Problem(
    plant=0.01 / (0.005 * s**2 + 0.06 * s + 0.1001),
    constraints=[Eq(y(oo), 1), Abs(u(t)) <= umax, hinf(S(s)) <= 2],
    minimize=settling_time(y),
    max_order=2,
)


def sweep(executor: Any = None) -> Tradeoff:
    return tradeoff(PROBLEM, umax, [10, 12, 24, 48], executor=executor)


if __name__ == "__main__":
    curve = sweep()
    print(f"{curve}\n\nAt {curve.values[0]:g} V: {curve.errors[0]}")
    if sys.argv[1:]:
        curve.plot().figure.savefig(sys.argv[1])
