"""A model with its claims turned into polynomials that must be non-negative on regions."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from sympy import Basic

from tdsl.numeric.arrays import Reals
from tdsl.placement.family.bounds import Cone
from tdsl.placement.lifting.forms import LiftedForm, Lifting
from tdsl.placement.lifting.methods import Method
from tdsl.placement.lifting.regions import CylinderPatch, Region
from tdsl.runtime.clock import checkpoint


@dataclass(frozen=True)
class Condition:
    """Σ basis[k] · coefficients[k] · (1, x) >= 0 on the region. basis[0] is 1, and the sum is of order one.

    The paper's methods keep the exact polynomial in `form`; it is `unit` times this one. `order` is the relaxation
    order, on the cylinder. A condition `of_area` bounds a slack from below, so it always binds.
    """

    source: Basic | None
    region: Region
    coefficients: Reals
    form: LiftedForm | None = None
    order: int = 0
    unit: float = 1.0
    of_area: bool = False

    @property
    def is_movable(self) -> bool:
        """Whether any variable changes it."""
        return bool(np.count_nonzero(self.coefficients[:, 1:]))

    def rows(self) -> Reals:
        """The polynomial at points that cover the region closely, as a matrix on (1, x)."""
        checkpoint()
        return self.region.samples(len(self.coefficients)) @ self.coefficients

    def scaled(self, size: float) -> Condition:
        """The same condition, divided by a positive number."""
        return replace(self, coefficients=self.coefficients / size, unit=self.unit * size)

    def lowest_rows(self, x: Reals) -> Reals:
        """On a patch where the polynomial nears 0 at x, more rows: from a much finer grid, where it is least."""
        point = np.append(1.0, x)[: self.coefficients.shape[1]]
        values = self.rows() @ point
        if not isinstance(self.region, CylinderPatch) or values.min() > 0.01 * np.ptp(values):
            return self.coefficients[:0]
        return self.region.lowest(self.coefficients @ point, 48) @ self.coefficients


@dataclass(frozen=True)
class Lifted:
    """Minimise cost · (1, x) under the conditions and the cones.

    x is the model's, followed by any slacks that the method adds; `cost` has the full length. `method` has every
    option filled in. The paper's methods record their coordinates in `chart`.
    """

    conditions: tuple[Condition, ...]
    cones: tuple[Cone, ...]
    cost: Reals
    strength: Literal["exact", "sufficient", "necessary"]
    method: Method | None = None
    chart: Lifting | None = None

    @property
    def size(self) -> int:
        return len(self.cost) - 1
