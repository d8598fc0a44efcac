"""What to place poles for."""

from dataclasses import dataclass

from tdsl.algebra.errors import SpecError
from tdsl.algebra.rational import Rat
from tdsl.language.spec import Spec
from tdsl.language.sets import is_set
from tdsl.language.statement import Statement
from tdsl.placement.family.youla import check_plant
from tdsl.system.loop import Shape

_TUNE = "leave poles out, and give a structure such as controller=PID() or controller=Simplest()"


@dataclass(frozen=True)
class Task:
    """Controllers are proposed for `plant` and `spec`. They are proved on `statement`, the problem as given."""

    plant: Rat
    spec: Spec
    two_dof: bool = False
    statement: Statement = None  # type: ignore[assignment]


def task_for(statement: Statement, two_dof: bool, repaired: bool = True) -> Task:
    """With `repaired`, the plant is what a model that was computed in floating point was probably meant to be."""
    if is_set(statement):
        raise SpecError(f"poles= needs one plant, since each plant of a set has poles of its own: {_TUNE}")
    if (shape := statement.shape) != Shape():
        raise SpecError(
            f"poles= needs a plant with one output and one input, and this one has {shape.sensors} and "
            f"{shape.actuators}: leave poles out, and give controller=decentralized(...), cascade(...) or Simplest()"
        )
    system = ((repaired and statement.repaired()) or statement).plant_system()
    plant = system.entries[0][0].rational
    if system.discrete or plant is None:
        raise SpecError(f"poles= needs a continuous plant, since they are poles in s: {_TUNE}")
    check_plant(plant)
    return Task(plant, statement.spec(), two_dof, statement)
