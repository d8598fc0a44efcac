"""What the C code promises on a board: both types, take-over, bad samples, delay lines, arrays and anti-windup."""

import math
import shutil
import subprocess

import control
import numpy as np
import pytest
from compiled import COMPILER, STRICT, Compiled, needs_compiler
from given_designs import design_with
from sympy import Abs, Eq, Matrix, Rational, Symbol, exp, oo

import tdsl
from tdsl import PI, PID, Sampling, SpecError, cascade, decentralized, peak, response, s, t, tolerance, u, verify, y, z

pytestmark = needs_compiler
both_types = pytest.mark.parametrize(("dtype", "round_off"), [("double", 1e-12), ("float", 1e-5)])

EXCHANGER = 1.5 / ((20 * s + 1) * (5 * s + 1))
EXCHANGER_ARRAYS = ([1.5], [100, 25, 1])
TANK, INNER = 2 / (50 * s + 1), 5 * (1 + 1 / (20 * s))
SMITH = INNER / (1 + INNER * TANK * (1 - exp(-10 * s)))
MOTOR = (np.array([[0, 1], [0, -10.0]]), np.array([[0], [10.0]]), np.eye(2), np.zeros((2, 1)))


@both_types
def test_it_stays_within_the_proved_bounds(tmp_path, dtype, round_off):
    requirements = [y(t) <= 1.5102, y(t) >= 0, Abs(u(t)) <= 6, Eq(y(oo), 1)]
    discrete = verify(1 / (s + 1), (3 * s + 20) / s, requirements, sampling=Sampling(0.05, 1)).discretize()
    source, rounded = discrete.to_c("loop", dtype=dtype), discrete.rounded(dtype)
    assert rounded and f"tdsl {tdsl.__version__}" in source and "all 4 constraints hold" in source
    output, effort = Compiled(tmp_path, source).run(([1], [1, 1]), 0.05, 400, lag=1)
    assert output.max() == pytest.approx(rounded[peak(y)], abs=round_off + 1e-8)
    assert effort.max() == pytest.approx(rounded[peak(u)], abs=round_off + 1e-8)
    assert output.min() == 0 and output[-1] == pytest.approx(1, abs=round_off)


def test_the_proof_is_of_the_rounded_coefficients():
    discrete = verify(1 / (s + 1), 0.1, u(t) <= 0.1, sampling=Sampling(0.01)).discretize()
    assert discrete.report and discrete.rounded("float").controller == Rational(float(np.float32(0.1)))
    with pytest.warns(UserWarning, match=r"(?s)no longer proved.*violated  u\(t\) <= 0.1 +\(by 1.49"):
        assert "violated  u(t) <= 0.1" in discrete.to_c("loop", dtype="float")


@both_types
@pytest.mark.parametrize(
    "controller", [PI(1.2, 0.06), PID(2, 0.1, 4, 0.5, b=0.5, c=0), 2, 3 * (10 * s + 1) / (2 * s + 1)], ids=str
)
def test_it_takes_over_without_a_bump(tmp_path, controller, dtype, round_off):
    discrete = verify(EXCHANGER, controller, sampling=Sampling(0.1)).discretize()
    code = Compiled(tmp_path, discrete.to_c("loop", (0, 100), dtype=dtype))
    code.start(75, 75, 50)
    output, effort = code.run(EXCHANGER_ARRAYS, 0.1, 600, r=75, rest=50)
    assert abs(effort - 50).max() <= 100 * round_off * 5 and abs(output - 75).max() <= 100 * round_off
    if controller != 2:
        code.start(80, 75, 50)
        assert code.step(80, 75) == pytest.approx(50, abs=100 * round_off)


@pytest.mark.parametrize("controller", [PI(2, 1), PID(2, 1, 0.05, 0.01, b=0.6, c=0)], ids=str)
def test_a_float_integrator_does_not_stall(tmp_path, controller):
    discrete = verify(1 / (s + 1), controller, Eq(y(oo), 1), sampling=Sampling(0.0005)).discretize()
    code = Compiled(tmp_path, discrete.to_c("loop", dtype="float"))
    code.start(299, 299, 299)
    output, _ = code.run(([1], [1, 1]), 0.0005, 60_000, r=300, rest=299)
    assert abs(output[-4000:] - 300).max() < 1e-4


@both_types
@pytest.mark.parametrize("bad", [math.nan, math.inf, -math.inf])
def test_a_sample_that_is_not_finite_changes_nothing(tmp_path, bad, dtype, round_off):
    code = Compiled(
        tmp_path, verify(EXCHANGER, PID(2, 0.1, 4, 0.5)).discretize(0.1).to_c("loop", (5, 100), dtype=dtype)
    )
    assert code.step(bad, 0) == 5
    last, before = code.step(3, 1), code.state.raw
    assert [code.step(3, bad), code.step(bad, 1), code.step(bad, bad)] == [last] * 3
    assert code.step(0, -float(np.finfo(np.float32 if dtype == "float" else float).max)) == last
    code.start(3, 1, bad)
    assert code.state.raw == before


