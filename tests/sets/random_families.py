"""Seeded random loops with tolerances, of every kind, and the quantities that are asked of them."""

from sympy import Abs, Heaviside, I, Integral, Matrix, Piecewise, Rational, exp, sin, symbols

import tdsl
from tdsl import CS, PI, PID, PS, S, Sampling, T, e, response, s, t, through, tolerance, u, y, z
from tdsl.language.statement import state

K, A, L = symbols("K A L")
KINDS = (
    "rational",
    "resonant",
    "unstable",
    "delayed",
    "predictor",
    "neutral",
    "sampled",
    "discrete",
    "coupled",
    "cascade",
)


def family(kind, rng):
    """A statement without requirements, whose loop is most likely stable."""

    def number(low, high):
        return Rational(f"{rng.uniform(low, high):.2g}")

    def around(low, high):
        return tolerance(number(low, high), float(rng.choice([0.01, 0.03, 0.08])))

    ranges, options = {K: around(0.7, 1.4), A: around(1, 3)}, {}
    lag = K / (A * s + 1)
    controller = PI(number(0.4, 1.2), number(0.2, 0.5))
    if rng.random() < 0.4:
        controller = PID(number(0.5, 1.2), number(0.2, 0.5), number(0.05, 0.3), number(0.1, 0.3), b=number(0.3, 1))
    if kind == "rational":
        plant = lag * (1 + number(-0.5, 0.5) * s) / (number(0.2, 1) * s + 1) ** int(rng.integers(1, 3))
        controller = controller if rng.random() < 0.7 else number(0.5, 2)
    elif kind == "resonant":
        plant = K * 4 * A**2 / ((3 * s + 1) * (s**2 + number(0.5, 1.2) * A * s + 4 * A**2))
    elif kind == "unstable":
        plant, controller = K / (s - 1 / A), PI(number(3, 5), number(1, 3))
    elif kind == "delayed":
        plant, ranges[L] = lag * exp(-L * s) / (1 + s * number(0.1, 0.5) * int(rng.random() < 0.5)), around(0.3, 1)
    elif kind == "predictor":
        plant, ranges[L] = lag * exp(-L * s), tolerance(1, 0.05)
        controller = (2 * s + 1) / (s + 1 - exp(-s))
    elif kind == "neutral":
        plant, ranges[L] = lag * exp(-L * s), around(0.5, 1)
        controller = PID(number(0.4, 0.9), number(0.2, 0.4), number(0.1, 0.4), 0, c=int(rng.integers(2)))
    elif kind == "sampled":
        plant = [lag / (number(0.2, 1) * s + 1), lag * exp(-L * s), K / (s * (A * s / 8 + 1))][rng.integers(3)]
        ranges |= {L: around(0.2, 0.8)} if plant.has(L) else {}
        options["sampling"] = Sampling(number(0.05, 0.4), delay=float(rng.choice([0, 0.5, 1])))
    elif kind == "discrete":
        plant = K * (z + number(-0.4, 0.6)) / (8 * (z - 1 + 1 / (4 * A)) * z ** int(rng.integers(1, 4)))
        controller = number(0.3, 0.9) + number(0.04, 0.1) * z / (z - 1)
        options["sampling"] = Sampling(0.25, delay=int(rng.integers(2)))
    elif kind == "coupled":
        across = exp(-s / 2) if rng.random() < 0.5 else 1
        plant = Matrix([[lag, number(-0.4, 0.4) * across / (s + 1)], [number(-0.4, 0.4) * lag, 1 / (2 * s + 1)]])
        controller = tdsl.decentralized(PI(number(0.5, 1), number(0.3, 0.5)), PI(1, number(0.3, 0.6)))
        options = {"sampling": Sampling(0.2)} if rng.random() < 0.3 else {}
    else:
        plant, controller = Matrix([lag / s, lag]), tdsl.cascade(number(0.4, 0.8), PI(number(3, 6), number(1, 3)))
    return state(plant, controller, parameters=ranges, **options)


def quantities(statement):
    if statement.shape.sensors > 1:
        first = response(r=[1, 0][: statement.shape.references])
        load = response(d=[1, 0][: statement.shape.actuators])
        return [
            *(tdsl.overshoot(first.y[0]), tdsl.peak(first.y[1]), tdsl.iae(load.y[0]), tdsl.peak(first.u[0])),
            *(tdsl.hinf(S(s)), tdsl.hinf(T(s)[0, 1]), tdsl.hinf(tdsl.S_in(s)), tdsl.phase_margin(), tdsl.gain_margin()),
            *(tdsl.disk_margin(), tdsl.decay_rate(), first.y[1](1.5)),
        ]
    load, pulse = response(d=1), response(r=Piecewise((t / 2, t < 2), (1, t < 5), (0, True)))
    return [
        *(tdsl.overshoot(y), tdsl.undershoot(y), tdsl.settling_time(y, 0.05), tdsl.rise_time(y), tdsl.peak(u)),
        *(tdsl.rise_time(y, (0, 0.8)), tdsl.settling_time(load.y, within=0.05), tdsl.peak(y(t).diff(t))),
        *(tdsl.iae(load.y), tdsl.itae(e), tdsl.ise(e), tdsl.total_variation(u)),
        *(Integral(exp(-t / 5) * Abs(u(t)), (t, 1, 9)), Integral(y(t) ** 2, (t, 0, 300)), y(0.37), u(2), e(7), u(0)),
        *(tdsl.peak(pulse.u), tdsl.iae(pulse.e), pulse.y(5), tdsl.peak(response(r=tdsl.s_curve(A, 3)).e)),
        *(tdsl.peak(response(d=sin(2 * t)).y), response(r=t).e(40), tdsl.peak(response(n=Heaviside(t - 0.73)).u)),
        *(tdsl.peak(response(w=exp(-t / A)).y), tdsl.peak(response(d=K**2 * Heaviside(t - A)).y), response(w=1).y(3)),
        *(tdsl.peak(through(1 / (A * s + 1), u)), tdsl.peak(response(r=A * sin(K * t)).e), tdsl.peak(y(t) / K)),
        *(tdsl.peak(response(d=tdsl.bounded(2)).y), tdsl.mode_energy(response(d=exp(-7 * t)).y, -7)),
        *(tdsl.hinf(S(s)), tdsl.hinf(CS(s)), tdsl.hinf(T(s) * (s + A) / (s + 9), band=(0.5, 3)), Abs(S(I / 2))),
        *(tdsl.h2(PS(s)), tdsl.h2(S(s) / (s + 1)), tdsl.phase_margin(), tdsl.gain_margin(), tdsl.delay_margin()),
        *(tdsl.disk_margin(), tdsl.crossover(), tdsl.decay_rate(), tdsl.damping(), tdsl.peak(y) / tdsl.hinf(S(s))),
    ]
