"""Bounds on responses and on numbers: in floats for a solver, and in balls for a certificate of infeasibility."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from flint import arb_mat, fmpq, fmpq_mat
from sympy import Basic

from tdsl.algebra.numbers import precision
from tdsl.numeric.arrays import Reals
from tdsl.placement.family.modal import ModalResponse, floats, row_errors


@dataclass(frozen=True)
class SignBound:
    """A response that must be >= 0 for start <= t <= stop (None: for ever).

    `source` is the user's constraint, or objective. `unit` is the response's typical size. Its samples, as rows of
    length 1, must clear 0 by `margin`.
    """

    source: Basic | None
    response: ModalResponse
    start: fmpq
    stop: fmpq | None
    unit: float
    margin: float


@dataclass(frozen=True)
class Cone:
    """With v = matrix · (1, x): v = 0, v >= 0, v[0] >= |v[1:]| or v[0] >= |v[1:]|², by kind.

    A matrix may have fewer columns than there are variables: the missing ones are zero.
    """

    source: Basic | None
    kind: Literal["zero", "nonneg", "norm", "square"]
    matrix: Reals


@dataclass(frozen=True)
class AffineForm:
    """exact · (1, x) + Σ weight · response(τ)."""

    exact: fmpq_mat
    points: tuple[tuple[fmpq, ModalResponse, fmpq], ...] = ()

    def row(self) -> Reals:
        row = floats(self.exact)[0]
        for weight, response, time in self.points:
            row = row + float(weight) * response.values(np.array([float(time)]))[0]
        return row

    def ball(self, bits: int) -> arb_mat:
        with precision(bits):
            return sum((response.balls([time], bits) * w for w, response, time in self.points), arb_mat(self.exact))


@dataclass(frozen=True)
class ScalarBound:
    """head = 0, head >= 0, head >= sqrt(Q) or head >= Q, by kind.

    Q is the sum of the squares of `squares`, and of the integrals of the squares of `spans`, each a response with its
    weight between two values of τ. `unit` is the typical size of sqrt(Q).
    """

    source: Basic | None
    kind: Literal["zero", "nonneg", "norm", "square"]
    head: AffineForm
    squares: tuple[AffineForm, ...] = ()
    spans: tuple[tuple[ModalResponse, ModalResponse | None, fmpq, fmpq | None], ...] = ()
    unit: float = 1.0

    def gram(self, bits: int) -> arb_mat:
        """Q as a matrix on (1, x)."""
        with precision(bits):
            rows, width = [form.ball(bits) for form in self.squares], self.head.exact.ncols()
            terms = [row.transpose() * row for row in rows] + [x.energy(a, b, bits, w) for x, w, a, b in self.spans]
            return sum(terms, arb_mat(width, width))

    @cached_property
    def cone(self) -> Cone:
        head = self.head.row()
        if self.kind in ("zero", "nonneg"):
            return Cone(self.source, self.kind, head[None] / (np.linalg.norm(head) or 1))
        body = self._root() if self.spans else np.array([form.row() for form in self.squares]).reshape(-1, len(head))
        scale = self.unit if self.kind == "norm" else self.unit**2
        return Cone(self.source, self.kind, np.vstack([head / scale, body / self.unit]))

    def _root(self) -> Reals:
        """A matrix whose rows' squares sum to Q."""
        bits = max(response.bits for response, *_ in self.spans)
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
