"""The polynomial in t that a response tends to, in exact numbers.

The loop without the hold's ripple has rational series at s = 0. The ripple is of one degree less than the held
sequence, and a stable loop does not raise that degree. So under a constant sequence those series are the whole truth,
and otherwise they give the higher powers.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from flint import fmpq

from tdsl.algebra.delayed import Quasi
from tdsl.algebra.numbers import ZERO
from tdsl.algebra.polynomials import Poly, valuation
from tdsl.algebra.rational import Rat
from tdsl.algebra.response import Part
from tdsl.proof.rational.waveform import polynomial_part
from tdsl.proof.sampled.equations import Equations, column_denominators, hold_series, repeated_poles
from tdsl.proof.sampled.lagged import Lagged
from tdsl.proof.sampled.routes import Route, discrete_numerator_lag
from tdsl.system.sampled import SampledLoop


@dataclass(frozen=True)
class Trend:
    """poly(t), but for powers below `inexact`. With `has_ripple`, their coefficients vary within each sample."""

    poly: Poly
    inexact: int = 0
    has_ripple: bool = False

    def __add__(self, other: Trend) -> Trend:
        return Trend(self.poly + other.poly, max(self.inexact, other.inexact), self.has_ripple or other.has_ripple)


def shared_integrators(loop: SampledLoop) -> int:
    """The order of the zero at z = 1 that the equations' determinant has, whatever the loop's poles are."""
    shared = repeated_poles(loop).num
    return valuation(shared(Poly([1, 1])) if loop.process.discrete else shared) + valuation(loop.law.hidden.den)


def trend_of(loop: SampledLoop, route: Route, smooth: Callable[[int], Equations]) -> Trend:
    """`smooth` gives the loop's series to so many terms, and refuses a loop with a pole at z = 1.

    That is asked first, as such a loop keeps a level even from an input that dies away.
    """
    excitation = route.excitation
    integrators = 0 if loop.process.discrete else max(map(valuation, column_denominators(loop)))
    count = valuation(excitation.transform.den) + route.integrators + 2 * (integrators + shared_integrators(loop)) + 1
    equations = smooth(count)
    if excitation.stop is not None or excitation.transform.den[0]:
        return Trend(Poly(), route.integrators)

    def delayed(system: Rat, delay: fmpq) -> Rat:
        return system * Rat(Quasi.of(1, delay).taylor(count)) if delay else system

    def over_determinant(num: Lagged) -> Rat:
        return Rat(series_of(num).truncate(count), series_of(equations.determinant).truncate(count))

    given = delayed(excitation.transform, excitation.start)
    if loop.process.discrete:
        lag = discrete_numerator_lag(loop, route.channel) * loop.dt
        sources = [delayed(over_determinant(equations.numerator(route.channel)), lag) * given]
    else:
        sources = [Rat(0)] * len(equations.a)
        for reading in route.readings:
            read = sum((delayed(*system) for system in reading.systems), Rat(0)) * given
            states = equations.state(reading.port, reading.column)
            sources = [old + over_determinant(a * x) * read for old, a, x in zip(sources, equations.a, states)]
    whole, hold, degree = sum((delayed(*x) for x in route.direct), Rat(0)) * given, Rat(hold_series(loop, count)), 0
    for path in route.paths:
        if loop.process.discrete and not path.kernel.den.degree():  # it reads a sample, and the hold plays no part
            whole += delayed(path.kernel, (path.delay / loop.dt).ceil() * loop.dt) * sources[0]
        else:
            whole += delayed(path.kernel, path.delay) * hold * sources[path.source]
            degree = max(degree, *(_polynomial(source).degree() for source in sources))  # any ripple is fed back
    return Trend(_polynomial(whole), degree + route.integrators, degree > 0)


def series_of(lagged: Lagged) -> Poly:
    """The series that an entry of the smooth equations holds."""
    return lagged.terms[0][1] if lagged else Poly()


def _polynomial(transform: Rat) -> Poly:
    """The polynomial in t that comes from a pole at 0."""
    return polynomial_part(Part(ZERO, (transform.num,), transform.den))[0]
