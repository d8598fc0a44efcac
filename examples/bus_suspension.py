"""Bus suspension: keep the suspension's travel within 5 mm when a wheel meets a step of 10 cm.

The quarter-bus model, the 5 mm limit and the PID are from the Michigan Control Tutorials. That PID looks right on a
plot, but peaks at 5.05 mm. The 2 mm band after five seconds and the bound on the peak sensitivity are additions.
"""

from sympy import Abs, oo

from tdsl import Design, Problem, Report, S, during, hinf, peak, response, s, t, verify

MODES = 800000 * s**4 + 38537000 * s**3 + 1480857000 * s**2 + 1376600000 * s + 4e10
PLANT = (2820 * s**2 + 15020 * s + 500000) / MODES
PUBLISHED_PID = (416050 * s**2 + 1664200 * s + 1248150) / s

# What the step in the road would do to the travel with no control, as a disturbance at the output.
bump = response(w=0.1 / s * (-37550000 * s**3 - 1250000000 * s**2) / MODES)
REQUIREMENTS = [Abs(bump.y(t)) <= 0.005, during(5, oo, Abs(bump.y(t)) <= 0.002), hinf(S(s)) <= 2]


def compare() -> tuple[Report, Design]:
    return verify(PLANT, PUBLISHED_PID, REQUIREMENTS), Problem(PLANT, REQUIREMENTS).solve()


if __name__ == "__main__":
    published, design = compare()
    print(f"The published PID:\n{published}\n\n{design}\n")
    travel = [1000 * result[peak(bump.y)] for result in (published, design)]
    print(f"Peak travel: {travel[0]:.2f} mm published, {travel[1]:.2f} mm here, against a limit of 5 mm")
