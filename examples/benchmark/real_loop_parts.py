"""Tuning, dead time, tolerances and sampling, each beside its peer."""

import statistics
import subprocess
import sys
import tracemalloc
from functools import partial

import control
import control_peer
import numpy as np
import sympy
from peer_statements import coefficients
from reference_problems import STEP_METRICS
from sympy import Abs, exp, oo
from timing import in_turns, row, table, timed

from tdsl import (
    PI,
    PID,
    Problem,
    S,
    Sampling,
    during,
    e,
    hinf,
    iae,
    overshoot,
    response,
    s,
    step_info,
    t,
    tolerance,
    verify,
    y,
)

LOAD_IAE = iae(response(d=1).y)
TANK, TANK_PI = 2 * exp(-10 * s) / (50 * s + 1), PI(1.25, 0.025)

TUNING = {  # the rational part, the delay, tf (None for a PI), the bound on Ms, the best gains, and the peer's horizon
    "three lags, PI": (1 / (s + 1) ** 3, 0, None, 1.4, (0.633, 0.3253), 40),
    "three lags, PI, Ms 2": (1 / (s + 1) ** 3, 0, None, 2, (1.635, 0.6336), 40),
    "three lags, PID": (1 / (s + 1) ** 3, 0, 0.01, 1.4, (3.569, 3.025, 3.914), 40),
    "four lags": (1 / ((s + 1) * (0.2 * s + 1) * (0.04 * s + 1) * (0.008 * s + 1)), 0, None, 1.4, (1.926, 2.585), 10),
    "integrator and lags": (1 / (s * (s + 1) ** 2), 0, None, 1.4, (0.1759, 0.01179), 150),
    "inverse response": ((1 - 2 * s) / (s + 1) ** 3, 0, None, 1.4, (0.1778, 0.1006), 80),
    "tank, PI": (2 / (50 * s + 1), 10, None, 1.59, (1.068, 0.03531), 400),
    "tank, PID": (2 / (50 * s + 1), 10, 0.5, 1.59, (1.551, 0.07951, 6.244), 400),
    "long delay": (1 / (s + 1) ** 3, 15, None, 1.4, (0.164, 0.02662), 250),
    "delayed integrator": (1 / s, 1, None, 1.59, (0.3961, 0.06849), 60),
    "unstable": (1 / (s - 1), 0.2, None, 2, (2.45, 0.9952), 20),
}


def tune():
    """The peer starts from 0.8 of the best gains. Its IAE and Ms are those that tdsl proves on the true plant.

    The peer oversteps the bound on Ms, which lowers its IAE. So tdsl is also run, untimed, with the Ms that it reached.
    """
    peer = "peer (s)", "its IAE", "its Ms over the bound"
    table("Problem", "tdsl (s)", "its IAE", *peer, "tdsl's IAE over the peer's, at that Ms", "time ratio")
    ratios = []
    for name, (rational, delay, tf, ms, best, horizon) in TUNING.items():
        plant, structure = rational * exp(-delay * s), PID(tf=tf) if tf else PI()
        arguments = control_peer.model(*coefficients(rational), delay), 0.8 * np.array(best), tf, ms, horizon
        works = [partial(_least_iae, plant, structure, ms), partial(control_peer.tune, *arguments)]
        (ours, design), (theirs, gains) = in_turns(works)
        true = verify(plant, PID(*gains, tf) if tf else PI(*gains))
        reached, error = true[hinf(S(s))], true[LOAD_IAE]
        alike = _least_iae(plant, structure, reached).objective
        excesses = f"{reached / ms - 1:.0e}", f"{alike / error - 1:.0e}"
        row(name, ours, f"{design.objective:.5g}", theirs, f"{error:.5g}", *excesses, ours / theirs)
        ratios.append(ours / theirs)
    print(f"\ntdsl over the peer: geometric mean {statistics.geometric_mean(ratios):.2f}, worst {max(ratios):.2f}")


def _least_iae(plant, structure, ms):
    return Problem(plant, hinf(S(s)) <= ms, controller=structure, minimize=LOAD_IAE).solve(progress=False)


def _tank_in_control():
    return control_peer.model([2], [50, 1], 10), control_peer.controller((1.25, 0.025)), 400


def delay():
    table("tdsl (ms)", "python-control (ms)", "ratio")
    works = [
        lambda: verify(TANK, TANK_PI, [overshoot(y) <= 5, hinf(S(s)) <= 1.6]),
        lambda: control_peer.check(*_tank_in_control()),
    ]
    (ours, report), (theirs, _) = in_turns(works, 9)
    assert report
    row(1e3 * ours, 1e3 * theirs, ours / theirs)


