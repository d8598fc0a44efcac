"""The reference problems as the sampling peer states them: arrays that must be >= 0.

Bounds are divided by their limit where that is a number, so that a breach is relative. The peer is spared rise times,
which are not convex, and the motor's final value under a load.
"""

import numpy as np
import sympy
from reference_problems import KICK, ROAD, SLOW
from sampled_peer import STEP

from tdsl import s


def coefficients(system):
    return tuple([float(c) for c in sympy.Poly(side, s).all_coeffs()] for side in sympy.fraction(system))


def within(signal, limit):
    return [1 - signal / limit, 1 + signal / limit]


def least_peak(effort=None, tracks=True):
    def state(design):
        run = design.run(r=STEP)
        if tracks:
            design.tracks()
        return [design.g - run.y, *(within(run.u, effort) if effort else [])]

    return state


def least_error(effort, start, reference=STEP):
    def state(design):
        run = design.run(r=reference)
        if reference is STEP:
            design.tracks()
        late = design.after(start, run.e)
        return [design.g - late, design.g + late, *within(run.u, effort)]

    return state


def decaying_bound(design):
    run = design.run(r=STEP)
    return [1.05 - run.y, run.u + design.g * np.exp(-design.times)]


def requirements(effort=None, overshoot=None, settling=None, disturbance=None, bounds=(), sensitivity=2):
    """`effort` is for a unit step. Each of `bounds` on the disturbance's run is (signal, start, limit)."""
    disturbance = None if disturbance is None else coefficients(disturbance)

    def state(design):
        slacks = [1 - design.sensitivity() / sensitivity]
        if effort:
            run = design.run(r=STEP)
            design.tracks()
            slacks += [*within(run.u, effort), 1 + overshoot / 100 - run.y]
            slacks += within(design.after(settling, run.e), 0.02) if settling else []
        if disturbance:
            run = design.run(w=disturbance)
            for name, start, limit in bounds:
                slacks += within(design.after(start, getattr(run, name)), limit)
        return slacks

    return state


STATEMENTS = {
    "paper_peak": least_peak(),
    "real_poles": least_peak(tracks=False),
    "decaying_bound": decaying_bound,
    "decimal_poles": least_peak(4),
    "repeated_poles": least_error(8, 3),
    "stiff_motor": least_error(300, 0.015),
    "sine_tracking": least_error(4, 0, ([3.0], [1.0, 0.0, 9.0])),
    "two_mass_12": least_error(3, 8),
    "two_mass_24": least_error(3, 4),
    "two_mass_40": least_error(3, 4),
    "cruise": requirements(500, 10),
    "motor_speed": requirements(12, 5, 2),
    "motor_position": requirements(24, 16, 0.04),
    "aircraft_pitch": requirements(2, 10, 10),
    "ball_beam": requirements(6, 5, 3),
    "suspension": requirements(disturbance=ROAD, bounds=[("y", 0, 0.005), ("y", 5, 0.002)]),
    "two_mass": requirements(disturbance=KICK, bounds=[("y", 15, 0.1), ("u", 0, 1)], sensitivity=2.5),
    "disk_head": requirements(370, 5, 0.25, 1 / (s**2 * (s + 20)), [("y", 0, 0.005)]),
    "process": requirements(1, 5, None, SLOW, [("y", 0, 1), ("y", 3, 0.1), ("u", 0, 1)]),
    "triple_lag": requirements(10, 5, 6),
}
