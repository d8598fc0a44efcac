"""A design problem."""

import math
import time
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

import sympy

from tdsl.algebra.errors import SpecError, Undecided
from tdsl.algebra.polynomials import Pole
from tdsl.api.design import Design
from tdsl.api.report import Report
from tdsl.language.constants import MissingValue
from tdsl.language.reader import Reader
from tdsl.language.systems import system_expr
from tdsl.language.vocabulary import flatten
from tdsl.placement.solve import check_placement, compile_program, place
from tdsl.placement.family.task import task_for
from tdsl.language.statement import Statement, state
from tdsl.runtime.clock import until
from tdsl.placement.design.records import Attempt, Options, Outcome
from tdsl.placement.family.youla import check_plant, parametrise
from tdsl.placement.lifting.methods import Method
from tdsl.runtime.jobs import as_executor

if TYPE_CHECKING:
    from tdsl.api.program import Program


@dataclass(frozen=True, repr=False, eq=False)
class Problem:
    """A plant and what its loop must do.

    plant: a rational function of s, (num, den), or a python-control, scipy.signal or sympy.physics.control system.
    constraints: relations in the language of requirements, in any nesting of lists.
    poles: the closed-loop poles, each complex one bringing its conjugate; None to have them chosen.
    minimize, maximize: the objective. Its symbols are the unknowns.
    parameters: values for the other symbols.
    two_dof: whether the reference path F is designed apart from C.
    max_order: the highest order of controller to try when the poles are chosen.
    """

    plant: Any
    constraints: Any = ()
    _: KW_ONLY
    poles: Any = None
    minimize: Any = None
    maximize: Any = None
    parameters: Mapping[Any, Any] | None = None
    two_dof: bool = False
    max_order: int | None = None

    def __post_init__(self) -> None:
        # Copies, so that a later change to the user's lists changes nothing here.
        object.__setattr__(self, "constraints", tuple(flatten(self.constraints)))
        if isinstance(self.poles, Iterable) and not isinstance(self.poles, str | Mapping):
            object.__setattr__(self, "poles", tuple(self.poles))
        if isinstance(self.parameters, Mapping):
            object.__setattr__(self, "parameters", dict(self.parameters))
        if self.two_dof not in (True, False):
            raise SpecError(f"two_dof={self.two_dof!r} is not a truth value: give True or False")
        order: Any = 0 if self.max_order is None else self.max_order
        if isinstance(order, bool) or not isinstance(order, Integral) or int(order) < 0:
            raise SpecError(f"max_order={order!r} is not an order: give a whole number from 0 up")
        with suppress(MissingValue):  # `tradeoff` or `with_parameters` may yet give it
            if self.poles is None:
                task_for(self._statement, self.two_dof)
            else:
                check_placement(self._statement, self.poles, self.two_dof, self.max_order)

    @cached_property
    def _statement(self) -> Statement:
        goals = {"minimize": self.minimize, "maximize": self.maximize}
        mentioned = self.poles if isinstance(self.poles, tuple) else ()
        return state(self.plant, None, self.constraints, parameters=self.parameters, mentioned=mentioned, **goals)

    def with_parameters(self, parameters: Mapping[Any, Any]) -> "Problem":
        """The same problem with these parameters added, or in place of those of the same names."""
        names = {str(key) for key in parameters}
        kept = {key: value for key, value in (self.parameters or {}).items() if str(key) not in names}
        return replace(self, parameters=kept | dict(parameters))

    def compile(self, method: Method | None = None) -> "Program":
        """The unrefined program. Nothing is solved, so the poles must be given."""
        from tdsl.api.program import Program

        if self.poles is None:
            raise SpecError("compile needs the poles: give poles=[...], or solve and look at design.program")
        return Program(compile_program(self._statement, self.poles, self.two_dof, method))

    def solve(
        self,
        method: Method | None = None,
        *,
        solver: str = "clarabel",
        tol: float = 1e-4,
        time_limit: float | None = None,
        progress: bool | None = None,
        executor: Executor | None = None,
    ) -> Design:
        """A design that is proved to meet every constraint. Raises Infeasible or Undecided when there is none.

        tol bounds the relative gap between the objective and its lower bound. time_limit is in seconds. progress and
        executor serve the search for poles; progress=None shows it on a terminal.
        """
        options, moment = _options(method, solver, tol, time_limit)
        pool = as_executor(executor)
        task = task_for(self._statement, self.two_dof)
        try:
            with until(moment):
                placed = place(self._statement, poles=self.poles, two_dof=self.two_dof, max_order=self.max_order, method=method, solver=solver, tol=options.tol, progress=progress, executor=pool)
        except Undecided as error:
            if error.best:
                best, proof = error.best
                error.best = Report(best.loop(), task.spec, proof, best.values, self.parameters or {})
            raise
        o = placed.origin
        found = Attempt(o.loop, placed.statement.values, placed.proof)
        outcome = Outcome(task, o.poles, found, placed.objective, o.lower_bound, o.method, o.reason, o.compiled)
        return Design(outcome, self.parameters or {})

    def __repr__(self) -> str:
        names = ("poles", "minimize", "maximize", "parameters", "two_dof", "max_order")
        given = {name: value for name in names if (value := getattr(self, name)) is not None and value is not False}
        shown = [sympy.sstr(x, full_prec=False) for x in (self.plant, list(self.constraints))]
        return f"Problem({', '.join(shown + [f'{name}={value}' for name, value in given.items()])})"


def _options(method: Method | None, solver: Any, tol: Any, time_limit: Any) -> tuple[Options, float | None]:
    if isinstance(tol, bool) or not isinstance(tol, Real) or not 0 < float(tol) < 1:
        raise SpecError(f"tol={tol!r} is not a relative gap: give a number between 0 and 1, such as 1e-4")
    if time_limit is not None and (not isinstance(time_limit, Real) or not float(time_limit) >= 0):
        raise SpecError(f"time_limit={time_limit!r} is not a duration: give a number of seconds, or None")
    seconds = math.inf if time_limit is None else float(time_limit)
    return Options(method, solver, float(tol)), time.time() + seconds if seconds < math.inf else None