@pytest.mark.skipif(shutil.which("c++") is None, reason="there is no C++ compiler")
def test_it_links_from_cpp(tmp_path):
    (tmp_path / "loop.c").write_text(verify(1 / (s + 1), 2).discretize(0.01).to_c("loop", dtype="float"))
    main = "int main() { loop_state x; loop_reset(&x); return int(loop_step(&x, 4, 1)); }"
    (tmp_path / "main.cpp").write_text(f'#define loop_HEADER\n#include "loop.c"\n{main}\n')
    for compiler in ([COMPILER, "-std=c99"], ["c++", "-x", "c++"]):
        subprocess.run([*compiler, *STRICT, "-c", "loop.c"], cwd=tmp_path, check=True)
        subprocess.run(["c++", *STRICT, "main.cpp", "loop.o", "-o", "main"], cwd=tmp_path, check=True)
        assert subprocess.run([tmp_path / "main"]).returncode == 6


@both_types
def test_a_predictor_has_a_delay_line(tmp_path, dtype, round_off):
    discrete = verify(TANK * exp(-10 * s), SMITH, [y(t) <= 1.075, Eq(y(oo), 1)], sampling=Sampling(0.1)).discretize()
    source = discrete.to_c("loop", dtype=dtype)
    assert "[100]; /* a delay line */" in source and "all 2 constraints hold" in source
    output, effort = Compiled(tmp_path, source).run(([2], [50, 1]), 0.1, 3000, lag=100)
    assert output == pytest.approx(discrete.simulate(y, np.arange(3000) / 10)[1], abs=round_off + 1e-8)
    exported = control.forced_response(discrete.to_control(), np.arange(3000) / 10, 1 - output).outputs
    assert effort == pytest.approx(exported, abs=100 * round_off + 1e-9)
    assert discrete.saturation((0, 1), dtype=dtype)
    code = Compiled(tmp_path, discrete.to_c("loop", (0, 1), dtype=dtype))
    code.start(0.6, 0.6, 0.3)
    assert abs(code.run(([2], [50, 1]), 0.1, 300, r=0.6, lag=100, rest=0.3)[1] - 0.3).max() < 10 * round_off
    output, effort = code.run(([2], [50, 1]), 0.1, 7000, r=1.6, lag=100, rest=0.3)
    assert effort.max() == 1 and output[-1] == pytest.approx(1.6, abs=1e-4)


def test_several_channels_are_arrays(tmp_path):
    gains = np.array([[2, 1], [-0.5, 1]])
    report = verify(Matrix(gains) / (s + 1), decentralized(PI(1, 2), PI(2, 3)), sampling=Sampling(0.02, 1))
    plant, discrete = (-np.eye(2), gains, np.eye(2), np.zeros((2, 2))), report.discretize()
    output, _ = Compiled(tmp_path, discrete.to_c("loop"), 2).run(plant, 0.02, 300, r=[1, 0], lag=1)
    assert pytest.approx(report.simulate(response(r=[1, 0]).y, np.arange(300) / 50)[1], abs=1e-8) == output.T
    assert discrete.to_control().input_labels == ["e[0]", "e[1]"]
    limits = [(-0.5, 0.5), (None, 0.25)]
    assert discrete.saturation(limits)
    output, effort = Compiled(tmp_path, discrete.to_c("loop", limits), 2).run(plant, 0.02, 1500, r=[1, 0], lag=1)
    assert effort.max(axis=0).tolist() == [0.5, 0.25] and output[-1] == pytest.approx([1, 0], abs=1e-6)


@pytest.mark.parametrize("outer", [8, PI(8, 4)], ids=str)
def test_a_cascade_limits_its_inner_set_point(tmp_path, outer):
    speed = 1 / (0.1 * s + 1)
    report = verify(Matrix([speed / s, speed]), cascade(outer, PI(5, 50)), sampling=Sampling(0.002))
    discrete, limits = report.discretize(), [(-2, 2), (-6, 6)]
    output, _ = Compiled(tmp_path, discrete.to_c("loop")).run(MOTOR, 0.002, 500)
    assert pytest.approx(report.simulate(response(r=1).y, np.arange(500) / 500)[1], abs=1e-8) == output.T
    code = Compiled(tmp_path, discrete.to_c("loop", limits))
    output, effort = code.run(MOTOR, 0.002, 15_000, r=10)
    assert 2 <= output[:, 1].max() + 1e-6 < 2.02 and effort.max() == 6
    assert output[:, 0].max() <= 10 * report[peak(y[0])] + 1e-9 and output[-1, 0] == pytest.approx(10, abs=1e-4)
    code.start(3, [3, 0], 1.5)
    assert code.step(3, [3, 0]) == pytest.approx(1.5)
    assert "NOT proved stable: the plant is not stable" in discrete.to_c("loop", limits)


