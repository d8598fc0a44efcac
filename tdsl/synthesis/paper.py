"""Drive one of the paper's methods: solve, and refine until the gap to the sampled optimum closes."""

import numpy as np

from tdsl.family.records import Array
from tdsl.lifting.methods import Cylinder, Envelope, RealPoles
from tdsl.lifting.paper import lift, refine
from tdsl.lifting.records import Lifted
from tdsl.synthesis.aim import Aim
from tdsl.synthesis.propose import propose
from tdsl.synthesis.realise import Realised, realise
from tdsl.synthesis.records import Options

_REFINEMENTS = 8


def by_paper(aim: Aim, method: RealPoles | Envelope | Cylinder, options: Options) -> Realised:
    lifted = lift(aim.model, method)
    best: tuple[float, Lifted, Array | None] = (np.inf, lifted, None)
    for _ in range(_REFINEMENTS):
        x = propose(aim, lifted, aim.margin, options)
        value = np.inf if x is None else float(lifted.cost @ np.append(1, x))
        if value <= best[0]:
            best = (value, lifted, x)
        if x is not None and (aim.pinned or value <= aim.value + 0.6 * aim.budget):
            break
        finer = refine(aim.model, lifted, aim.x, 5 * aim.margin)
        if finer is None:
            break
        lifted = finer
    return realise(aim, best[1], best[2], options)
