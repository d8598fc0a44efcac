"""What a solve is told, and how its proposals reach the prover."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from flint import fmpq, fmpq_mat

from tdsl.algebra.errors import SpecError, Undecided
from tdsl.algebra.numbers import dyadic
from tdsl.analysis.evaluation import as_expression
from tdsl.language.models.model import Model
from tdsl.language.statement import Statement
from tdsl.numeric.arrays import Reals
from tdsl.placement.design.irrational import with_constants
from tdsl.placement.family.model import ConvexModel
from tdsl.placement.family.predictor import predictor
from tdsl.placement.family.task import Task
from tdsl.placement.lifting.methods import Method
from tdsl.proof.decide import decide, objective_bound
from tdsl.proof.records import Proof
from tdsl.system.rational import RationalLoop


@dataclass(frozen=True)
class Options:
    method: Method | None = None
    solver: str = "clarabel"
    tol: float = 1e-4


@dataclass(frozen=True)
class Attempt:
    """A proposal, the statement with it put in, and the prover's word on that."""

    loop: RationalLoop
    statement: Statement
    proof: Proof


def attempt(task: Task, loop: RationalLoop, unknowns: Sequence[fmpq]) -> Attempt:
    """The loop's controller, put into the problem as given."""
    values = {symbol.name: value for symbol, value in zip(task.spec.unknowns, unknowns)}
    paths = loop.controller[0] + loop.reference_path[0] if task.delayed is None else predictor(task.delayed, loop)
    feedback, *forward = (Model(as_expression(((path,),))) for path in paths[: 2 if task.two_dof else 1])
    stated = replace(task.statement, controller=feedback, reference_path=next(iter(forward), None), values=values)
    first = Attempt(loop, stated, decide(stated))
    # A reference path that fits a repaired plant misses the given one, whatever the digits of the constants.
    is_hopeless = first.proof.verdict == "violated" and not (task.two_dof and stated.repaired())
    if not task.spec.rounded or is_hopeless or _will_do(first):
        return first
    others = with_constants(stated, loop if task.delayed is None else None)
    return next(filter(_will_do, (Attempt(loop, x, decide(x)) for x in others)), first)


def _will_do(found: Attempt) -> bool:
    """Whether it is proved, with an objective that is finite for the constants themselves."""
    try:
        return found.proof.verdict == "proved" and math.isfinite(objective_bound(found.statement) or 0)
    except SpecError:  # the objective has no value
        return False


def attempt_at(model: ConvexModel, free: Sequence[fmpq]) -> Attempt:
    """The prover's word on the exact controller that the free variables make."""
    variables = (model.exact.space.reduction * fmpq_mat(len(free) + 1, 1, [1, *free])).entries()[1:]
    return attempt(model.exact.task, model.youla.loop(variables), variables[len(model.youla.names) :])


def attempt_near(model: ConvexModel, x: Reals) -> Attempt | None:
    """The same for a solver's x, if it gave one."""
    if len(x) < model.size:
        return None
    point = fmpq_mat(model.size + 1, 1, [1, *map(dyadic, x[: model.size])])
    return attempt_at(model, (model.basis * point).entries()[1:])


def undecided(message: str, best: Attempt | None) -> Undecided:
    return Undecided(message, None if best is None else (best.statement, best.proof))


class NoDesign(Exception):
    """With `at_samples`, the requirements seem to conflict even at sample times. `best` came closest."""

    def __init__(self, reason: str, at_samples: bool = False, best: Attempt | None = None) -> None:
        super().__init__(reason)
        self.at_samples, self.best = at_samples, best
