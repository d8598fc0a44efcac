"""What to place poles for."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache

import sympy
from sympy import Basic

from tdsl.algebra.delayed import Transfer
from tdsl.algebra.errors import SpecError
from tdsl.algebra.rational import Rat
from tdsl.language.models.model import Model
from tdsl.language.sets import is_set
from tdsl.language.spec import Spec
from tdsl.language.statement import Statement
from tdsl.placement.family.demands import TUNE_INSTEAD
from tdsl.placement.family.predictor import without_delays
from tdsl.placement.family.youla import check_plant
from tdsl.system.loop import Shape


@dataclass(frozen=True)
class Task:
    """Trials are proposed for `plant` and `spec`. They are proved on `statement`, the problem as given.

    If the plant has dead time, it is `delayed`, and `plant` is without that. `margins` tighten constraints, by source.
    """

    plant: Rat
    spec: Spec
    two_dof: bool
    statement: Statement
    repaired: bool
    delayed: Transfer | None
    margins: Mapping[Basic | None, float] = field(default_factory=dict)


@lru_cache(maxsize=4)  # a problem is checked when it is made, and then solved
def task_for(statement: Statement, two_dof: bool, repaired: bool = True, shift: int = 0) -> Task:
    """With `repaired`, the plant is what a model that was computed in floating point was probably meant to be.

    `shift` chooses how irrational constants are rounded.
    """
    if is_set(statement):
        raise SpecError(f"poles= needs one plant, since each plant of a set has poles of its own: {TUNE_INSTEAD}")
    if (shape := statement.shape) != Shape():
        raise SpecError(
            f"poles= needs a plant with one output and one input, and this one has {shape.sensors} and "
            f"{shape.actuators}: leave poles out, and give controller=decentralized(...), cascade(...) or Simplest()"
        )
    proposed = (repaired and statement.repaired()) or statement
    if any(model.variable == "z" for model in statement.plants.values()) and statement.sampling is not None:
        raise SpecError(f"poles= needs a continuous plant, since they are poles in s: {TUNE_INSTEAD}")
    case = replace(proposed, controller=Model(sympy.S.Zero), sampling=None).case(shift)
    ((whole,),) = case.loop.plant
    plant, delayed = (without_delays(whole), whole) if whole.rational is None else (whole.rational, None)
    check_plant(plant)
    return Task(plant, case.spec, two_dof, statement, repaired, delayed)
