"""The prover against independent computations, on seeded random loops."""

import random
import runpy
from pathlib import Path

import mpmath
import numpy as np
import pytest
import sympy
from flint import arb, fmpq
from scipy import integrate, linalg, optimize, signal
from sympy import Abs, Integral, Piecewise, Rational, oo

from tdsl import PS, during, e, h2, hinf, mode_energy, overshoot, peak, response, s, settling_time, t, verify, y
from tdsl.algebra.numbers import precision
from tdsl.algebra.polynomials import Poly
from tdsl.proof.rational.realroots import is_nonnegative, positive_roots
from tdsl.proof.rational.roots import Factor

LONG_RUN = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "soundness.py"))


def open_loop(system, constraints=()):
    """The report on a loop in which y = system · r, and PS = system."""
    return verify(system, 0, constraints, reference_path=1)


def random_system(seed):
    """A stable, strictly proper system: in SymPy, and as the state space (A, b, c)."""
    rng = random.Random(seed)
    den = LONG_RUN["random_poles"](rng, rng.randint(2, 6), -0.3, 0.6) + Rational(1, 1000)
    num = LONG_RUN["random_zeros"](rng, rng.randint(0, 1)) * den.eval(0)
    a, b, c, _ = signal.tf2ss(*([float(x) for x in side.all_coeffs()] for side in (num, den)))
    return num.as_expr() / den.as_expr(), a, b[:, 0], c[0]


def greatest(function, grid):
    values = [function(x) for x in grid]
    k = int(np.argmax(values))
    around = (grid[max(k - 1, 0)], grid[min(k + 1, len(grid) - 1)])
    return max(
        values[k], -optimize.minimize_scalar(lambda x: -function(x), bounds=around, options={"xatol": 1e-10}).fun
    )


def test_bounds_a_hair_from_the_true_peak(capsys):
    assert LONG_RUN["main"](60) == {"right": 60}
    assert "60 loops: 60 right, 0 undecided, 0 wrong" in capsys.readouterr().out


@pytest.mark.parametrize("seed", [1792, 4627])
def test_random_loops_with_an_exactly_double_pole(seed):
    assert LONG_RUN["trial"](seed)[2] == ("violated", "proved")


@pytest.mark.parametrize("seed", range(8))
def test_a_pulse_within_a_window(seed):
    system, a, b, c = random_system(seed)
    rest = np.linalg.solve(a, b)

    def step(time):
        return c @ (linalg.expm(a * time) @ rest - rest) if time > 0 else 0.0

    def pulse(time):
        return step(time - 0.5) - step(time - 2)

    run = response(r=Piecewise((0, t < 0.5), (1, t < 2), (0, True)))
    top = greatest(lambda time: abs(pulse(time)), np.linspace(1, 9, 401))
    report = open_loop(system, [during(1, 9, Abs(run.y(t)) <= top * (1 + margin)) for margin in (-1e-8, 1e-8)])
    assert [check.verdict for check in report.checks] == ["violated", "proved"]
    assert report[run.y(3)] == pytest.approx(pulse(3), abs=1e-11)
    area = integrate.quad(lambda time: pulse(time) ** 2, 1, 4, points=[2], epsabs=1e-12)[0]
    assert report[Integral(run.y(t) ** 2, (t, 1, 4))] == pytest.approx(area, rel=1e-8)


@pytest.mark.parametrize("seed", range(8, 16))
def test_norms(seed):
    system, a, b, c = random_system(seed)
    report = open_loop(system)
    gain = greatest(lambda w: abs(c @ np.linalg.solve(1j * w * np.eye(len(a)) - a, b)), np.linspace(0, 8, 801))
    assert report[hinf(PS(s))] == pytest.approx(gain, rel=1e-9)
    gramian = linalg.solve_continuous_lyapunov(a.T, -np.outer(c, c))
    assert report[h2(PS(s))] == pytest.approx(np.sqrt(b @ gramian @ b), rel=1e-9)
    later = linalg.expm(a) @ np.linalg.solve(a, b)
    assert report[Integral(e(t) ** 2, (t, 1, oo))] == pytest.approx(later @ gramian @ later, rel=1e-8)


