"""The peer that samples time: a Youla design in NumPy, CVXPY and Clarabel.

Every closed-loop map is written in an orthonormal state-space basis for the poles, which keeps floats accurate with
40 poles. Sylvester equations tie the maps to the plant, and their null space is the freedom of q.
"""

from collections.abc import Callable
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
from scipy.linalg import block_diag, expm, matrix_balance, qr, solve_triangular
from scipy.signal import tf2ss

SAMPLES = 5000
STEP = ([1.0], [1.0, 0.0])


class SampledDesign:
    """`state(design)` gives the arrays that must be >= 0, from `design.run`, `design.g` and `design.sensitivity`."""

    def __init__(self, plant, poles, state: Callable, two_dof: bool = False, minimise: bool = True) -> None:
        poles = np.array([pole for pole in map(complex, poles) if pole.imag >= 0])
        self.pace = float(np.median(np.abs(poles)))
        self.a, self.b = orthonormal(poles / self.pace)
        self.horizon = 12 / -poles.real.max()
        self.state, self.times = state, np.linspace(0, self.horizon, SAMPLES)
        self.frequencies = np.geomspace(1e-2, 1e2, 200)
        self.plant, self.two_dof, self.minimise = self.realise(plant), two_dof, minimise

    def realise(self, system):
        """(A, B, C, D) in scaled time."""
        num, den = (np.array(side, float) * self.pace ** np.arange(len(side))[::-1] for side in system)
        a, b, c, d = tf2ss(num / num[0], den / den[0])
        a, scale = matrix_balance(a, permute=False)
        gain = num[0] / den[0]
        return a, np.linalg.solve(scale, b)[:, 0], gain * (c @ scale)[0], gain * d[0, 0]

    def family(self, feedback: bool):
        """The weights (on the basis, then a feedthrough) of U, P·U and P·(1 - P·U), as affine maps of a variable."""
        a, b, c, _ = self.plant
        n, m = len(self.a), len(a)
        size, c = np.linalg.norm(c), c / np.linalg.norm(c)
        # The plant driven by a map has the state X·basis exactly when A X + B·weights = X·self.a and X·self.b = B·k.
        sylvester = np.vstack([np.kron(a, np.eye(n)) - np.kron(np.eye(m), self.a.T), -np.kron(np.eye(m), self.b)])
        drive = np.vstack([np.kron(b[:, None], np.eye(n + 1)[:n]), np.outer(b, np.eye(n + 1)[n])])
        output = np.vstack([np.kron(c, np.eye(n)), np.zeros(m * n)])
        rows, right = np.hstack([drive, sylvester]), np.zeros(len(drive))
        if feedback:
            second = np.hstack([0 * drive, -drive @ output, sylvester])
            rows, right = np.vstack([np.pad(rows, ((0, 0), (0, m * n))), second]), np.append(right, -drive[:, n])
        scales = np.linalg.norm(rows, axis=1)
        q, r = qr((rows / scales[:, None]).T)
        particular = q[:, : len(rows)] @ solve_triangular(r[: len(rows)], right / scales, trans="T")
        affine = np.column_stack([particular, q[:, len(rows) :] if len(q) > len(rows) else 0 * particular])
        u, first, second = np.split(affine, [n + 1, n + 1 + m * n])
        point = cp.hstack([1, cp.Variable(affine.shape[1] - 1)])
        return SimpleNamespace(u=u / size, y=output @ first, point=point)

    def solve(self) -> float:
        self.loop = self.family(True)
        self.reference = self.family(False) if self.two_dof else self.loop
        self.g, self.equalities = cp.Variable(), []
        slacks = [slack >= 0 for slack in self.state(self)]
        problem = cp.Problem(cp.Minimize(self.g if self.minimise else 0), slacks + self.equalities)
        problem.solve(solver=cp.CLARABEL)
        return problem.value

    def violation(self) -> float:
        """The worst breach of a bound, on a grid 20 times finer and twice as long, and a closer one early on."""
        worst = 0.0
        for stop in (2 * self.horizon, self.horizon / 100):
            self.times, self.frequencies = np.linspace(0, stop, 40 * SAMPLES), np.geomspace(1e-3, 1e3, 20_000)
            worst = max(worst, *(-np.min(slack.value, initial=0) for slack in self.state(self) if slack.size))
        return worst

    def run(self, r=None, w=None):
        """y, u and e under an input given as (num, den)."""
        a, b, c, _ = self.realise(r or w)
        joint = block_diag(self.a, a)
        joint[: len(self.a), len(self.a) :] = np.outer(self.b, c)
        states = np.append(np.zeros(len(self.a)), b * self.pace)[None]
        leap = expm(joint * self.pace * self.times[1])
        while len(states) < len(self.times):
            states, leap = np.vstack([states, states @ leap.T]), leap @ leap
        given = states[: len(self.times), len(self.a) :] @ c
        basis, maps = np.column_stack([states[: len(given), : len(self.a)], given]), self.reference if r else self.loop
        y, u = (basis @ weights @ maps.point for weights in (maps.y, maps.u))
        return SimpleNamespace(y=y, u=u, e=given - y) if r else SimpleNamespace(y=given - y, u=-u)

    def after(self, start: float, signal):
        return signal[int(np.searchsorted(self.times, start)) :]

    def tracks(self) -> None:
        """y(oo) = r(oo)."""
        steady = np.append(np.linalg.solve(-self.a, self.b), 1) @ self.reference.y
        if np.abs(steady[1:]).max(initial=0) > 1e-7:
            self.equalities.append(steady @ self.reference.point == 1)

    def sensitivity(self):
        """|S| at the frequencies."""
        basis = np.linalg.solve(1j * self.frequencies[:, None, None] * np.eye(len(self.a)) - self.a, self.b[:, None])
        rows = basis[:, :, 0] @ self.loop.y[:-1]
        return cp.norm(cp.vstack([1 - rows.real @ self.loop.point, rows.imag @ self.loop.point]), axis=0)


def orthonormal(poles):
    """(A, b) of a cascade of all-pass sections, for which A + A' = -b b'."""
    blocks = [[[2 * p.real, abs(p)], [-abs(p), 0]] if p.imag else [[p.real]] for p in poles]
    b = np.concatenate([[2 * np.sqrt(-p.real), 0] if p.imag else [np.sqrt(-2 * p.real)] for p in poles])
    return block_diag(*blocks) - np.tril(np.outer(b, b), -1), b
