"""Integral action in an expression. It is a single value of a gain, which no descent would hit, so it is tried."""

from collections.abc import Iterator

import sympy
from flint import fmpq

from tdsl.language.models.model import Model
from tdsl.language.statement import Statement
from tdsl.tuning.families import steadiness
from tdsl.tuning.limits import limited_task
from tdsl.tuning.search import Effort, Optimum
from tdsl.tuning.starts import Hints
from tdsl.tuning.task import TuningTask
from tdsl.tuning.worst_case import PlantPool, best_over


def best_with_integrator(pool: PlantPool, task: TuningTask, hints: Hints, effort: Effort) -> Optimum | None:
    """Gains that meet the requirements with one of them fixed so, if that suits the requirements better."""
    choices = list(_integrating_values(task.statement))
    if not choices or (own := steadiness(task) or 0) == 2:
        return None
    for values in choices:
        pinned = limited_task(pool, task.statement.with_values(values), task.two_dof)
        if (steadiness(pinned) or 0) > own and (best := best_over(pool, pinned, hints, effort)) and best.is_feasible:
            return best
    return None


def _integrating_values(statement: Statement) -> Iterator[dict[str, fmpq]]:
    """Each value of one gain that puts a pole of the controller at s = 0, or at z = 1."""
    if not isinstance(model := statement.controller, Model):
        return
    names = {x.name for x in statement.unknowns}
    rest = {x: sympy.Integer(model.variable == "z") for x in model.expr.free_symbols if x.name == model.variable}
    denominators = (sympy.denom(sympy.together(entry)) for row in model.entries for entry in row)
    for factor in (factor for den in denominators for factor in sympy.Mul.make_args(den) if factor.has(*rest)):
        at_rest = factor.as_base_exp()[0].xreplace(rest)
        if len(at_rest.free_symbols) == 1 and (gain := at_rest.free_symbols.pop()).name in names:
            yield from ({gain.name: fmpq(x.p, x.q)} for x in sympy.solve(at_rest, gain) if x.is_Rational)
