"""A design problem with given poles, as a convex problem in one vector x.

Every matrix here acts on (1, x), so its column 0 is the constant. The entries of x are of order one.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from flint import fmpq, fmpq_mat
from numpy.typing import NDArray

from tdsl.algebra.numbers import ONE
from tdsl.algebra.response import Part
from tdsl.language.spec import Spec
from tdsl.placement.family.youla import Youla

if TYPE_CHECKING:
    from tdsl.placement.family.assembly import Assembly
    from tdsl.placement.family.gains import Gain
    from tdsl.placement.family.limits import Limit
    from tdsl.placement.family.waves import Wave

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Family:
    """The controllers and unknowns that meet every equality, stated or forced.

    `names` are all the variables: the parameters of `youla`, the user's unknowns in the Spec's order, and then helper
    variables, such as a bound on a peak. `free` are the indices of those that the equalities leave free. Exactly,

        (1, variables) = reduction · (1, free variables),    (1, free variables) = basis · (1, x).

    `basis` is triangular, and well conditions the responses. It only scales the unknowns and the helpers.
    """

    youla: Youla
    names: tuple[str, ...]
    free: tuple[int, ...]
    reduction: fmpq_mat
    basis: fmpq_mat

    def variables(self, free: Sequence[fmpq]) -> list[fmpq]:
        return list((self.reduction * fmpq_mat(len(free) + 1, 1, [ONE, *free])).entries()[1:])


@dataclass(frozen=True)
class Claim:
    """A response that must be >= 0 for start <= t <= stop (None: for ever).

    `parts` hold it exactly, with a column for the constant and for each free variable, in the user's units. `wave`
    evaluates it on (1, x). `source` is the user's constraint, or objective. `unit` is the response's typical size.
    """

    source: Any
    parts: tuple[Part, ...]
    start: fmpq
    stop: fmpq | None
    unit: float
    wave: Wave


@dataclass(frozen=True)
class Cone:
    """With v = matrix · (1, x): v = 0, v >= 0, v[0] >= |v[1:]| or v[0] >= |v[1:]|², by kind.

    A matrix may have fewer columns than there are variables: the missing ones are zero.
    """

    source: Any
    kind: Literal["zero", "nonneg", "norm", "square"]
    matrix: Array


@dataclass(frozen=True)
class Model:
    """Minimise cost · (1, x) under the claims, cones and gains. The Spec's cost is `unit` times that.

    `floor` is the least size, in the Spec's units, that a gap in the cost is measured against. `limits` are the cones,
    one for one, before rounding to floats. A settling time that is minimised, and any rise time, are not in the Model
    until `family.timing` places their windows.
    """

    spec: Spec
    family: Family
    claims: tuple[Claim, ...]
    cones: tuple[Cone, ...]
    gains: tuple[Gain, ...]
    cost: Array
    unit: float
    floor: float
    limits: tuple[Limit, ...]
    assembly: Assembly

    @property
    def size(self) -> int:
        """The length of x."""
        return len(self.family.free)
