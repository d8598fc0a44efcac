"""Controllers of any order with every coefficient free, and the poles and roll-off that requirements force on them."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import sympy
from flint import fmpq
from sympy import Expr, ImmutableMatrix

from tdsl.algebra.errors import SpecError
from tdsl.algebra.polynomials import Poly, S, valuation
from tdsl.language.constants import to_sympy
from tdsl.language.models.model import Model
from tdsl.language.spec import Area, Energy, Equal, Signal, Spec, Value
from tdsl.language.statement import Statement
from tdsl.language.structures import fresh_symbol, put_values
from tdsl.language.symbols import s
from tdsl.tuning.scenario import lasting_poles
from tdsl.tuning.search import stable_starts
from tdsl.tuning.starts import Hints, rough_readings
from tdsl.tuning.task import TuningTask, paths_of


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
    lasting = lasting_poles(spec, "rdwn")
    integrators = valuation(lasting)
    waves = [Poly(1), lasting.right_shift(integrators)] if lasting.degree() > integrators else [Poly(1)]
    found = [Family(S**k * wave, r) for r in range(3) for wave in waves for k in range(max(integrators, 1) + 1)]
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


def with_free_reference(statement: Statement) -> Statement:
    """An expression's own reference path: the same poles and the same gain at rest, and its other zeros free."""
    model, taken, numbers = Model(paths_of(statement)[0]), taken_names(statement), itertools.count()
    x = next((x for x in model.expr.free_symbols if x.name == model.variable), s)

    def freed(entry: Expr) -> Expr:
        den = sympy.denom(sympy.together(entry))
        if not den.is_polynomial(x):
            raise SpecError(f"two_dof cannot free the zeros of {entry}: give a reference_path with symbols to tune")
        degree, change = sympy.degree(den, x), x if model.variable == "s" else x - 1
        powers = range(1, degree + 1) if degree else [0] if entry != 0 else []
        return entry + sum(fresh_symbol(f"f{next(numbers)}", taken) * change**k for k in powers) / den

    return replace(
        statement, reference_path=Model(model.expr.applyfunc(freed) if model.expr.is_Matrix else freed(model.expr))
    )


def integrating_values(statement: Statement) -> Iterator[dict[str, fmpq]]:
    """Each value of one gain that puts a pole of the controller at s = 0, or at z = 1."""
    model, names = Model(paths_of(statement)[0]), {x.name for x in statement.unknowns}
    rest = {x: sympy.Integer(model.variable == "z") for x in model.expr.free_symbols if x.name == model.variable}
    for entry in (entry for row in model.entries for entry in row):
        for factor in sympy.Mul.make_args(sympy.denom(sympy.together(entry))):
            at_rest = factor.as_base_exp()[0].xreplace(rest)
            if (
                factor.has(*rest)
                and len(at_rest.free_symbols) == 1
                and (gain := at_rest.free_symbols.pop()).name in names
            ):
                yield from (
                    {gain.name: fmpq(root.p, root.q)} for root in sympy.solve(at_rest, gain) if root.is_Rational
                )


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


def taken_names(statement: Statement) -> set[str]:
    """Those of all the symbols that the user wrote."""
    pieces = [
        statement.minimize,
        statement.maximize,
        *(x for _, x in statement.requirements),
        *statement.parameters.values(),
    ]
    pieces += statement.sampling.expressions if statement.sampling else ()
    names = {x.name for piece in pieces if isinstance(piece, sympy.Basic) for x in piece.atoms(sympy.Symbol)}
    names |= {name for _, model in statement.models() for name in model.names}
    return names | {*map(str, statement.parameters), *(x.name for x in statement.unknowns)}


def _is_final(clause: Equal) -> bool:
    return all(isinstance(atom, Value) and atom.time is None for _, atom in clause.difference.terms)


def _steady_signals(spec: Spec) -> list[Signal]:
    """Those whose final value matters."""
    clauses = [clause for requirement in spec.requirements for clause in requirement.clauses]
    totals = [x for clause in clauses for x in vars(clause).values() if hasattr(x, "atoms")]
    atoms = [atom for total in totals + ([spec.objective.cost] if spec.objective else []) for atom in total.atoms()]
    finals = [atom.signal for atom in atoms if isinstance(atom, Value) and atom.time is None]
    return finals + [atom.signal for atom in atoms if isinstance(atom, Area | Energy) and atom.stop is None]


def _held_sensors(spec: Spec, count: int) -> list[int]:
    """All sensors, those first whose final value matters."""
    rows = {x.channel.row for signal in _steady_signals(spec) for x in signal if x.channel and x.channel.output == "y"}
    return sorted(range(count), key=lambda row: row not in rows)
