"""H∞ bounds: a transfer function that is affine in x, at any frequency."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from flint import acb, acb_mat, acb_poly, arb_mat, fmpq, fmpq_mat
from numpy.typing import NDArray
from sympy import Basic

from tdsl.algebra.numbers import dyadic, log2_size, precision
from tdsl.algebra.polynomials import Poly
from tdsl.placement.family.bounds import AffineForm, Cone
from tdsl.placement.family.modal import Array, floats

Complex = NDArray[np.complex128]


@dataclass(frozen=True, eq=False)
class AffineTransfer:
    """(numerator · (1, x))/den, with a row of `numerator` for each power of s up to the degree of den."""

    numerator: fmpq_mat
    den: Poly
    poles: Complex
    pace: float

    @cached_property
    def _scaled(self) -> tuple[Array, Array, float]:
        """The coefficients in s/pace, for a pace that is a power of two."""
        pace = fmpq(2) ** log2_size(dyadic(self.pace))
        den = self.den(Poly([0, pace])).coeffs()
        size = max(map(abs, den))
        weights = fmpq_mat(len(den), len(den))
        for k in range(len(den)):
            weights[k, k] = pace**k / size
        return floats(weights * self.numerator), np.array([float(c / size) for c in den]), float(pace)

    def at(self, frequencies: Array) -> Complex:
        """A row on (1, x) for each frequency, which may be 0 or infinite."""
        num, den, pace = self._scaled
        ratio, orders = frequencies / pace, np.arange(len(den))
        high = ratio > 1
        sizes = np.where(high, 1 / np.maximum(ratio, 1), ratio)[:, None] ** np.where(
            high[:, None], orders[::-1], orders
        )
        powers = sizes * 1j ** (orders % 4)
        below = powers @ den
        with np.errstate(all="ignore"):
            rows = powers @ num / below[:, None]
            kept = sizes @ np.abs(den) < 1e5 * np.abs(below)
        lost = ~kept & np.isfinite(frequencies)
        if lost.any():
            balls = self.balls([dyadic(w) for w in frequencies[lost]], 128 + 6 * len(den))
            rows[lost] = np.array(list(map(complex, balls.entries()))).reshape(-1, num.shape[1])
        return np.asarray(rows)

    def balls(self, frequencies: list[fmpq | None], bits: int) -> acb_mat:
        """Enclosures of `at`; None is the infinite frequency."""
        with precision(bits):
            den, rows = acb_poly(self.den), []
            for frequency in frequencies:
                if frequency is None:
                    rows.append([acb(0)] * self.den.degree() + [acb(1)])
                    continue
                point = acb(0, frequency)
                row = [1 / den(point)]
                for _ in range(self.den.degree()):
                    row.append(row[-1] * point)
                rows.append(row)
            return acb_mat(rows) * acb_mat(arb_mat(self.numerator))

    @cached_property
    def grid(self) -> Array:
        """Ascending frequencies, from 0 to infinity, close enough to show every peak."""
        sizes = np.append(np.abs(self.poles), self.pace)
        low, high = sizes.min() / 100, sizes.max() * 100
        sharp = self.poles[self.poles.imag > -2 * self.poles.real]
        near = sharp.imag[:, None] + sharp.real[:, None] * np.sinh(np.linspace(-4, 4, 41))
        spread = np.geomspace(low, high, int(32 * np.log10(high / low)))
        return np.unique(np.concatenate([[0, np.inf], spread, near[near > 0]]))

    @cached_property
    def on_grid(self) -> Complex:
        return self.at(self.grid)


@dataclass(frozen=True, eq=False)
class GainBound:
    """|transfer(jω)|/unit <= head · (1, x) at every frequency. `head` may reach variables past the ConvexModel's."""

    source: Basic | None
    transfer: AffineTransfer
    unit: float
    head: Array
    limit: AffineForm | None = None
    """The bound in the user's units, if it is one of theirs."""

    def cones(self, frequencies: Array | None = None) -> list[Cone]:
        """The bound at some frequencies; by default, on the transfer function's whole grid."""
        rows = (self.transfer.on_grid if frequencies is None else self.transfer.at(frequencies)) / self.unit
        blocks = np.zeros((len(rows), 3, len(self.head)))
        blocks[:, 0], blocks[:, 1, : rows.shape[1]], blocks[:, 2, : rows.shape[1]] = self.head, rows.real, rows.imag
        return [Cone(self.source, "norm", block) for block in blocks]
