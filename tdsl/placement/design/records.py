"""What a solve is told, and what it returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from flint import fmpq, fmpq_mat

from tdsl.algebra.numbers import dyadic
from tdsl.algebra.polynomials import Pole
from tdsl.placement.family.exact import Task
from tdsl.placement.family.modal import Array
from tdsl.placement.family.model import ConvexModel
from tdsl.placement.lifting.methods import Method
from tdsl.placement.lifting.records import Lifted
from tdsl.proof.prover import prove
from tdsl.proof.records import Proof
from tdsl.system.rational import RationalLoop


@dataclass(frozen=True)
class Options:
    method: Method | None = None
    solver: str = "clarabel"
    tol: float = 1e-4


@dataclass(frozen=True)
class Attempt:
    """A controller, the unknowns' values and the prover's word on them."""

    loop: RationalLoop
    values: Mapping[str, fmpq]
    proof: Proof


def attempt(task: Task, loop: RationalLoop, unknowns: Sequence[fmpq]) -> Attempt:
    values = {symbol.name: value for symbol, value in zip(task.spec.unknowns, unknowns)}
    return Attempt(loop, values, prove(loop, task.spec, values))


def attempt_at(model: ConvexModel, free: Sequence[fmpq]) -> Attempt:
    """The prover's word on the exact controller that the free variables make."""
    variables = (model.exact.space.reduction * fmpq_mat(len(free) + 1, 1, [1, *free])).entries()[1:]
    return attempt(model.exact.task, model.youla.loop(variables), variables[len(model.youla.names) :])


def attempt_near(model: ConvexModel, x: Array) -> Attempt | None:
    """The same for a solver's x, if it gave one."""
    if len(x) < model.size:
        return None
    point = fmpq_mat(model.size + 1, 1, [1, *map(dyadic, x[: model.size])])
    return attempt_at(model, (model.basis * point).entries()[1:])


class NoDesign(Exception):
    """With `at_samples`, the requirements seem to conflict even at sample times. `best` came closest."""

    def __init__(self, reason: str, at_samples: bool = False, best: Attempt | None = None) -> None:
        super().__init__(reason)
        self.at_samples, self.best = at_samples, best


@dataclass(frozen=True)
class Outcome:
    """A proved design. `attempt.loop` is not reduced, so its z has exactly the poles.

    `objective` and `lower_bound` have the user's sign: when maximising, `lower_bound` bounds the objective from
    above. `x` is the design as a point of `lifted`. The last three are None in a design that was loaded.
    """

    task: Task
    poles: tuple[Pole, ...]
    attempt: Attempt
    objective: float | None
    lower_bound: float | None
    method: Method | None
    reason: str
    model: ConvexModel | None = None
    lifted: Lifted | None = None
    x: Array | None = None
