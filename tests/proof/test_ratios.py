"""Bounds on ratios of polynomials, against their values on a fine grid."""

import numpy as np
import pytest
from flint import arb, arb_poly
from numpy.polynomial import Polynomial

from tdsl.algebra.numbers import precision
from tdsl.proof.balls import INF
from tdsl.proof.frequency.ratios import is_positive, peak_ratio, size_ratios


def halfway(start, stop):
    return (start + stop) / 2


def squared_size(rng, count):
    """|p(x)|², for a p with that many roots, some of them near the real axis."""
    roots = rng.uniform(-2, 2, count) + 1j * 10 ** rng.uniform(-2, 0.5, count)
    poly = arb_poly([1])
    for root in roots:
        poly *= arb_poly([-root.real, 1]) ** 2 + arb(root.imag) ** 2
    return poly, lambda x: abs(Polynomial.fromroots(roots)(x)) ** 2


@pytest.mark.parametrize("seed", range(20))
def test_random_ratios(seed):
    rng = np.random.default_rng(seed)
    with precision(128):
        (top, above), (bottom, below) = (squared_size(rng, rng.integers(1, 6)) for _ in range(2))
        high, place = peak_ratio(top, bottom, arb(-1), arb(1), arb(0), 40, halfway)
        assert abs(place) <= 1 and high < top(place) / bottom(place) * (1 + 2**-39)
        (rough,) = size_ratios([top], bottom, arb(-1), arb(1))
        (tail,) = size_ratios([top], bottom, arb(2), None)
    inside, outside = np.linspace(-1, 1, 20_001), np.geomspace(2, 1e6, 2001)
    assert (above(inside) / below(inside)).max() <= min(float(high), float(rough) ** 2) * (1 + 1e-9)
    assert (above(outside) / below(outside)).max() <= float(tail) ** 2 * (1 + 1e-9)


def test_a_denominator_that_is_not_positive_all_over():
    with precision(128):
        for dip in (0, -1e-20, -0.1):
            bottom = arb_poly([-0.375, 1]) ** 2 + dip
            assert not is_positive(bottom, arb(-1), arb(1))
            assert peak_ratio(arb_poly([1]), bottom, arb(-1), arb(1), arb(0), 40, halfway)[0] == INF
