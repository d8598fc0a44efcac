"""What to place poles for."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from sympy import Basic

from tdsl.algebra.delayed import Transfer
from tdsl.algebra.errors import SpecError
from tdsl.algebra.rational import Rat
from tdsl.language.sets import is_set
from tdsl.language.spec import Spec
from tdsl.language.statement import Statement
from tdsl.placement.family.demands import TUNE_INSTEAD
from tdsl.placement.family.predictor import without_delays
from tdsl.placement.family.youla import check_plant
from tdsl.system.loop import Shape


@dataclass(frozen=True)
class Task:
    """Controllers are proposed for `plant` and `spec`. They are proved on `statement`, the problem as given.

    If the plant has dead time, it is `delayed`, and `plant` is without that. `margins` tighten constraints, by source.
    """

    plant: Rat
    spec: Spec
    two_dof: bool = False
    statement: Statement = None  # type: ignore[assignment]
    delayed: Transfer | None = None
    margins: Mapping[Basic | None, float] = field(default_factory=dict)


def task_for(statement: Statement, two_dof: bool, repaired: bool = True) -> Task:
    """With `repaired`, the plant is what a model that was computed in floating point was probably meant to be."""
    if is_set(statement):
        raise SpecError(f"poles= needs one plant, since each plant of a set has poles of its own: {TUNE_INSTEAD}")
    if (shape := statement.shape) != Shape():
        raise SpecError(
            f"poles= needs a plant with one output and one input, and this one has {shape.sensors} and "
            f"{shape.actuators}: leave poles out, and give controller=decentralized(...), cascade(...) or Simplest()"
        )
    system = ((repaired and statement.repaired()) or statement).plant_system()
    if system.discrete:
        raise SpecError(f"poles= needs a continuous plant, since they are poles in s: {TUNE_INSTEAD}")
    ((whole,),) = system.entries
    plant, delayed = (without_delays(whole), whole) if whole.rational is None else (whole.rational, None)
    check_plant(plant)
    return Task(plant, statement.spec(), two_dof, statement, delayed)
