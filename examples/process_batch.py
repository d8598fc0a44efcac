"""The PI with the least load IAE under Ms <= 1.4, proved, for 133 process models after Åström and Hägglund's batch.

The table sets each beside the PI of Skogestad's SIMC rule, with that one's true Ms. Run it with a count of plants,
which are then spread over the batch; without one it takes four.
"""

import statistics
import sys
import time

from sympy import Rational, exp, prod, sstr

from tdsl import PI, Problem, S, hinf, iae, response, s, verify

LOAD_IAE = iae(response(d=1).y)
LAGS = "0.02 0.05 0.1 0.2 0.3 0.5 0.7 1 1.3 1.5 2 4 6 8 10 20 50 100 200 500"
DELAYS = "0.01 0.02 0.05 0.1 0.3 0.5 0.7 0.9 1"


def numbers(text):
    return [Rational(word) for word in text.split()]


def tenths(count):
    return [Rational(k, 10) for k in range(1, count + 1)]


def lagging(lags, delay=0, gain=1, inverse=0):
    """A plant, and its SIMC rule. The half rule shares the second lag between the first and the delay."""
    first, second, *others = [*sorted(map(Rational, lags), reverse=True), Rational(0)]
    plant = gain * (1 - inverse * s) * exp(-delay * s) / prod(lag * s + 1 for lag in lags)
    return plant, simc(gain, first + second / 2, delay + inverse + second / 2 + sum(others))


def integrating(lag, delay):
    effective = delay + lag / 2
    return exp(-delay * s) / (s * (lag * s + 1)), PI.standard(1 / (2 * effective), 8 * effective)


def underdamped(lag):
    """For the rule, the pair of poles counts as two equal lags with the same sum."""
    return 1 / ((s + 1) * (lag**2 * s**2 + Rational(7, 5) * lag * s + 1)), lagging([1, *[lag * 7 / 10] * 2])[1]


def simc(gain, lag, delay):
    return PI.standard(Rational(lag) / (2 * gain * delay), min(lag, 8 * delay))


def batch():
    return [
        *(lagging([lag], 1) for lag in numbers(f"{LAGS} 1000")),
        *(lagging([lag, lag], 1) for lag in numbers(f"0.01 {LAGS}")),
        *(lagging([1, lag, lag]) for lag in numbers("0.005 0.01 0.02 0.05 0.1 0.2 0.5 2 5 10")),
        *(lagging([Rational(1)] * count) for count in range(3, 9)),
        *(lagging([ratio**k for k in range(4)]) for ratio in tenths(9)),
        *(integrating(1 - delay, delay) for delay in numbers(DELAYS)),
        *(lagging([lag, 1 - delay], delay, lag) for lag in numbers("1 2 5 10") for delay in numbers(DELAYS)),
        *(lagging([Rational(1)] * 3, inverse=zero) for zero in tenths(11)),
        *(underdamped(lag) for lag in tenths(10)),
    ]


def run(count):
    """For each plant: the CPU time, the design, and the rule's IAE and Ms."""
    plants, rows = batch(), []
    print(f"{'plant':64} {'kp':>8} {'ki':>9} {'IAE':>9} {'CPU s':>6} | {'SIMC IAE':>9} {'SIMC Ms':>7}")
    for plant, rule in (plants[k * len(plants) // count] for k in range(count)):
        begun = time.process_time()
        design = Problem(plant, hinf(S(s)) <= 1.4, controller=PI(), minimize=LOAD_IAE).solve()
        seconds, report = time.process_time() - begun, verify(plant, rule)
        rows.append((seconds, design, report[LOAD_IAE], report[hinf(S(s))]))
        ours = f"{design.tuned.kp:8.4g} {design.tuned.ki:9.4g} {design.objective:9.4g} {seconds:6.2f}"
        print(f"{sstr(plant):64} {ours} | {rows[-1][2]:9.4g} {rows[-1][3]:7.3f}", flush=True)
    print(f"{len(rows)} proved, in a median of {statistics.median(row[0] for row in rows):.2f} CPU s.")
    robust = [design.objective / error for _, design, error, peak in rows if peak <= 1.4]
    print(f"The rule has Ms <= 1.4 on {len(robust)}, and there our IAE is at most {max(robust, default=1):.3f} of its.")
    return rows


if __name__ == "__main__":
    run(min(int(sys.argv[1]), 133) if sys.argv[1:] else 4)
