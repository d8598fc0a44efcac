"""Turn proposals into a proved design: round, prove, and tighten by the hair that was missed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from flint import fmpq

from tdsl.placement.design.aim import Aim, Unmet
from tdsl.placement.design.propose import propose
from tdsl.placement.design.records import Attempt, Options
from tdsl.placement.design.sampled import check_time
from tdsl.placement.design.shorten import roundings
from tdsl.placement.family.records import Array, Model
from tdsl.placement.lifting.records import Lifted
from tdsl.placement.lifting.samples import claim_dips
from tdsl.proof import prove, upper_bound

_TIGHTENINGS = 6


@dataclass(frozen=True)
class Realised:
    """A proved controller, as a point of a lifted program. `cost` is a proved bound on the Spec's."""

    attempt: Attempt
    cost: float | None
    lifted: Lifted
    x: Array


def attempt_at(model: Model, free: Sequence[fmpq]) -> Attempt:
    """The prover's word on the exact controller that the free variables make."""
    variables, count = model.family.variables(free), len(model.family.youla.names)
    loop = model.family.youla.loop(variables)
    values = {unknown.name: value for unknown, value in zip(model.spec.unknowns, variables[count:])}
    return Attempt(loop, values, prove(loop, model.spec, values))


def realise(aim: Aim, lifted: Lifted, x: Array | None, options: Options) -> Realised:
    """x is the proposal at the aim's own margin, or None if there was none."""
    margin, best = aim.margin, None
    for smaller in (margin / 100, 0.0):  # the requirements may leave less room than the margin, or none
        if x is None:
            margin, x = max(smaller, 1e-12), propose(aim, lifted, smaller, options)
    if x is None:
        raise Unmet(f"the solver found no solution of the conditions of {lifted.method}")
    for _ in range(_TIGHTENINGS):
        for free, moved in roundings(aim, lifted, x, margin):
            check_time(options)
            best = attempt_at(aim.model, free)
            if best.proof.verdict == "proved":
                result = Realised(best, _proved_cost(aim.model, best), lifted, moved)
                if np.abs(moved - x).max(initial=0) <= margin or _as_good(result, aim, x):
                    return result
        missed = max((-claim_dips(c, x, 0).least for c in aim.model.claims if not c.wave.is_fixed), default=0)
        margin = max(6 * margin, 1e-8, margin + 2 * missed)
        if aim.model.size == 0 or (x := propose(aim, lifted, margin, options)) is None:
            break
    assert best is not None
    failed = "; ".join(f"{check.source} is {check.verdict}" for check in best.proof.checks if check.verdict != "proved")
    raise Unmet(f"no proposal of {lifted.method} could be proved (in the last, {failed})", best=best)


def _proved_cost(model: Model, attempt: Attempt) -> float | None:
    objective = model.spec.objective
    return None if objective is None else upper_bound(attempt.loop, objective.cost, attempt.values)


def _as_good(result: Realised, aim: Aim, x: Array) -> bool:
    """Whether a coarse rounding costs next to nothing."""
    if result.cost is None:
        return True
    proposed = float(result.lifted.cost @ np.append(1, x))
    return result.cost / aim.model.unit <= proposed + (1e-6 * abs(proposed) if aim.pinned else 0.1 * aim.budget)
