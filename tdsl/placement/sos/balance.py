"""The same certificate, in bases that are close to orthonormal on the region.

An arc is short and its band is thin, so the cylinder's basis is nearly dependent there, and solvers stall at about six
digits. A change of basis alters neither the order nor the optimum.
"""

import numpy as np

from tdsl.numeric.arrays import Reals
from tdsl.placement.lifting.records import Condition
from tdsl.placement.lifting.regions import CylinderPatch
from tdsl.placement.sos.blocks import GramBlock, blocks, triangle

_THIN = 2e-3
"""A wider band, or the tail, is well enough conditioned as it is, and its blocks stay sparse."""

_FLOOR = 0.05
"""A function of a Gram basis is magnified by at most the inverse of this, since rounding errors grow with it."""


def balanced(condition: Condition) -> tuple[Reals, tuple[GramBlock, ...]]:
    """The condition's coefficients and blocks. On a CylinderPatch they are no longer in the region's own basis."""
    plain = blocks(condition)
    if not isinstance(condition.region, CylinderPatch) or condition.region.band > _THIN:
        return condition.coefficients, plain
    values = condition.region.nodes(len(plain[0].matrix))
    sizes, directions = _principal(values, _FLOOR**2 / 100)
    coordinates = sizes[:, None] * directions
    turned = []
    for block in plain:
        weights = abs(values[:, : len(block.multiplier)] @ block.multiplier)
        sizes, directions = _principal(np.sqrt(weights)[:, None] * values[:, : block.size], _FLOOR)
        turned.append(
            GramBlock(block.size, block.multiplier, coordinates @ _congruent(block, directions / sizes[:, None]))
        )
    return coordinates[:, : len(condition.coefficients)] @ condition.coefficients, tuple(turned)


def _principal(values: Reals, floor: float) -> tuple[Reals, Reals]:
    """The root mean square of each principal combination of the columns, and those combinations as rows."""
    _, sizes, directions = np.linalg.svd(values / np.sqrt(len(values)), full_matrices=False)
    return np.maximum(sizes, floor), directions


def _congruent(block: GramBlock, change: Reals) -> Reals:
    """The block's matrix for the basis `change` · b."""
    rows, columns, weights = triangle(block.size)
    forms = np.zeros((len(block.matrix), block.size, block.size))
    forms[:, rows, columns] = forms[:, columns, rows] = block.matrix / weights
    return (change @ forms @ change.T)[:, rows, columns] * weights
