"""What a solver proposes."""

import math
from dataclasses import dataclass
from typing import Literal

from tdsl.placement.family.records import Array

Status = Literal["solved", "infeasible", "unbounded", "failed"]


@dataclass(frozen=True)
class Solution:
    """`x` is without the leading 1, and `value` is cost · (1, x). `bound` is the dual objective, or else `value`.

    `duals` come from Clarabel only: for each cone a vector z, with an entry for each row of its matrix, in the dual
    cone. Without conditions, Σ z · matrix equals the cost on the columns of x. When infeasible they are a ray: that sum
    is 0 there, and negative on the constant column.
    """

    status: Status
    x: Array | None = None
    value: float = math.nan
    bound: float = math.nan
    duals: tuple[Array, ...] = ()
