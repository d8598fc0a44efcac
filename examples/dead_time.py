"""A tank with a transport delay: check a PI, tune a PID, and see what a Smith predictor makes of a wrong delay.

Every verdict is about the true delay. No Padé model is used.
"""

from sympy import Eq, exp, oo

from tdsl import PI, PID, Problem, S, hinf, iae, overshoot, peak, response, s, settling_time, t, verify, y

LAG = 2 / (50 * s + 1)
TANK = LAG * exp(-10 * s)
REQUIREMENTS = [Eq(y(oo), 1), y(t) >= 0, hinf(S(s)) <= 1.6]
LOAD_ERROR = iae(response(d=1).y)


def by_rule():
    return verify(TANK, PI.standard(k=1.25, ti=50), [*REQUIREMENTS, overshoot(y) <= 5, settling_time(y) <= 65])


def tuned():
    return Problem(TANK, REQUIREMENTS, controller=PID(tf=0.5), minimize=LOAD_ERROR).solve()


def predictor(true_delay):
    """A Smith predictor that is built for a delay of 10."""
    primary = 5 * (1 + 1 / (20 * s))
    return verify(LAG * exp(-true_delay * s), primary / (1 + primary * (LAG - TANK)), peak(y) <= 1.1)


if __name__ == "__main__":
    rule, design = by_rule(), tuned()
    print(rule, design, sep="\n\n")
    print(f"\nload IAE: {rule[LOAD_ERROR]:.4g} by the rule, and {design[LOAD_ERROR]:.4g} when tuned\n")
    for delay in (10, 12, 20):
        report = predictor(delay)
        outcome = f"y peaks at {report[peak(y)]:.5g}" if report.stable else "the loop is not stable"
        print(f"the predictor with a true delay of {delay}: {outcome}")
