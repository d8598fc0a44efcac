"""Lines in the plane of s, cut into cells until an enclosure is good enough on each."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from tdsl.proof.sets.taylor import ROUNDING, Monomials, Polynomial, Reals, TaylorModel

_ROUNDS, _PARTS, _MOST_CELLS, _PROBES = 16, 4, 3000, 8
_MOST_KEPT = 400


@dataclass(frozen=True, eq=False)
class Cells:
    """Segments centre + step·x of a line, where x is the last variable of `basis`; or without a step, points."""

    basis: Monomials
    centre: NDArray
    step: NDArray | None = None
    _shared: dict[Hashable, TaylorModel] = field(default_factory=dict)

    @property
    def model(self) -> TaylorModel:
        """s itself."""
        return self.once("s", lambda: self.along(Polynomial(TaylorModel.constant(self.basis, [0.0, 1.0]))))

    def along(self, polynomial: Polynomial, scale: float = 1.0) -> TaylorModel:
        """Its values at scale·s."""
        return polynomial.along(self.centre * scale, None if self.step is None else self.step * scale)

    def once(self, key: Hashable, compute: Callable[[], TaylorModel]) -> TaylorModel:
        """What several functions share on these cells."""
        if key not in self._shared:
            self._shared[key] = compute()
        return self._shared[key]


@dataclass(frozen=True, eq=False)
class Line:
    """s = origin + direction·ω."""

    basis: Monomials
    origin: float = 0.0
    direction: complex = 1j
    _kept: dict[bytes, Cells] = field(default_factory=dict)

    def cells(self, lows: Reals, highs: Reals) -> Cells:
        """Small sets of cells are kept, so that all functions that are enclosed on them share their factors."""
        centres, steps = (lows + highs) / 2, (highs - lows) / 2 + ROUNDING * highs
        cells = Cells(self.basis, self.origin + self.direction * centres, self.direction * steps)
        return cells if len(lows) > _MOST_KEPT else self._kept.setdefault(lows.tobytes() + highs.tobytes(), cells)


def sweep(
    evaluate: Callable[[Cells], Reals],
    line: Line,
    edges: Reals,
    goal: float | None,
    tolerance: float = 1e-3,
    is_final: Callable[[Reals], NDArray[np.bool_]] | None = None,
) -> tuple[Reals, Reals, Reals]:
    """The ends of the cells, in order, and the rows that `evaluate` gives for them. The first row is a cost.

    A cell is split while its cost is above the goal. A cost at a single frequency is the box's own, which no split
    lowers: the sweep stops at one that is above the goal, and without a goal it comes within `tolerance` of them. Where
    a single frequency tells nothing, `is_final` marks the cells that are not worth splitting instead.
    """
    lows, highs, floor = edges[:-1], edges[1:], -np.inf
    rows = evaluate(line.cells(lows, highs))
    for _ in range(_ROUNDS):
        costs = rows[0]
        if goal is None and is_final is not None:
            floor = costs[is_final(rows)].max(initial=-np.inf)
        target = floor + tolerance * abs(floor) if goal is None and floor > -np.inf else floor if goal is None else goal
        split = ~(costs <= target) & (highs > lows) & (True if is_final is None else ~is_final(rows))
        if not split.any() or floor > target or len(lows) + _PARTS * split.sum() > _MOST_CELLS:
            break
        cuts = np.linspace(lows[split], highs[split], _PARTS + 1)
        suspects = np.flatnonzero(split)[np.argsort(-costs[split], kind="stable")]
        suspects = suspects[np.linspace(0, len(suspects) - 1, 0 if is_final else _PROBES).astype(int)]
        points, count = (lows[suspects] + highs[suspects]) / 2, _PARTS * split.sum()
        new = evaluate(line.cells(np.append(cuts[:-1], points), np.append(cuts[1:], points)))
        floor = new[0, count:].max(initial=floor)
        lows, highs = np.append(lows[~split], cuts[:-1]), np.append(highs[~split], cuts[1:])
        rows = np.concatenate([rows[:, ~split], new[:, :count]], axis=1)
    order = np.lexsort((highs, lows))
    return lows[order], highs[order], rows[:, order]


@dataclass(frozen=True)
class Majorant:
    """|f| <= sizes[k] for lows[k] <= ω <= highs[k], and |f| <= beyond·(end/ω)^order past the last, which is `end`."""

    lows: Reals
    highs: Reals
    sizes: Reals
    beyond: float
    order: int

    def integral(self, start: float = 0.0, step: float = 0.0) -> float:
        """A bound on the integral from `start` on; and on the sum over a grid with that step, times the step."""
        widths = np.where(self.highs >= start, self.highs - np.maximum(self.lows, start) + step, 0)
        end = max(self.highs[-1], start)
        rest = (
            self.beyond * (self.highs[-1] / end) ** self.order * (end / (self.order - 1) + step) if self.beyond else 0
        )
        return float(self.sizes @ widths + rest) * (1 + 1e-9)

    def by_bands(self, start: float, width: float) -> float:
        """A bound on the sum of |f|'s suprema over the bands k·width <= ω <= (k + 1)·width that reach past `start`."""
        falling = np.maximum.accumulate(np.maximum(self.sizes, self.beyond)[::-1])[::-1]
        first = max(start // width - 1e-9, 1 - 1e-9) * width
        rest = replace(self, sizes=falling).integral(first) / width
        past = self.beyond * min(self.highs[-1] / first, 1) ** self.order
        return float(rest + falling[self.highs >= first].max(initial=past))

    def supremum(self, start: float) -> float:
        """A bound on |f| from `start` on."""
        return float(self.sizes[self.highs >= start].max(initial=self.beyond))
