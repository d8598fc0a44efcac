"""Random problems that a known PI or PID meets with 5% to spare, solved with that structure and with Simplest().

Run it with a count of problems, and optionally the first seed and a kind of loop: rational, delayed or sampled.
"""

import math
import random
import statistics
import sys
import time

import numpy as np
from sympy import Abs, Eq, exp, lambdify, oo

from tdsl import (
    CS,
    PI,
    PID,
    Problem,
    S,
    Sampling,
    Simplest,
    Undecided,
    crossover,
    gain_margin,
    hinf,
    iae,
    overshoot,
    peak,
    phase_margin,
    response,
    rise_time,
    s,
    settling_time,
    t,
    u,
    verify,
    y,
)

SPARE = 1.05


def short(number):
    return float(f"{number:.3g}")


def spread(generator, low, high):
    return short(math.exp(generator.uniform(math.log(low), math.log(high))))


def random_plant(generator, kind):
    """Lags that are stable, integrating, unstable, resonant or inverse, in random units and of either sign."""
    unit = spread(generator, 1e-3, 1e3)
    x = unit * s
    lags = math.prod(1 / (spread(generator, 0.03, 1) * x + 1) for _ in range(generator.randint(1, 3)))
    lead = generator.choice(
        [
            1 / (spread(generator, 1, 10) * x + 1),
            1 / x,
            1 / (spread(generator, 5, 20) * x - 1),
            1 / (x**2 + spread(generator, 0.1, 1.4) * x + 1),
            (1 - spread(generator, 0.2, 2) * x) / (x + 1),
        ]
    )
    delay = exp(-spread(generator, 0.03, 5) * x) if kind == "delayed" else 1
    return generator.choice([1, 1, -1]) * spread(generator, 1e-3, 1e3) * lead * lags * delay, unit


def known_loop(generator, kind):
    """A plant, a PI or PID with a peak sensitivity of at most 2.5, and the report on them."""
    while True:
        plant, unit = random_plant(generator, kind)
        sampling = None
        if kind == "sampled":
            sampling = Sampling(short(unit * spread(generator, 0.01, 0.5)), generator.choice([0, 0.5, 1]))
        has_derivative = generator.random() < 0.5
        for _ in range(10):
            omega = spread(generator, 0.05, 3) / unit
            ti, td, n = spread(generator, 0.5, 8) / omega, spread(generator, 0.2, 1.5) / omega, generator.randint(5, 15)
            x = 1j * omega
            loop = lambdify(s, plant)(x) * (1 + 1 / (ti * x) + has_derivative * td * x / (td / n * x + 1))
            k = short(math.copysign(1 / abs(loop), -np.imag(loop)))
            known = PID.standard(k, short(ti), short(td), n) if has_derivative else PI.standard(k, short(ti))
            if report := verify(plant, known, [hinf(S(s)) <= 2.5], sampling=sampling):
                return plant, sampling, known, report


def random_problem(seed, kind="rational"):
    generator = random.Random(seed)
    plant, sampling, known, report = known_loop(generator, kind)
    load = response(d=1).y
    upper = [overshoot(y), settling_time(y), rise_time(y), hinf(S(s)), hinf(CS(s)), iae(load), "u"]
    requirements = [Eq(y(oo), 1)]
    for measure in generator.sample([*upper, phase_margin(), gain_margin(), crossover()], generator.randint(2, 5)):
        if measure == "u":
            requirements.append(Abs(u(t)) <= float(f"{SPARE * report[peak(u)]:.4g}"))
        elif measure in upper:
            least = 0.5 if measure == overshoot(y) else 0
            requirements.append(measure <= float(f"{max(SPARE * report[measure], least):.4g}"))
        elif math.isfinite(report[measure]):
            requirements.append(measure >= float(f"{report[measure] / SPARE:.4g}"))
    return plant, requirements, sampling, known


def attempt(plant, requirements, sampling, structure):
    """The design, or None, and the CPU time."""
    begun = time.process_time()
    try:
        design = Problem(plant, requirements, controller=structure, sampling=sampling).solve()
    except Undecided:
        design = None
    return design, time.process_time() - begun


def run(count, first=0, kind="rational"):
    """How many the known structure solves, and in how many Simplest() needs no higher order."""
    solved, simple, times = 0, 0, []
    for seed in range(first, first + count):
        plant, requirements, sampling, known = random_problem(seed, kind)
        order = 1 if isinstance(known, PI) else 2
        (tuned, own), (found, climbing) = (
            attempt(plant, requirements, sampling, x) for x in (type(known)(), Simplest())
        )
        solved += tuned is not None
        simple += found is not None and found.order <= order
        times.append((own, climbing))
        print(f"{seed:4} {type(known).__name__:3} {'solved' if tuned else 'FAILED'} in {own:5.2f} s;", end=" ")
        print(f"Simplest() has order {found.order if found else None} in {climbing:5.2f} s", flush=True)
    medians = [statistics.median(column) for column in zip(*times)]
    print(f"Of {count}: {solved} solved (median {medians[0]:.2f} s), {simple} of no higher order ({medians[1]:.2f} s)")
    return solved, simple


if __name__ == "__main__":
    run(*(int(x) if x.isdigit() else x for x in sys.argv[1:] or ["2"]))
