"""The proved errors hold. At a low precision they are large enough for a simulation in floats to test them."""

import numpy as np
import pytest
from evidence.dead_time_oracle import Path, simulate
from flint import arb, fmpq

from tdsl.algebra.delayed import Quasi
from tdsl.algebra.numbers import decimal, precision
from tdsl.algebra.polynomials import Poly, S
from tdsl.algebra.rational import Rat
from tdsl.algebra.response import Excitation
from tdsl.language.spec import Term
from tdsl.proof.balls import Budget
from tdsl.proof.delayed.scope import DelayedScope
from tdsl.proof.rational.trace import ModalTrace
from tdsl.system.rational import RationalLoop

STEP, COUNT = fmpq(1, 4), 240
INPUTS = [(Rat(1, S), np.ones_like), (Rat(2, S**2 + 4), lambda t: np.sin(2 * t)), (Rat(1, S**2), lambda t: t)]


def floats(poly):
    return [float(c) for c in reversed(poly.coeffs())]


def random_equation(rng):
    """(num, first, echoes) for y = (num·input - Σ echo·y(t - lag))/first. Some are neutral, and some unstable."""
    first = Poly([1])
    for _ in range(order := int(rng.integers(1, 4))):
        first *= S + decimal(10 ** rng.uniform(-1, 0.7), 2)

    def scattered(size, count):
        return Poly([decimal(size * rng.uniform(-1, 1.5), 2) * first[k] for k in range(count)])

    lags = rng.choice(np.arange(1, 12), rng.integers(1, 4), replace=False)
    echoes = [(int(lag), scattered(0.7 / len(lags), order + int(rng.random() < 0.4))) for lag in lags]
    return scattered(1, order + 1), first, echoes


def worst_ratios(seed, bits=48):
    """The greatest true error over the proved one, in the cells and in the tails."""
    rng = np.random.default_rng(seed)
    (num, first, echoes), (transform, function) = random_equation(rng), INPUTS[seed % len(INPUTS)]
    paths = [Path(0, 0, floats(-poly), floats(first), lag) for lag, poly in echoes]
    (truth,) = simulate([*paths, Path(0, function, floats(num), floats(first), 0)], float(STEP), COUNT)
    echo = Quasi.collect([(fmpq(0), first), *((lag * STEP, poly) for lag, poly in echoes)])
    scope = DelayedScope(RationalLoop(Poly([1]), Poly(), Poly([1]), Poly(), Poly()), {})
    times = [fmpq(int(k), 1009) for k in rng.integers(1, 1009 * int(STEP * COUNT), 60)]
    ratios = {"cells": 0.0, "tails": 0.0}

    def note(kind, time, value, error):
        exact = trace.sign * truth.at(float(time))
        miss = abs(exact - float(value)) - float(arb(value).rad())
        ratios[kind] = max(ratios[kind], miss / (float(error) + 1e-10 * (1 + abs(exact))))

    with precision(bits):
        trace = scope.trace((Term(None, Rat(num), Excitation(transform), echo=echo),))
        for cover in trace.source.covers(Budget(30_000)):
            for time in [*times, cover.tail.start + fmpq(1, 1009)]:
                if cover.tail.start <= time < STEP * COUNT:
                    error = cover.error * arb(cover.rate * (cover.tail.start - time)).exp()
                    note("tails", time, ModalTrace([cover.tail]).at(time), error)
        for cell in cover.cells:
            for x in (arb(-0.999), arb(0.3), arb(0.999)):
                if cell.time_at(x) < STEP * COUNT:
                    note("cells", cell.time_at(x), cell.poly(x), cell.error)
    return ratios


@pytest.mark.parametrize("seed", range(12))
def test_the_truth_is_within_the_proved_error(seed):
    assert max(worst_ratios(seed).values()) <= 1


def test_those_errors_are_not_so_loose_that_this_says_nothing():
    assert min(worst_ratios(0).values()) > 1e-3
