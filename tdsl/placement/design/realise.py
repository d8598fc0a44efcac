"""Turn proposals into a proved design: round, prove, and tighten by the hair that was missed."""

from dataclasses import dataclass

import numpy as np

from tdsl.language.statement import Statement
from tdsl.numeric.arrays import Reals
from tdsl.placement.design.propose import propose
from tdsl.placement.design.records import Attempt, NoDesign, Options, attempt_at
from tdsl.placement.design.shorten import roundings
from tdsl.placement.design.target import Target
from tdsl.placement.family.demands import quoted
from tdsl.placement.family.task import Task
from tdsl.placement.lifting.records import Lifted
from tdsl.placement.lifting.samples import claim_dips
from tdsl.proof.decide import objective_bound
from tdsl.proof.prover import upper_bound
from tdsl.runtime.clock import checkpoint

_TIGHTENINGS = 6


@dataclass(frozen=True)
class Realised:
    """A proved controller, as a point of a lifted program. `cost` is a proved bound on the Spec's."""

    attempt: Attempt
    cost: float | None
    lifted: Lifted
    x: Reals


def realise(target: Target, lifted: Lifted, x: Reals | None, options: Options) -> Realised:
    """x is the proposal at the target's own margin, or None if there was none."""
    margin, best = target.margin, None
    for smaller in (margin / 100, 0.0):  # the requirements may leave less room than the margin, or none
        if x is None:
            margin, x = max(smaller, 1e-12), propose(target, lifted, smaller, options)
    if x is None:
        raise NoDesign(f"the solver found no solution of the conditions of {lifted.method}")
    for _ in range(_TIGHTENINGS):
        for free, moved in roundings(target, lifted, x, margin):
            checkpoint()
            best = attempt_at(target.model, free)
            if best.proof.verdict == "proved":
                result = Realised(best, _proved_cost(target.model.exact.task, best.statement), lifted, moved)
                if np.abs(moved - x).max(initial=0) <= margin or _as_good(result, target, x):
                    return result
        checkpoint()
        missed = max((-claim_dips(c, x, 0).least for c in target.model.claims if not c.response.is_fixed), default=0)
        margin = max(6 * margin, 1e-8, margin + 2 * missed)
        if target.model.size == 0 or (x := propose(target, lifted, margin, options)) is None:
            break
    assert best is not None
    failed = "; ".join(
        f"{quoted(check)} is {check.verdict}" + f": {check.note}" * (check.verdict == "undecided" and bool(check.note))
        for check in best.proof.checks
        if not check
    )
    raise NoDesign(f"no proposal of {lifted.method} could be proved (in the last, {failed})", best=best)


def _proved_cost(task: Task, statement: Statement) -> float | None:
    case = statement.case()
    if task.spec.objective is None or task.spec.objective == case.spec.objective:
        return cost_of(statement, objective_bound(statement))
    return upper_bound(case.loop, task.spec.objective.cost, case.values)  # of what stands in for the objective


def cost_of(statement: Statement, objective: float | None) -> float | None:
    """What is minimised, from the objective; and the other way round."""
    return objective if objective is None or statement.maximize is None else -objective


def _as_good(result: Realised, target: Target, x: Reals) -> bool:
    """Whether a coarse rounding costs next to nothing."""
    if result.cost is None:
        return True
    proposed = float(result.lifted.cost @ np.append(1, x))
    return result.cost / target.model.unit <= proposed + (
        1e-6 * abs(proposed) if target.pinned else 0.1 * target.budget
    )
