"""What the sampled problem says that a method should aim for."""

from dataclasses import dataclass

import numpy as np

from tdsl.placement.design.sampled import Samples
from tdsl.placement.family.records import Array, Model


@dataclass(frozen=True)
class Aim:
    """`model` has its windows placed, and x is a good point of it.

    With `pinned`, x has slack to spare and the method stays as near it as it can. Otherwise the method minimises the
    cost, which it may exceed `value` in by `budget`. `margin` is the first amount by which to tighten every condition.
    `bound` is the lower bound on the Spec's cost, in its units.
    """

    model: Model
    samples: Samples
    x: Array
    pinned: bool
    margin: float
    value: float = 0.0
    budget: float = np.inf
    bound: float | None = None


class Unmet(Exception):
    """No design came of this. With `sampled`, the sampled problem itself seems to have no solution."""

    def __init__(self, reason: str, sampled: bool = False, best: object = None) -> None:
        super().__init__(reason)
        self.sampled, self.best = sampled, best
