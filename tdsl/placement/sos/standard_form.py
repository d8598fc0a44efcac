"""A program as conic solvers take it: minimise cost · w with constants - matrix · w in a product of cones.

w is x followed by every packed Gram matrix.
"""

import math
from dataclasses import dataclass
from itertools import accumulate
from typing import Literal

import numpy as np
from scipy.sparse import csc_matrix

from tdsl.numeric.arrays import Indices, Reals
from tdsl.placement.family.bounds import Cone
from tdsl.placement.lifting.records import Lifted
from tdsl.placement.sos.balance import balanced
from tdsl.placement.sos.blocks import blocks

Status = Literal["solved", "infeasible", "unbounded", "failed"]
ConeKind = Literal["zero", "nonneg", "norm", "gram"]

ACCURACY = 1e-9
"""The gap and the residuals that an interior-point method is asked for."""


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
    layouts = [(each.coefficients, blocks(each)) if plain else balanced(each) for each in lifted.conditions]
    cones: list[tuple[ConeKind, int, slice]] = []

    def add(kind: ConeKind, count: int, size: int = 0) -> int:
        top = cones[-1][2].stop if cones else 0
        cones.append((kind, size or count, slice(top, top + count)))
        return top

    on_x = [(add(kind, len(rows)), rows) for kind, rows in map(standard_rows, lifted.cones)]
    entries: list[tuple[Indices, Indices, Reals]] = []  # column by column
    width = column = max(lifted.size, 1)  # a solver needs a variable
    for coefficients, own in layouts:
        on_x.append((top := add("zero", len(own[0].matrix)), coefficients))
        for block in own:
            count, packed = block.matrix.shape
            columns = np.hstack([block.matrix.T, np.full((packed, 1), -1.0)])
            across, down = np.nonzero(columns)
            rows = np.where(down < count, top + down, add("gram", packed, block.size) + across)
            entries.append((column + across, rows, columns[across, down]))
            column += packed
    places = np.concatenate([top + np.arange(len(part)) for top, part in on_x])
    dense, constants = np.zeros((width + 1, len(places))), np.zeros(cones[-1][2].stop)
    for (_, part), end in zip(on_x, accumulate(len(part) for _, part in on_x)):
        dense[: part.shape[1], end - len(part) : end] = part.T
    constants[places], (across, down) = dense[0], np.nonzero(dense[1:])
    across, down, values = map(np.concatenate, zip((across, places[down], -dense[1:][across, down]), *entries))
    starts, cost = across.searchsorted(np.arange(column + 1)), np.zeros(column)
    cost[: lifted.size] = lifted.cost[1:]
    return StandardForm(cost, csc_matrix((values, down, starts), shape=(len(constants), column)), constants, cones)
