"""Reference problems, shared by the benchmark and the tests.

The optima with given poles come from sampled convex programs that share nothing with tdsl, and are good to about
1e-6, relative.

The plants and transient limits of the problems without poles are from public teaching problems: the Michigan Control
Tutorials (cruise to suspension), the Wie-Bernstein two-mass benchmark, a disk-drive course project, a process after
Skogestad and Postlethwaite, and a triple lag from MathWorks' PID examples. The hinf limits, the exact final values,
most limits on u, the bus's 2 mm band and the triple lag's overshoot are additions.
"""

from typing import Any, NamedTuple

from sympy import Abs, Eq, Symbol, exp, oo, sin

from tdsl import S, during, e, hinf, overshoot, response, rise_time, s, settling_time, t, u, y

g = Symbol("g")

MOTOR = 0.0274 / (8.8781e-12 * s**3 + 1.291361e-5 * s**2 + 7.647908e-4 * s)
_BUS_MODES = 800000 * s**4 + 38537000 * s**3 + 1480857000 * s**2 + 1376600000 * s + 4e10
BUS = (2820 * s**2 + 15020 * s + 500000) / _BUS_MODES
ROAD = 0.1 * (-37550000 * s**3 - 1250000000 * s**2) / (s * _BUS_MODES)
TWO_MASS = 1 / (s**4 + 2 * s**2)
KICK = (s**2 + 1) / (s**4 + 2 * s**2)
SLOW = 100 / (s * (10 * s + 1))


class GivenPoles(NamedTuple):
    """Minimise g."""

    plant: Any
    poles: list[complex]
    constraints: list[Any]
    optimum: float


class RequirementsOnly(NamedTuple):
    """A controller of `known_order` exists."""

    plant: Any
    constraints: list[Any]
    two_dof: bool
    known_order: int


