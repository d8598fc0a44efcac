"""Constraints on numbers: affine sums and quadratics, as cones for a solver and as balls for a certificate."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from flint import arb_mat, fmpq, fmpq_mat

from tdsl.algebra.numbers import precision
from tdsl.placement.family.records import Array, Cone
from tdsl.placement.family.waves import Wave, floats, row_errors


@dataclass(frozen=True)
class Form:
    """exact · (1, x) + Σ weight · wave(τ)."""

    exact: fmpq_mat
    points: tuple[tuple[fmpq, Wave, fmpq], ...] = ()

    def row(self) -> Array:
        row = floats(self.exact)[0]
        for weight, wave, time in self.points:
            row = row + float(weight) * wave.values(np.array([float(time)]))[0]
        return row

    def ball(self, bits: int) -> arb_mat:
        with precision(bits):
            return sum((wave.balls([time], bits) * w for w, wave, time in self.points), arb_mat(self.exact))


@dataclass(frozen=True)
class Limit:
    """head = 0, head >= 0, head >= sqrt(Q) or head >= Q, by kind.

    Q is the sum of the squares of `squares`, and of the integrals of the squares of `spans`, each a wave between two
    values of τ. `unit` is the typical size of sqrt(Q).
    """

    source: Any
    kind: Literal["zero", "nonneg", "norm", "square"]
    head: Form
    squares: tuple[Form, ...] = ()
    spans: tuple[tuple[Wave, fmpq, fmpq | None], ...] = ()
    unit: float = 1.0

    def gram(self, bits: int) -> arb_mat:
        """Q as a matrix on (1, x)."""
        with precision(bits):
            rows, width = [form.ball(bits) for form in self.squares], self.head.exact.ncols()
            terms = [row.transpose() * row for row in rows] + [w.energy(a, b, bits) for w, a, b in self.spans]
            return sum(terms, arb_mat(width, width))

    def cone(self) -> Cone:
        head = self.head.row()
        if self.kind in ("zero", "nonneg"):
            return Cone(self.source, self.kind, head[None] / (np.linalg.norm(head) or 1))
        body = self._root() if self.spans else np.array([form.row() for form in self.squares]).reshape(-1, len(head))
        scale = self.unit if self.kind == "norm" else self.unit**2
        return Cone(self.source, self.kind, np.vstack([head / scale, body / self.unit]))

    def _root(self) -> Array:
        """A matrix whose rows' squares sum to Q."""
        bits = max(wave.bits for wave, _, _ in self.spans)
        for doubling in range(4):
            gram = self.gram(bits << doubling)
            matrix = floats(gram)
            with precision(bits):
                if row_errors(gram).max() <= 1e-15 * np.abs(matrix).max():
                    break
        scales = np.sqrt(np.maximum(np.diag(matrix), 1e-300))
        values, vectors = np.linalg.eigh(matrix / scales / scales[:, None])
        kept = values > 1e-15
        return np.asarray((vectors[:, kept] * np.sqrt(values[kept])).T * scales)
