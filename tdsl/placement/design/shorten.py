"""From a solver's x to exact values with as few digits as will do."""

import math
from collections.abc import Iterator

import numpy as np
from flint import arb, arb_mat, fmpq

from tdsl.algebra.numbers import midpoint, precision
from tdsl.numeric.arrays import Reals
from tdsl.placement.design.propose import clearances, least_values
from tdsl.placement.design.target import Target
from tdsl.placement.family.bounds import Cone
from tdsl.placement.family.model import ConvexModel
from tdsl.placement.lifting.bases import padded
from tdsl.placement.lifting.records import Lifted
from tdsl.placement.lifting.regions import TimeSegment
from tdsl.placement.lifting.samples import claim_dips, gain_dips

_TOUCH = -1e-12


def roundings(target: Target, lifted: Lifted, x: Reals, margin: float) -> Iterator[tuple[list[fmpq], Reals]]:
    """Exact free variables, and the x that they make, shortest first.

    The last moves x by less than the margin. The others are offered only if floats find no fault with them.
    """
    model = target.model
    # A condition that is divided by a power of λ may be far steeper in x than the response itself.
    steepest = max(
        (np.abs(c.coefficients[:, 1:]).sum(axis=0).max(initial=1) for c in lifted.conditions if c.form), default=1
    )
    finest = margin / (2 * math.sqrt(model.size + 1) * steepest)
    rounder, screen = _Rounder(model, x), _Screen(target, lifted, x)
    # Far from the sampled optimum, a certificate of fixed order is what binds, and samples cannot see it.
    stalled = (
        any(c.order for c in lifted.conditions)
        and not target.pinned
        and lifted.cost @ np.append(1, x) > target.value + target.budget
    )
    step = finest if stalled else 5 * margin if target.pinned else 0.3
    while step > 2 * finest:
        for unknowns_step in (step, finest) if model.exact.task.spec.unknowns else (finest,):
            free, moved = rounder.round(step, unknowns_step)
            if (completed := screen.passed(moved)) is not None:
                yield free, completed
                break
        step /= 10 if step < 1e3 * finest else 30
    yield rounder.round(finest, finest)


class _Rounder:
    """Rounds the free variables to decimals from the last to the first, letting the earlier ones make up for it."""

    def __init__(self, model: ConvexModel, x: Reals) -> None:
        basis, space = model.basis, model.exact.space
        self._x, self._controls = x, space.controls
        self._bits = 128 + 12 * model.youla.z.degree()
        with precision(self._bits):
            balls = arb_mat(basis)
            self._columns = balls.transpose().tolist()[1:]
            self._free = (balls * arb_mat(model.size + 1, 1, [1, *x[: model.size].tolist()])).entries()[1:]
            self._digits = [float(abs(column[k + 1]).log()) / math.log(10) for k, column in enumerate(self._columns)]
        self._done: dict[float, tuple[list[fmpq], Reals]] = {}

    def round(self, step: float, unknowns_step: float) -> tuple[list[fmpq], Reals]:
        """Each entry of x moves by at most half its step."""
        if step not in self._done:
            self._done[step] = self._round(range(self._controls), step)
        controls, shift = self._done[step]
        unknowns, more = self._round(range(self._controls, len(self._free)), unknowns_step)
        return controls + unknowns, self._x + shift + more

    def _round(self, indices: range, step: float) -> tuple[list[fmpq], Reals]:
        free, exact, shift = list(self._free), [], np.zeros(len(self._x))
        with precision(self._bits):
            for k in reversed(indices):
                grid = fmpq(10) ** math.floor(self._digits[k] + math.log10(step))
                exact.append((midpoint(free[k] / grid) + fmpq(1, 2)).floor() * grid)
                change = ((arb(exact[-1]) - free[k]) / self._columns[k][k + 1]).mid()
                shift[k] = float(change)
                if k < self._controls:
                    free[:k] = [value + change * weight for value, weight in zip(free[:k], self._columns[k][1:])]
        return exact[::-1], shift


class _Screen:
    """A floating-point test that spares the prover the roundings that are plainly too coarse."""

    def __init__(self, target: Target, lifted: Lifted, x: Reals) -> None:
        model, space = target.model, target.model.exact.space
        first_helper = len(space.youla.names) + len(model.exact.task.spec.unknowns)
        self._helpers = [k for k, index in enumerate(space.free) if index >= first_helper]
        self._order = [*range(model.size, lifted.size), *self._helpers]
        self._claims = [claim for claim in model.claims if not claim.response.is_fixed]
        rows = [target.samples.times(claim)[1] for claim in self._claims]
        for condition in lifted.conditions:
            if not isinstance(condition.region, TimeSegment) and condition.is_movable:
                rows += [condition.rows(), condition.lowest_rows(x)]
        matrix = np.vstack([np.zeros((0, len(x) + 1)), *(padded(each, len(x) + 1) for each in rows)])
        self._cones = [Cone(None, "nonneg", matrix), *(cone for cone in lifted.cones if cone.kind != "zero")]
        self._cones += [Cone(None, "nonneg", each.rows()) for each in lifted.conditions if each.of_area]
        self._cones += [cone for gain in model.gains for cone in gain.cones(target.samples.frequencies(gain))]
        self._gains, self._cost = model.gains, lifted.cost
        self._ceiling = float(lifted.cost @ np.append(1, x)) + (1e-6 if target.pinned else 0.05 * target.budget)
        kept = 0.7 if target.pinned and not self._order else 0.0  # a gentle design keeps most of its slack
        self._floors = [_TOUCH + np.clip(kept * clearances(cone, np.append(1, x)), 0, 0.02) for cone in self._cones]

    def passed(self, x: Reals) -> Reals | None:
        """x with its helpers and slacks at their least, if it then meets every constraint at little cost."""
        x = least_values(x, self._order, self._cones)
        point = np.append(1.0, x)
        broken = (np.any(clearances(cone, point) < floor) for cone, floor in zip(self._cones, self._floors))
        if self._cost @ point > self._ceiling or any(broken):
            return None
        # Helpers were fitted to samples, so only the constraints without them can be checked between the samples.
        columns = [k + 1 for k in self._helpers]
        claims = (c for c in self._claims if not c.response.weights[:, columns].any())
        gains = (gain for gain in self._gains if not gain.head[columns].any())
        if any(claim_dips(c, x, 0).least < _TOUCH for c in claims) or any(
            gain_dips(g, x, 0).least < _TOUCH for g in gains
        ):
            return None
        return x