def box():
    """The worst plant has an overshoot of 32.251% and Ms 2.50343."""
    gain, lag, dead = sympy.symbols("K tau L")
    ranges = {gain: tolerance(2, 0.2), lag: tolerance(50, 0.2), dead: tolerance(10, 0.2)}
    bounds = [overshoot(y) <= 1.1 * 32.251, hinf(S(s)) <= 1.1 * 2.50343]
    table("tdsl (s)", "500 simulations (s)", "ratio")
    ours, report = timed(lambda: verify(gain * exp(-dead * s) / (lag * s + 1), TANK_PI, bounds, parameters=ranges), 3)
    theirs, _ = timed(lambda: [control_peer.simulated_overshoot(*_tank_in_control()) for _ in range(500)], 1)
    assert report
    row(ours, theirs, ours / theirs)


def sampled():
    table("Loop", "continuous (ms)", "dt", "sampled (ms)", "ratio")
    loops = {"lag": (1 / (s + 1), PI(3, 20), (0.05, 5e-5)), "tank with dead time": (TANK, TANK_PI, (1, 1e-3))}
    bounds = [overshoot(y) <= 60, hinf(S(s)) <= 2.5]
    for name, (plant, controller, periods) in loops.items():
        samplings = [None, *(Sampling(dt, 1) for dt in periods)]
        (plain, _), *others = in_turns([partial(verify, plant, controller, bounds, sampling=x) for x in samplings], 9)
        for dt, (held, report) in zip(periods, others):
            assert report
            row(name, 1e3 * plain, f"{dt:g}", 1e3 * held, held / plain)


def step():
    """Both read the same python-control object."""
    table("System", "tdsl (ms)", "python-control (ms)", "its error in rise time")
    ratios = []
    for name, (system, *_, rise) in STEP_METRICS.items():
        foreign = control.tf(*coefficients(system))
        works = [partial(step_info, foreign), partial(control.step_info, foreign)]
        try:
            (ours, _), (theirs, info) = in_turns(works, 9)
        except (IndexError, ValueError):
            row(name, 1e3 * timed(works[0], 9)[0], "raises", "")
            continue
        row(name, 1e3 * ours, 1e3 * theirs, f"{info['RiseTime'] / rise - 1:.0e}")
        ratios.append(ours / theirs)
    print(f"\ntdsl over python-control: geometric mean {statistics.geometric_mean(ratios):.2f}")


def tenfold():
    """Tune and prove a PI, with one size ten times as large. Memory is the most that Python and NumPy allocate."""

    def lags(count):
        return exp(-s) / sympy.prod(s / (k + 1) ** 2 + 1 for k in range(count))

    def problem(plant, more=0):
        extra = [during(15 + k, oo, Abs(e(t)) <= 0.1) for k in range(more)]
        return Problem(plant, [hinf(S(s)) <= 1.6, overshoot(y) <= 20, *extra], controller=PI(), minimize=LOAD_IAE)

    sizes = {
        "order 3, then 30": [problem(lags(n)) for n in (3, 30)],
        "3 named plants, then 30": [problem({f"{k}": (1 + k / n / 2) * lags(3) for k in range(n)}) for n in (3, 30)],
        "delay 10, then 100": [problem(2 * exp(-n * s) / (50 * s + 1)) for n in (10, 100)],
        "3 requirements, then 30": [problem(lags(3), n - 2) for n in (3, 30)],
    }
    table("Change", "before (s)", "after (s)", "growth", "before (MiB)", "after (MiB)")
    for name, pair in sizes.items():
        (small, _), (large, _) = in_turns([partial(x.solve, progress=False) for x in pair], 3)
        row(name, small, large, large / small, *map(_memory, pair))


def _memory(problem):
    tracemalloc.start()
    problem.solve(progress=False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def imports():
    """The package imports each of its parts on first use, so the later rows matter more than the first."""
    table("Command", "time (s)", "over import sympy")
    timer = "import time; start = time.process_time(); {}; print(time.process_time() - start)"
    first_proof = "from tdsl import s, t, verify, y; verify(1 / (s + 1), 1, y(t) <= 1)"
    commands = ["import sympy", "import tdsl", "from tdsl import *", first_proof]
    runs = [
        [float(subprocess.check_output([sys.executable, "-c", timer.format(x)])) for x in commands] for _ in range(10)
    ]
    medians = list(map(statistics.median, zip(*runs[1:])))
    for command, seconds in zip(commands, medians):
        row(
            "an import and a first `verify`" if command == first_proof else f"`{command}`",
            seconds,
            seconds / medians[0],
        )


PARTS = {
    "tune": tune,
    "delay": delay,
    "box": box,
    "sampled": sampled,
    "step": step,
    "tenfold": tenfold,
    "import": imports,
}
