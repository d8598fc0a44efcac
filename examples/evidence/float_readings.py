"""The simulator's readings of random loops of every kind, against the prover's enclosures.

The two share no arithmetic. Run `python examples/evidence/float_readings.py COUNT [FIRST_SEED]`.
"""

import math
import random
import sys
from collections import Counter

import sympy
from sympy import Abs, I, Matrix, Rational, exp, oo

import tdsl
from tdsl import CS, PS, S, Sampling, T, TdslError, response, s, t, z
from tdsl.language.spec import AtMost, Requirement, Spec
from tdsl.language.statement import state
from tdsl.numeric.kinds import in_floats
from tdsl.numeric.simulator import Simulator
from tdsl.proof import evaluate, prove

KINDS = ("rational", "delayed", "neutral", "channels", "sampled", "discrete")
TOLERANCE = 1e-3


def short(value):
    return Rational(f"{value:.3g}")


def spread(rng, low, high):
    return short(math.exp(rng.uniform(math.log(low), math.log(high))))


def random_loop(kind, rng):
    """A plant, a controller and a sampling, in random units of time and gain; and that unit of time."""
    unit, gain = 10 ** Rational(rng.randint(-4, 3)), rng.choice((1, -1)) * 10 ** Rational(rng.randint(-4, 4))
    x, lag, zeta = s * unit, spread(rng, 1e-3, 1), spread(rng, 0.03, 1)
    delay = 0 if kind == "rational" or (kind != "delayed" and rng.random() < 0.4) else spread(rng, 1e-3, 100)
    shapes = [1 / ((x + 1) * (lag * x + 1)), (1 - lag * x) / (x + 1) ** 3, 1 / (x * (lag * x + 1))]
    shapes += [1 / ((x + 1) * ((x / 5) ** 2 + 2 * zeta * x / 5 + 1)), 1 / (x + 1)]
    shape, dt = rng.choice(shapes), spread(rng, 1e-4, 1) if kind == "sampled" else 0
    slow = float(delay + dt) + rng.uniform(0.5, 3)
    kp = short(rng.uniform(0.1, 0.6) * (1 + 1 / slow if shape != shapes[2] else 1 / slow))
    law = kp + short(rng.uniform(0.1, 0.7) / slow * (1 if shape != shapes[2] else kp / 2)) / x
    if kind == "neutral":
        delay, shape = delay or 1, 1 / (x + 1)
        law = short(rng.uniform(0.1, 0.5)) + short(0.4 / (delay + 1)) / x + short(rng.uniform(0.05, 0.6)) * x
    elif rng.random() < 0.4:
        law += kp * short(rng.uniform(0.1, 1)) * x / (spread(rng, 0.01, 0.5) * x + 1)
    plant, sampling = gain * shape * exp(-delay * x), None
    if kind == "channels":
        cross = [
            short(rng.uniform(-0.6, 0.6)) * gain * exp(-k * delay * x) / (spread(rng, 0.3, 3) * x + 1) for k in (1, 2)
        ]
        return Matrix([[plant, cross[0]], [cross[1], plant]]), sympy.diag(law / gain, law / gain / 2), None, unit
    if kind == "sampled":
        sampling = Sampling(dt * unit, rng.choice((0, 1, Rational(1, 2), Rational(13, 10))))
    if kind == "discrete":
        pole, lines = short(rng.uniform(-0.3, 0.97)), rng.choice((0, 1, 3, 20))
        law = short(rng.uniform(0.05, 0.4)) + short(rng.uniform(0.1, 0.6) / (lines + 1 / (1 - pole))) * z / (z - 1)
        plant, sampling = gain * (1 - pole) / (z - pole) / z**lines, Sampling(unit, rng.choice((0, 1)))
    return plant, law / gain, sampling, unit


def measures(kind, unit):
    pick = (lambda signal: signal[0]) if kind == "channels" else (lambda signal: signal)
    step, load = (response(**{port: [1, 0] if kind == "channels" else 1}) for port in "rd")
    move = response(r=[tdsl.s_curve(1, 3 * unit), 0] if kind == "channels" else tdsl.s_curve(1, 3 * unit))
    y, e = pick(step.y), pick(step.e)
    return [
        tdsl.peak(y), tdsl.peak(pick(load.u)), tdsl.peak(pick(move.e)), tdsl.settling_time(y), tdsl.rise_time(y),
        tdsl.iae(pick(load.y)), tdsl.itae(e), tdsl.ise(e), tdsl.total_variation(pick(load.u)), y(oo),
        sympy.Integral(Abs(e(t)), (t, unit, 7 * unit)), y(Rational(2347, 10) * unit) + 1,
        tdsl.hinf(S(s)), tdsl.hinf(CS(s) / (unit * s + 1) if kind == "neutral" else CS(s)),
        tdsl.hinf(T(s), band=(Rational(1, 10) / unit, 1 / unit)), tdsl.h2(PS(s)),
        Abs(S(I / unit)[0, 0] if kind == "channels" else S(I / unit)), tdsl.phase_margin(), tdsl.gain_margin(),
        tdsl.delay_margin(), tdsl.disk_margin(), tdsl.decay_rate(),
    ]  # fmt: skip


def compare(seed, share=1.0):
    """For one loop, each outcome ("agree", "differ" or "no value" from the prover), with a line that tells of it."""
    rng, kind = random.Random(seed), KINDS[seed % len(KINDS)]
    plant, controller, sampling, unit = random_loop(kind, rng)
    statement = state(plant, controller, sampling=sampling)
    exprs = [expr for expr in measures(kind, unit) if rng.random() < share]
    loop, sums = statement.loop(), [statement.reader().quantity(expr) for expr in exprs]
    floats, candidate = in_floats(loop)
    grid = Simulator(floats, Spec((Requirement(None, None, tuple(map(AtMost, sums))),))).grid(candidate)
    about, stable = f"seed {seed}, {plant} with {controller}, {sampling}", prove(loop, Spec()).stable
    yield "no value" if stable is None else "agree" if stable == grid.stable[0] else "differ", f"stability; {about}"
    readings = grid.read(candidate)
    for expr, total in zip(exprs, sums) if stable else ():
        try:
            exact = evaluate(loop, total)
        except TdslError as error:
            yield "no value", f"{expr}: {error}; {about}"
            continue
        read = float(readings.value(total)[0])
        leeway = float(unit) * (kind == "discrete" and "_time" in str(expr))  # late steps are read as a slope
        is_close = math.isclose(read, exact, rel_tol=TOLERANCE, abs_tol=leeway)
        yield "agree" if is_close else "differ", f"{expr} is {exact:.7g} and reads {read:.7g}; {about}"


if __name__ == "__main__":
    count, first = (int(x) for x in [*sys.argv[1:], 0][:2]) if len(sys.argv) > 1 else (6, 0)
    outcomes = Counter()
    for seed in range(first, first + count):
        for outcome, line in compare(seed):
            outcomes[outcome] += 1
            if outcome != "agree":
                print(f"{outcome}: {line}", flush=True)
    print(f"{count} loops, to a relative {TOLERANCE:g}: {dict(outcomes)}")
