"""Random loops with several channels, a dead time in each entry, and mostly a sampled controller, all at once.

    python examples/evidence/combined_loops.py [count] [first seed]

The oracle steps the loop in ticks, of which every delay is a whole number, and shares no code with tdsl. A stable loop
gets bounds 1e-4 on either side of three peaks in time, an integral and a peak gain.
"""

from dataclasses import dataclass

import numpy as np
import sympy
from several_channels import compare, greatest

from tdsl import S, Sampling, hinf, ise, peak, response, s, verify

GAP, TICK, TICKS, PARTS = 1e-4, sympy.Rational(1, 16), 4, 16
"""A sample has TICKS ticks, and the response is taken PARTS times in each."""


@dataclass(frozen=True)
class Coupled:
    """The entries gain·exp(-dead·s)/(lag·s + 1), under the matrix kp + ki/s. `delay` is None if it is continuous."""

    gain: np.ndarray
    lag: np.ndarray
    dead: np.ndarray
    kp: np.ndarray
    ki: np.ndarray
    delay: int | None

    def return_difference(self, frequency):
        """1 + PC, at the samples if the loop has any."""
        point, tick = 1j * np.asarray(frequency)[..., None, None], float(TICK)
        if self.delay is None:
            plant, integral = self.gain * np.exp(-point * self.dead * tick) / (self.lag * point + 1), 1 / point
        else:
            z, (whole, part) = np.exp(point * TICKS * tick), np.divmod(self.dead + self.delay, TICKS)
            fade, late = np.exp(-TICKS * tick / self.lag), np.exp(-(TICKS - part) * tick / self.lag)
            plant = self.gain * (1 - late + (late - fade) / z) / (z - fade) / z**whole
            integral = TICKS * tick / 2 * (z + 1) / (z - 1)
        return np.eye(len(self.gain)) + plant @ (self.kp + self.ki * integral)

    @property
    def frequencies(self):
        return np.geomspace(1e-5, 1e4 if self.delay is None else np.pi / TICKS / float(TICK), 30_000)

    def unstable_poles(self):
        """By Nyquist's criterion. The only open-loop poles that are not stable are the integrators."""
        turn = np.unwrap(np.angle(np.linalg.det(self.return_difference(self.frequencies))))
        return round(len(self.gain) / 2 - (turn[-1] - turn[0]) / np.pi)

    def peak_sensitivity(self):
        def size(frequency):
            return 1 / np.linalg.svd(self.return_difference(frequency), compute_uv=False)[..., -1]

        return greatest(size, self.frequencies, size(self.frequencies))

    def stepped(self, r, d):
        """y and u, until they have settled; None if they are too slow to."""
        h, sampled = float(TICK) / PARTS, self.delay is not None
        fade, columns = np.exp(-h / self.lag), np.arange(len(r))
        ramp = 0 if sampled else 1 - (1 - fade) * self.lag / h
        lags = (self.dead + (self.delay or 0)) * PARTS
        most = 100_000
        y, u = np.zeros((most, len(r))), np.zeros((most + lags.max() + 1, len(r)))
        state, integral, error = np.zeros(self.gain.shape), np.zeros(len(r)), np.zeros(len(r))
        every = TICKS * PARTS if sampled else 1
        for k in range(most):
            y[k], u[k] = state.sum(1), u[k - 1]
            if k % every == 0:
                integral += every * h / 2 * (error + r - y[k]) * (sampled or k > 0)
                error = r - y[k]
                u[k] = self.kp @ error + self.ki @ integral
            old, new = u[k - lags, columns], u[k - lags + 1, columns]
            load = d * (k >= self.dead * PARTS)
            state = fade * state + self.gain * ((1 - fade) * (old + load) + ramp * (new - old) * (k >= lags))
            if k % 2000 == 1999 and np.abs(y[k - 1999 : k] - r).max() < 1e-6:
                return y[:k], u[:k], h
        return None


def random_loop(rng):
    size = rng.choice([2, 2, 3])
    gain = np.round(rng.normal(size=(size, size)) * 0.5 + np.diag(rng.choice([-1.5, 1.5], size)), 1)
    lag, dead = np.round(rng.uniform(0.3, 2, gain.shape), 1), rng.integers(1, 10, gain.shape)
    shape = np.linalg.inv(gain) if rng.random() < 0.5 else np.diag(np.sign(np.diag(gain))) / 1.5
    kp, ki = (np.round(shape * rng.uniform(0.3, top), 2) for top in (2, 1.2))
    return Coupled(gain, lag, dead, kp, ki, None if rng.random() < 0.35 else int(rng.integers(0, 7)))


def verdicts(seed):
    """Pairs of what tdsl says, and what it should."""
    rng = np.random.default_rng(seed)
    loop = random_loop(rng)
    size = len(loop.gain)
    if abs(np.linalg.det(loop.gain @ loop.ki)) < 1e-3 or loop.peak_sensitivity() > 50:
        return []

    def entry(i, k):
        return loop.gain[i, k] * sympy.exp(-TICK * int(loop.dead[i, k]) * s) / (loop.lag[i, k] * s + 1)

    given = sympy.Matrix(size, size, entry), sympy.Matrix(loop.kp) + sympy.Matrix(loop.ki) / s
    sampling = None if loop.delay is None else Sampling(TICKS * TICK, sympy.Rational(loop.delay, TICKS))
    if loop.unstable_poles():
        return [(verify(*given, sampling=sampling).verdict, "violated")]
    step, load, (i, k) = *np.eye(size)[rng.integers(size, size=2)], map(int, rng.integers(size, size=2))
    measures = {hinf(S(s)): loop.peak_sensitivity()}
    moved, loaded = response(r=list(map(int, step))), response(d=list(map(int, load)))
    if run := loop.stepped(step, 0 * load):
        measures |= {peak(moved.y[i]): abs(run[0][:, i]).max(), peak(moved.u[k]): abs(run[1][:, k]).max()}
    if run := loop.stepped(0 * step, load):
        measures |= {peak(loaded.y[i]): abs(run[0][:, i]).max(), ise(loaded.y[i]): run[2] * (run[0][:, i] ** 2).sum()}
    bounds = [x <= value * (1 + gap) for x, value in measures.items() if value > 0.02 for gap in (GAP, -GAP)]
    report = verify(*given, bounds, sampling=sampling)
    stability = {True: "proved", False: "violated", None: "undecided"}[report.stable]
    return [(stability, "proved"), *((x.verdict, ("proved", "violated")[n % 2]) for n, x in enumerate(report.checks))]


if __name__ == "__main__":
    compare(verdicts)
