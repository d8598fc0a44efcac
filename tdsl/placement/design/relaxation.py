"""The problem at sample times and frequencies: a relaxation, tightened where its solution breaks a claim or a gain."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from sympy import Basic

from tdsl.numeric.arrays import Reals
from tdsl.placement.family.areas import AreaBound
from tdsl.placement.family.bounds import Cone, SignBound
from tdsl.placement.family.gains import AffineTransfer, GainBound
from tdsl.placement.family.model import ConvexModel
from tdsl.placement.lifting.bases import padded
from tdsl.placement.lifting.records import Lifted
from tdsl.placement.lifting.samples import (
    FineSamples,
    claim_dips,
    gain_dips,
    rows_at,
    sparse_frequencies,
    sparse_times,
    survey,
)
from tdsl.placement.sos import solvers
from tdsl.placement.sos.standard_form import Solution

_ROUNDS = 40
_CLEAR = 1e-12
_RADII = (1e2, 1e5, 1e8)


class Samples:
    """The times, frequencies and cuts of areas gathered so far, for every model in one basis."""

    def __init__(self) -> None:
        self._times: dict[FineSamples, tuple[Reals, Reals]] = {}
        self._frequencies: dict[AffineTransfer, Reals] = {}
        self.areas: dict[AreaBound, AreaBound] = {}

    def times(self, claim: SignBound) -> tuple[Reals, Reals]:
        """Values of τ, and the claim's rows there."""
        if (key := survey(claim)) not in self._times:
            self._times[key] = sparse_times(claim)
        return self._times[key]

    def add_times(self, claim: SignBound, times: Reals) -> None:
        full, (old_times, old_rows) = survey(claim), self.times(claim)
        times = np.unique(times.clip(full.times[0], full.times[-1]))
        self._times[full] = np.concatenate([old_times, times]), np.concatenate([old_rows, rows_at(claim, times)[0]])

    def frequencies(self, gain: GainBound) -> Reals:
        if gain.transfer not in self._frequencies:
            self._frequencies[gain.transfer] = sparse_frequencies(gain)
        return self._frequencies[gain.transfer]

    def add_frequencies(self, gain: GainBound, logarithms: Reals) -> None:
        added = np.exp(logarithms).clip(*gain.transfer.grid[[0, -1]])
        self._frequencies[gain.transfer] = np.append(self.frequencies(gain), added)

    def area(self, area: AreaBound) -> AreaBound:
        return self.areas.get(area, area)


@dataclass(frozen=True)
class RelaxedGoal:
    """Minimise cost · (1, x, further variables), under the model and some further cones and gains.

    `slack` gives, for a constraint's source, the column of a variable by which it must be cleared, if any.
    `accuracy` gives the error in the cost that will do, from the cost, and `shortfall` caps that in a constraint.
    """

    cost: Reals
    accuracy: Callable[[float], float]
    slack: Callable[[Basic | None], int | None] = lambda _: None
    cones: tuple[Cone, ...] = ()
    gains: tuple[GainBound, ...] = ()
    shortfall: float = 1e-3


@dataclass(frozen=True)
class Relaxed:
    """`bound` is below the true optimum, unless `boxed`: then the search radius held x back.

    `sensitivity` is the rise in the cost for each unit by which every constraint is tightened.
    """

    status: str
    x: Reals = field(default_factory=lambda: np.zeros(0))
    value: float = np.inf
    bound: float = np.inf
    sensitivity: float = 1.0
    boxed: bool = False


def grip(matrix: Reals) -> float:
    """How much of a margin a cone can take: none where no variable moves it, as with S at infinity."""
    return min(1.0, 100 * float(np.sum(matrix[:, 1:] ** 2)))


def cleared(cone: Cone, column: int | None, amount: float = 1.0) -> Cone:
    """The cone, to be cleared by `amount` times that entry of (1, x); with no column, as it is."""
    if column is None or cone.kind == "zero":
        return cone
    matrix = padded(cone.matrix, max(cone.matrix.shape[1], column + 1))
    matrix[slice(None) if cone.kind == "nonneg" else 0, column] -= amount * grip(cone.matrix)
    return Cone(cone.source, cone.kind, matrix)


