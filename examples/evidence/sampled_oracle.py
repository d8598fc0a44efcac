"""A sampled loop, stepped with matrix exponentials. It shares no code with tdsl.

Delays and the time of a load are whole ticks, of which a sample has eight, so the plant's input is constant on each.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, optimize, signal

TICKS = 8


@dataclass(frozen=True)
class Stepped:
    """num/den·exp(-dead·s) under a controller in s. `delay` and `dead` are in ticks."""

    plant: tuple[list[float], list[float]]
    controller: tuple[list[float], list[float]]
    dt: float
    delay: int = 0
    dead: int = 0

    @cached_property
    def process(self):
        return signal.tf2ss(*self.plant)

    @cached_property
    def law(self):
        if len(self.controller[1]) == 1:
            return np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), np.array([self.controller[0]])
        return signal.cont2discrete(signal.tf2ss(*self.controller), self.dt, "bilinear")[:4]

    def flow(self, time):
        """The map of (state, input) over that time."""
        a, b, _, _ = self.process
        return linalg.expm(np.block([[a, b], [np.zeros((1, len(a) + 1))]]) * time)

    def _held(self):
        """The state's map over a sample, the gains of the newer and the older input, and the newer one's lag."""
        lag, part = divmod(self.delay + self.dead, TICKS)
        whole, late = self.flow(self.dt), self.flow(self.dt * (TICKS - part) / TICKS)
        return whole[:-1, :-1], late[:-1, -1], whole[:-1, -1] - late[:-1, -1], lag

    @cached_property
    def poles(self):
        """For a strictly proper plant."""
        (a, b, c, d), (phi, new, old, lag) = self.law, self._held()
        n, m = len(phi), len(a)
        eye = np.eye(n + m + lag + 1)
        error = -self.process[2][0] @ eye[:n]
        line = np.vstack([c[0] @ eye[n : n + m] + d[0, 0] * error, eye[n + m :]])
        plant = phi @ eye[:n] + np.outer(new, line[lag]) + np.outer(old, line[lag + 1])
        return np.linalg.eigvals(np.vstack([plant, a @ eye[n : n + m] + np.outer(b[:, 0], error), line[:-1]]))

    def loop_gain(self, frequencies):
        (phi, new, old, lag), z = self._held(), np.exp(1j * np.atleast_1d(frequencies) * self.dt)
        inputs = (new + old / z[:, None])[:, :, None]
        plant = np.linalg.solve(z[:, None, None] * np.eye(len(phi)) - phi, inputs)[:, :, 0] @ self.process[2][0]
        warped = 2 / self.dt * (z - 1) / (z + 1)
        return plant * z**-lag * np.polyval(self.controller[0], warped) / np.polyval(self.controller[1], warped)

    def peak_sensitivity(self):
        grid = np.geomspace(1e-6, 1 - 1e-9, 6000) * np.pi / self.dt
        k = np.argmin(abs(1 + self.loop_gain(grid)))
        bounds = grid[max(k - 1, 0)], grid[min(k + 1, len(grid) - 1)]
        found = optimize.minimize_scalar(lambda w: abs(1 + self.loop_gain(w)[0]), bounds=bounds, options={"xatol": 0})
        return 1 / min(found.fun, abs(1 + self.loop_gain(grid[k])[0]))

    def run(self, samples, r=lambda time: 1.0, load=0.0, load_tick=0):
        (a, b, c, d), (_, _, output, direct) = self.law, self.process
        step, reads = self.flow(self.dt / TICKS), np.append(output[0], direct[0])
        x, inner, commands, states, efforts = np.zeros(len(step)), np.zeros(len(a)), [], [], []

        def held(tick):
            return commands[(tick - self.delay) // TICKS] if tick >= self.delay else 0.0

        for tick in range(samples * TICKS):
            late = tick - self.dead
            if tick % TICKS == 0:
                x[-1] = (held(late) if self.delay + self.dead else 0.0) + load * (late >= load_tick)
                error = r(tick * self.dt / TICKS) - reads @ x
                commands.append(c[0] @ inner + d[0, 0] * error)
                inner = a @ inner + b[:, 0] * error
            x[-1] = held(late) + load * (late >= load_tick)
            states.append(x)
            efforts.append(held(tick))
            x = step @ x
        return Run(self, np.array(states), reads, np.array(efforts))


@dataclass(frozen=True)
class Run:
    """The plant's state and input, and u, at the start of each tick."""

    loop: Stepped
    states: np.ndarray
    reads: np.ndarray
    u: np.ndarray

    @property
    def tick(self):
        return self.loop.dt / TICKS

    def y(self, time):
        k = int(time / self.tick + 1e-9)
        return self.reads @ self.loop.flow(time - k * self.tick) @ self.states[k]

    def fine(self, count=16):
        """y at that many steps within each tick, with both its ends."""
        rows = [self.reads @ self.loop.flow(time) for time in np.linspace(0, self.tick, count + 1)]
        return self.states @ np.array(rows).T

    def greatest(self, sign=1):
        """Of sign·y, between the ticks too."""
        best, values = -np.inf, sign * self.fine().T
        for k in np.argsort(-values.max(axis=0))[:3]:
            found = optimize.minimize_scalar(
                lambda time, k=k: -sign * self.reads @ self.loop.flow(time) @ self.states[k],
                bounds=(0, self.tick),
                options={"xatol": self.tick * 1e-7},
            )
            best = max(best, -found.fun, values[:, k].max())
        return best

    def area(self, level, power=1):
        """The integral of |y - level|^power, by the trapezoid rule."""
        return np.trapezoid(abs(self.fine(32) - level) ** power, dx=self.tick / 32).sum()

    def settling(self, level, band):
        outside = abs(self.fine(32) - level) > band
        k, step = np.argwhere(outside)[-1]
        return (k + (step + 0.5) / 32) * self.tick
