"""With no objective: robustness first, then a stable controller and little effort, then slack on every constraint."""

from dataclasses import replace
from functools import reduce

import numpy as np

from tdsl.algebra.numbers import decimal
from tdsl.algebra.polynomials import Poly
from tdsl.algebra.rational import Rat
from tdsl.analysis.margins import ROBUST_MS
from tdsl.language.respond import IMPULSE, closed_loop, scaled
from tdsl.numeric import grids
from tdsl.numeric.arrays import Reals
from tdsl.placement.design.relaxation import Relaxed, RelaxedGoal, Samples, minimise
from tdsl.placement.family.bounds import Cone
from tdsl.placement.family.gains import GainBound
from tdsl.placement.family.model import ConvexModel

LAG_CORNER = 0.1
"""How slowly an error goes is the peak of its map over s + this share of the loop's typical frequency."""

FAR_LESS_GAIN = 3.0
"""The factor by which the gain to u must fall, to be worth a higher order or a higher peak sensitivity."""

_EXTRA_EFFORT = _EXTRA_PEAK = 1.25
_EFFORT_FOR_STABILITY = _EFFORT_FOR_FEEDBACK = 3.0
_FULL_SLACK = 0.3
_MAX_DEGREE = 24


def gentlest(model: ConvexModel, samples: Samples, room: Relaxed) -> tuple[Reals, float]:
    """A gentle point, and the least amount by which it clears a constraint. `room` is the point of most slack."""
    sources = list(dict.fromkeys(id(bound.source) for bound in model.bounds))
    channels = ["un", "ur"] if model.youla.two_dof else ["un"]
    peak, efforts = model.size + 1, model.size + 2 + np.arange(2 * len(channels))
    slacks = {source: int(efforts[-1]) + 1 + k for k, source in enumerate(sources)}
    width = int(efforts[-1]) + 1 + 2 * len(sources) + model.youla.two_dof
    unit = np.eye(width)
    least, start = -room.value / 5, np.append(1, room.x[: model.size])

    # The effort is the peak of CS (and of the map from r to u), plus its value at infinity.
    sensitivity = model.coordinates.transfer(closed_loop("yw"))
    scale = max(1.0, 0.01 * float(np.abs(sensitivity.on_grid @ start).max()))
    gains, cones, limit = [GainBound(None, sensitivity, scale, unit[peak])], [], ROBUST_MS / scale
    for k, channel in enumerate(channels):
        transfer = model.coordinates.transfer(closed_loop(channel))
        typical = model.coordinates.units.signal(closed_loop(channel)) / transfer.pace
        size = max(typical, 0.01 * float(np.abs(transfer.on_grid @ start).max()))
        gains.append(GainBound(None, transfer, size, unit[efforts[2 * k]]))
        cones += replace(gains[-1], head=unit[efforts[2 * k + 1]]).cones(np.array([np.inf]))
    effort, ease = unit[efforts].sum(axis=0), np.zeros(width)
    for column in slacks.values():  # the ease is the sum of the slacks' square roots
        root = unit[column + len(sources)]
        cones.append(Cone(None, "square", np.array([unit[column] / _FULL_SLACK, root])))
        cones.append(Cone(None, "nonneg", np.array([unit[column] - least * unit[0], unit[0] - root])))
        ease += root / len(sources)

    def solve(cost: Reals, *caps: Reals, accuracy: float = 0.01) -> Relaxed:
        goal = RelaxedGoal(
            cost,
            lambda value: accuracy * abs(value) + 1e-6,
            lambda source: slacks.get(id(source)),
            (*cones, *(Cone(None, "nonneg", cap[None]) for cap in caps)),
            tuple(gains),
            least / 4,
        )
        return minimise(model, samples, goal)

    robust = 0.95 * limit * unit[0] - unit[peak]
    modest = solve(effort, robust)
    if modest.status != "solved":
        robustest = solve(unit[peak] + 1e-5 * effort, accuracy=0.001)
        if robustest.status != "solved":
            return room.x[: model.size], -room.value / 2
        best = float(robustest.x[peak - 1])
        robust = ((best + limit) / 2 if best < limit else 1.05 * best) * unit[0] - unit[peak]
        modest = solve(effort, robust, accuracy=0.001)
        if modest.status != "solved":
            return robustest.x[: model.size], least / 2
        if best >= limit:  # the last few per cent of a peak that stays high anyway may cost a huge gain
            relaxed = _EXTRA_PEAK * best * unit[0] - unit[peak]
            quieter = solve(effort, relaxed, accuracy=0.001)
            if quieter.status == "solved" and FAR_LESS_GAIN * quieter.value < modest.value:
                robust, modest = relaxed, quieter

    if model.youla.two_dof:  # effort alone would leave the work to F, and a changed plant would settle slowly
        weight = Rat(1, Poly([decimal(LAG_CORNER * model.youla.pace, 2), 1]))
        error = model.coordinates.transfer(scaled(IMPULSE + closed_loop("yr", Rat(-1)), weight))
        lag = float(np.abs(error.on_grid @ np.append(1, modest.x[: model.size])).max())
        gains.append(GainBound(None, model.coordinates.transfer(closed_loop("yw", weight)), lag, unit[-1]))
        allowance = (_EFFORT_FOR_FEEDBACK * modest.value + 1e-4) * unit[0] - effort
        quick = solve(unit[-1] + 0.1 * effort / (modest.value + 1e-4), robust, allowance, unit[-1] - 1.05 * unit[0])
        if quick.status == "solved":
            cones.append(Cone(None, "nonneg", (1.05 * quick.x[-1] * unit[0] - unit[-1])[None]))
            modest = replace(quick, value=float(effort @ np.append(1, quick.x)))

    def eased(modest: Relaxed) -> Relaxed:
        allowance = (_EXTRA_EFFORT * modest.value + 1e-4) * unit[0] - effort
        easy = solve(0.1 * effort / (modest.value + 1e-4) + 0.01 * unit[peak] - ease, robust, allowance, accuracy=0.002)
        return easy if easy.status == "solved" else modest

    chosen, step = eased(modest), np.inf
    if (stable := _stabilising_cone(model, chosen.x)) is not None:
        cones.append(stable)
        stabilised = solve(effort, robust)
        if stabilised.status == "solved" and stabilised.value <= _EFFORT_FOR_STABILITY * modest.value + 1e-4:
            chosen, step = eased(stabilised), 1e-6  # so that rounding does not undo it
    cleared = min((chosen.x[column - 1] for column in slacks.values()), default=_FULL_SLACK)
    return chosen.x[: model.size], min(cleared / 2, step)