def ladder(count: int) -> list[complex]:
    """That many poles, as the upper one of each pair."""
    return [complex(-(0.71 + 0.05 * k), 0.33 + 0.53 * k) for k in range(count // 2)]


def settle(effort: float, start: float) -> list[Any]:
    """Reach 1 with limited effort, and stay within g of it from `start` on."""
    return [Eq(y(oo), 1), Abs(u(t)) <= effort, during(start, oo, Abs(e(t)) <= g)]


_sine = response(r=sin(3 * t))

GIVEN_POLES = {
    "paper_peak": GivenPoles(1 / (s + 1), [-1 + 2j, -2 + 4j], [Eq(y(oo), 1), y(t) <= g], 1.0714),
    "real_poles": GivenPoles((s + 0.5) / (s * (s - 2)), [-1, -2, -3, -4, -5], [y(t) <= g], 1.19363),
    "decaying_bound": GivenPoles(
        1 / (s * (s + 1)), [-2 + 2j, -1, -3, -4], [y(t) <= 1.05, u(t) >= -g * exp(-t)], 0.7398813
    ),
    "decimal_poles": GivenPoles(
        1 / (s + 1), [-1.37 + 2.11j, -2.09 + 4.3j], [Eq(y(oo), 1), Abs(u(t)) <= 4, y(t) <= g], 1.063541
    ),
    "repeated_poles": GivenPoles(1 / (s + 1) ** 3, [-2] * 9, settle(8, 3), 0.04632534),
    "stiff_motor": GivenPoles(
        MOTOR, [-130 + 90j, -210 + 310j, -59, -420, -650, -900, -1454487], settle(300, 0.015), 0.0004652991
    ),
    "sine_tracking": GivenPoles(
        1 / (s + 1), [-2 + 3j, -1, -4], [Abs(_sine.u(t)) <= 4, Abs(_sine.e(t)) <= g], 0.1754208
    ),
    "two_mass_12": GivenPoles(TWO_MASS, ladder(12), settle(3, 8), 0.006159197),
    "two_mass_24": GivenPoles(TWO_MASS, ladder(24), settle(3, 4), 0.6807006),
    "two_mass_40": GivenPoles(TWO_MASS, ladder(40), settle(3, 4), 0.4286147),
}


def _step(size: float, effort: float, **limits: float) -> list[Any]:
    run, measures = response(r=size), {"rise": rise_time, "settling": settling_time, "overshoot": overshoot}
    bounds = [measures[name](run.y) <= limit for name, limit in limits.items()]
    return [Eq(run.y(oo), size), *bounds, Abs(run.u(t)) <= effort]


_robust = hinf(S(s)) <= 2
_road, _kick, _slow = response(w=ROAD), response(w=KICK), response(w=SLOW)

REQUIREMENTS_ONLY = {
    "cruise": RequirementsOnly(1 / (1000 * s + 50), [*_step(10, 5000, rise=5, overshoot=10), _robust], False, 2),
    "motor_speed": RequirementsOnly(
        0.01 / (0.005 * s**2 + 0.06 * s + 0.1001), [*_step(1, 12, settling=2, overshoot=5), _robust], False, 2
    ),
    "motor_position": RequirementsOnly(
        MOTOR, [*_step(1, 24, settling=0.04, overshoot=16), Eq(response(d=1).y(oo), 0), _robust], False, 6
    ),
    "aircraft_pitch": RequirementsOnly(
        (1.151 * s + 0.1774) / (s**3 + 0.739 * s**2 + 0.921 * s),
        [*_step(0.2, 0.4, overshoot=10, rise=2, settling=10), _robust],
        False,
        2,
    ),
    "ball_beam": RequirementsOnly(0.21 / s**2, [*_step(0.25, 1.5, settling=3, overshoot=5), _robust], True, 1),
    "suspension": RequirementsOnly(
        BUS, [Abs(_road.y(t)) <= 0.005, during(5, oo, Abs(_road.y(t)) <= 0.002), _robust], False, 5
    ),
    "two_mass": RequirementsOnly(
        TWO_MASS, [during(15, oo, Abs(_kick.y(t)) <= 0.1), Abs(_kick.u(t)) <= 1, hinf(S(s)) <= 2.5], False, 4
    ),
    "disk_head": RequirementsOnly(
        1 / (0.001 * s**3 + 1.02 * s**2 + 20 * s),
        [
            *_step(1, 370, overshoot=5, settling=0.25),
            Abs(response(w=1 / (s**2 * (s + 20))).y(t)) <= 0.005,
            _robust,
        ],
        True,
        2,
    ),
    "process": RequirementsOnly(
        200 / ((10 * s + 1) * (0.05 * s + 1) ** 2),
        [
            *_step(1, 1, rise=0.3, overshoot=5),
            Abs(_slow.y(t)) <= 1,
            during(3, oo, Abs(_slow.y(t)) <= 0.1),
            Abs(_slow.u(t)) <= 1,
            _robust,
        ],
        True,
        3,
    ),
    "triple_lag": RequirementsOnly(
        1 / (s + 1) ** 3, [*_step(1, 10, rise=1.5, settling=6, overshoot=5), _robust], False, 3
    ),
}

# Each is (system, final value, overshoot, settling time, rise time). Most are from python-control's tests, and from
# public bug reports on it and on SciPy.
STEP_METRICS = {
    "fourth_order": (
        (s**2 + 5 * s + 5) / (s**4 + 1.65 * s**3 + 5 * s**2 + 6.5 * s + 2),
        2.5,
        7.5129892,
        27.980086,
        3.8434168,
    ),
    "inverse": ((1 - s) / (s**2 + s + 1), 1, 20.871343, 8.9930097, 1.2661125),
    "negative_gain": (
        (3.32 * s**2 - 162.8) / (s**4 + 24.56 * s**3 + 186.5 * s**2 + 457.8 * s + 116.2),
        -1.4010327,
        0,
        14.131416,
        7.7042226,
    ),
    "near_cancellation": (
        (106700 * s + 57910) / (10.67 * s**2 + 106700 * s + 57910),
        1,
        0.0054221711,
        0.00039095796,
        0.00021968615,
    ),
    "slow_dipole": (
        10000 * (s / 0.0101 + 1) / ((s**2 + 60 * s + 10000) * (100 * s + 1)),
        1,
        35.874116,
        0.14307719,
        0.013337228,
    ),
    "barely_damped": (1 / (s**2 + 0.01 * s + 1), 1, 98.441457, 782.30353, 1.0235339),
    "double_pair": (768 / (s**2 + 6 * s + 25) ** 2, 1.2288, 15.047936, 1.9974083, 0.46648899),
    "sixfold": (544.49693870986994 / (s + 2.8576) ** 6, 0.99996965, 0, 4.208769, 2.1426287),
}