def minimise(model: ConvexModel, samples: Samples, goal: RelaxedGoal, far: bool = False) -> Relaxed:
    """x is kept within a radius, which grows if it leaves no solution. With `far`, it starts one size larger."""
    width, radii = len(goal.cost), list(_RADII[far:])
    gains = (*model.gains, *goal.gains)
    fixed = [*(cleared(cone, goal.slack(cone.source)) for cone in model.cones), *goal.cones]
    result, faces = Relaxed("failed"), np.vstack([np.eye(model.size), -np.eye(model.size)])
    points: list[Reals] = []
    for turn in range(_ROUNDS):
        rows = (_claim_rows(claim, samples, goal, width) for claim in model.claims)
        matrix = sampled = np.vstack([np.zeros((0, width)), *rows])
        if len(points) > 1 and len(matrix) and model.size > 10 and turn < _ROUNDS // 2:
            matrix = _relevant(matrix, *points[-2:])
        cones = [Cone(None, "nonneg", matrix), *fixed]
        cones += [
            cleared(cone, goal.slack(cone.source)) for gain in gains for cone in gain.cones(samples.frequencies(gain))
        ]
        columns = width
        for area in map(samples.area, model.areas):
            total, each = area.relaxed(columns)
            cones, columns = [*cones, cleared(total, goal.slack(area.source)), each], each.matrix.shape[1]
        box = np.hstack([np.ones((len(faces), 1)), faces / radii[0]])
        lifted = Lifted((), (*cones, Cone(None, "nonneg", box)), padded(goal.cost[None], columns)[0], "necessary")
        solution = solvers.solve(lifted, "clarabel")
        if solution.x is None:
            if solution.status == "infeasible" and len(radii) > 1 and _box_matters(solution):
                radii.pop(0)
                continue
            return result if solution.status == "failed" else Relaxed(solution.status)
        x, accuracy = solution.x[: width - 1], goal.accuracy(solution.value)
        duals = zip(cones, solution.duals)
        sensitivity = sum(float(np.sum(z) if c.kind == "nonneg" else z[0] * (c.kind != "zero")) for c, z in duals)
        boxed = bool(model.size and np.abs(x[: model.size]).max() > 0.99 * radii[0])
        boxed = boxed and float(solution.duals[-1].sum()) > 1e-3 * accuracy
        result = Relaxed("solved", x, solution.value, min(solution.bound, solution.value), sensitivity, boxed)
        allowed = max(
            min(accuracy / max(sensitivity, 1e-9), goal.shortfall), 3e-9 * max(1.0, float(np.abs(x).max(initial=0)))
        )
        points.append(np.append(1, x))
        dropped = float((sampled @ points[-1]).min(initial=0))
        recut = [_recut(area, samples, x, goal.slack(area.source), allowed) for area in model.areas]
        if not tighten(model.claims, gains, samples, x, goal.slack, allowed) and not any(recut) and dropped > -allowed:
            break
    return result


def tighten(
    claims: tuple[SignBound, ...],
    gains: tuple[GainBound, ...],
    samples: Samples,
    x: Reals,
    slack: Callable[[Basic | None], int | None],
    allowed: float,
) -> bool:
    """Add samples wherever x falls short, and say whether it does so by more than `allowed` anywhere."""
    short, most = False, len(x) + 4
    for claim in claims:
        column = None if claim.response.is_fixed else slack(claim.source)
        level = 0.0 if column is None else float(x[column - 1])
        dips = claim_dips(claim, x, level)
        forgiven = 4 * _CLEAR if claim.response.is_fixed else allowed
        if dips.least < level - forgiven / 4:
            # More points save rounds, while the program is small.
            points = 3 if len(x) > 30 else 15 if len(x) <= 10 and np.count_nonzero(dips.values < level) <= 2 else 7
            samples.add_times(claim, dips.around(level, most, points))
            short |= dips.least < level - forgiven
    for gain in gains:
        column = slack(gain.source)
        level = 0.0 if column is None else float(x[column - 1])
        dips = gain_dips(gain, x, level)
        if column is not None and len(dips.values):
            grips = np.array([grip(cone.matrix) for cone in gain.cones(np.exp(dips.places))])
            level = level if (dips.values < level * grips - allowed)[grips == 1].any() else level * float(grips.min())
        if dips.least < level - allowed:
            samples.add_frequencies(gain, dips.around(level, most, 3))
            short = True
    return short


def _recut(area: AreaBound, samples: Samples, x: Reals, column: int | None, allowed: float) -> bool:
    """Cut an area where it changes sign at x, if it then falls short by more than `allowed`."""
    coarse = samples.area(area)
    finer = coarse.cut_at(x, allowed / len(coarse.series))
    if short := finer.slack(x) < min(coarse.slack(x), 0.0 if column is None else x[column - 1]) - allowed:
        samples.areas[area] = finer
    return short


def _claim_rows(claim: SignBound, samples: Samples, goal: RelaxedGoal, width: int) -> Reals:
    rows = samples.times(claim)[1]
    if claim.response.is_fixed:  # only a clear violation matters; the prover decides the rest
        rows = np.sign(rows[rows[:, 0] < -_CLEAR])
    rows = padded(rows, width)
    if (column := goal.slack(claim.source)) is not None and not claim.response.is_fixed:
        rows[:, column] = -1
    return rows


def _relevant(matrix: Reals, before: Reals, last: Reals) -> Reals:
    """The rows that the last two solutions came near. Leaving the others out is still a relaxation."""
    reach = np.abs(matrix @ (last - before))
    return np.asarray(matrix[matrix @ last < reach + min(0.02, reach.mean())])


def _box_matters(solution: Solution) -> bool:
    """Whether a ray of infeasibility leans on the search radius."""
    return not solution.duals or float(solution.duals[-1].sum()) > 1e-7


def most_slack(model: ConvexModel, samples: Samples, enough: float = 0.02) -> Relaxed:
    """The point that clears every constraint by the most, up to `enough`. Its value is minus that amount."""
    cost, cap = np.zeros(model.size + 2), np.zeros((1, model.size + 2))
    cost[-1], cap[0, 0], cap[0, -1] = -1, enough, -1
    column = model.size + 1
    goal = RelaxedGoal(
        cost,
        lambda value: 0.1 * abs(value),
        lambda source: None if source is None else column,
        (Cone(None, "nonneg", cap),),
    )
    return minimise(model, samples, goal)
