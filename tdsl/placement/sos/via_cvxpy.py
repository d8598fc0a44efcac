"""The program as CVXPY constraints, for a user who solves it by hand."""

from collections.abc import Sequence

import cvxpy
import numpy as np

from tdsl.placement.family.gains import GainBound
from tdsl.placement.lifting.bases import padded
from tdsl.placement.lifting.records import Lifted
from tdsl.placement.sos.balance import balanced
from tdsl.placement.sos.blocks import triangle
from tdsl.placement.sos.bounded_real import as_constraints
from tdsl.placement.sos.standard_form import standard_rows


def build(lifted: Lifted, gains: Sequence[GainBound]) -> tuple[cvxpy.Expression, list[cvxpy.Constraint]]:
    """(1, x) as an expression, and every cone, gain and condition on it."""
    point = cvxpy.hstack([np.ones(1), cvxpy.Variable(lifted.size, name="x")]) if lifted.size else cvxpy.Constant([1.0])
    constraints, (inequalities, cones) = [], as_constraints(gains)
    for kind, rows in map(standard_rows, (*lifted.cones, *cones)):
        v = rows @ point[: rows.shape[1]]
        constraints.append(v == 0 if kind == "zero" else v >= 0 if kind == "nonneg" else cvxpy.SOC(v[0], v[1:]))
    for bound in inequalities:
        size, order = bound.left.shape
        shape = {"symmetric" if bound.band is None else "hermitian": True}
        half = bound.left @ cvxpy.Variable((order, order), **shape) @ bound.right
        if bound.band is not None:
            constraints.append((square := cvxpy.Variable((order, order), hermitian=True)) >> 0)
            half += bound.band[0] @ square @ bound.band[1]
        half += cvxpy.reshape(bound.entries @ point[: bound.entries.shape[1]], (size, size), order="F")
        constraints.append(half + half.H << 0)
    for coefficients, layout in map(balanced, lifted.conditions):
        total = 0
        for block in layout:
            down, across, weights = triangle(block.size)
            total += block.matrix * weights @ cvxpy.Variable((block.size, block.size), PSD=True)[down, across]
        constraints.append(total == padded(coefficients, lifted.size + 1, len(layout[0].matrix)) @ point)
    return point, constraints
