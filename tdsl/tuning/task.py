"""One structure on one problem: its variables, and the plants that it is tuned on."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import sympy
from sympy import Expr, Symbol

from tdsl.algebra.errors import SpecError
from tdsl.algebra.numbers import to_float
from tdsl.language.constants import MissingValue, to_sympy, without_floats
from tdsl.language.models.model import Model
from tdsl.language.spec import Clause, Requirement, Spec, Sum, Unknown, leaves
from tdsl.language.statement import Statement
from tdsl.language.structures import Structure, put_values
from tdsl.numeric.arrays import Flags, Reals
from tdsl.tuning.forms import ControllerForm, compile_controller
from tdsl.tuning.scenario import CEILING, Scenario


@dataclass(frozen=True)
class Limit:
    """A bound that tdsl adds, and what the user is told if it holds the design back."""

    clause: Clause
    note: str = ""


@dataclass(frozen=True, eq=False)
class TuningTask:
    """The variables are the `gains`, and then the objective's `unknowns`. There is a form for each scenario.

    `limits` and `signs` are tdsl's own. (i, j, k) asks that variable i has the sign of variable j, if any, times k.
    A gentle PID keeps to its `habits` unless that is dear, and no PID lets its `integral_times` grow without end.
    Each of the `cuts` (a, b) asks for a·variables <= b, and keeps the search away from a point that the prover refuted.
    `caution` multiplies the clearance from each requirement's edge, and `tolerance` is the simulator's.
    `lift` is the factor by which C's gain rises with frequency whatever the gains, which is noise that has to be borne.
    """

    statement: Statement
    gains: tuple[Symbol, ...]
    unknowns: tuple[Symbol, ...]
    scenarios: tuple[Scenario, ...]
    forms: tuple[ControllerForm, ...]
    two_dof: bool
    limits: tuple[Limit, ...] = ()
    integral_times: tuple[Sum, ...] = ()
    habits: tuple[Clause, ...] = ()
    signs: tuple[tuple[int, int | None, int], ...] = ()
    cuts: tuple[tuple[Reals, float], ...] = ()
    caution: float = 1.0
    tolerance: float = 1e-5
    lift: float = 1.0

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(x.name for x in self.gains + self.unknowns)

    @cached_property
    def keeps_sign(self) -> Flags:
        return np.array([*self.forms[0].keeps_sign, *(x.name == CEILING for x in self.unknowns)], bool)

    @property
    def has_objective(self) -> bool:
        return self.scenarios[0].cost is not None

    @property
    def is_benign(self) -> bool:
        """Whether its objective is likely to have one minimum, so that any fair start will do."""
        return self.has_objective and len(self.gains) <= 3 and all(x.is_smooth for x in self.scenarios)

    @cached_property
    def tunes_reference(self) -> bool:
        forward = self.statement.reference_path
        return self.two_dof or (forward is not None and any(x.name in forward.symbols for x in self.gains))

    def values(self, variables: Reals) -> dict[str, Reals | float]:
        return {name: to_float(value) for name, value in self.statement.values.items()} | dict(
            zip(self.names, variables.T)
        )

    def waits_for_unknowns(self, clause: Clause) -> bool:
        """Whether it cannot be read from the gains alone."""
        return bool(self.unknowns) and any(x.name in unknowns_in(clause) for x in self.unknowns)

    def statement_on(self, scenario: Scenario) -> Statement:
        """The statement about that one plant."""
        own = self.statement
        return replace(
            scenario.statement, controller=own.controller, reference_path=own.reference_path, values=own.values
        )

    def on(self, *scenarios: Scenario) -> TuningTask:
        """The same task on these plants."""
        known = dict(zip(self.scenarios, self.forms))
        is_shared = not _symbols(self.statement) - set(self.names)
        forms = (
            known.get(x) or (self.forms[0] if is_shared else form_of(self.statement, x.statement)) for x in scenarios
        )
        return replace(self, scenarios=scenarios, forms=tuple(forms))


def task_of(statement: Statement, scenario: Scenario, two_dof: bool) -> TuningTask:
    """For a statement in whose controller every gain to tune is a symbol."""
    gains, own = _gains(statement), {x.name for x in statement.unknowns}
    unknowns = [x for x in scenario.spec.unknowns if x.name not in own and x.name in objective_names(statement)]
    if any(requirement.source == CEILING for requirement in scenario.spec.requirements):
        unknowns.append(Symbol(CEILING))
    return TuningTask(
        statement, gains, tuple(unknowns), (scenario,), (form_of(statement, scenario.statement),), two_dof
    )


def paths_of(statement: Statement) -> tuple[Expr, Expr]:
    """C and F, as expressions or matrices."""
    controller, forward = statement.controller, statement.reference_path
    assert controller is not None
    feedback, own = controller.paths(statement.shape) if isinstance(controller, Structure) else [controller.expr] * 2
    return feedback, own if forward is None else forward.expr


def unknowns_in(clause: Clause) -> set[str]:
    return {x.name for x in leaves(Spec((Requirement(None, None, (clause,)),))) if isinstance(x, Unknown)}


def _gains(statement: Statement) -> tuple[Symbol, ...]:
    return tuple(x for x in statement.unknowns if x.name not in statement.values)


def objective_names(statement: Statement) -> set[str]:
    goals = [goal for goal in (statement.minimize, statement.maximize) if goal is not None]
    pieces = [*goals, *(x for x in statement.parameters.values() if isinstance(x, Expr))]
    return {x.name for piece in pieces for x in piece.free_symbols}


def _symbols(statement: Statement) -> set[str]:
    parts = (statement.controller, statement.reference_path)
    forms = [part.expr if isinstance(part, Model) else part for part in parts if part is not None]
    return {x.name for form in forms for x in form.free_symbols} - {"s", "z"}


def form_of(statement: Statement, one: Statement) -> ControllerForm:
    """The statement's controller, with the parameters of `one` plant. SpecError if it cannot be tuned."""
    reader = one.reader()
    fixed = {name: to_sympy(value) for name, value in statement.values.items()}
    paths = paths_of(statement)
    read = {
        path: [[put_values(without_floats(reader.expression(x)), fixed) for x in row] for row in Model(path).entries]
        for path in dict.fromkeys(paths)
    }
    feedback, forward = (read[path] for path in paths)
    names = {x.name for rows in (feedback, forward) for row in rows for entry in row for x in entry.free_symbols}
    gains = _gains(statement)
    variables = names - {x.name for x in gains}
    if variables - {"s"} and variables - {"z"}:
        others = sorted(variables - {"s", "z"})
        what = f"{others[0]}, which is not a gain" if others else "both s and z"
        raise SpecError(f"the controller and its reference path hold {what}: write them as functions of s, or of z")
    if whole := [x.name for x in gains if x.is_integer]:
        raise MissingValue(f"the gain {whole[0]} is declared an integer: declare it real, or sweep it with tradeoff")
    if twins := [x.name for x in gains if x.name in ("S", "Z") and variables <= {x.name.lower()}]:
        raise SpecError(f"the controller has {twins[0]}, which looks misspelt: write {twins[0].lower()}, or rename it")
    if "z" in variables and statement.sampling is None:
        raise SpecError("the controller is a function of z with no sample time: give sampling=Sampling(dt)")
    form = compile_controller(feedback, forward, gains, "z" if "z" in variables else "s")
    _require_proper(form, paths, isinstance(statement.controller, Structure))
    return form


def _require_proper(form: ControllerForm, paths: tuple[Expr, Expr], is_structure: bool) -> None:
    def degree(index: int) -> int:
        return max((power for _, power, _ in form.terms(index)), default=0)

    for rows, role, path in zip((form.d, form.f), ("controller", "reference path"), paths):
        if any(degree(k) > degree(c) for c, row in zip(form.c, rows) for k in row):
            remedy = "divide it by z" if form.in_z else "filter each derivative, as in kd*s/(tf*s + 1) or PID(tf=0.01)"
            if form.gains and not is_structure:
                remedy += f". Or is one of its symbols misspelt? Those to tune are {', '.join(map(str, form.gains))}"
            raise SpecError(
                f"the {role} {sympy.sstr(path, full_prec=False)} is improper, so no hardware can run it: {remedy}"
            )