def _stabilising_cone(model: ConvexModel, x: Reals) -> Cone | None:
    """If the controller at x is unstable, samples of Re(c/reference) > 0, which holds only for a stable c.

    The reference has c's roots, with the unstable ones mirrored. Roots that every c shares, such as an integrator's,
    are left out. A root next to an integrator's acts as a second one, so it counts as unstable.
    """
    columns = (model.exact.space.reduction * model.basis).transpose().tolist()
    dens = [model.youla.loop(column[1:], column[0]).c for column in columns]
    shared, pace = reduce(Poly.gcd, dens, Poly()), model.youla.pace
    degree = dens[0].degree() - shared.degree()
    if not 0 < degree <= _MAX_DEGREE:
        return None
    scales = pace ** np.arange(-degree, 1.0)
    matrix = np.array([[float(q[k]) for k in range(degree + 1)] for q in (den // shared for den in dens)]) * scales
    roots = np.roots((np.append(1, x[: model.size]) @ matrix)[::-1])
    least_decay = 0.01 * float(min(-re for re, _ in model.youla.poles)) / pace
    stray = (np.abs(roots) < 3 * least_decay) & (shared[0] == 0)
    if roots.real.max() < -least_decay / 100 and not stray.any():
        return None
    mirrored = -np.maximum(np.abs(roots.real), np.where(stray, 25, 1) * least_decay) + 1j * roots.imag
    sizes = np.abs(mirrored)
    spread = sizes.min() * grids.geometric(0.1, 10 * sizes.max() / sizes.min(), 0.25)
    points = 1j * grids.merged(0, spread[-1], spread, grids.resonances(mirrored[mirrored.imag >= 0], 9, reach=2))
    values = points[:, None] ** np.arange(degree + 1) @ matrix.T
    rows = (values / np.prod(points[:, None] - mirrored, axis=1)[:, None]).real
    rows[:, 0] -= 0.2
    return Cone(None, "nonneg", rows / np.linalg.norm(rows, axis=1, keepdims=True))