@pytest.mark.filterwarnings("ignore:dt = .* is too slow")
def test_anti_windup_settles_where_back_calculation_would_not(tmp_path):
    discrete = design_with(1 / (s + 1) ** 4, range(-17, -9), [Eq(y(oo), 1)], integrator=True).discretize(0.001)
    saturation = discrete.saturation((-1.5, 1.5))
    assert saturation.stable and saturation.scheme == "a model of the plant"
    source = discrete.to_c("loop", (-1.5, 1.5))
    output, effort = Compiled(tmp_path, source).run(([1], [1, 4, 6, 4, 1]), 0.001, 25_000)
    assert "proved stable by the circle criterion" in source
    assert abs(effort).max() == 1.5 and abs(output[-2000:] - 1).max() < 1e-4


def test_saturation_over_a_set():
    gain, sampling = Symbol("k"), Sampling(0.05)
    named = verify({"low": 1 / (s + 1), "high": 2 / (s + 1)}, PI(1, 1), Eq(y(oo), 1), sampling=sampling).discretize()
    assert named.saturation((0, 2)) and named.rounded("float")
    box = verify(gain / (s + 1), PI(1, 1), parameters={gain: tolerance(1, 0.1)}, sampling=sampling).discretize()
    assert "not applied to a range" in str(box.saturation((0, 2)))
    varying = verify(1 / (s + 1), gain, parameters={gain: {1, 2}}, sampling=sampling).discretize()
    with pytest.raises(SpecError, match="varies over the set"):
        varying.to_c("loop")


def test_a_controller_in_z(tmp_path):
    controller = (z - 0.3679) / (0.3679 * z + 0.2642)
    source = verify(1 / (s * (s + 1)), controller, sampling=Sampling(1)).discretize().to_c("loop")
    output, _ = Compiled(tmp_path, source).run(([1], [1, 1, 0]), 1, 20)
    assert abs(output[1:] - 1).max() < 2e-4


def test_a_float_limit_is_rounded_inward(tmp_path):
    code = Compiled(tmp_path, verify(1 / (s + 1), 2).discretize(0.01).to_c("loop", (-0.1, 0.1), dtype="float"))
    assert 0.1 - 1e-8 < code.step(1, 0) <= 0.1 and -0.1 <= code.step(-1, 0) < -0.1 + 1e-8


def test_the_output_at_rest_is_within_the_limits(tmp_path):
    code = Compiled(tmp_path, verify(1 / (s + 1), 2).discretize(0.01).to_c("loop", (0.7, 1), dtype="float"))
    assert 0.7 <= code.step(math.nan, 0) < 0.7 + 1e-7


def test_the_coefficients_do_not_depend_on_how_numpy_prints():
    discrete = verify(1 / (s + 1), PI(Rational(1, 3), 1)).discretize(0.01)
    source = discrete.to_c("loop", dtype="float")
    with np.printoptions(legacy="1.13"):
        assert discrete.to_c("loop", dtype="float") == source


def test_an_integrator_that_a_cascade_hides_is_not_proved_away():
    lag, washed_out = 1 / (s + 1), cascade(PI(0.25, 0.25), s / (s + 4))
    discrete = verify(Matrix([lag**2, lag]), washed_out, sampling=Sampling(0.125)).discretize()
    for call in (discrete.rounded, lambda: discrete.saturation((-1, 1))):
        with pytest.raises(SpecError, match="for an unstable loop"):
            call()


def test_a_slow_mode_that_a_cascade_hides_is_not_proved_away():
    blocks = cascade(1 / (z - 0.875), (z - 0.875) / z)
    bounds = [tdsl.decay_rate() >= 0.2, y[0](t) <= 1]
    discrete = verify(Matrix([0.125 / z, 0.125 / z]), blocks, bounds, sampling=Sampling(1)).discretize()
    assert [check.verdict for check in discrete.checks] == ["missed", "met"]
    assert [check.verdict for check in discrete.rounded().checks] == ["undecided", "proved"]


def test_a_delay_line_has_a_limit():
    with pytest.raises(tdsl.LimitExceeded, match="a delay line of 20000 samples"):
        verify(TANK * exp(-10 * s), SMITH, sampling=Sampling(0.0005)).discretize().to_c("loop")


def test_bad_types_and_limits():
    discrete = verify(1 / (s + 1), 2).discretize(0.01)
    with pytest.raises(SpecError, match='give "double" or "float"'):
        discrete.to_c("loop", dtype="half")
    with pytest.raises(SpecError, match="a list of 1, with one or None for each actuator"):
        discrete.to_c("loop", [(0, 1), (0, 1)])
    with pytest.raises(SpecError, match="nothing saturates"):
        discrete.saturation(None)


def test_a_mode_that_two_blocks_cancel_is_not_left_out_of_the_codes_decay_rate():
    slow, speed = z - Rational(63, 64), 1 / (0.1 * s + 1)
    blocks = cascade(Rational(1, 64) / slow, slow / (z - Rational(1, 2)))
    bounds = [tdsl.decay_rate() >= 1.5, peak(y[0]) <= 1]
    report = verify(Matrix([speed / (s + 2), speed]), blocks, bounds, sampling=Sampling(Rational(1, 64)))
    assert [check.verdict for check in report.checks] == ["violated", "proved"]  # the cancelled mode's rate is 1.008
    assert [check.verdict for check in report.discretize().rounded().checks] == ["undecided", "proved"]
