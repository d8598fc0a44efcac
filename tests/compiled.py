"""Generated C, compiled to a shared library, and run against a plant that is stepped with matrix exponentials."""

import ctypes
import shutil
import subprocess

import numpy as np
import pytest
from scipy import signal

COMPILER = shutil.which("cc") or shutil.which("gcc") or shutil.which("clang")
needs_compiler = pytest.mark.skipif(COMPILER is None, reason="there is no C compiler")
STRICT = ["-pedantic", "-Wall", "-Wextra", "-Werror", "-Wdouble-promotion", "-Wconversion", "-Wshadow"]


class Compiled:
    """The functions of a controller named loop. A list is passed as an array."""

    def __init__(self, folder, source, actuators=1):
        stem = folder / f"loop{len(list(folder.iterdir()))}"
        stem.with_suffix(".c").write_text(source + "unsigned long state_size(void) { return sizeof(loop_state); }\n")
        subprocess.run(
            [COMPILER, "-std=c99", *STRICT, "-O2", "-shared", "-fPIC", f"{stem}.c", "-o", f"{stem}.so"], check=True
        )
        self.library, self.actuators = ctypes.CDLL(f"{stem}.so"), actuators
        self.real = ctypes.c_float if "float x[" in source else ctypes.c_double
        self.library.loop_step.restype = self.real
        self.state = ctypes.create_string_buffer(b"\x7f" * self.library.state_size())
        self.library.loop_reset(self.state)

    def _pass(self, value):
        values = np.atleast_1d(value)
        return self.real(values[0]) if len(values) == 1 else (self.real * len(values))(*values)

    def start(self, r, y, u):
        self.library.loop_start(self.state, *map(self._pass, (r, y, u)))

    def step(self, r, y):
        if self.actuators == 1:
            return self.library.loop_step(self.state, self._pass(r), self._pass(y))
        u = self._pass(np.zeros(self.actuators))
        self.library.loop_step(self.state, self._pass(r), self._pass(y), u)
        return np.array(u)

    def run(self, plant, dt, steps, r=1.0, lag=0, rest=0.0):
        """y and u at the samples. The plant is (num, den) or (A, B, C, D), and has stood at the input `rest`."""
        a, b, c, *_ = signal.cont2discrete(signal.tf2ss(*plant) if len(plant) == 2 else plant, dt)
        rest = np.full(b.shape[1], rest)
        x = np.linalg.solve(np.eye(len(a)) - a, b @ rest) if rest.any() else np.zeros(len(a))
        outputs, inputs = [], [rest] * lag
        for _ in range(steps):
            outputs.append(c @ x)
            inputs.append(np.atleast_1d(self.step(r, outputs[-1])))
            x = a @ x + b @ inputs[-1 - lag]
        return np.squeeze(outputs), np.squeeze(inputs[lag:])
