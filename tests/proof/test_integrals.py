"""Areas and weighted energies, against quadrature of SciPy's partial fractions."""

import math

import numpy as np
import pytest
from scipy import integrate, optimize, signal
from sympy import Abs, DiracDelta, Heaviside, Integral, exp, lambdify, oo, prod, sin

from tdsl import PS, bounded, e, h2, iae, ise, itae, peak, response, s, t, total_variation, u, verify, y

LAG, PI = 1 / (s + 1), (3 * s + 20) / s


def quadrature(num, den, weight, power, start=0.0, stop=None):
    residues, poles, _ = signal.residue(num, den, tol=1e-9)

    def value(time):
        return (np.exp(np.multiply.outer(time, poles)) @ residues).real

    stop = stop or 60 / min(-poles.real)
    grid = start + (stop - start) * np.linspace(0, 1, 20_001) ** 3
    values = value(grid)
    zeros = [optimize.brentq(value, grid[k], grid[k + 1]) for k in np.flatnonzero(values[:-1] * values[1:] < 0)]
    cuts = sorted([*grid[::500], *zeros])
    return sum(
        integrate.fixed_quad(lambda x: weight(x) * abs(value(x)) ** power, a, b, n=60)[0]
        for a, b in zip(cuts, cuts[1:])
    )


@pytest.mark.parametrize("seed", range(25))
def test_random_loops(seed):
    rng = np.random.default_rng(seed)
    while True:
        den = np.poly(-rng.uniform(0.2, 4, rng.integers(1, 5))).round(2)
        num, gains = rng.uniform(-1, 2, rng.integers(1, len(den))).round(2), rng.uniform(0.1, 3, 2).round(2)
        closed = np.polyadd(np.polymul(den, [1, 0]), np.polymul(num, gains))
        if np.roots(closed).real.max() < -0.03:
            break
    report = verify((list(num), list(den)), (list(gains), [1, 0]))
    truths = {
        iae(e): quadrature(den, closed, np.ones_like, 1),
        itae(e): quadrature(den, closed, lambda x: x, 1),
        Integral(exp(-t) * Abs(e(t)), (t, 0.5, 4)): quadrature(den, closed, lambda x: np.exp(-x), 1, 0.5, 4),
        Integral(t**2 * e(t) ** 2, (t, 0, oo)): quadrature(den, closed, np.square, 2),
        total_variation(y): quadrature(np.polymul(num, gains), closed, np.ones_like, 1),
    }
    for quantity, truth in truths.items():
        assert report[quantity] == pytest.approx(truth, rel=1e-7), quantity


@pytest.mark.parametrize(
    ("quantity", "truth"),
    [(iae(e), 0.318247450), (itae(e), 0.157851229), (peak(response(d=bounded(2)).y), 0.649141677), (ise(e), 21 / 160)],
)
def test_bounds_either_side_of_the_truth(quantity, truth):
    report = verify(LAG, PI, [quantity <= truth * (1 + 1e-7), quantity <= truth * (1 - 1e-7)])
    assert [check.verdict for check in report.checks] == ["proved", "violated"]


def test_jumps_count_in_the_total_variation():
    # u = 1 + exp(-2t) jumps to 2 and falls to 1, and y rises steadily.
    controller = (2 * s + 2) / s
    assert verify(LAG, controller, [total_variation(u) <= 3, total_variation(u) >= 3, total_variation(y) <= 1])
    pulse = response(r=1 - Heaviside(t - 1))
    assert verify(LAG, controller)[total_variation(pulse.r)] == 2
    assert verify(LAG, controller)[total_variation(response(r=DiracDelta(t)).r)] == math.inf


def test_an_integral_that_diverges():
    report = verify(LAG, PI)
    assert report[iae(y)] == report[iae(response(d=sin(t)).y)] == math.inf
    assert report[Integral(exp(2 * t) * Abs(e(t)), (t, 0, oo))] == math.inf
    assert report[Integral(exp(-t) * Abs(y(t)), (t, 0, oo))] == pytest.approx(23 / 25)


def test_a_wide_enclosure_is_not_taken_for_zero():
    plant = 1 / prod(s + 1 + Abs(k) / 1000 for k in range(17))
    assert verify(plant, 0)[h2(PS(s))] == pytest.approx(0.231981, rel=1e-5)


@pytest.mark.parametrize("weight", [t, t**2 + 1, exp(-t / 30), t * (2 + sin(t))])
def test_the_weighted_lobes_of_a_lightly_damped_loop(weight):
    report = verify(LAG, (40 - 0.9 * s) / s)
    truth = quadrature([1, 1], [1, 0.1, 40], lambdify(t, weight, "numpy"), 1, stop=700)
    assert report[Integral(weight * Abs(e(t)), (t, 0, oo))] == pytest.approx(truth, rel=1e-9)


def test_ten_thousand_lobes_are_not_visited_one_by_one():
    # Over many lobes, |sin| may be taken for its mean, 2/π. The envelope is exp(-t/20)·|1 + p|/Im p.
    mean = 2 / math.pi * 20**2 * math.sqrt(1 + 0.95**2 / 1999.9975)
    report = verify(LAG, (2000 - 0.9 * s) / s, [itae(e) <= mean * 1.00001, itae(e) >= mean * 0.99999], time_limit=3)
    assert report.verdict == "proved"
