"""Areas as polynomial conditions, which every method shares.

On a segment the integrand is a polynomial p. For a sign σ and a polynomial e of slacks, e >= 0 and 2σp + e >= 0 make
σp + e at least |p|, and its integral is linear. Once the segments are cut where a design changes sign, a constant e
loses nothing at that design.
"""

from dataclasses import replace

import numpy as np

from tdsl.placement.family.areas import LEAST_SIZE, MEANS
from tdsl.placement.family.bounds import Cone
from tdsl.placement.family.model import ConvexModel
from tdsl.placement.lifting.records import Condition, Lifted
from tdsl.placement.lifting.regions import TimeSegment

_MOST_SLACKS = 600
_REMAINDER = 1e-8


def with_areas(model: ConvexModel, lifted: Lifted) -> Lifted:
    """A method's program, with the model's areas added."""
    conditions, cones, width = list(lifted.conditions), list(lifted.cones), len(lifted.cost)
    for area in model.areas:
        total = np.pad(area.head, (0, width - len(area.head)))
        for window, series in zip(area.windows, area.series):
            remainders = np.cumsum(np.linalg.norm(series, axis=1)[::-1])[::-1]
            if not (count := int(np.sum(remainders > _REMAINDER))):
                continue
            size = max(remainders[0], LEAST_SIZE)
            sign = 1.0 if area.point is None else np.copysign(1.0, MEANS @ series @ area.point)
            slacks = int(np.clip(_MOST_SLACKS // len(area.series), 1, count)) if area.point is None else 1
            signed = np.pad(sign * series[:count], ((0, 0), (0, width + slacks - len(area.head))))
            own = np.eye(count, width + slacks, width)
            total = np.pad(total, (0, slacks)) - MEANS[:count] @ (signed + size * own)
            for coefficients in (own[:slacks], 2 * signed / size + own):
                conditions.append(Condition(area.source, TimeSegment(*window), coefficients, of_area=True))
            width += slacks
        cones.append(Cone(area.source, "nonneg", total[None]))
    cost, strength = (
        np.pad(lifted.cost, (0, width - len(lifted.cost))),
        "sufficient" if model.areas else lifted.strength,
    )
    return replace(lifted, conditions=tuple(conditions), cones=tuple(cones), cost=cost, strength=strength)
