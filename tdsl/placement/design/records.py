"""What a solve is told, and what it returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import sympy
from flint import fmpq, fmpq_mat
from sympy import Expr, cos, sin

from tdsl.algebra.delayed import Transfer
from tdsl.algebra.errors import Undecided
from tdsl.algebra.numbers import dyadic
from tdsl.algebra.polynomials import Pole, Poly, shared_part
from tdsl.algebra.rational import Rat
from tdsl.analysis.evaluation import as_expression
from tdsl.language.constants import Constants, without_floats
from tdsl.language.models.model import Model
from tdsl.language.statement import Statement
from tdsl.language.symbols import s, t
from tdsl.placement.family.modal import Array
from tdsl.placement.family.model import ConvexModel
from tdsl.placement.family.predictor import predictor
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
    paths = loop.controller[0] + loop.reference_path[0] if task.delayed is None else predictor(task.delayed, loop)
    feedback, forward = (Model(_with_true_frequencies(task, path)) for path in paths)
    stated = replace(
        task.statement, controller=feedback, reference_path=forward if task.two_dof else None, values=values
    )
    return Attempt(loop, values, decide(stated), stated)


def _with_true_frequencies(task: Task, path: Transfer) -> Expr:
    """The path in SymPy. Its model of a sinusoid such as sin(πt) holds that frequency itself, and not its rounding."""
    waves = {wave for each in task.spec.requirements if task.spec.rounded for wave in each.stated.atoms(sin, cos)}
    restored = sympy.S.One
    for frequency in sorted({abs(wave.args[0].diff(t)) for wave in waves}, key=str):
        if frequency.is_number and frequency and path:
            model = Poly([Constants().number(frequency) ** 2, 0, 1])
            for power, side in ((1, path.num), (-1, path.den)):
                count = shared_part(side.content(), model).degree() // 2
                path *= Transfer.of(Rat(model) ** (-power * count))
                restored *= (s**2 + without_floats(frequency) ** 2) ** (power * count)
    return as_expression(((path,),)) * restored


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
