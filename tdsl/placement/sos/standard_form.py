"""A program as conic solvers take it: minimise cost · w with constants - matrix · w in a product of cones.

w is x followed by every packed Gram matrix.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.sparse import csc_matrix

from tdsl.numeric.arrays import Indices, Reals
from tdsl.placement.family.bounds import Cone
from tdsl.placement.lifting.bases import padded
from tdsl.placement.lifting.records import Lifted
from tdsl.placement.sos.balance import balanced
from tdsl.placement.sos.blocks import blocks

Status = Literal["solved", "infeasible", "unbounded", "failed"]
ConeKind = Literal["zero", "nonneg", "norm", "gram"]


@dataclass(frozen=True)
class Solution:
    """What a solver proposes. `x` is without the leading 1, and `value` is cost · (1, x).

    The rest comes from Clarabel only. `bound` is the dual objective. `duals` has for each cone a vector z, with an
    entry for each of its standard rows: when infeasible, Σ z · rows is 0 on the columns of x, and negative on the
    constant. `grams` are the matrices of every condition's blocks, if they were asked for.
    """

    status: Status
    x: Reals | None = None
    value: float = math.nan
    bound: float = math.nan
    duals: tuple[Reals, ...] = ()
    grams: tuple[Reals, ...] = ()

    @staticmethod
    def at(lifted: Lifted, x: Reals) -> "Solution":
        value = float(lifted.cost @ np.append(1, x))
        return Solution("solved", x, value, value) if np.isfinite(x).all() else Solution("failed")


@dataclass(frozen=True)
class StandardForm:
    """`cones` are the kind, the size and the rows of each, beginning with the program's own."""

    cost: Reals
    matrix: csc_matrix
    constants: Reals
    cones: list[tuple[ConeKind, int, slice]]


def standard_rows(cone: Cone) -> tuple[ConeKind, Reals]:
    """The cone's kind and matrix, with v0 >= |v|² rewritten as (v0 + 1)/2 >= |((v0 - 1)/2, v)|."""
    if cone.kind != "square":
        return "nonneg" if cone.kind == "norm" and len(cone.matrix) == 1 else cone.kind, cone.matrix
    rows = np.vstack([cone.matrix[:1] / 2, cone.matrix[:1] / 2, cone.matrix[1:]])
    rows[:2, 0] += (0.5, -0.5)
    return "norm", rows


def standard_form(lifted: Lifted, plain: bool = False) -> StandardForm:
    """`plain` keeps the regions' own bases."""
    entries: list[tuple[Indices, Indices, Reals]] = []
    cones: list[tuple[ConeKind, int, slice]] = []
    constants, column = [], max(lifted.size, 1)  # a solver needs a variable

    def enter(part: Reals, top: int, left: int) -> None:
        rows, columns = np.nonzero(part)
        entries.append((rows + top, columns + left, part[rows, columns]))

    def add(kind: ConeKind, rows: Reals, size: int = 0) -> int:
        top = cones[-1][2].stop if cones else 0
        enter(-rows[:, 1:], top, 0)
        constants.append(rows[:, 0])
        cones.append((kind, size or len(rows), slice(top, top + len(rows))))
        return top

    for cone in lifted.cones:
        add(*standard_rows(cone))
    for condition in lifted.conditions:
        coefficients, own = (condition.coefficients, blocks(condition)) if plain else balanced(condition)
        top = add("zero", padded(coefficients, coefficients.shape[1], len(own[0].matrix)))
        for block in own:
            packed = np.arange(block.matrix.shape[1])
            enter(block.matrix, top, column)
            row = add("gram", np.zeros((len(packed), 1)), block.size)
            entries.append((row + packed, column + packed, np.full(len(packed), -1.0)))
            column += len(packed)
    at_rows, at_columns, values = map(np.concatenate, zip(*entries))
    matrix = csc_matrix((values, (at_rows, at_columns)), shape=(cones[-1][2].stop, column), dtype=float)
    return StandardForm(np.pad(lifted.cost[1:], (0, column - lifted.size)), matrix, np.concatenate(constants), cones)
