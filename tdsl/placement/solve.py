"""The way in: from a problem to a proved design, or to its program."""

from collections.abc import Sequence

from tdsl.algebra.errors import SpecError, Undecided
from tdsl.algebra.polynomials import Pole
from tdsl.placement.design.diagnose import explained
from tdsl.placement.design.fixed import design
from tdsl.placement.design.records import NoDesign, Options, Outcome
from tdsl.placement.family.build import build_model
from tdsl.placement.family.exact import Task, exact_model
from tdsl.placement.family.model import ConvexModel
from tdsl.placement.family.subspace import Contradiction
from tdsl.placement.family.timing import allowed, minimised_times, rises, with_windows
from tdsl.placement.lifting.choice import default_method, lift
from tdsl.placement.lifting.methods import Method
from tdsl.placement.lifting.records import Lifted
from tdsl.placement.sos.solvers import SOLVERS
from tdsl.runtime.clock import OutOfTime


def solve(task: Task, poles: Sequence[Pole], options: Options) -> Outcome:
    """Raises Infeasible when it is proved that these poles cannot do, and Undecided when it is not known."""
    try:
        try:
            return design(task, poles, options)
        except NoDesign as failed:
            raise explained(task, poles, options, failed) from None
    except OutOfTime:
        raise Undecided("the time limit ran out before a design was proved: raise time_limit") from None


def compile_program(task: Task, poles: Sequence[Pole], method: Method | None) -> tuple[ConvexModel, Lifted]:
    """The unrefined program, with each rise starting at a quarter of its allowed time, where `solve` first tries."""
    try:
        model = build_model(exact_model(task, poles))
    except Contradiction as contradiction:
        raise explained(task, poles, Options(), NoDesign(str(contradiction), at_samples=True)) from None
    if timed := minimised_times(model):
        raise SpecError(
            f"minimising {timed[0].label} is a bisection over many programs: bound it by a number to compile one, or "
            "solve and look at design.program"
        )
    model = with_windows(model, None, [allowed(demand, None) / 4 for demand in rises(model)])
    return model, lift(model, method or default_method(model)[0])


def check_solver(solver: str) -> None:
    if solver not in SOLVERS:
        raise SpecError(f"solver={solver!r} is not a solver that tdsl knows: use one of {', '.join(SOLVERS)}")
