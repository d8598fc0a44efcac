"""A basis for the controller's free parameters in which the constrained responses are orthonormal.

Monomials lose about a digit for each pole, so this is a Cholesky factorisation in extended precision. Its result is
then taken as exact.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from flint import arb, arb_mat, fmpq, fmpq_mat

from tdsl.algebra.errors import LimitExceeded
from tdsl.algebra.numbers import ZERO, dyadic, midpoint, precision
from tdsl.numeric.arrays import Complexes
from tdsl.placement.family.residues import TOO_ALIKE, Expansion

_DOUBLINGS = 6


@dataclass(frozen=True)
class ResponseWindow:
    """A response between two values of τ, and its typical size."""

    expansion: Expansion
    start: fmpq
    stop: fmpq | None
    unit: float

    def gram(self, bits: int) -> arb_mat:
        """Its energy in a typical time, in units, as a form on (1, free variables). Lasting modes are faded out."""
        poles = np.array([mode.pole for mode in self.expansion.modes])
        slowest = poles.real.max()
        fading = dyadic(slowest + 1 / _lifetime(poles, self.expansion.pace)) if slowest >= 0 else ZERO
        energy = self.expansion.energy(self.start, self.stop, bits, fading=fading)
        return energy * (self.expansion.pace / arb(self.unit) ** 2)

    def size(self, point: fmpq_mat) -> float:
        """Its root mean square at a column (1, free variables), in units."""
        for bits in (self.expansion.bits << k for k in range(_DOUBLINGS)):
            with precision(bits):
                column = arb_mat(point)
                square = (column.transpose() * self.gram(bits) * column)[0, 0]
                if square.rad() < 1e-3 * abs(square.mid()) + 1e-20:
                    return float(abs(square.mid()).sqrt())
        raise LimitExceeded(TOO_ALIKE)


def _lifetime(poles: Complexes, pace: float) -> float:
    """How long the decaying poles together can hold a signal back: the longest group delay of their all-pass."""
    stable = poles[poles.real < 0]
    both = np.append(stable, stable[stable.imag > 0].conj())
    delays = (-2 * both.real / np.abs(1j * stable.imag[:, None] - both) ** 2).sum(axis=1)
    return float(delays.max(initial=2 / pace))


def orthonormalise(probes: Sequence[ResponseWindow], basis: fmpq_mat, controls: int, centre: bool = True) -> fmpq_mat:
    """The basis with its first `controls` variables replaced, triangularly, and centred where the probes are least."""
    if controls == 0:
        return basis
    bits, free = max(probe.expansion.bits for probe in probes), slice(1, controls + 1)
    for _ in range(_DOUBLINGS):
        with precision(bits):
            first, *others = (probe.gram(bits) for probe in probes)
            gram = sum(others, first).tolist()
            square, cross = _block(gram, free, free), _block(gram, free, slice(1))
            factor = _inverse_factor(square.mid())
            offset = (factor * (factor.transpose() * cross) * -1).mid()
            # The radii say whether the Gram matrix was known well enough for this factor to orthonormalise it.
            check = factor.transpose() * (square * (factor * arb_mat(controls, 1, [1] * controls) + offset) + cross)
            if all(abs(entry - 1) < 1e-6 for entry in check.entries()):
                break
        bits *= 2
    else:
        raise LimitExceeded(TOO_ALIKE)
    result = basis.tolist()
    for row, entries, constant in zip(result[1:], factor.tolist(), offset.entries()):
        row[free] = map(midpoint, entries)
        row[0] = midpoint(constant) if centre else row[0]
    return fmpq_mat(result)


def _block(rows: list[list[arb]], down: slice, across: slice) -> arb_mat:
    return arb_mat([row[across] for row in rows[down]])


def _inverse_factor(gram: arb_mat) -> arb_mat:
    """The upper triangular T with T' · gram · T = I, by blocks, on midpoints."""
    size = gram.nrows()
    if size == 1:
        return arb_mat([[abs(gram[0, 0]).rsqrt().mid()]])
    rows, head, rest = gram.tolist(), slice(size // 2), slice(size // 2, size)
    first = _inverse_factor(_block(rows, head, head))
    cross = (first.transpose() * _block(rows, head, rest)).mid()
    second = _inverse_factor((_block(rows, rest, rest) - cross.transpose() * cross).mid())
    corner = (first * cross * second * -1).mid()
    top = [left + right for left, right in zip(first.tolist(), corner.tolist())]
    return arb_mat(top + [[0] * (size // 2) + row for row in second.tolist()])
