"""Generated C, compiled and run in a closed loop."""

import shutil
import subprocess

import control
import numpy as np
import pytest
from given_designs import coefficients, design_with, steady
from sympy import Symbol

from tdsl import SpecError, s, t, y

COMPILER = shutil.which("cc") or shutil.which("gcc") or shutil.which("clang")
needs_compiler = pytest.mark.skipif(COMPILER is None, reason="there is no C compiler")

LOOP = """
#include <stdio.h>
#define loop_HEADER
#include "controller.c"
int main(void) {
    static const double a[N][N] = A_, b[N] = B_, c[N] = C_;
    double x[N] = {0}, next[N];
    loop_state state;
    for (int k = 0; k < 3; ++k) { loop_reset(&state); loop_step(&state, 1, 2); }
    loop_reset(&state);
    for (int k = 0; k < STEPS; ++k) {
        double y = 0;
        for (int i = 0; i < N; ++i) y += c[i] * x[i];
        double u = loop_step(&state, 1.0, y);
        printf("%.17g %.17g\\n", y, u);
        for (int i = 0; i < N; ++i) {
            next[i] = b[i] * u;
            for (int j = 0; j < N; ++j) next[i] += a[i][j] * x[j];
        }
        for (int i = 0; i < N; ++i) x[i] = next[i];
    }
    return loop_DT > 0 ? 0 : 1;
}
"""


def held(plant, dt):
    return control.c2d(control.ss(control.tf(*coefficients(plant))), dt, "zoh")


def run(folder, source, process, steps):
    """y and u of the compiled controller's step response around the discrete plant."""
    arrays = {"A_": process.A, "B_": process.B[:, 0], "C_": process.C[0]}
    defines = {"N": process.nstates, "STEPS": steps} | {
        name: str(x.tolist()).replace("[", "{").replace("]", "}") for name, x in arrays.items()
    }
    (folder / "controller.c").write_text(source, encoding="ascii")
    (folder / "main.c").write_text("".join(f"#define {name} {value}\n" for name, value in defines.items()) + LOOP)
    flags = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror"]
    subprocess.run([COMPILER, *flags, "main.c", "controller.c", "-o", "main"], cwd=folder, check=True)
    output = subprocess.run([folder / "main"], check=True, capture_output=True, text=True).stdout
    return np.array(output.split(), dtype=float).reshape(-1, 2).T


@needs_compiler
@pytest.mark.parametrize("reference", [None, steady, lambda d: 0])
def test_the_closed_loop_matches_python(tmp_path, reference):
    plant, dt = 1 / (s**2 + 0.2 * s + 4), 0.005
    design = design_with(plant, [-2 + 2j, -3 + 1j, -5, -6], integrator=True, reference=reference)
    discrete, process = design.discretize(dt), held(plant, dt)
    output, effort = run(tmp_path, discrete.to_c("loop"), process, 1000)
    feedback, forward = (
        control.c2d(control.ss(control.tf(*coefficients(x))), dt, "tustin")
        for x in (design.controller, design.reference_path)
    )
    times = dt * np.arange(1000)
    expected = control.step_response(control.feedback(process, feedback) * forward, times).outputs
    assert output == pytest.approx(expected, abs=1e-9)
    inputs = 1 - output if reference is None else [np.ones(1000), output]
    assert effort == pytest.approx(np.ravel(control.forced_response(discrete.to_control(), times, inputs).y), abs=1e-9)


@needs_compiler
def test_a_plain_gain(tmp_path):
    source = design_with(1 / (s + 1), [-4]).discretize(0.01).to_c("loop", limits=(None, 2))
    output, effort = run(tmp_path, source, held(1 / (s + 1), 0.01), 300)
    assert effort == pytest.approx(np.minimum(3 * (1 - output), 2), abs=1e-14)


def clipped(controller, process, limit, steps):
    """The same loop with the output merely clipped."""
    x, inner, outputs = np.zeros(process.nstates), np.zeros(controller.nstates), []
    for _ in range(steps):
        outputs.append(process.C[0] @ x)
        command = np.clip(controller.C[0] @ inner + controller.D[0, 0] * (1 - outputs[-1]), -limit, limit)
        x, inner = (
            process.A @ x + process.B[:, 0] * command,
            controller.A @ inner + controller.B[:, 0] * (1 - outputs[-1]),
        )
    return np.array(outputs)


@needs_compiler
@pytest.mark.parametrize(
    ("plant", "poles", "limit", "stable"),
    [
        (1 / (s + 1), [-4, -5], 1.2, True),
        (1 / (s * (s + 1)), [-2 + 1j, -4, -5], 0.3, True),
        (1 / (s + 10) ** 2 * 100, [-2, -3, -4, -5], 1.1, False),
    ],
)
def test_limits_do_not_wind_up(tmp_path, plant, poles, limit, stable):
    design = design_with(plant, poles, integrator=True)
    assert design.margins.controller_stable == stable
    discrete, process = design.discretize(0.001), held(plant, 0.001)
    output, effort = run(tmp_path, discrete.to_c("loop", limits=(-limit, limit)), process, 15_000)
    assert abs(effort).max() == limit
    assert output[-1] == pytest.approx(1, abs=1e-4)
    naive = clipped(discrete.to_control(), process, limit, 15_000)
    # Merely clipped, the integrators overshoot, and the unstable controller latches at the limit.
    assert abs(naive - 1)[2500:].max() > 0.09 and (output.max() < 1.1 or not stable)
    assert abs(output - 1).sum() < abs(naive - 1).sum()
    unlimited = run(tmp_path, discrete.to_c("loop"), process, 2000)
    assert np.array_equal(run(tmp_path, discrete.to_c("loop", limits=(-1e6, 1e6)), process, 2000), unlimited)


@needs_compiler
def test_names_stay_inside_the_comment(tmp_path):
    name = Symbol("a */ /* ??/\nλ\0\\")
    design = design_with(1 / (s + 1), [-4, -5], [y(t) <= name], integrator=True, parameters={name: 2})
    source = design.discretize(0.01).to_c("loop")
    assert "#include" not in source and "proved: the loop is stable" in source
    assert run(tmp_path, source, held(1 / (s + 1), 0.01), 500)[0, -1] == pytest.approx(1, abs=1e-6)


def test_bad_names_and_limits():
    discrete = design_with(1 / (s + 1), [-4]).discretize(0.01)
    for name in ("", "2fast", "my loop", "a;b", "λ", "int", "_x", "loop\n", None):
        with pytest.raises(SpecError, match="is not a C identifier"):
            discrete.to_c(name)
    for limits in (5, (1, -1), (0, float("nan")), (1, 2, 3), ("0", "1"), (0, Symbol("x"))):
        with pytest.raises(SpecError, match=r"give \(low, high\)"):
            discrete.to_c("loop", limits)
