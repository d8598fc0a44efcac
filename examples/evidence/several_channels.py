"""Random loops of up to 3 × 3, against python-control's interconnection and a fine simulation.

    python examples/evidence/several_channels.py [count] [first seed]

Stability is compared with the closed loop's eigenvalues. A stable loop then gets bounds 1e-5 on either side of two
peaks in time, two peak gains and a phase margin.
"""

import sys
from collections import Counter

import control
import numpy as np
import scipy.linalg
import scipy.optimize
import sympy

from tdsl import PI, S, T_in, cascade, decentralized, hinf, peak, phase_margin, response, s, u, verify

GAP = 1e-5


def random_plant(rng, sensors, actuators):
    """A minimal model with entries of two digits. Poles at 0 and at 1 are shared, and repeated where they can be."""
    while True:
        order = rng.integers(1, 6)
        a = np.triu(rng.normal(size=(order, order)), 1) * (rng.random() < 0.5)
        a += np.diag([rng.choice([0, 1, 1]) if rng.random() < 0.3 else -rng.uniform(0.3, 5) for _ in range(order)])
        if order > 1 and rng.random() < 0.4:
            a[0, 1], a[1, 0] = 2, -rng.uniform(0.5, 3)
        b, c = rng.normal(size=(order, actuators)), rng.normal(size=(sensors, order))
        d = rng.normal(size=(sensors, actuators)) * 0.2 * (rng.random() < 0.2)
        a, b, c, d = (np.round(matrix, 2) for matrix in (a, b, c, d))
        if all(np.linalg.svd(x)[1][order - 1] > 1e-2 for x in (control.ctrb(a, b), control.obsv(a, c))):
            return control.ss(a, b, c, d)


def as_matrix(system):
    a, b, c, d = (sympy.Matrix(x).applyfunc(lambda v: sympy.Rational(f"{v:.2f}")) for x in control.ssdata(system))
    den = a.charpoly(s)

    def entry(i, k):
        top, bottom = ((a - b[:, k] * c[i, :]).charpoly(s) + den * (d[i, k] - 1)).cancel(den, include=True)
        return top.as_expr() / bottom.as_expr()

    return sympy.Matrix(*d.shape, entry)


def random_controller(rng, plant):
    """What tdsl is given, and the same law in state space from (r, y)."""
    sensors, actuators, order = plant.noutputs, plant.ninputs, plant.nstates
    kind = rng.choice(["observer", "observer", "gain", "structure"])
    signs = np.sign(plant(1.5 + 0j, squeeze=False).real)
    if kind == "structure" and actuators == 1 and sensors > 1:
        gains = np.round(rng.uniform(0.1, 2, size=(sensors, 2)) * (signs * [*signs[1:], [1]]), 2)
        blocks = [
            control.ss(0, [[1, -1]], ki, [[kp, -kp]], inputs=[f"v[{k}]", f"y[{k}]"], outputs=f"v[{k + 1}]")
            if k == sensors - 1
            else control.ss([], [], [], [[kp, -kp]], inputs=[f"v[{k}]", f"y[{k}]"], outputs=f"v[{k + 1}]")
            for k, (kp, ki) in enumerate(gains)
        ]
        ports = ["v[0]", *(f"y[{k}]" for k in range(sensors))]
        law = control.interconnect(blocks, inputs=ports, outputs=f"v[{sensors}]")
        return cascade(*gains[:-1, 0], PI(*gains[-1])), law
    if kind == "structure" and actuators == sensors > 1:
        kp, ki = np.round(rng.uniform(0.1, 3, size=(2, sensors)) * np.diag(signs) * [[1], [0.2]], 2)
        given = decentralized(*map(PI, kp, ki))
        feedback = control.ss(np.zeros((sensors, sensors)), np.eye(sensors), np.diag(ki), np.diag(kp))
    elif kind == "gain":
        given = np.round(signs.T * rng.uniform(0, 3, size=(actuators, sensors)), 2)
        feedback = control.ss([], [], [], given)
    else:
        a, b, c, d = control.ssdata(plant)
        gain = control.lqr(a, b, np.eye(order), np.eye(actuators) * 10 ** rng.uniform(-1, 1))[0]
        observer = control.lqr(a.T, c.T, np.eye(order), np.eye(sensors) * 10 ** rng.uniform(-1, 1))[0].T
        given = feedback = control.ss(a - b @ gain - observer @ (c - d @ gain), observer, gain, 0)
    return given, feedback * np.hstack([np.eye(sensors), -np.eye(sensors)])


def closed_loop(plant, law):
    """From (r, d, w) to (y, u)."""
    sensors, actuators = plant.noutputs, plant.ninputs

    def names(*ports):
        sizes = {"r": law.ninputs - sensors, "u": actuators, "d": actuators, "v": actuators}
        return [f"{port}[{k}]" for port in ports for k in range(sizes.get(port, sensors))]

    # One algebraic equation for u, since interconnect refuses a loop of direct paths.
    joined = control.append(control.ss(plant), control.ss(law), control.ss([], [], [], np.eye(sensors)))
    inputs, outputs = names("v", "r", "n", "w"), names("x", "u", "y")
    gain = np.zeros((len(inputs), len(outputs)))
    for target, source in ("vu", "ny", "wx"):
        gain[[inputs.index(x) for x in names(target)], [outputs.index(x) for x in names(source)]] = 1
    loop = control.feedback(joined, gain, sign=1)

    def part(output, source):
        rows, columns = [outputs.index(x) for x in names(output)], [inputs.index(x) for x in names(source)]
        return control.ss(loop.A, loop.B[:, columns], loop.C[rows], loop.D[np.ix_(rows, columns)])

    return part


