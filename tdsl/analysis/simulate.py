"""Responses as floats, from their closed form, so that no step size limits their accuracy."""

import math
from collections.abc import Mapping

import numpy as np
from flint import arb, fmpq
from numpy.typing import ArrayLike, NDArray

from tdsl.algebra.errors import Undecided
from tdsl.algebra.numbers import precision, to_float
from tdsl.analysis.closed_form import resolved
from tdsl.language.spec import Signal
from tdsl.proof.balls import Exhausted, approximate
from tdsl.proof.prover import NO_VALUES
from tdsl.proof.rational.roots import ORIGIN, Spectrum
from tdsl.proof.rational.scope import RationalScope
from tdsl.proof.rational.wave import Wave
from tdsl.system.rational import RationalLoop

FLOAT_CANCELLATION = 1e4
"""Floats sum the modes while these are at most so many times larger than their sum. Past that, balls do."""


def sample(
    loop: RationalLoop, signal: Signal, times: ArrayLike, values: Mapping[str, fmpq] = NO_VALUES
) -> NDArray[np.float64]:
    """The signal at each time: 0 before t = 0, the limit from the right at a jump, and without its impulses."""
    clock = np.asarray(times, dtype=float)
    samples = np.zeros(clock.shape)
    response, bits = resolved(RationalScope(loop, values), signal)
    with precision(bits):
        for wave in response:
            start = to_float(wave.start)
            inside = (clock >= start) & (clock < (math.inf if wave.stop is None else to_float(wave.stop)))
            if inside.any():
                samples[inside] = _sample(wave, clock[inside] - start)
    return samples


def time_scales(loop: RationalLoop) -> tuple[float, float]:
    """The shortest 1/|p| and the longest 1/|Re p| (1/|p| on the axis) among the closed-loop poles; 1 without any."""
    factors = [] if loop.z.is_zero() else Spectrum().factor(loop.z)
    try:
        roots = [root for factor, _ in factors for root in factor.roots(64) if root is not ORIGIN]
    except Exhausted as error:
        raise Undecided(f"The closed-loop poles could not be found: {error}.") from None
    speeds = [abs(complex(root.value)) for root in roots]
    rates = [abs(approximate(root.rate)) or speed for root, speed in zip(roots, speeds)]
    return 1 / max(speeds, default=1.0), 1 / min(rates, default=1.0)


def _sample(wave: Wave, times: NDArray[np.float64]) -> NDArray[np.float64]:
    total, size = np.zeros(times.shape), np.zeros(times.shape)
    with np.errstate(over="ignore", invalid="ignore"):
        for mode in wave.all_modes():
            coefficients = np.array([complex(c) for c in reversed(mode.coefficients)])
            growth = np.exp(complex(mode.root.value) * times)
            total += (np.polyval(coefficients, times) * growth).real
            size += np.polyval(abs(coefficients), times) * abs(growth)
    if np.isfinite(size).all() and size.max() <= FLOAT_CANCELLATION * abs(total).max():
        return total
    return np.array([float(sum(mode.at(arb(float(time))) for mode in wave.all_modes())) for time in times])
