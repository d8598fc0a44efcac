"""Random sampled loops, against stepping with matrix exponentials.

    python examples/evidence/sampled_loops.py [count] [first seed]

Each bound is put just above and just below the stepped value, so that half must be proved and half violated.
"""

import sys
import time
from collections import Counter

import numpy as np
import sympy
from sampled_oracle import TICKS, Stepped
from sympy import Heaviside, Rational, exp, oo

from tdsl import S, Sampling, hinf, iae, ise, peak, response, s, settling_time, t, verify

MOST_SAMPLES = 2500


def random_loop(rng):
    """Lags, resonances, integrators, unstable poles and zeros, under P, PI, lead and PID controllers."""
    den = [1.0]
    for _ in range(rng.integers(1, 4)):
        rate = round(10 ** rng.uniform(-0.4, 0.8), 1)
        factors = [[1, rate], [1, round(rate * rng.uniform(0.3, 1.5), 1), rate**2], [1, 0], [1, -rate / 10]]
        den = np.polymul(den, factors[rng.choice(4, p=[0.6, 0.25, 0.1, 0.05])])
        den = np.polymul(den, [1, rate]) if rng.random() < 0.05 else den
    num = [round(rng.uniform(-0.4, 1), 1) or 0.5, 1] if len(den) > 2 and rng.random() < 0.3 else [1]
    dt = float(f"{10 ** rng.uniform(-1.5, -0.3):.1g}")
    delay = int(rng.choice([0, 4, 8, rng.integers(20)]))
    dead = int(rng.choice([0, rng.integers(40), rng.integers(min(4 / dt, 100) * TICKS)], p=[0.5, 0.25, 0.25]))
    crossover = min(10 ** rng.uniform(-0.6, 0.5), rng.uniform(0.3, 1.2) / (dt * (1 + (delay + dead) / TICKS)))
    zero, pole = round(crossover * rng.uniform(0.2, 1), 2), round(crossover * rng.uniform(3, 10), 1)
    shapes = [([1], [1]), ([1, zero], [1, 0]), ([1, zero], [1, pole]), (np.polymul([1, zero], [1, 1]), [1, pole, 0])]
    top, bottom = shapes[rng.choice(4, p=[0.1, 0.5, 0.15, 0.25])]
    size = np.prod(
        [abs(np.polyval(a, 1j * crossover) / np.polyval(b, 1j * crossover)) for a, b in ((num, den), (top, bottom))]
    )
    gain = float(f"{rng.uniform(0.4, 1) / size:.2g}")
    rounded = [[round(float(x), 10) for x in p] for p in (num, den, gain * np.array(top), bottom)]
    return Stepped((rounded[0], rounded[1]), (rounded[2], rounded[3]), dt, delay, dead)


def claims(rng, loop, samples):
    """(quantity, its stepped value, the oracle's error) for a step in r, or for a late load."""
    tick = Rational(str(loop.dt)) / TICKS
    if rng.random() < 0.5:
        run, stepped = response(r=1), loop.run(samples)
    else:
        start = int(rng.integers(30))
        run = response(r=Rational(1, 4), d=Heaviside(t - start * tick))
        stepped = loop.run(samples, lambda _: 0.25, 1.0, start)
    final = stepped.fine()[-1, -1]
    height, moment = max(stepped.greatest(), stepped.greatest(-1)), round(rng.uniform(0, 0.1) * samples * loop.dt, 3)
    yield peak(run.y), height, 1e-5 * height
    yield peak(run.u), abs(stepped.u).max(), 1e-5 * abs(stepped.u).max()
    yield run.y(moment), stepped.y(moment), 1e-5 * height
    yield hinf(S(s)), (ms := loop.peak_sensitivity()), 1e-5 * ms
    power, error = int(rng.integers(1, 3)), run.y(t) - run.y(oo)
    yield (iae, ise)[power - 1](error), (area := stepped.area(final, power)), 1e-4 * area
    yield (
        settling_time(run.y, within=(band := float(f"{height / 20:.2g}"))),
        stepped.settling(final, band),
        stepped.tick / 16,
    )


def trial(seed):
    """The counts of right, wrong and undecided verdicts on one loop."""
    rng = np.random.default_rng(seed)
    while True:
        loop = random_loop(rng)
        radius = abs(loop.poles).max()
        if radius > 1 + 1e-6 and rng.random() < 0.3 or radius < np.exp(-20 / MOST_SAMPLES):
            break
    plant, controller = (
        sympy.Poly([Rational(str(x)) for x in num], s) / sympy.Poly([Rational(str(x)) for x in den], s)
        for num, den in (loop.plant, loop.controller)
    )
    expected, requirements = [], []
    if radius < 1:
        for quantity, value, error in claims(rng, loop, int(20 / -np.log(radius)) + loop.dead // TICKS + 40):
            requirements += [quantity <= value + error, quantity <= value - error]
            expected += ["proved", "violated"]
    dead = exp(-s * loop.dead * Rational(str(loop.dt)) / TICKS)
    report = verify(plant * dead, controller, requirements, sampling=Sampling(loop.dt, loop.delay / TICKS))
    found = [{True: "proved", False: "violated", None: "undecided"}[report.stable], *(x.verdict for x in report.checks)]
    counts = Counter()
    for verdict, right, source in zip(
        found, ["proved" if radius < 1 else "violated", *expected], ["stable", *requirements]
    ):
        counts["right" if verdict == right else "undecided" if verdict == "undecided" else "wrong"] += 1
        if verdict != right:
            print(f"seed {seed}: {source} is {verdict}, not {right}, for {loop}", flush=True)
    counts["unstable loops"] += int(radius > 1)
    return counts


if __name__ == "__main__":
    count, first = (int(x) for x in [*sys.argv[1:], *("1000", "0")[len(sys.argv) - 1 :]])
    total = sum(map(trial, range(first, first + count)), Counter())
    print(f"{count} loops in {time.process_time():.0f} s of CPU time: {dict(total)}")
