"""Responses of a rational loop from their closed form, which is exact to a float's last digits."""

import math

import numpy as np
from flint import arb

from tdsl.algebra.numbers import precision, to_float
from tdsl.algebra.polynomials import Poly
from tdsl.analysis.closed_form import resolved
from tdsl.language.spec import Signal
from tdsl.numeric.arrays import Reals
from tdsl.proof.rational.scope import RationalScope
from tdsl.proof.rational.waveform import Waveform
from tdsl.system.rational import RationalLoop

FLOAT_CANCELLATION = 1e4
"""Floats sum the modes while these are at most so many times larger than their sum. Past that, balls do."""


def sum_of_modes(scope: RationalScope, signal: Signal, times: Reals) -> Reals:
    """The signal at each time: 0 before t = 0, the limit from the right at a jump, and without its impulses."""
    samples = np.zeros(times.shape)
    response, bits = resolved(scope, signal)
    with precision(bits):
        for wave in response:
            start = to_float(wave.start)
            inside = (times >= start) & (times < (math.inf if wave.stop is None else to_float(wave.stop)))
            if inside.any():
                samples[inside] = _sample(wave, times[inside] - start)
    return samples


def known_function(signal: Signal, times: Reals) -> Reals:
    """The same for a signal that has no factors, and does not depend on any loop."""
    return sum_of_modes(RationalScope(RationalLoop(Poly([1]), Poly(), Poly([1]), Poly(), Poly()), {}), signal, times)


def _sample(wave: Waveform, times: Reals) -> Reals:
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
