"""From a plant, poles and a Spec to a Model: parametrise, lower, eliminate, condition."""

from collections.abc import Sequence

from flint import fmpq

from tdsl.algebra.errors import LimitExceeded, SpecError
from tdsl.algebra.polynomials import Pole, Poly, pole_factor
from tdsl.algebra.rational import Rat
from tdsl.language.spec import Residue, Signal, Spec
from tdsl.placement.family.demands import Demands, check_times, is_relative, lower, measures
from tdsl.placement.family.draft import Draft
from tdsl.placement.family.forced import close
from tdsl.placement.family.records import Model
from tdsl.placement.family.residues import Shared
from tdsl.placement.family.space import Space
from tdsl.placement.family.youla import Youla, parametrise
from tdsl.proof.balls import Exhausted
from tdsl.proof.rational.roots import Spectrum

MAX_RINGING = 20_000
"""The most that a closed-loop pole's imaginary part may exceed its real part by: about 66,000 cycles to 1e-9."""


def build_model(plant: Rat, poles: Sequence[Pole], spec: Spec, two_dof: bool = False) -> Model:
    """Raises Contradiction when exact reasoning alone refutes the requirements."""
    youla = parametrise(plant, poles, two_dof)
    _check_poles(youla, spec)
    spectrum = Spectrum()
    for pole in dict.fromkeys(poles):
        spectrum.factor(pole_factor(pole))
    try:
        demands = lower(spec, _final_values(youla, spec, spectrum))
        check_times(demands)
        return Draft(spec, demands, _closed_space(youla, spec, demands, spectrum), Shared(spectrum)).model()
    except Exhausted as error:
        raise LimitExceeded(f"{error}: make the nearly equal poles of the input or filter equal") from None


def _closed_space(youla: Youla, spec: Spec, demands: Demands, spectrum: Spectrum) -> Space:
    names = [*(unknown.name for unknown in spec.unknowns), *demands.helpers]
    return close(Space(youla, names, demands.pinned), demands, spectrum)


def _final_values(youla: Youla, spec: Spec, spectrum: Spectrum) -> dict[Signal, fmpq]:
    """The final values that measures are relative to. The other requirements must fix them, or C = 0 would do."""
    relative = {atom.signal: atom for atom in measures(spec) if is_relative(atom)}
    if not relative:
        return {}
    space = _closed_space(youla, spec, lower(spec, {}), spectrum)
    finals = {}
    for signal, atom in relative.items():
        final, *varying = space.final(signal)
        if any(varying) or not final:
            raise SpecError(
                f"{atom.label} is relative to the final value, which {'is not fixed' if any(varying) else 'is 0'}: "
                "fix it away from 0, as with Eq(y(oo), 1), or use an absolute band, as with "
                "settling_time(y, within=0.02)"
            )
        finals[signal] = final
    return finals


def _check_poles(youla: Youla, spec: Spec) -> None:
    for re, im in youla.poles:
        if im > -re * MAX_RINGING:
            raise LimitExceeded(
                f"the pole {complex(float(re), float(im)):g} makes too many oscillations: the limit on its imaginary "
                f"part is {MAX_RINGING} times its real part. Damp it more"
            )
    for atom in measures(spec):
        if isinstance(atom, Residue):
            dens: list[Poly] = [youla.z, *(x.gain.den * x.burst.transform.den for x in atom.signal)]
            if all(den % pole_factor(atom.pole) for den in dens):
                raise SpecError(f"{atom.label}: that is not a pole of the loop or the input, so name one that is")
