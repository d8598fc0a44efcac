"""A Model with its claims turned into polynomials that must be non-negative on regions."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from tdsl.placement.family.records import Array, Cone, Model
from tdsl.placement.lifting.bases import chebyshev_samples
from tdsl.placement.lifting.regions import Patch, Span

if TYPE_CHECKING:
    from tdsl.placement.lifting.forms import Chart, Form


@dataclass(frozen=True)
class Interval:
    """start <= t <= stop, in the local time -1 <= x <= 1. Its basis is the Chebyshev polynomials of x."""

    start: float
    stop: float

    def samples(self, count: int) -> Array:
        """The first `count` basis functions, at points that cover the region closely."""
        return chebyshev_samples(count)


@dataclass(frozen=True)
class Condition:
    """Σ basis[k] · coefficients[k] · (1, x) >= 0 on the region. basis[0] is 1, and the sum is of order one.

    The paper's methods keep the exact polynomial in `form`; it is `unit` times this one. `order` is the relaxation
    order, on a Patch.
    """

    source: Any
    region: Interval | Span | Patch
    coefficients: Array
    form: Form | None = None
    order: int = 0
    unit: float = 1.0

    def rows(self) -> Array:
        """The polynomial at points that cover the region closely, as a matrix on (1, x)."""
        return self.region.samples(len(self.coefficients)) @ self.coefficients

    def scaled(self, size: float) -> Condition:
        """The same condition, divided by a positive number."""
        return replace(self, coefficients=self.coefficients / size, unit=self.unit * size)

    def lowest_rows(self, x: Array) -> Array:
        """On a Patch where the polynomial nears 0 at x, more rows: from a much finer grid, where it is least."""
        point = np.append(1.0, x)[: self.coefficients.shape[1]]
        values = self.rows() @ point
        if not isinstance(self.region, Patch) or values.min() > 0.01 * np.ptp(values):
            return self.coefficients[:0]
        rows = self.region.samples(len(self.coefficients), density=24) @ self.coefficients
        return rows[np.argsort(rows @ point)[:48]]


@dataclass(frozen=True)
class Lifted:
    """Minimise cost · (1, x) under the conditions and the cones.

    x is the Model's, followed by any slacks that the method adds; `cost` has the full length. `method` has every
    option filled in. The paper's methods record their coordinates in `chart`.
    """

    conditions: tuple[Condition, ...]
    cones: tuple[Cone, ...]
    cost: Array
    strength: Literal["exact", "sufficient", "necessary"]
    method: Any = None
    chart: Chart | None = None

    @property
    def size(self) -> int:
        return len(self.cost) - 1


def assemble(
    model: Model,
    method: Any,
    conditions: Iterable[Condition],
    strength: Literal["exact", "sufficient"],
    cones: Iterable[Cone] = (),
    slacks: int = 0,
) -> Lifted:
    """A method's conditions and its own cones, with the Model's cones and cost. The gains are added by the caller."""
    return Lifted(tuple(conditions), (*model.cones, *cones), np.pad(model.cost, (0, slacks)), strength, method)
