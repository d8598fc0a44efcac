"""The Gram matrices of one polynomial that has no variables left."""

from dataclasses import dataclass, replace

import numpy as np

from tdsl.numeric.arrays import Reals
from tdsl.placement.lifting.records import Condition, Lifted
from tdsl.placement.sos import via_clarabel
from tdsl.placement.sos.blocks import GramBlock, blocks

_LAST_TO_RAISE = 4


@dataclass(frozen=True)
class Decomposition:
    """polynomial + shortfall = Σ multiplier · bᵀ Q b over the blocks."""

    blocks: tuple[GramBlock, ...]
    grams: list[Reals]
    shortfall: float


def decompose(condition: Condition) -> Decomposition | None:
    """At the condition's order, or at the next if that falls short: a solve leaves out conditions that do not bind."""
    found = [_decompose(condition)]
    if 0 < condition.order <= _LAST_TO_RAISE and (found[0] is None or found[0].shortfall > 1e-7):
        found.append(_decompose(replace(condition, order=condition.order + 1)))
    return min((each for each in found if each), key=lambda each: each.shortfall, default=None)


def _decompose(condition: Condition) -> Decomposition | None:
    """Subtract the greatest constant that leaves a certificate, and then put it back into the squares.

    Asking for the polynomial itself would fail on an active condition, which has no interior.
    """
    size = float(abs(condition.coefficients).max()) or 1.0
    lowered = np.column_stack([condition.coefficients / size, -np.eye(len(condition.coefficients))[0]])
    lifted = Lifted((replace(condition, coefficients=lowered),), (), np.array([0.0, -1.0]), "exact")
    solution = via_clarabel.solve(lifted, with_grams=True)
    if solution.x is None:
        return None
    own, least = blocks(condition), float(solution.x[0])
    # 1 is the first multiplier, or else half the sum of the two, 1 + x and 1 - x.
    shares = [1.0] if len(own[0].multiplier) == 1 else [0.5, 0.5]
    for gram, share in zip(solution.grams, shares):
        gram[0, 0] += share * max(least, 0.0)
    return Decomposition(own, [gram * size for gram in solution.grams], max(-least, 0.0) * size)
