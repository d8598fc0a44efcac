"""What a solve is told, and what it returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from flint import fmpq, fmpq_mat

from tdsl.algebra.errors import Undecided
from tdsl.algebra.numbers import dyadic
from tdsl.algebra.polynomials import Pole
from tdsl.algebra.rational import Rat
from tdsl.language.constants import to_sympy
from tdsl.language.models.model import Model
from tdsl.language.statement import Statement
from tdsl.placement.family.modal import Array
from tdsl.placement.family.model import ConvexModel
from tdsl.placement.family.task import Task
from tdsl.placement.lifting.methods import Method
from tdsl.placement.origin import Compiled
from tdsl.proof.decide import decide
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
    statement: Statement = None  # type: ignore[assignment]


def attempt(task: Task, loop: RationalLoop, unknowns: Sequence[fmpq]) -> Attempt:
    """The loop's controller, put into the problem as given."""
    values = {symbol.name: value for symbol, value in zip(task.spec.unknowns, unknowns)}
    feedback, forward = (Model(to_sympy(Rat(num, loop.c))) for num in (loop.d, loop.f))
    stated = replace(
        task.statement, controller=feedback, reference_path=forward if task.two_dof else None, values=values
    )
    return Attempt(loop, values, decide(stated), stated)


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


def undecided(message: str, best: Attempt | None) -> Undecided:
    return Undecided(message, None if best is None else (best.statement, best.proof))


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
    compiled: Compiled | None = None
