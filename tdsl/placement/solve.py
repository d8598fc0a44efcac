"""The way in: from a statement to a proved design, or to its program."""

from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np

from tdsl.algebra.errors import Infeasible, LimitExceeded, SpecError, TdslError, Undecided
from tdsl.language.statement import Statement
from tdsl.placement.design.diagnose import explained, repair_note
from tdsl.placement.design.fixed import design
from tdsl.placement.design.records import NoDesign, Options
from tdsl.placement.design.sampling import design_sampled
from tdsl.placement.family.build import build_model
from tdsl.placement.family.demands import lower
from tdsl.placement.family.exact import exact_model
from tdsl.placement.family.margins import sufficient_specs
from tdsl.placement.family.subspace import Contradiction
from tdsl.placement.family.task import task_for
from tdsl.placement.family.timing import allowed, minimised_times, rises, with_windows
from tdsl.placement.family.units import PAST_FLOATS
from tdsl.placement.family.youla import MAX_POLES, parametrise
from tdsl.placement.lifting.choice import default_method, lift
from tdsl.placement.lifting.methods import Method
from tdsl.placement.origin import Compiled, Placed
from tdsl.placement.search.driver import search, suits_search
from tdsl.placement.sos.solvers import SOLVERS
from tdsl.proof.given import repair_is_negligible
from tdsl.runtime.clock import OutOfTime, overtime, time_left

_READING = 0.5
"""The seconds that reading a model may take past the deadline, so that there is a closest controller to show."""


@contextmanager
def _in_floats() -> Iterator[None]:
    """Floats only propose, so an array that overflows is merely a poor proposal."""
    try:
        with np.errstate(all="ignore"):
            yield
    except OverflowError:
        raise LimitExceeded(PAST_FLOATS) from None


def place(
    statement: Statement,
    *,
    poles: Iterable[object] | None = None,
    two_dof: bool = False,
    max_order: int | None = None,
    method: Method | None = None,
    solver: str = "clarabel",
    tol: float = 1e-4,
    progress: bool | None = None,
    executor: Executor | None = None,
) -> Placed:
    """A proved design with these poles, or with poles chosen for it.

    Raises Infeasible when it is proved that the given poles cannot do, and else Undecided, whose `best` is the closest
    controller's statement and proof. A plant whose round-off has been repaired is tried first, and then the plant as
    given. The proof is always about the latter.
    """
    check_solver(solver)
    options = Options(_checked(method), solver, tol)

    @_in_floats()
    def designed(repaired: bool) -> Placed:
        with overtime(_READING):
            task = task_for(statement, two_dof, repaired)
        try:
            if poles is None:
                return search(task, options, max_order=max_order, progress=progress, executor=executor)
            given = statement.reader().poles(poles)
            try:
                return (design if statement.sampling is None else design_sampled)(task, given, options)
            except NoDesign as failed:
                raise explained(task, poles, options, failed) from None
        except OutOfTime:
            raise Undecided("the time limit ran out before a design was proved: raise time_limit") from None

    if statement.repaired() is None:
        return designed(repaired=True)
    try:
        placed = designed(repaired=True)
    except (Infeasible, Undecided) as error:
        if isinstance(error, Undecided) and (
            (time_left() or 1) < 0 or error.best and repair_is_negligible(error.best[0])
        ):
            raise
        with suppress(TdslError):
            return designed(repaired=False)
        if isinstance(error, Undecided):
            error.args = (f"{error}{repair_note(task_for(statement, two_dof, True))}",)
        raise
    return placed if repair_is_negligible(placed.statement) else designed(repaired=False)


@_in_floats()
def compile_program(statement: Statement, poles: Iterable[object], two_dof: bool, method: Method | None) -> Compiled:
    """The unrefined program, with each rise starting at a quarter of its allowed time, where `place` first tries."""
    task, given, method = task_for(statement, two_dof, True), statement.reader().poles(poles), _checked(method)
    try:
        model = build_model(exact_model(replace(task, spec=sufficient_specs(task.spec, given)[0]), given))
    except Contradiction as contradiction:
        failed = NoDesign(str(contradiction), at_samples=statement.sampling is None)
        raise explained(task, poles, Options(), failed) from None
    if timed := minimised_times(model):
        raise SpecError(
            f"minimising {timed[0].label} is a bisection over many programs: bound it by a number to compile one, or "
            "solve and look at design.program"
        )
    model = with_windows(model, None, [allowed(demand, None) / 4 for demand in rises(model)])
    return Compiled(model, lift(model, method or default_method(model)[0]))


def check_placement(statement: Statement, poles: Iterable[object], two_dof: bool, max_order: int | None) -> None:
    """Refuse what can be seen to be wrong with a problem for given poles, without building its model."""
    task, given = task_for(statement, two_dof, True), statement.reader().poles(poles)
    order = parametrise(task.plant, given).c0.degree()
    if max_order is not None and order > max_order:
        raise SpecError(f"these poles give a controller of order {order}: drop max_order, or give fewer poles")
    lower(sufficient_specs(task.spec, given)[0], {})


@overtime(_READING)
def suits_placement(statement: Statement, two_dof: bool, max_order: int | None) -> bool:
    """Whether to search for poles by default: a convex problem in what the search can read, on one rational plant."""
    if statement.sampling is not None:
        return False
    try:
        task = task_for(statement, two_dof, True)
    except SpecError:
        return False
    order = task.plant.den.degree()
    fits = 2 * order - 1 <= MAX_POLES and (max_order is None or max_order >= order - 1)
    return task.delayed is None and fits and suits_search(task.spec)


def check_solver(solver: str) -> None:
    if solver not in SOLVERS:
        raise SpecError(f"solver={solver!r} is not a solver that tdsl knows: use one of {', '.join(SOLVERS)}")


def _checked(method: Method | None) -> Method | None:
    if not isinstance(method, Method | None):
        raise SpecError(
            f"method={method!r} is not a method: give RealPoles(), Envelope(), Cylinder(), Segments() or None"
        )
    return method
