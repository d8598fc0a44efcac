"""The Youla-Kucera parametrisation: every controller that gives a plant the closed-loop poles asked for."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from flint import fmpq

from tdsl.algebra.delayed import Transfer
from tdsl.algebra.errors import LimitExceeded, SpecError
from tdsl.algebra.polynomials import Pole, Poly, from_poles, inverse_mod
from tdsl.algebra.rational import Rat
from tdsl.language.constants import to_sympy
from tdsl.language.spec import Signal
from tdsl.placement.family.predictor import predicted
from tdsl.system.rational import RationalLoop

MAX_POLES = 120
"""The most closed-loop poles in a design."""


@dataclass(frozen=True)
class Youla:
    """a c + b d = z for c = c0 + b q and d = d0 - a q, with a and z monic and deg d0 < deg a.

    The controller's parameters are the coefficients of q, then, with two degrees of freedom, those of f. A plant
    with dead time is `delayed`: b/a is then without that, and the controller goes inside a predictor.
    """

    a: Poly
    b: Poly
    z: Poly
    c0: Poly
    d0: Poly
    poles: tuple[Pole, ...]
    two_dof: bool
    delayed: Transfer | None

    @cached_property
    def pace(self) -> float:
        """A typical frequency: the size of the median pole."""
        return statistics.median_low(math.hypot(float(re), float(im)) for re, im in self.poles)

    @property
    def q_count(self) -> int:
        """C is proper exactly when deg q <= deg z - 2 deg a."""
        return int(self.z.degree() - 2 * self.a.degree() + 1)

    @property
    def f_count(self) -> int:
        return int(self.z.degree() - self.a.degree() + 1) if self.two_dof else 0

    @property
    def names(self) -> tuple[str, ...]:
        return (*(f"q{k}" for k in range(self.q_count)), *(f"f{k}" for k in range(self.f_count)))

    def loop(self, parameters: Sequence[fmpq], weight: fmpq | int = 1) -> RationalLoop:
        """The member with those parameters. With weight 0, the change that they make, which is linear in them."""
        q = Poly(list(parameters[: self.q_count]))
        d = self.d0 * weight - self.a * q
        f = Poly(list(parameters[self.q_count : self.q_count + self.f_count])) if self.two_dof else d
        return RationalLoop(self.a, self.b, self.c0 * weight + self.b * q, d, f)

    def in_loop(self, signal: Signal) -> Signal:
        """The signal, in terms of the maps of `loop`."""
        return signal if self.delayed is None else predicted(self.delayed, signal)


def check_plant(plant: Rat) -> None:
    if not plant:
        raise SpecError("the plant is 0, so no controller acts on it: correct its gain")
    if plant.relative_degree < 1:
        raise SpecError(
            f"the plant {to_sympy(plant)} is not strictly proper, as a design needs: multiply it by a fast lag, "
            f"such as 1/(0.001*s + 1){'' if plant.relative_degree == 0 else f'**{1 - plant.relative_degree}'}"
        )


def parametrise(plant: Rat, poles: Sequence[Pole], two_dof: bool = False, delayed: Transfer | None = None) -> Youla:
    a, b = plant.den, plant.num
    count, least = sum(2 if im else 1 for _, im in poles), 2 * a.degree() - 1
    if count < least:
        raise SpecError(
            f"too few poles: a plant of order {a.degree()} needs at least {least}, and there are {count}. "
            f"Add {least - count} more, and a further one for each equality and each degree of freedom wanted"
        )
    if count > MAX_POLES:
        raise LimitExceeded(f"{count} poles are past the limit of {MAX_POLES}: use fewer, or reduce the plant")
    z = from_poles(poles)
    return Youla(a, b, z, *least_controllers(a, b, [z])[0], tuple(poles), two_dof, delayed)


def least_controllers(a: Poly, b: Poly, zs: Sequence[Poly]) -> list[tuple[Poly, Poly]]:
    """For each z, the (c, d) with a c + b d = z and deg d < deg a."""
    inverse = inverse_mod(b, a)
    ds = [z * inverse % a for z in zs]
    return [((z - b * d) // a, d) for z, d in zip(zs, ds)]
