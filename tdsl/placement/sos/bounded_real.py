"""An H∞ bound as one matrix inequality, for a program that is solved by hand. `solve` adds frequencies instead.

By the bounded real lemma, |c (jω - A)⁻¹ b + d| <= h at every ω exactly when some symmetric P makes

    [[AᵀP + PA, Pb, cᵀ], [bᵀP, -h, d], [c, d, -h]]

negative semidefinite. The poles fix A and b, while c, d and h are affine in x.
"""

import math
from dataclasses import dataclass

import numpy as np

from tdsl.analysis.realisation import poles_of
from tdsl.placement.family.gains import GainBound
from tdsl.placement.family.modal import Array


@dataclass(frozen=True)
class Inequality:
    """X + Xᵀ <= 0, for X = left · P · right + the square matrix whose columns, stacked, are `entries` · (1, x)."""

    left: Array
    right: Array
    entries: Array


def inequality(gain: GainBound) -> Inequality:
    transfer = gain.transfer
    poles = [complex(float(re), float(im)) / transfer.pace for re, im in poles_of(transfer.den)]
    a, b = _orthonormal(poles or [-1 + 0j])
    order, frequencies = len(a), np.append(transfer.grid[:-1], [abs(pole) * transfer.pace for pole in poles])
    # The transfer function is a combination of the states and the input, so a fit finds c and d.
    states = np.linalg.solve(1j * frequencies[:, None, None] / transfer.pace * np.eye(order) - a, b[None, :, None])
    functions, values = np.column_stack([states[..., 0], np.ones(len(states))]), transfer.at(frequencies) / gain.unit
    outputs = np.linalg.lstsq(np.vstack([functions.real, functions.imag]), np.vstack([values.real, values.imag]))[0]
    entries = np.zeros((order + 2, order + 2, len(gain.head)))
    entries[-1, :-1, : outputs.shape[1]] = outputs
    entries[-2, -2] = entries[-1, -1] = -gain.head / 2
    right = np.column_stack([a, b, np.zeros(order)])
    return Inequality(np.eye(order + 2, order), right, entries.reshape(-1, len(gain.head)))


def _orthonormal(poles: list[complex]) -> tuple[Array, Array]:
    """A chain of all-pass sections: A + Aᵀ + bbᵀ = 0, so its states are orthonormal even where poles repeat."""
    inputs, turns = [], []
    for pole in poles:
        inputs += [2 * math.sqrt(-pole.real), 0.0] if pole.imag else [math.sqrt(-2 * pole.real)]
        turns += [abs(pole), 0.0] if pole.imag else [0.0]
    b, turn = np.array(inputs), np.diag(turns[:-1], 1)
    return turn - turn.T - np.tril(np.outer(b, b), -1) - np.diag(b**2) / 2, b