def greatest(function, grid, values):
    """The greatest value on a grid, refined around its highest local peaks."""
    tops = [k for k in range(1, len(grid) - 1) if values[k - 1] <= values[k] >= values[k + 1]]
    brackets = [(grid[k - 1], grid[k + 1]) for k in sorted(tops, key=lambda k: -values[k])[:4]]
    options = {"method": "bounded", "options": {"xatol": 1e-12}}
    found = (scipy.optimize.minimize_scalar(lambda x: -function(x), bounds=x, **options).fun for x in brackets)
    return max([values.max(), *(-x for x in found)])


def step_peak(system, row, column):
    poles = np.linalg.eigvals(system.A)
    rest = np.linalg.solve(system.A, system.B[:, column])
    final = system.D[row, column] - system.C[row] @ rest

    def size(time):
        return np.abs(final + scipy.linalg.expm(system.A * np.asarray(time)[..., None, None]) @ rest @ system.C[row])

    times = np.concatenate([[0], np.geomspace(1e-3 / max(abs(poles)), 30 / min(-poles.real), 1500)])
    return greatest(size, times, size(times))


def gains(system, frequency):
    shifted = 1j * np.asarray(frequency)[..., None, None] * np.eye(system.nstates) - system.A
    return system.C @ np.linalg.solve(shifted, system.B) + system.D


def frequencies(system):
    poles = np.linalg.eigvals(system.A)
    return np.unique(
        [*np.geomspace(1e-5 * min(abs(poles)), 1e7 * max(abs(poles)), 3000), *abs(poles.imag[poles.imag > 0])]
    )


def peak_gain(system):
    def size(frequency):
        return np.linalg.svd(gains(system, frequency), compute_uv=False)[..., 0]

    return greatest(size, frequencies(system), size(frequencies(system)))


def least_phase_margin(from_load, k):
    def loop_gain(frequency):
        return 1 / (1 + gains(from_load, frequency)[..., k, k]) - 1

    grid = frequencies(from_load)
    changes = np.flatnonzero(np.diff(np.abs(loop_gain(grid)) > 1))
    crossings = (scipy.optimize.brentq(lambda w: abs(loop_gain(w)) - 1, grid[i], grid[i + 1]) for i in changes)
    return min((abs(np.degrees(np.angle(-loop_gain(w)))) for w in crossings), default=np.inf)


def verdicts(seed):
    """Pairs of what tdsl says, and what it should."""
    rng = np.random.default_rng(seed)
    sensors, actuators = [(p, m) for p in (1, 2, 3) for m in (1, 2, 3)][rng.integers(1, 9)]
    plant = random_plant(rng, sensors, actuators)
    controller, law = random_controller(rng, plant)
    part, given = closed_loop(plant, law), as_matrix(plant) if seed % 2 else plant
    if (rate := max(part("y", "w").poles().real)) > -1e-9:
        assert rate < 1e-9 or rate > 1e-6, "the oracle cannot tell"
        return [(verify(given, controller).verdict, "violated")]
    references = law.ninputs - sensors
    i, j, k, m = (int(rng.integers(n)) for n in (sensors, references, actuators, actuators))
    measures = {
        peak(response(r=[int(n == j) for n in range(references)]).y[i]): step_peak(part("y", "r"), i, j),
        peak(response(d=[int(n == m) for n in range(actuators)]).u[k]): step_peak(part("u", "v"), k, m),
        hinf(S(s)): peak_gain(part("y", "w")),
        hinf(T_in(s)): peak_gain(part("u", "v")),
        phase_margin(at=u[k]): least_phase_margin(part("u", "v"), k),
    }
    bounds = [x <= value * (1 + gap) for x, value in measures.items() if 1e-9 < value < np.inf for gap in (GAP, -GAP)]
    report = verify(given, controller, bounds)
    stability = {True: "proved", False: "violated", None: "undecided"}[report.proof.stable]
    return [(stability, "proved"), *((x.verdict, ("proved", "violated")[n % 2]) for n, x in enumerate(report.checks))]


def compare(verdicts):
    """Count the verdicts on the loops that the command line asks for."""
    count, first = (int(x) for x in [*sys.argv[1:], *("4", "0")[len(sys.argv) - 1 :]])
    tally = Counter()
    for seed in range(first, first + count):
        pairs = verdicts(seed)
        tally[{0: "loops left out", 1: "unstable loops"}.get(len(pairs), "stable loops")] += 1
        for index, (said, truth) in enumerate(pairs):
            tally[word := "right" if said == truth else said if said == "undecided" else "wrong"] += 1
            if word != "right":
                print(f"seed {seed}, verdict {index}: {said}, and should be {truth}", flush=True)
    print(", ".join(f"{number} {word}" for word, number in tally.items()))
    assert not tally["wrong"]


if __name__ == "__main__":
    compare(verdicts)
