"""Compile without solving."""

from collections.abc import Sequence

from tdsl.algebra.errors import SpecError
from tdsl.algebra.numbers import ZERO
from tdsl.algebra.polynomials import Pole
from tdsl.placement.design.aim import Unmet
from tdsl.placement.design.diagnose import failure
from tdsl.placement.design.fixed import design
from tdsl.placement.design.records import Options, Task
from tdsl.placement.family.model import build_model
from tdsl.placement.family.records import Model
from tdsl.placement.family.space import Contradiction
from tdsl.placement.family.timing import allowed, minimised_times, open_times, place
from tdsl.placement.lifting.methods import Method, Segments
from tdsl.placement.lifting.paper import default_method, lift
from tdsl.placement.lifting.records import Lifted
from tdsl.placement.lifting.segments import lift_segments


def compile_program(task: Task, poles: Sequence[Pole], method: Method | None) -> tuple[Model, Lifted]:
    """The unrefined program, with each rise starting at a quarter of its allowed time, where `solve` first tries."""
    try:
        model = build_model(task.plant, poles, task.spec, task.two_dof)
    except Contradiction as contradiction:
        raise failure(task, poles, Options(), Unmet(str(contradiction), sampled=True), design) from None
    if timed := minimised_times(model):
        raise SpecError(
            f"minimising {timed[0].atom.label} is a bisection over many programs: bound it by a number to compile "
            "one, or solve and look at design.program"
        )
    model = place(model, None, [allowed(demand, ZERO) / 4 for _, demand in open_times(model)])
    chosen = default_method(model)[0] if method is None else method
    return model, lift_segments(model) if chosen is None or isinstance(chosen, Segments) else lift(model, chosen)
