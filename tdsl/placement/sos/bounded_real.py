"""An H∞ bound as one matrix inequality, for a program that is solved by hand. `solve` adds frequencies instead.

By the bounded real lemma, |c (jω - A)⁻¹ b + d| <= h at every ω exactly when some symmetric P makes

    [[AᵀP + PA, Pb, cᵀ], [bᵀP, -h, d], [c, d, -h]]

negative semidefinite. The poles fix A and b, while c, d and h are affine in x. On a band from ω1 to ω2, the
generalised lemma of Iwasaki and Hara takes P Hermitian, and adds a term in a further Hermitian Q >= 0 that is
-(ω - ω1)(ω - ω2) times a square.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tdsl.algebra.numbers import ZERO
from tdsl.analysis.realisation import poles_of
from tdsl.numeric.arrays import Complexes, Reals
from tdsl.placement.family.bounds import Cone
from tdsl.placement.family.gains import GainBound


@dataclass(frozen=True)
class Inequality:
    """X + Xᵀ <= 0, for X = left · P · right + the square matrix whose columns, stacked, are `entries` · (1, x).

    On a band, X has the further term first · Q · second, for the two matrices in `band`.
    """

    left: Reals
    right: Reals
    entries: Reals
    band: tuple[Complexes, Complexes] | None


def as_constraints(gains: Sequence[GainBound]) -> tuple[list[Inequality], list[Cone]]:
    """The lemma needs a stable, proper and rational system. Any other is bounded at each frequency of its fine grid."""
    inequalities, cones = [], []
    for gain in gains:
        transfer = gain.transfer
        plain = len(transfer.delays) == 1 and transfer.terms == transfer.den.length() and len(transfer.grid) > 1
        if plain and (transfer.poles.real < 0).all():
            inequalities.append(_inequality(gain))
        else:
            cones += gain.cones()
    return inequalities, cones


def _inequality(gain: GainBound) -> Inequality:
    (low, high), whole = gain.transfer.band, (ZERO, None)
    transfer = replace(gain.transfer, delays=(ZERO,), band=whole)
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
    left, right = np.eye(order + 2, order), np.column_stack([a, b, np.zeros(order)])
    first, second = (
        right - 1j * float(edge) / transfer.pace * left.T for edge in (low, -low if high is None else high)
    )
    band = None if (low, high) == whole else (first.conj().T * (1 if high is None else -1), second)
    return Inequality(left, right, entries.reshape(-1, len(gain.head)), band)


def _orthonormal(poles: list[complex]) -> tuple[Reals, Reals]:
    """A chain of all-pass sections: A + Aᵀ + bbᵀ = 0, so its states are orthonormal even where poles repeat."""
    inputs, turns = [], []
    for pole in poles:
        inputs += [2 * math.sqrt(-pole.real), 0.0] if pole.imag else [math.sqrt(-2 * pole.real)]
        turns += [abs(pole), 0.0] if pole.imag else [0.0]
    b, turn = np.array(inputs), np.diag(turns[:-1], 1)
    return turn - turn.T - np.tril(np.outer(b, b), -1) - np.diag(b**2) / 2, b
