"""The Wie-Bernstein benchmark: two carts and a spring, pushed on one cart and measured on the other.

After a unit impulse on the far cart, it must settle in 15 s with a force of at most 1. The plant has no damping at all.
The design is for a spring of stiffness 1, and is then checked on others: a proof covers only the plant that it is for.
"""

from sympy import Abs, Symbol, oo

from tdsl import Design, Problem, S, during, hinf, response, s, t, verify

k = Symbol("k")
PLANT = k / (s**4 + 2 * k * s**2)

kick = response(w=(s**2 + k) / (s**4 + 2 * k * s**2))
REQUIREMENTS = [during(15, oo, Abs(kick.y(t)) <= 0.1), Abs(kick.u(t)) <= 1, hinf(S(s)) <= 2.5]


def solve() -> Design:
    return Problem(PLANT, REQUIREMENTS, parameters={k: 1}).solve()


if __name__ == "__main__":
    design = solve()
    print(f"{design}\n")
    for stiffness in (0.5, 0.75, 1, 1.5, 2):
        report = verify(PLANT, design.controller, REQUIREMENTS, parameters={k: stiffness})
        print(f"k = {stiffness}: {'stable' if report.stable else 'unstable'}, requirements {report.verdict}")
