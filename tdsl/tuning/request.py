"""What the user asks to have tuned, and the mistakes in that."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from dataclasses import replace

import sympy
from sympy import Expr, Symbol

from tdsl.algebra.errors import SpecError
from tdsl.language.constants import MissingValue, as_expr
from tdsl.language.models.model import Model
from tdsl.language.spec import AtMost, Unknown, signals_in
from tdsl.language.statement import Statement
from tdsl.language.structures import Simplest, Structure, fresh_symbol
from tdsl.language.symbols import names_among, names_in, s
from tdsl.tuning.task import form_of, objective_names, paths_of
from tdsl.tuning.worst_case import PlantPool


def check_tuning(statement: Statement, one: Statement, two_dof: bool, start: Mapping[object, object]) -> None:
    """Refuse what no search is needed to refuse. `one` is the statement about one of the plants.

    Examples
    --------
    >>> from tdsl import PI, s
    >>> from tdsl.language.statement import state
    >>> statement = state(1 / (s + 1), PI())
    >>> check_tuning(statement, statement, False, {"kp": 2})
    """
    if not isinstance(statement.controller, Simplest):
        statement = with_symbols(statement, two_dof)
        read_start(start, statement)
        form_of(statement, one)
    elif start or statement.reference_path is not None:
        name = "start" if start else "reference_path"
        raise SpecError(f"Simplest() chooses the structure, so it takes no {name}: leave that out, or give a structure")


def with_symbols(statement: Statement, two_dof: bool) -> Statement:
    """The statement with a symbol for everything that is to be tuned."""
    controller, frees_forward = statement.controller, two_dof and statement.reference_path is None
    if isinstance(controller, Structure):
        return replace(statement, controller=controller.with_symbols(taken_names(statement), frees_forward))
    return _with_free_reference(statement) if frees_forward else statement


def read_start(start: Mapping[object, object], statement: Statement) -> dict[str, float]:
    found, gains = {}, [x.name for x in statement.unknowns]
    for key, value in start.items():
        if str(key) not in {*gains, *objective_names(statement)}:
            raise SpecError(f"start names {key}, which is not tuned: the controller has {', '.join(gains) or 'none'}")
        number = as_expr(value, f"the start of {key}")
        if not (number.is_number and number.is_real and math.isfinite(number)):
            raise SpecError(f"the start of {key} is {value}: give a finite real number, or leave it out")
        found[str(key)] = float(number)
    return found


def require_distinct_names(statement: Statement) -> None:
    """A symbol such as ki, beside a PI() that leaves ki out, was surely meant for that gain, and is not it."""
    if not isinstance(structure := statement.controller, Structure):
        return
    left_out = {x.name for x in structure.with_symbols((), False).free_symbols - structure.free_symbols}
    valued = {*map(str, statement.parameters), *(x.name for x in statement.unknowns)}
    if shared := sorted(name for name in (left_out & taken_names(statement)) - valued if len(name) > 1):
        raise MissingValue(
            f"the symbol {shared[0]} is not the gain of that name that {structure!r} leaves out: to make it so, give "
            f"it as that argument, as in {shared[0].partition('_')[0]}={shared[0]}. Otherwise rename it"
        )


def plant_pool(statement: Statement) -> PlantPool:
    """MissingValue for a symbol that is no gain and no parameter, and that nothing else determines."""
    try:
        pool = PlantPool(statement)
        if loose := _loose_unknowns(pool):
            raise MissingValue(
                f"the objective's symbol {loose[0]} has no value and is in no requirement, so nothing holds it: give "
                f"it a value with parameters={{{loose[0]}: ...}}, or bound it"
            )
    except MissingValue as error:
        gains = ", ".join(x.name for x in statement.unknowns)
        hint = f". If it is meant to be tuned, spell it as in the controller, which has {gains}" if gains else ""
        raise MissingValue(f"{error}{hint}") from None
    if not any(entry for row in pool.working[0].plant.process.entries for entry in row):
        where = "" if pool.working[0].where is None else f" at {pool.working[0].where}"
        raise SpecError(f"the plant is 0{where}, so no controller acts on it: give one whose output depends on u")
    return pool


def _loose_unknowns(pool: PlantPool) -> list[Symbol]:
    """Those of the objective that are no gain, and are in no requirement and in no signal."""
    statement, scenario = pool.statement, pool.working[0]
    if scenario.cost is None:
        return []
    factors = [term.factor for signal in signals_in(AtMost(scenario.cost)) for term in signal]
    held = {x.name for x in factors if isinstance(x, Unknown)} | {x.name for x in statement.unknowns}
    reader = scenario.statement.reader()
    held |= {name for _, source in statement.requirements for name in names_in(source)}
    held |= {name for x in held & {*map(str, statement.parameters)} for name in names_in(reader.expression(Symbol(x)))}
    return [x for x in scenario.spec.unknowns if x.name not in held]


def taken_names(statement: Statement) -> set[str]:
    """Those of all the symbols that the user wrote."""
    names = statement.names_outside_models | names_among(statement.parameters.values())
    names |= {name for _, model in statement.models() for name in model.names}
    return names | {*map(str, statement.parameters), *(x.name for x in statement.unknowns)}


def _with_free_reference(statement: Statement) -> Statement:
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
