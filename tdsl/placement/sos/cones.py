"""A Cone in the solvers' terms: zero, non-negative or second-order."""

import numpy as np

from tdsl.placement.family.records import Array, Cone


def standard_rows(cone: Cone) -> Array:
    """The cone's matrix, with v0 >= |v|² rewritten as (v0 + 1)/2 >= |((v0 - 1)/2, v)|."""
    if cone.kind != "square":
        return cone.matrix
    rows = np.vstack([cone.matrix[:1] / 2, cone.matrix[:1] / 2, cone.matrix[1:]])
    rows[:2, 0] += (0.5, -0.5)
    return rows


def own_dual(cone: Cone, dual: Array) -> Array:
    """A dual vector of `standard_rows`, as weights on the cone's own rows."""
    return np.concatenate([[(dual[0] + dual[1]) / 2], dual[2:]]) if cone.kind == "square" else dual
