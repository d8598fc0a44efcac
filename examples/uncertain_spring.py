"""The Wie-Bernstein benchmark, for every stiffness of its spring from 0.5 to 2.

Two carts are joined by a spring; one is pushed and the other measured. The loop must be stable whatever the stiffness.
With the nominal spring, a unit impulse on the far cart must settle in 15 s, with a force of at most 1.
"""

from sympy import Abs, Interval, Symbol, oo

from tdsl import Design, Problem, during, only, response, s, t

k = Symbol("k")
PLANT = k / (s**4 + 2 * k * s**2)

kick = response(w=(s**2 + k) / (s**4 + 2 * k * s**2), name="kick")
REQUIREMENTS = only({k: 1}, {"settling": during(15, oo, Abs(kick.y(t)) <= 0.1), "force": Abs(kick.u(t)) <= 1})


def solve() -> Design:
    return Problem(PLANT, REQUIREMENTS, parameters={k: Interval(0.5, 2)}).solve()


if __name__ == "__main__":
    print(solve())
