"""Segments: on each segment of time a response is a Chebyshev polynomial in local time, less a remainder.

The polynomial stands for a positive multiple of the response: it is divided by the slowest exponential, and at a
start where it vanishes, by that power of τ.
"""

import math

import numpy as np

from tdsl.numeric.arrays import Flags, Indices, Reals
from tdsl.placement.family.areas import NODES, TO_SERIES
from tdsl.placement.family.bounds import Cone, SignBound
from tdsl.placement.family.model import ConvexModel
from tdsl.placement.lifting.areas import with_areas
from tdsl.placement.lifting.cuts import TimeCuts
from tdsl.placement.lifting.methods import Segments
from tdsl.placement.lifting.records import Condition, Lifted
from tdsl.placement.lifting.regions import TimeSegment
from tdsl.placement.lifting.samples import survey
from tdsl.runtime.clock import checkpoint

_DEGREES = np.array([1, 3, 5, 7, 9, 11, 13])


def lift_segments(model: ConvexModel, x: Reals | None = None, tolerance: float = 1e-6) -> Lifted:
    """Each segment has the least odd degree whose remainder is within `tolerance`, at x or else for all |x| <= 1."""
    grids = [survey(claim).grid for claim in model.claims]
    enveloped = [np.flatnonzero(_enveloped(claim, grid)) for claim, grid in zip(model.claims, grids)]
    slacks = sum(map(len, enveloped))
    conditions, cones, column = [], [], model.size + 1
    for claim, grid, modes in zip(model.claims, grids, enveloped):
        checkpoint()
        columns = column + np.arange(len(modes))
        column += len(modes)
        weights = claim.response.weights[modes] / claim.response.sizes[modes, None]
        for slack, weight in zip(columns, weights):  # each slack bounds a mode's amplitude
            matrix = np.zeros((3, slack + 1))
            matrix[0, slack], matrix[1, : len(weight)], matrix[2, : len(weight)] = 1, weight.real, weight.imag
            cones.append(Cone(claim.source, "norm", matrix))
        point = None
        if x is not None:
            point = np.append(1.0, x[: model.size])
            point = np.append(point, np.abs(weights @ point))
        for region, local in _polynomials(claim, grid, modes, point, tolerance):
            coefficients = local
            if slacks:
                coefficients = np.zeros((len(local), model.size + 1 + slacks))
                coefficients[:, np.append(np.arange(model.size + 1), columns)] = local
            conditions.append(Condition(claim.source, region, coefficients))
    cost = np.pad(model.cost, (0, slacks))
    return with_areas(model, Lifted(tuple(conditions), (*model.cones, *cones), cost, "sufficient", Segments()))


def _enveloped(claim: SignBound, grid: TimeCuts) -> Flags:
    return np.asarray(grid.faded.any(axis=0) | (grid.tail & grid.lasting & (claim.response.poles.imag > 0)))


def _polynomials(
    claim: SignBound, grid: TimeCuts, modes: Indices, point: Reals | None, tolerance: float
) -> list[tuple[TimeSegment, Reals]]:
    """The conditions on (1, x, this claim's amplitudes)."""
    response, count = claim.response, len(grid.edges) - 1
    times = (grid.edges[:-1, None] + np.diff(grid.edges)[:, None] * (NODES + 1) / 2).ravel()
    faded = np.repeat(grid.faded, len(NODES), axis=0) if len(modes) else None
    rows, logs = response.evaluate(times, faded)
    if faded is not None:
        rows = np.hstack([rows, -(np.exp(response.log_sizes(times) - logs[:, None]) * faded)[:, modes]])
    logs = logs.reshape(count, -1)
    if grid.edges[0] == 0:
        logs[0] -= response.expansion.zero_order * np.log(times[: len(NODES)])
    values = rows.reshape(count, len(NODES), -1) * np.exp(logs - logs.max(axis=1, keepdims=True))[:, :, None]
    values /= np.maximum(np.linalg.norm(values, axis=2).max(axis=1), 1e-300)[:, None, None]
    series = TO_SERIES @ values
    terms = np.linalg.norm(series, axis=2) if point is None else np.abs(series @ point)
    remainders = np.cumsum(terms[:, ::-1], axis=1)[:, ::-1][:, _DEGREES + 1]
    choices = np.minimum((remainders > tolerance).sum(axis=1), len(_DEGREES) - 1)
    if point is not None:  # the solver moves x, and a short series would let it move unseen
        loose = np.cumsum(np.linalg.norm(series, axis=2)[:, ::-1], axis=1)[:, ::-1][:, _DEGREES + 1]
        choices = np.maximum(choices, np.minimum((loose > 30 * tolerance).sum(axis=1), len(_DEGREES) - 1))
    series[:, 0, 0] -= remainders[np.arange(count), choices]
    edges = (grid.edges + float(response.origin)).tolist()
    result = [(TimeSegment(*edges[k : k + 2]), series[k, : degree + 1]) for k, degree in enumerate(_DEGREES[choices])]
    if grid.tail:
        steady = grid.lasting & (response.poles.imag == 0)
        row = np.append(response.weights[steady].real.sum(axis=0), -(response.sizes * grid.lasting)[modes])
        result.append((TimeSegment(edges[-1], math.inf), row[None] / np.linalg.norm(row)))
    return result
