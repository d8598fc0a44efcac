"""A motion stage whose resonance is known to 15%.

A controller that suits the nominal stage fails on the range. One that is designed for all of it is proved.
"""

from sympy import Symbol

from tdsl import Design, Problem, S, hinf, s, settling_time, tolerance, verify, y

W = Symbol("W")
PLANT = W**2 / (s**2 * (s**2 + 0.04 * W * s + W**2))
RANGE = {W: tolerance(100, 0.15)}
REQUIREMENTS = [hinf(S(s)) <= 2, settling_time(y) <= 0.7]

NOMINAL = 700 * (s + 4.5) / (s + 50) * (s**2 + 4 * s + 100**2) / (s**2 + 10 * s + 100**2)
"""A lead, with a narrow notch on the nominal resonance."""


def solve() -> Design:
    return Problem(PLANT, REQUIREMENTS, parameters=RANGE).solve()


if __name__ == "__main__":
    for values in ({W: 100}, RANGE):
        print(*verify(PLANT, NOMINAL, REQUIREMENTS, parameters=values).checks, "", sep="\n")
    print(solve())
