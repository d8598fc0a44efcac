"""Controllers of any order with every coefficient free, and the poles and roll-off that requirements force on them."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace

import numpy as np
import sympy
from sympy import Expr, ImmutableMatrix

from tdsl.algebra.polynomials import Poly, S, valuation
from tdsl.language.constants import to_sympy
from tdsl.language.models.model import Model
from tdsl.language.spec import Area, Energy, Equal, Signal, Spec, Value, leaves
from tdsl.language.statement import Statement
from tdsl.language.structures import fresh_symbol, put_values
from tdsl.language.symbols import s
from tdsl.tuning.request import taken_names
from tdsl.tuning.scenario import lasting_poles
from tdsl.tuning.search import stable_starts
from tdsl.tuning.starts import Hints, rough_readings
from tdsl.tuning.task import TuningTask


@dataclass(frozen=True)
class Family:
    """Controllers that have the `internal` model among their poles, and `roll_off` more poles than zeros."""

    internal: Poly
    roll_off: int = 0

    @property
    def least_order(self) -> int:
        return max(int(self.internal.degree()), self.roll_off)


def families(spec: Spec) -> list[Family]:
    """Those that the requirements' lasting inputs could call for, the simplest first."""
    lasting = lasting_poles(spec)
    integrators = valuation(lasting)
    sinusoids = [Poly(1), lasting.right_shift(integrators)] if lasting.degree() > integrators else [Poly(1)]
    found = [Family(S**k * x, r) for r in range(3) for x in sinusoids for k in range(max(integrators, 1) + 1)]
    return sorted(found, key=lambda family: (family.roll_off, family.internal.degree()))


def free_controller(statement: Statement, spec: Spec, family: Family, order: int, two_dof: bool) -> Statement:
    """With a controller that has `order` poles for each actuator, or for each sensor if they are fewer."""
    taken, shape = taken_names(statement), statement.shape
    numbers = itertools.count()

    def polynomial(degree: int) -> Expr:
        return sympy.Add(*(fresh_symbol(f"k{next(numbers):03}", taken) * s**k for k in range(degree + 1)))

    internal, spare = to_sympy(family.internal), order - int(family.internal.degree())
    poles = [s**spare + polynomial(spare - 1) for _ in range(min(shape.actuators, shape.sensors))]
    held = _held_sensors(spec, shape.sensors)[: len(poles)]
    tie = lasting_poles(spec, "r") if _steady_signals(spec) else Poly(1)
    feedback, forward = sympy.zeros(shape.actuators, shape.sensors), sympy.zeros(shape.actuators, shape.sensors)
    for i, j in itertools.product(range(shape.actuators), range(shape.sensors)):
        den = poles[i if shape.actuators <= shape.sensors else j] * (internal if j in held else 1)
        degree = (order if j in held else spare) - family.roll_off
        num = polynomial(degree)
        own = to_sympy(tie) * polynomial(degree - int(tie.degree())) if two_dof and j in held else 0
        feedback[i, j], forward[i, j] = num / den, (num + own) / den
    paths = [Model(x[0, 0] if x.shape == (1, 1) else ImmutableMatrix(x)) for x in (feedback, forward)]
    return replace(statement, controller=paths[0], reference_path=None if forward == feedback else paths[1])


def with_numbers(statement: Statement, task: TuningTask) -> Statement:
    """A free controller without its symbols, which mean nothing to the user."""
    if not isinstance(statement.controller, Model):
        return statement
    gains = {x.name: to_sympy(statement.values[x.name]) for x in task.gains}
    paths = [x and Model(put_values(x.expr, gains)) for x in (statement.controller, statement.reference_path)]
    unknowns = {name: value for name, value in statement.values.items() if name not in gains}
    return replace(statement, controller=paths[0], reference_path=paths[1], values=unknowns)


def steadiness(task: TuningTask) -> int | None:
    """How well the structure itself suits the requirements, judged on a few stable loops; None without one.

    It is 0 if a reading is always infinite, 1 if an equation on a final value depends on the gains, and otherwise 2.
    """
    gains = stable_starts(task, Hints(), False)
    if not len(gains := gains if len(gains) else stable_starts(task, Hints(), True)):
        return None
    gains = gains[:: 1 + len(gains) // 5]
    scenario, read = task.scenarios[0], next(rough_readings(task, gains, False))
    is_finite, is_met = np.ones(len(gains), bool), np.ones(len(gains), bool)
    read.values = {**read.values, **{x.name: 1.0 for x in task.unknowns}}
    for _, clause in scenario.clauses:
        is_finite &= (read.excess(clause) < np.inf).all(axis=1)
        if isinstance(clause, Equal) and _is_final(clause) and not task.waits_for_unknowns(clause):
            is_met &= abs(read.excess(clause)[:, 0]) < 1e-4 * read.scale(clause)
    if scenario.cost is not None:
        is_finite &= read.value(scenario.cost) < np.inf
    return 1 + int(is_met[is_finite].all()) if is_finite.any() else 0


def _is_final(clause: Equal) -> bool:
    return all(isinstance(atom, Value) and atom.time is None for _, atom in clause.difference.terms)


def _steady_signals(spec: Spec) -> list[Signal]:
    """Those whose final value matters."""
    atoms = list(leaves(spec))
    finals = [atom.signal for atom in atoms if isinstance(atom, Value) and atom.time is None]
    return finals + [atom.signal for atom in atoms if isinstance(atom, Area | Energy) and atom.stop is None]


def _held_sensors(spec: Spec, count: int) -> list[int]:
    """All sensors, those first whose final value matters."""
    rows = {x.channel.row for signal in _steady_signals(spec) for x in signal if x.channel and x.channel.output == "y"}
    return sorted(range(count), key=lambda row: row not in rows)
