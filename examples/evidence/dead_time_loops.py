"""Random loops with dead time, against an oracle that shares no code with the prover.

    python examples/evidence/dead_time_loops.py 1000

The delay is from 1e-3 to 100 times the main lag. Each loop's stability is compared, and each measure of a stable one
is bounded at 1e-5 (relative) either side of the oracle's figure.
"""

import sys
import time
from collections import Counter

import dead_time_oracle as oracle
import numpy as np
import sympy

from tdsl import S, e, hinf, iae, ise, overshoot, peak, rise_time, s, settling_time, verify, y

MARGIN = 1e-5
MOST_STEPS = 400_000


def rounded(values):
    return [float(f"{value:.4g}") for value in values]


def random_loop(rng):
    """(plant, controller, delay): one of six kinds of plant, under a PI or PID with gains about a rule's."""
    lag = 10 ** rng.uniform(-2, 2)
    delay = rounded([lag * 10 ** rng.uniform(-3, 2)])[0]
    kind = rng.choice(["lag", "lags", "resonant", "inverse", "integrating", "unstable"])
    second = 0 if kind == "lag" else min(lag * rng.uniform(0.1, 1), lag if kind in ("lags", "inverse") else delay)
    num, den, slack = [1], np.polymul([lag, 1], [second, 1]), delay + second
    if kind == "resonant":
        den, slack = [lag**2, 2 * rng.uniform(0.3, 0.9) * lag, 1], delay + 2 * lag
    elif kind == "inverse":
        num, slack = [-second, 1], slack + second
    elif kind == "integrating" or (kind == "unstable" and delay < lag):
        den = np.polymul([lag, -(kind == "unstable")], [second, 1])
    speed = slack * 10 ** rng.uniform(0, 1) if slack < lag / 30 else slack
    kp = max(lag / (2 * speed), 0.2 * (den[-1] > 0), 1.5 * (den[-1] < 0)) * 10 ** rng.uniform(-0.4, 0.9)
    ki = kp / min(8 * speed, lag + speed / 3 if den[-1] > 0 else np.inf) * 10 ** rng.uniform(-0.3, 0.3)
    td = min(lag, speed) * rng.uniform(0.05, 0.4)
    shape = rng.choice(["PI", "ideal", "filtered"])
    tf = max(td / rng.uniform(2, 8), min(lag, delay) / 20) if shape == "filtered" else 0
    kd = 0 if shape == "PI" or (shape == "ideal" and kind == "inverse") else kp * td
    gain = 10 ** rng.uniform(-2, 2) * rng.choice([-1, 1])
    plant = rounded(np.multiply(num, gain)), rounded(np.trim_zeros(den, "f"))
    top = np.polyadd(np.polymul([kp, ki], [tf, 1]), [kd, 0, 0]) / gain
    return plant, (rounded(np.trim_zeros(top, "f")), rounded(np.trim_zeros([tf, 1, 0], "f"))), delay


def curves(loop, delay):
    """The error and the output under a step, until they have settled; None if that is too long for the oracle."""
    fastest = max(abs(np.roots(loop[1])).max(), 1 / delay)
    lag = int(np.ceil(delay * fastest / 3))
    paths = [oracle.Path(1, 0, *loop, lag), oracle.Path(0, np.ones_like, [1], [1], 0), oracle.Path(0, 1, [-1], [1], 0)]
    slowest = min(-np.roots(np.polyadd(*loop)).real)  # without the delay, as a first guess
    count = min(int(lag * max(40, 27 / (slowest * delay))), MOST_STEPS)
    while count <= MOST_STEPS:
        error, output = oracle.simulate(paths, delay / lag, count)
        if abs(error.values[-max(count // 5, 2 * lag) :]).max() < 1e-9:
            return error, output
        count *= 3
    return None


def truths(plant, controller, delay):
    """Whether the loop is stable, and if so its measures with the oracle's figures."""
    loop = np.polymul(plant[0], controller[0]), np.polymul(plant[1], controller[1])
    if (len(loop[0]) == len(loop[1]) and abs(loop[0][0]) >= abs(loop[1][0])) or oracle.unstable_poles(*loop, delay):
        return False, []
    figures = [(hinf(S(s)), oracle.peak_sensitivity(*loop, delay))]
    if (found := curves(loop, delay)) is not None:
        error, output = found
        figures += [
            (peak(y), max(output.highest(), (-output).highest(), 1)),
            (settling_time(y), max(error.last_above(0.02), (-error).last_above(0.02))),
            (rise_time(y), output.first_above(0.9) - output.first_above(0.1)),
            (iae(e), error.area()),
            (ise(e), error.energy()),
        ]
        if output.highest() > 1.001:
            figures.append((overshoot(y), 100 * (output.highest() - 1)))
    return True, [(measure, figure) for measure, figure in figures if figure > 0]


def expression(num, den):
    return sympy.Poly(num, s).as_expr() / sympy.Poly(den, s).as_expr()


def examine(seed, tally):
    plant, controller, delay = random_loop(np.random.default_rng(seed))
    is_stable, figures = truths(plant, controller, delay)
    bounds = [measure <= float(figure * (1 + side * MARGIN)) for measure, figure in figures for side in (1, -1)]
    began = time.process_time()
    report = verify(expression(*plant) * sympy.exp(-delay * s), expression(*controller), bounds)
    tally["seconds"] += time.process_time() - began
    tally["stable loops" if is_stable else "unstable loops"] += 1
    tally["stable loops that settle too slowly for the oracle"] += len(figures) == 1
    found = [{True: "proved", False: "violated", None: "undecided"}[report.stable], *(x.verdict for x in report.checks)]
    expected = ["proved" if is_stable else "violated", *["proved", "violated"] * len(figures)]
    for what, verdict, truth in zip(["stability", *report.checks], found, expected):
        outcome = "right" if verdict == truth else "undecided" if verdict == "undecided" else "wrong"
        tally[outcome] += 1
        if outcome != "right":
            print(f"{outcome}, seed {seed}: {what}", flush=True)


def run(count, first=0):
    tally = Counter(right=0, undecided=0, wrong=0)
    for seed in range(first, first + count):
        examine(seed, tally)
    return tally


if __name__ == "__main__":
    for name, number in run(*map(int, sys.argv[1:] or [20])).items():
        print(f"{name}: {number:g}")
