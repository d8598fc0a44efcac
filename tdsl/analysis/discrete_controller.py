"""Tustin's discretisation of a controller, in the variable Δ = z - 1.

As dt shrinks, poles in z crowd at 1, where floats cannot tell them apart. In Δ they keep their relative accuracy.
"""

import math
from dataclasses import dataclass

from flint import acb, fmpq

from tdsl.algebra.errors import SpecError
from tdsl.algebra.numbers import ZERO, dyadic, midpoint, precision, to_float
from tdsl.algebra.polynomials import Pole, Poly, from_poles
from tdsl.analysis.realisation import Realisation, poles_of, realise, sections_of
from tdsl.system.rational import RationalLoop

REFERENCE, MEASUREMENT, EXCESS = range(3)
"""The controller's inputs: r, y, and the limited output less the unlimited one."""


@dataclass(frozen=True)
class Sampled:
    """A loop whose controller runs every `dt`, and whose output reaches the plant `delay` samples late.

    With v the three inputs, u = c x + d v and x(next) = x + a x + b v.
    """

    loop: RationalLoop
    controller: Realisation
    dt: fmpq
    delay: fmpq


def tustin(loop: RationalLoop, dt: fmpq, delay: fmpq) -> Sampled:
    """Put s = (2/dt) Δ/(Δ + 2) in a proper controller.

    The third input turns c u = f r - d y into o u = f r - d y + (o - c) limit(u). That is the same controller until
    the limit acts. While it does, the states follow the stable o, whatever the controller's own poles are.
    """
    order = loop.c.degree()
    c, d, f = (_substituted(p, order, dt) for p in (loop.c, loop.d, loop.f))
    if c.degree() < order:
        raise SpecError(
            f"dt = {to_float(dt):g} puts the controller's pole at 2/dt, which Tustin's rule sends to infinity: use a "
            "much smaller dt"
        )
    lead, sections = c.leading_coefficient(), sections_of(c)
    rounded = math.prod(sections, start=Poly([1]))
    observer = from_poles(_sampled_pole(pole, dt) for pole in _observer_poles(loop))
    nums = (f / lead, -d / lead, observer - rounded)
    return Sampled(loop, realise(nums, sections, min(to_float(dt), 1.0)), dt, delay)


def _substituted(p: Poly, order: int, dt: fmpq) -> Poly:
    above, below = Poly([0, 2 / dt]), Poly([2, 1])
    return sum((x * above**k * below ** (order - k) for k, x in enumerate(p.coeffs())), Poly())


def _observer_poles(loop: RationalLoop) -> list[Pole]:
    """The fastest closed-loop poles that are not the plant's own, as many as the controller has states.

    The limit then sits in a loop that has the remaining ones, as under state feedback with an observer.
    """
    poles, left = [], loop.c.degree()
    for re, im in poles_of(loop.z // loop.z.gcd(loop.a)):
        if left:
            poles.append((re, im) if left > 1 else (-dyadic(math.hypot(to_float(re), to_float(im))), ZERO))
            left -= 2 if poles[-1][1] else 1
    return poles


def _sampled_pole(pole: Pole, dt: fmpq) -> Pole:
    """exp(p dt) - 1, so that a pole too fast for dt dies in one sample, where Tustin's would ring."""
    with precision(96):
        value = acb(max(pole[0] * dt, fmpq(-50)), pole[1] * dt).expm1()
    im = abs(midpoint(value.imag))
    return midpoint(value.real), (im or fmpq(1, 2**96)) if pole[1] else ZERO
