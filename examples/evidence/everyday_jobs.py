"""Six everyday jobs, each from its requirements to what gets handed over.

python examples/evidence/everyday_jobs.py              all of them
python examples/evidence/everyday_jobs.py converter    or some, by name
"""

import sys
import tempfile
import time
from pathlib import Path

import control
from sympy import Abs, Eq, Matrix, Symbol, exp, oo

from tdsl import (
    CS,
    PI,
    PID,
    Problem,
    S,
    S_in,
    Sampling,
    between,
    cascade,
    crossover,
    gain_margin,
    hinf,
    iae,
    load,
    overshoot,
    peak,
    phase_margin,
    response,
    s,
    s_curve,
    settling_time,
    t,
    tolerance,
    u,
    verify,
    y,
)  # fmt: skip


def heat_exchanger(folder):
    """A PLC that takes K, Ti and Td, runs every two seconds, and drives a valve."""
    design = Problem(
        0.8 * exp(-14 * s) / ((42 * s + 1) * (9 * s + 1)),
        {"no overshoot to speak of": overshoot(y) <= 5, "robust": hinf(S(s)) <= 1.6},
        controller=PID.standard(n=10, c=0),
        minimize=iae(response(d=1).y),
        sampling=Sampling(2),
    ).solve()
    (folder / "heater.c").write_text(design.discretize().to_c("heater", limits=(0, 100)))
    return design


def stage(folder):
    """A positioning stage at 4 kHz, in float32, whose resonance is known to 10%."""
    w, move = Symbol("w"), response(r=s_curve(0.01, 0.2), name="move")
    design = Problem(
        w**2 / (5 * s**2 * (s**2 + 0.04 * w * s + w**2)),
        [hinf(S(s)) <= 2, peak(move.e) <= 4e-4, peak(move.u) <= 30],
        parameters={w: tolerance(1500, 0.1)},
        sampling=Sampling(1 / 4000, delay=1),
    ).solve()
    (folder / "stage.c").write_text(design.discretize().to_c("stage", dtype="float"))
    return design


def converter(folder):
    """A buck converter at three loads."""
    plants = {f"{ohms} ohm": 12 / (1e-8 * s**2 + 1e-4 / ohms * s + 1) for ohms in (1, 5, 20)}
    requirements = [Eq(y(oo), 1), phase_margin() >= 50, between(6e4, crossover(), 1.2e5), hinf(CS(s)) <= 30]
    design = Problem(plants, requirements, controller=PID()).solve()
    design.save(folder / "converter.json")
    return load(folder / "converter.json")


def drive(folder):
    """A position loop around a speed loop."""
    speed = 50 / ((0.2 * s + 1) * (0.002 * s + 1))
    design = Problem(
        Matrix([speed / s, speed]),
        [overshoot(y[0]) <= 1, settling_time(y[0]) <= 0.25, Abs(u(t)) <= 24, hinf(S_in(s)) <= 1.5],
        controller=cascade(Symbol("kv"), PI()),
    ).solve()
    (folder / "drive.c").write_text(design.discretize(0.0002).to_c("drive"))
    return design


def identified(folder):
    """A discrete model from system identification."""
    model = control.tf([0.0412, 0.0355], [1, -1.5629, 0.6396, 0, 0], dt=0.1)
    design = Problem(model, [Eq(y(oo), 1), overshoot(y) <= 10, settling_time(y) <= 5], controller=PID()).solve()
    (folder / "identified.c").write_text(design.discretize().to_c("identified"))
    return design


def existing(folder):
    """A PID that is in service, checked as a test would, with its page."""
    report = verify(
        2 * exp(-10 * s) / (50 * s + 1),
        PID.standard(k=1.2, ti=50, td=3, n=10, c=0),
        {"REQ-1": overshoot(y) <= 5, "REQ-2": phase_margin() >= 60, "REQ-3": gain_margin() >= 9},
        sampling=Sampling(0.5),
    )
    report.to_html(folder / "existing.html")
    return report


JOBS = {job.__name__: job for job in (heat_exchanger, stage, converter, drive, identified, existing)}

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for name in sys.argv[1:] or JOBS:
            begun = time.process_time()
            result = JOBS[name](Path(scratch))
            print(f"{name}:\n{result}\n({time.process_time() - begun:.1f} s)\n", flush=True)
            assert result
