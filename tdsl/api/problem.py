"""A design problem."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from importlib import import_module
from numbers import Integral, Real
from typing import TYPE_CHECKING

from sympy import Expr

from tdsl.algebra.errors import SpecError, Undecided
from tdsl.algebra.numbers import interruptible
from tdsl.api.design import Design
from tdsl.api.report import Report
from tdsl.language.constants import MissingValue
from tdsl.language.magnitudes import DESIGN_DECADES, check_gains, check_numbers
from tdsl.language.sampling import Sampling
from tdsl.language.sets import check_set, typical
from tdsl.language.spec import Spec
from tdsl.language.statement import Statement, state
from tdsl.language.structures import Simplest
from tdsl.language.symbols import BySymbol
from tdsl.output.text import expression_text
from tdsl.runtime.clock import OutOfTime, deadline_in, until
from tdsl.runtime.jobs import as_executor

if TYPE_CHECKING:
    from tdsl.api.program import Program
    from tdsl.placement.lifting.methods import Method


@dataclass(frozen=True, repr=False, eq=False)
class Problem:
    """A plant and what its loop must do.

    With neither `poles` nor `controller`, poles are placed where that suits the problem, and otherwise the controller
    is `Simplest()`.

    Parameters
    ----------
    plant : system, or dict of systems by name
        A function of s, which may hold delays, a Matrix of them, or another package's system.
    constraints : relation, list or dict
        The requirements. The keys of a dict are their names.
    poles : list of complex, optional
        The closed-loop poles, each complex one bringing its conjugate.
    controller : structure or expression, optional
        What to tune: `PI()`, `PID()`, `Simplest()`, or any expression whose symbols have no value.
    reference_path : expression, optional
        F in u = F r - C y, tuned along with `controller`.
    start : dict, optional
        A hint of some of the tuned symbols' values.
    minimize, maximize : expression, optional
        The objective. Its symbols are unknowns.
    parameters : dict, optional
        For each other symbol a value, or a set of values such as `Interval(40, 60)`.
    sampling : Sampling, optional
        How the controller is sampled. The design is then proved as it will run.
    two_dof : bool
        Whether F, or a PID's set-point weights, are designed apart from C.
    max_order : int, optional
        The highest order of controller to try.

    Examples
    --------
    >>> from sympy import Eq, oo
    >>> from tdsl import s, y
    >>> Problem(1 / (s + 1), Eq(y(oo), 1), poles=[-2 + 4j]).solve().controller
    (3*s + 20)/s
    """

    plant: object
    constraints: object = ()
    _: KW_ONLY
    poles: Iterable[complex | Expr] | None = None
    controller: object = None
    reference_path: object = None
    start: BySymbol | None = None
    minimize: Expr | None = None
    maximize: Expr | None = None
    parameters: BySymbol | None = None
    sampling: Sampling | None = None
    two_dof: bool = False
    max_order: int | None = None
    _statement: Statement = field(init=False)

    def __post_init__(self) -> None:
        # Copies, so that a later change to the user's lists changes nothing here.
        if isinstance(self.poles, Iterable) and not isinstance(self.poles, str | Mapping):
            object.__setattr__(self, "poles", tuple(self.poles))
        self._check_options()
        statement = state(
            self.plant, self.controller, self.constraints, reference_path=self.reference_path,
            parameters=self.parameters, sampling=self.sampling, minimize=self.minimize, maximize=self.maximize,
            mentioned=self.poles if isinstance(self.poles, tuple) else (),
        )  # fmt: skip
        plants = {name: model.expr for name, model in statement.plants.items()}
        is_named = any(name is not None for name, _ in statement.requirements)
        held = {
            "_statement": statement,
            "plant": plants.get(None, plants),
            "constraints": _by_name(statement) if is_named else tuple(x for _, x in statement.requirements),
            "parameters": None if self.parameters is None else dict(self.parameters),
            "start": None if self.start is None else dict(self.start),
            "sampling": statement.sampling,
        }
        for name, value in held.items():
            object.__setattr__(self, name, value)
        with suppress(MissingValue):  # `tradeoff` or `with_parameters` may yet give it
            self._check_statement()

    def with_parameters(self, parameters: BySymbol) -> Problem:
        """The same problem with these parameters added, or in place of those of the same names.

        Examples
        --------
        >>> from sympy import Symbol
        >>> from tdsl import s
        >>> Problem(Symbol("k") / (s + 1), poles=[-3]).with_parameters({"k": 2}).solve().controller
        1
        """
        names = {str(key) for key in parameters}
        kept = {key: value for key, value in (self.parameters or {}).items() if str(key) not in names}
        return replace(self, plant=self._statement.plant, parameters=kept | dict(parameters))

    def compile(self, method: Method | None = None) -> Program:
        """The unrefined program. Nothing is solved, so the poles must be given.

        Examples
        --------
        >>> from tdsl import s, t, y
        >>> Problem(1 / (s + 1), y(t) <= 1.1, poles=[-1, -2]).compile().method
        RealPoles()
        """
        from tdsl.api.program import Program
        from tdsl.placement.solve import compile_program

        if self.poles is None:
            self._check_statement()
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
        """A design that is proved to meet every constraint.

        Parameters
        ----------
        method : RealPoles, Envelope, Cylinder or Segments, optional
            How the compiler lowers a design by poles. Left out, it is chosen.
        solver : {"clarabel", "scs", "sumofsquares"}
            The solver of the compiler's programs.
        tol : float
            With poles, the relative gap allowed between the objective and its lower bound.
        time_limit : float, optional
            In seconds.
        progress : bool, optional
            Whether to show the progress of a long search. By default it is shown on a terminal.
        executor : concurrent.futures.Executor or dask Client, optional
            Spreads a search over its workers, with the same result.

        Raises
        ------
        Infeasible
            If it is proved that there is no design with these poles.
        Undecided
            If there is neither a design nor a refutation.

        Examples
        --------
        >>> from tdsl import s, t, y
        >>> Problem(1 / (s + 1), y(t) <= 1.1, poles=[-1, -2]).solve(time_limit=60).verdict
        'proved'
        """
        if self.controller is None:
            import_module("tdsl.placement.solve")  # SciPy loads before the clock starts
        deadline, pool = deadline_in(time_limit), as_executor(executor)
        if isinstance(tol, bool) or not isinstance(tol, Real) or not 0 < float(tol) < 1:
            raise SpecError(f"tol={tol!r} is not a relative gap: give a number between 0 and 1, such as 1e-4")
        try:
            with interruptible(), until(deadline):
                return self._solve(method, solver, float(tol), progress, pool)
        except OutOfTime:
            raise Undecided("the time limit ran out before a design was proved: raise time_limit") from None
        except Undecided as error:
            error.best = Report(*error.best) if isinstance(error.best, tuple) else error.best
            raise

    def _solve(
        self, method: Method | None, solver: str, tol: float, progress: bool | None, executor: Executor | None
    ) -> Design:
        statement = self._statement
        if self._is_tuned():
            if method is not None:
                raise SpecError(f"method={method!r} is for a design by poles, and this one is tuned: leave it out")
            return self._tune(progress, executor, advises=True)
        from tdsl.placement.family.task import task_for
        from tdsl.placement.search.limits import broken_limit
        from tdsl.placement.solve import place

        try:
            placed = place(
                statement, poles=self.poles, two_dof=self.two_dof, max_order=self.max_order, method=method,
                solver=solver, tol=tol, progress=progress, executor=executor,
            )  # fmt: skip
        except Undecided:
            if self.poles is None and method is None and not broken_limit(task_for(statement, self.two_dof, True)):
                with suppress(Undecided, SpecError, OutOfTime):  # the search's own account of its failure is kept
                    return self._tune(progress, executor, advises=False)
            raise
        return Design(placed.statement, placed.proof, placed.objective, placed.origin.reason, placed.origin)

    def _is_tuned(self) -> bool:
        if self.poles is not None or self.controller is not None:
            return self.poles is None
        from tdsl.placement.solve import suits_placement

        return not suits_placement(self._statement, self.two_dof, self.max_order)

    def _tune(self, progress: bool | None, executor: Executor | None, advises: bool) -> Design:
        from tdsl.tuning import tune

        statement = replace(self._statement, controller=self._statement.controller or Simplest())
        tuned = tune(
            statement, two_dof=self.two_dof, start=self.start, max_order=self.max_order, progress=progress,
            executor=executor, advises=advises,
        )  # fmt: skip
        return Design(tuned.statement, tuned.proof, tuned.objective, tuned.reason)

    def _check_options(self) -> None:
        if self.two_dof not in (True, False):
            raise SpecError(f"two_dof={self.two_dof!r} is not a truth value: give True or False")
        order = 0 if self.max_order is None else self.max_order
        if isinstance(order, bool) or not isinstance(order, Integral) or int(order) < 0:
            raise SpecError(f"max_order={order!r} is not an order: give a whole number from 0 up")
        if self.poles is not None and self.controller is not None:
            raise SpecError(
                "both poles and controller are given: keep poles for the best controller that places them, or "
                "controller to have that structure tuned"
            )
        if self.controller is None and (self.reference_path is not None or self.start is not None):
            name = "start" if self.reference_path is None else "reference_path"
            raise SpecError(f"{name} goes with a structure to tune: give controller=, or use two_dof=True")
        if not isinstance(self.start, Mapping | None):
            raise SpecError(f"start is {self.start!r}: give a dict from tuned symbols to numbers, such as {{k: 2}}")

    def _check_statement(self) -> None:
        statement = self._statement
        check_set(statement)
        one = typical(statement)
        if self.controller is not None:
            from tdsl.tuning import check_tuning

            check_tuning(statement, one, self.two_dof, self.start or {})
        check_gains(one.plant_transfers())
        if self.poles is None:
            _check_sizes(one.spec())
        else:
            from tdsl.placement.family.task import task_for
            from tdsl.placement.solve import check_placement

            _check_sizes(task_for(statement, self.two_dof, True).spec)
            check_placement(statement, self.poles, self.two_dof, self.max_order)

    def __repr__(self) -> str:
        names = [option.name for option in fields(self) if option.kw_only and option.init]
        given = {name: value for name in names if (value := getattr(self, name)) is not None and value is not False}
        constraints = list(self.constraints) if isinstance(self.constraints, tuple) else self.constraints
        shown = [expression_text(x) for x in (self.plant, constraints)]
        return f"Problem({', '.join(shown + [f'{name}={value!r}' for name, value in given.items()])})"


def _check_sizes(spec: Spec) -> None:
    check_numbers([requirement.stated for requirement in spec.requirements], DESIGN_DECADES)


def _by_name(statement: Statement) -> list[object]:
    return [source if name is None else {name: source} for name, source in statement.requirements]
