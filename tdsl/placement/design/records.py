"""What a solve is told, and what it returns."""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from flint import fmpq

from tdsl.algebra.polynomials import Pole
from tdsl.algebra.rational import Rat
from tdsl.language.spec import Spec
from tdsl.placement.family.records import Array, Model
from tdsl.placement.lifting.records import Lifted
from tdsl.proof.records import Proof
from tdsl.system.rational import RationalLoop


@dataclass(frozen=True)
class Task:
    plant: Rat
    spec: Spec
    two_dof: bool = False


@dataclass(frozen=True)
class Options:
    """`deadline` is a `time.time()`, so that it holds in another process. Without `explain`, a failure is not
    diagnosed: it is Undecided, and quick."""

    method: Any = None
    solver: str = "clarabel"
    tol: float = 1e-4
    deadline: float | None = None
    explain: bool = True

    def time_left(self) -> float | None:
        return None if self.deadline is None else self.deadline - time.time()


@dataclass(frozen=True)
class Attempt:
    """A controller, the unknowns' values and the prover's word on them. `Undecided.best` is one, below the API."""

    loop: RationalLoop
    values: Mapping[str, fmpq]
    proof: Proof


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
    method: Any
    reason: str
    model: Model | None = None
    lifted: Lifted | None = None
    x: Array | None = None
