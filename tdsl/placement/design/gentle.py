"""With no objective: robustness first, then a stable controller and little effort, then slack on every constraint."""

from dataclasses import replace

import numpy as np

from tdsl.language.respond import closed_loop
from tdsl.placement.design.records import Options
from tdsl.placement.design.sampled import Goal, Sampled, Samples, minimise
from tdsl.placement.design.stability import stabilising_cone
from tdsl.placement.family.gains import Gain
from tdsl.placement.family.records import Array, Claim, Cone, Model

ROBUST_MS = 2.0
"""The peak sensitivity that a gentle design stays within, where the requirements allow."""

_EXTRA_EFFORT = 1.25
_EFFORT_FOR_STABILITY = 3.0
_FULL_SLACK = 0.3


def gentlest(model: Model, samples: Samples, room: Sampled, options: Options) -> tuple[Array, float]:
    """A gentle point, and the least amount by which it clears a constraint. `room` is the point of most slack."""
    items: list[Claim | Cone | Gain] = [*model.claims, *model.cones, *model.gains]
    sources = list(dict.fromkeys(id(item.source) for item in items))
    channels = ["un", "ur"] if model.family.youla.two_dof else ["un"]
    peak, efforts = model.size + 1, model.size + 2 + np.arange(2 * len(channels))
    slacks = {source: int(efforts[-1]) + 1 + k for k, source in enumerate(sources)}
    width = int(efforts[-1]) + 1 + 2 * len(sources)
    unit = np.eye(width)
    least, start = -room.value / 5, np.append(1, room.x[: model.size])

    # The effort is the peak of CS (and of the map from r to u), plus its value at infinity.
    sensitivity = model.assembly.transfer(closed_loop("yw"))
    scale = max(1.0, 0.01 * float(np.abs(sensitivity.on_grid @ start).max()))
    gains, cones, limit = [Gain(None, sensitivity, scale, unit[peak])], [], ROBUST_MS / scale
    for k, channel in enumerate(channels):
        transfer = model.assembly.transfer(closed_loop(channel))
        typical = model.assembly.draft.units.signal(closed_loop(channel)) / transfer.pace
        size = max(typical, 0.01 * float(np.abs(transfer.on_grid @ start).max()))
        gains.append(Gain(None, transfer, size, unit[efforts[2 * k]]))
        cones += replace(gains[-1], head=unit[efforts[2 * k + 1]]).cones(np.array([np.inf]))
    effort, comfort = unit[efforts].sum(axis=0), np.zeros(width)
    for column in slacks.values():  # the comfort is the sum of the slacks' square roots
        root = unit[column + len(sources)]
        cones.append(Cone(None, "square", np.array([unit[column] / _FULL_SLACK, root])))
        cones.append(Cone(None, "nonneg", np.array([unit[column] - least * unit[0], unit[0] - root])))
        comfort += root / len(sources)

    def solve(cost: Array, *caps: Array, accuracy: float = 0.01) -> Sampled:
        goal = Goal(
            cost,
            lambda value: accuracy * abs(value) + 1e-6,
            lambda source: slacks.get(id(source)),
            (*cones, *(Cone(None, "nonneg", cap[None]) for cap in caps)),
            tuple(gains),
            least / 4,
        )
        return minimise(model, samples, goal, options)

    robust = 0.95 * limit * unit[0] - unit[peak]
    calm = solve(effort, robust)
    if calm.status != "solved":
        sturdy = solve(unit[peak] + 1e-5 * effort, accuracy=0.001)
        if sturdy.status != "solved":
            return room.x[: model.size], -room.value / 2
        best = float(sturdy.x[peak - 1])
        robust = ((best + limit) / 2 if best < limit else 1.05 * best) * unit[0] - unit[peak]
        calm = solve(effort, robust, accuracy=0.001)
        if calm.status != "solved":
            return sturdy.x[: model.size], least / 2

    def eased(calm: Sampled) -> Sampled:
        modest = (_EXTRA_EFFORT * calm.value + 1e-4) * unit[0] - effort
        easy = solve(0.1 * effort / (calm.value + 1e-4) + 0.01 * unit[peak] - comfort, robust, modest, accuracy=0.002)
        return easy if easy.status == "solved" else calm

    chosen, step = eased(calm), np.inf
    if (stable := stabilising_cone(model, chosen.x)) is not None:
        cones.append(stable)
        steady = solve(effort, robust)
        if steady.status == "solved" and steady.value <= _EFFORT_FOR_STABILITY * calm.value + 1e-4:
            chosen, step = eased(steady), 1e-6  # so that rounding does not undo it
    cleared = min((chosen.x[column - 1] for column in slacks.values()), default=_FULL_SLACK)
    return chosen.x[: model.size], min(cleared / 2, step)