def test_the_integral_of_an_undamped_signal():
    run = response(r=t * sympy.sin(3 * t))
    exact = mpmath.quad(lambda x: (x * mpmath.sin(3 * x) + 1) ** 2, [1, 2, 3])
    assert open_loop(1)[Integral((run.y(t) + 1) ** 2, (t, 1, 3))] == pytest.approx(float(exact), rel=1e-13)


@pytest.mark.parametrize("pole", [-1 + 2 * sympy.I, sympy.Integer(-3), sympy.Integer(-7)])
def test_mode_energy_at_repeated_and_absent_poles(pole):
    system = (s + 4) / ((s**2 + 2 * s + 5) ** 3 * (s + 3) ** 2)
    function = sympy.lambdify(s, system / s, "numpy")
    circle = 0.5 * np.exp(2j * np.pi * np.arange(128) / 128)
    residue = np.mean(function(complex(pole) + circle) * circle)
    assert open_loop(system)[mode_energy(y, pole)] == pytest.approx(abs(residue) ** 2, rel=1e-10, abs=1e-30)


@pytest.mark.parametrize("speed", [Rational(1, 10**6), 10**6])
@pytest.mark.parametrize("gain", [Rational(-1, 10**9), 10**9])
def test_units_do_not_matter(speed, gain):
    system = (s**2 + 5 * s + 5) / (s**4 + Rational(165, 100) * s**3 + 5 * s**2 + Rational(13, 2) * s + 2)
    report = open_loop(gain * system.subs(s, s / speed))
    assert report[overshoot(y)] == pytest.approx(7.5129892, abs=5e-8)
    assert report[settling_time(y) * speed] == pytest.approx(27.980086, abs=5e-7)
    assert report[peak(y) / abs(gain)] == pytest.approx(2.5 * 1.075129892, abs=2e-9)


def test_twelve_poles_that_differ_in_the_fifth_digit():
    """Their residues are near 1e55, and the response is that of the twelvefold pole."""
    report = verify(1 / (s + 1) ** 12, Rational(1, 10**60), [y(t) >= 0])
    assert report
    settled = mpmath.findroot(lambda x: mpmath.gammainc(12, x, regularized=True) - 0.02, 20)
    assert report[settling_time(y)] == pytest.approx(float(settled), rel=1e-12)


def test_ten_thousand_oscillations():
    damping = 5e-5
    report = open_loop(1 / (s**2 + 2 * damping * s + 1), [y(t) >= 0, y(t) <= 2])
    assert report
    assert 0 < np.log(50) / damping - report[settling_time(y)] < np.pi


@pytest.mark.parametrize(
    "coefficients",
    [[1, 0, 3, 0, 1], [5, 4, 6, 4, 1], [-2, 0, 0, 1], [1, 10**12, 10**6, 1], [fmpq(1, 10**30) + 1, 3, 3, 1]],
)
def test_root_balls_hold_the_roots(coefficients):
    poly = Poly(coefficients)
    with precision(200):
        roots = Factor(poly).roots(100)
        for exact, _ in poly.complex_roots():
            holders = [root for root in roots if root.value.overlaps(exact) or root.value.overlaps(exact.conjugate())]
            assert [root.is_real for root in holders] == [exact.imag == 0]
            assert arb(holders[0].rate).overlaps(exact.real)


@pytest.mark.parametrize("seed", range(10))
def test_real_roots_and_signs_of_polynomials(seed):
    rng = random.Random(seed)
    roots = sorted({fmpq(rng.randint(1, 9), 4) * fmpq(2) ** rng.randint(-20, 20) for _ in range(5)})
    product = Poly([3, 1, 1]) * Poly([1, 1])
    for root in roots:
        product *= Poly([-root, 1])
    with precision(128):
        found = positive_roots(product * Poly([-roots[0], 1]))
        assert [float(x) for x in found] == pytest.approx([float(root) for root in roots], rel=1e-15)
    assert is_nonnegative(product**2, fmpq(0), None)
    assert not is_nonnegative(product**2 - fmpq(1, 10**200), fmpq(0), None)
    assert is_nonnegative(product, roots[-1], None)
    assert is_nonnegative(-product, roots[-2], roots[-1])
    assert not is_nonnegative(-product, roots[-2], roots[-1] + fmpq(1, 10**40))
