"""Aircraft pitch: the same transient as a textbook lead compensator, with an elevator that exists.

The plant, the transient limits and the lead compensator are from the Michigan Control Tutorials. On a step of 0.2 rad
that lead asks for 50 rad of elevator. Here the elevator is limited to 0.4 rad, and tdsl chooses the poles.
"""

from sympy import Abs, Eq, oo

from tdsl import Design, Problem, Report, overshoot, peak, response, rise_time, s, settling_time, t, verify

PLANT = (1.151 * s + 0.1774) / (s**3 + 0.739 * s**2 + 0.921 * s)
PUBLISHED_LEAD = 10 * (0.55 * s + 1) / (0.022 * s + 1)

climb = response(r=0.2)
REQUIREMENTS = [
    Eq(climb.y(oo), 0.2),
    overshoot(climb.y) <= 10,
    rise_time(climb.y) <= 2,
    settling_time(climb.y) <= 10,
    Abs(climb.u(t)) <= 0.4,
]


def compare() -> tuple[Report, Design]:
    return verify(PLANT, PUBLISHED_LEAD, REQUIREMENTS), Problem(PLANT, REQUIREMENTS).solve()


if __name__ == "__main__":
    published, design = compare()
    print(f"The published lead:\n{published}\n\n{design}\n")
    print(f"Peak elevator: {published[peak(climb.u)]:.3g} rad published, {design[peak(climb.u)]:.3g} rad here")
