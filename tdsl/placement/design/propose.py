"""Solve a lifted program with a margin, on the conditions that matter, adding violated ones round by round."""

from collections import defaultdict
from dataclasses import replace
from itertools import compress

import numpy as np

from tdsl.numeric.arrays import Flags, Reals
from tdsl.placement.design.records import Options
from tdsl.placement.design.relaxation import cleared, tighten
from tdsl.placement.design.target import Target
from tdsl.placement.family.bounds import Cone, SignBound
from tdsl.placement.lifting.records import Condition, Lifted
from tdsl.placement.lifting.regions import TimeSegment
from tdsl.placement.sos import solvers

_ROUNDS = 25
_FEW_CONDITIONS = {"clarabel": 8, "scs": 3, "sumofsquares": 3}
"""Up to this many, a solver is given every condition at once."""


def propose(target: Target, lifted: Lifted, margin: float, options: Options) -> Reals | None:
    """A solver's x, or None if it finds none. The sampled rows, which the conditions imply, keep a round bounded."""
    model, size = target.model, lifted.size
    if size == 0:
        return np.zeros(0)
    x = with_slacks(lifted, target.x[: model.size])
    movable = [condition for condition in lifted.conditions if condition.is_movable]
    few = len(movable) <= _FEW_CONDITIONS[options.solver]
    active = np.full(len(movable), True) if few else doubtful(movable, x, margin)
    active |= np.array([condition.of_area for condition in movable], bool)
    claims = [claim for claim in model.claims if not claim.response.is_fixed]
    rows = np.vstack([np.zeros((0, model.size + 1)), *(target.samples.times(claim)[1] for claim in claims)])
    near = (rows @ np.append(1, x[: model.size]) < 1e-3) & (not few)
    if near.any():
        held = list(compress(movable, active))
        near &= ~np.concatenate([_is_within(claim, target.samples.times(claim)[0], held) for claim in claims])
    if options.solver == "scs":  # it would rest on these rows, and take ages to find the conditions a hair inside them
        rows[:, 0] += 1e-2
    cost, distance = _with_distance(target, lifted)
    for _ in range(_ROUNDS):
        gains = [cone for gain in model.gains for cone in gain.cones(target.samples.frequencies(gain))]
        cones = [*(cleared(cone, 0, margin) for cone in (*lifted.cones, *gains)), distance]
        conditions = tuple(_tightened(movable[k], margin) for k in np.flatnonzero(active))
        program = replace(lifted, conditions=conditions, cones=(*cones, Cone(None, "nonneg", rows[near])), cost=cost)
        solution = solvers.solve(program, options.solver)
        if solution.x is None:
            if solution.status == "infeasible" or (near.all() or few):
                return None
            near[:] = True
            continue
        x = solution.x[:size]
        missing = doubtful(movable, x, margin / 2) & ~active
        if not tighten((), model.gains, target.samples, x, lambda _: None, 1e-10) and not missing.any():
            return x
        active |= missing
    return None


def _is_within(claim: SignBound, times: Reals, conditions: list[Condition]) -> Flags:
    """Which of a claim's samples lie on a segment that has one of the conditions. They would only slow the solver."""
    own = [x.region for x in conditions if x.source is claim.source and isinstance(x.region, TimeSegment)]
    starts, stops = np.reshape([(x.start, x.stop) for x in own], (-1, 2)).T - float(claim.response.origin)
    return ((starts <= times[:, None]) & (times[:, None] <= stops)).any(axis=1)


def doubtful(conditions: list[Condition], x: Reals, margin: float) -> Flags:
    """Which conditions are not clearly above the margin at x, allowing for what lies between the samples."""
    point, result = np.append(1.0, x), np.zeros(len(conditions), dtype=bool)
    groups: dict[object, list[int]] = defaultdict(list)
    for k, condition in enumerate(conditions):
        groups[condition.coefficients.shape if isinstance(condition.region, TimeSegment) else k].append(k)
    for members in groups.values():
        first = conditions[members[0]]
        series = np.array([conditions[k].coefficients for k in members]) @ point[: first.coefficients.shape[1]]
        values = series @ first.region.samples(series.shape[1]).T
        result[members] = values.min(axis=1) - 2e-3 * np.ptp(values, axis=1) < 2 * margin
    return result


def with_slacks(lifted: Lifted, x: Reals) -> Reals:
    """x, followed by the least values of the method's slacks."""
    start = np.pad(x, (0, lifted.size - len(x)))
    return least_values(start, list(range(len(x), lifted.size)), list(lifted.cones))


def least_values(x: Reals, variables: list[int], cones: list[Cone]) -> Reals:
    """x with each of the variables in turn as low as the cones allow that hold no later one."""
    point = np.append(1.0, x)
    for position, variable in enumerate(variables):
        column, rises = variable + 1, []
        for cone in cones:
            matrix = cone.matrix
            if matrix.shape[1] <= column or cone.kind == "zero":
                continue
            weights = matrix[:, column] if cone.kind == "nonneg" else matrix[:1, column]
            if not (weights > 1e-9).any():
                continue
            later = [k + 1 for k in variables[position + 1 :] if k + 1 < matrix.shape[1]]
            blocked = matrix[:, later].any(axis=1) if cone.kind == "nonneg" else matrix[:, later].any()
            usable = (weights > 1e-9) & ~blocked
            if usable.any():
                rises.append(float(np.max(-clearances(cone, point)[usable] / weights[usable])))
        point[column] += max(rises, default=0.0)
    return point[1:]


def clearances(cone: Cone, point: Reals) -> Reals:
    """By how much (1, x) is inside a cone: for each row, or for the whole of a norm or a square."""
    values = cone.matrix @ point[: cone.matrix.shape[1]]
    if cone.kind in ("zero", "nonneg"):
        return values if cone.kind == "nonneg" else -np.abs(values)
    return np.asarray(values[:1] - np.linalg.norm(values[1:]) ** (1 if cone.kind == "norm" else 2))


def _with_distance(target: Target, lifted: Lifted) -> tuple[Reals, Cone]:
    """The cost with one more variable, the distance to the target. Unpinned, it only breaks ties, toward x = 0."""
    tightened = bool(target.model.exact.task.margins)  # only the target knows of those, so it is all that counts
    count = target.model.size if tightened else target.model.exact.space.controls
    matrix = np.zeros((count + 1, lifted.size + 2))
    matrix[0, -1], matrix[1:, 1 : count + 1] = 1, np.eye(count)
    if target.pinned:
        matrix[1:, 0] = -target.x[:count]
    weight = 1.0 if target.pinned else 0.02 * target.budget / max(1.0, float(np.linalg.norm(target.x[:count])))
    return np.append(lifted.cost * (not tightened), weight), Cone(None, "norm", matrix)


def _tightened(condition: Condition, margin: float) -> Condition:
    coefficients = condition.coefficients.copy()
    coefficients[0, 0] -= margin
    return replace(condition, coefficients=coefficients)
