"""H∞ bounds: a transfer function that is affine in x, at any frequency."""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate
from operator import mul

import numpy as np
from flint import acb, acb_mat, acb_poly, arb_mat, fmpq, fmpq_mat
from sympy import Basic

from tdsl.algebra.numbers import dyadic, log2_size, precision, to_float
from tdsl.algebra.polynomials import Poly
from tdsl.numeric import grids
from tdsl.numeric.arrays import Complexes, Reals
from tdsl.placement.family.bounds import AffineForm, Cone
from tdsl.placement.family.demands import Band
from tdsl.placement.family.residues import product


@dataclass(frozen=True, eq=False)
class AffineTransfer:
    """Σ exp(-delay·s) · (numerator · (1, x))/den on a band. For each delay, `numerator` has a row for each power of s.

    At the infinite frequency each delay counts as none, since high frequencies come as near to that as one likes.
    """

    numerator: fmpq_mat
    den: Poly
    delays: tuple[fmpq, ...]
    band: Band
    poles: Complexes
    pace: float
    _precise: dict[float, Complexes] = field(default_factory=dict, init=False)

    @property
    def terms(self) -> int:
        return int(self.numerator.nrows()) // len(self.delays)

    @cached_property
    def _scaled(self) -> tuple[Reals, Reals, float]:
        """The coefficients in s/pace, for a pace that is a power of two."""
        pace = fmpq(2) ** log2_size(dyadic(self.pace))
        den = self.den(Poly([0, pace]))
        size, rows = max(map(abs, den.coeffs())), enumerate(self.numerator.tolist())
        num = [[float(x * scale) for x in row] for k, row in rows for scale in [pace ** (k % self.terms) / size]]
        return np.array(num), np.array([float(den[k] / size) for k in range(self.terms)]), float(pace)

    def at(self, frequencies: Reals) -> Complexes:
        """A row on (1, x) for each frequency, which may be 0 or infinite."""
        num, den, pace = self._scaled
        ratio, orders, finite = frequencies[:, None] / pace, np.arange(len(den)), np.isfinite(frequencies)
        sizes = np.where(ratio > 1, np.maximum(ratio, 1) ** -orders[::-1], np.minimum(ratio, 1) ** orders)
        powers = sizes * 1j ** (orders % 4)
        below, turns = powers @ den, np.where(finite, frequencies, 0)[:, None]
        with np.errstate(all="ignore"):
            rows = np.hstack([powers * np.exp(-1j * float(x) * turns) for x in self.delays]) @ num / below[:, None]
            lost = finite & ~(sizes @ np.abs(den) < 1e5 * np.abs(below))
        new = [w for w in frequencies[lost].tolist() if w not in self._precise]
        for some in (new[k : k + 32] for k in range(0, len(new), 32)):
            balls = self.balls(list(map(dyadic, some)), 128 + 6 * len(den))
            self._precise.update(zip(some, np.array(list(map(complex, balls.entries()))).reshape(len(some), -1)))
        rows[lost] = np.reshape([self._precise[w] for w in frequencies[lost].tolist()], (-1, num.shape[1]))
        return np.asarray(rows)

    def balls(self, frequencies: list[fmpq | None], bits: int) -> acb_mat:
        """Enclosures of `at`; None is the infinite frequency."""
        with precision(bits):
            den, rows = acb_poly(self.den), []
            for frequency in frequencies:
                point, row = acb(0, frequency or 0), [acb(0)] * (self.terms - 1) + [acb(1)]
                if frequency is not None:
                    row = list(accumulate([point] * (self.terms - 1), mul, initial=1 / den(point)))
                rows.append([x * turn for delay in self.delays for turn in [(point * -delay).exp()] for x in row])
            matrix, numerator = acb_mat(rows), arb_mat(self.numerator)
            return acb_mat(product(matrix.real, numerator)) + acb_mat(product(matrix.imag, numerator)) * acb(0, 1)

    @cached_property
    def grid(self) -> Reals:
        """Ascending frequencies from one end of the band to the other, close enough to show every peak."""
        first, last = to_float(self.band[0]), np.inf if self.band[1] is None else to_float(self.band[1])
        sizes = np.concatenate([np.abs(self.poles), [self.pace, first, last]])
        sizes = sizes[(sizes > 0) & (sizes < np.inf)]
        low, high = max(sizes.min() / 100, first), min(sizes.max() * 100, last)
        near = grids.resonances(self.poles[self.poles.imag > -2 * self.poles.real], 41, reach=4)
        spread = low * grids.geometric(1, high / low, min(0.1, np.log2(high / low) / 15)) if low < high else ()
        lag = float(self.delays[-1] - self.delays[0])  # twelve points in each turn that the delays make
        turns = first + np.arange(1, 1200) * 0.5 / lag if lag else ()
        inner = np.concatenate([spread, near, turns])
        grid = np.unique(np.append(inner[(first * (1 + 1e-9) < inner) & (inner < last * (1 - 1e-9))], [first, last]))
        return grid[(grid > 0) | bool(self.den[0])]

    @cached_property
    def on_grid(self) -> Complexes:
        return self.at(self.grid)


@dataclass(frozen=True, eq=False)
class GainBound:
    """|transfer(jω)|/unit <= head · (1, x) on its band. `head` may reach variables past the model's."""

    source: Basic | None
    transfer: AffineTransfer
    unit: float
    head: Reals
    limit: AffineForm | None = None
    """The bound in the user's units, if it is one of theirs."""

    def cones(self, frequencies: Reals | None = None) -> list[Cone]:
        """The bound at some frequencies; by default, on the transfer function's whole grid."""
        rows = (self.transfer.on_grid if frequencies is None else self.transfer.at(frequencies)) / self.unit
        blocks = np.zeros((len(rows), 3, len(self.head)))
        blocks[:, 0], blocks[:, 1, : rows.shape[1]], blocks[:, 2, : rows.shape[1]] = self.head, rows.real, rows.imag
        return [Cone(self.source, "norm", block) for block in blocks]
