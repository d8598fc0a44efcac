"""The exact part of the compiler: parametrise the controllers, lower the requirements, and eliminate the equalities."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from flint import fmpq

from tdsl.algebra.errors import LimitExceeded, SpecError
from tdsl.algebra.polynomials import Pole, pole_factor
from tdsl.language.spec import Sign, Signal
from tdsl.placement.family.demands import Demands, ResidueLimit, lower
from tdsl.placement.family.forced import eliminate, windows
from tdsl.placement.family.residues import Expansion, SharedWork
from tdsl.placement.family.subspace import Subspace
from tdsl.placement.family.task import Task
from tdsl.placement.family.youla import Youla, parametrise
from tdsl.proof.balls import Exhausted
from tdsl.proof.rational.roots import Spectrum

MAX_RINGING = 20_000
"""The most that a closed-loop pole's imaginary part may exceed its real part by: about 66,000 cycles to 1e-9."""


@dataclass(frozen=True, eq=False)
class ExactModel:
    """The demands on the variables that the equalities leave free. It does not depend on a basis for those."""

    task: Task
    demands: Demands
    space: Subspace
    shared: SharedWork
    _expansions: dict[tuple[Signal, int], Expansion] = field(default_factory=dict)

    def expansion(self, signal: Signal, index: int) -> Expansion:
        if (signal, index) not in self._expansions:
            piece = self.space.pieces(signal)[index]
            self._expansions[signal, index] = Expansion(piece, self.space.youla.pace, self.shared)
        return self._expansions[signal, index]

    def spans(self, window: Sign) -> Iterator[tuple[Expansion, fmpq, fmpq | None]]:
        """The pieces of a signal that are not zero, each with its share of the window, in its own time."""
        pieces = self.space.pieces(window.signal)
        for index, start, stop in windows(pieces, window):
            if pieces[index].parts:
                origin = pieces[index].start
                yield self.expansion(window.signal, index), start - origin, None if stop is None else stop - origin


def exact_model(task: Task, poles: Sequence[Pole]) -> ExactModel:
    """Raises Contradiction when exact reasoning alone refutes the requirements."""
    youla = parametrise(task.plant, poles, task.two_dof, task.delayed)
    spectrum, demands = Spectrum(), lower(task.spec, {})
    _check_poles(youla, demands)
    for pole in dict.fromkeys(poles):
        spectrum.factor(pole_factor(pole))
    try:
        space = eliminate(youla, task.spec, demands, spectrum)
        if demands.unscaled:
            demands = lower(task.spec, {x: _final_value(space, x, label) for x, label in demands.unscaled.items()})
            space = eliminate(youla, task.spec, demands, spectrum)
    except Exhausted as error:
        raise LimitExceeded(f"{error}: make the nearly equal poles of the input or filter equal") from None
    return ExactModel(task, demands, space, SharedWork(spectrum))


def _final_value(space: Subspace, signal: Signal, label: str) -> fmpq:
    """The other requirements must fix a final value that a measure is relative to, or C = 0 would do."""
    final, *varying = space.final(signal)
    if any(varying) or not final:
        raise SpecError(
            f"{label} is relative to the final value, which {'is not fixed' if any(varying) else 'is 0'}: fix it away "
            "from 0, as with Eq(y(oo), 1), or use an absolute band, as with settling_time(y, within=0.02)"
        )
    return final


def _check_poles(youla: Youla, demands: Demands) -> None:
    for re, im in youla.poles:
        if im > -re * MAX_RINGING:
            raise LimitExceeded(
                f"the pole {complex(float(re), float(im)):g} makes too many oscillations: the limit on its imaginary "
                f"part is {MAX_RINGING} times its real part. Damp it more"
            )
    for _, demand in demands.items:
        if isinstance(demand, ResidueLimit):
            if any(term.excitation.start for term in youla.in_loop(demand.signal)):
                raise SpecError(f"{demand.label} is of a delayed signal, which has no modes of its own: use u")
            dens = [youla.z, *(x.gain.den * x.excitation.transform.den for x in demand.signal)]
            if all(den % pole_factor(demand.pole) for den in dens):
                raise SpecError(f"{demand.label}: that is not a pole of the loop or the input, so name one that is")
