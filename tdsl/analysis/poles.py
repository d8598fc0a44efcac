"""The poles of a closed loop, and whether its controller has any that grow."""

from contextlib import suppress

import sympy
from flint import acb, arb, arb_poly, fmpq

from tdsl.algebra.delayed import Quasi
from tdsl.algebra.errors import SpecError, Undecided
from tdsl.algebra.numbers import midpoint, precision
from tdsl.algebra.polynomials import Poly, S, to_half_plane, valuation
from tdsl.language.constants import to_sympy
from tdsl.proof.balls import Blurred, Exhausted, Number, Undefined, square_root
from tdsl.proof.prover import PRECISIONS
from tdsl.proof.rational.realroots import positive_roots
from tdsl.proof.rational.roots import Root, Spectrum
from tdsl.proof.rational.stability import is_stable
from tdsl.system.loop import ContinuousLoop, Loop
from tdsl.system.sampled import SampledLoop

_SLOWEST = "report[decay_rate()] gives the slowest one's rate"


def closed_loop_poles(loop: Loop) -> list[sympy.Expr]:
    """Slowest first, and both of each pair. A part that is rational is exact, and any other has 15 digits.

    Those of a sampled loop are in z.
    """
    if isinstance(loop, SampledLoop):
        return _poles_in_z(loop)
    assert isinstance(loop, ContinuousLoop)
    if not (terms := loop.characteristic.terms):
        raise SpecError("the loop has no poles to list, since 1 + PC is 0: change the controller")
    if len(terms) > 1:
        raise SpecError(f"a loop with dead time has no finite list of poles: {_SLOWEST}")
    try:
        with precision(PRECISIONS[0]):
            factors = Spectrum().factor(terms[0][1])
            roots = [root for factor, count in factors for root in factor.roots(PRECISIONS[0]) * count]
            roots.sort(key=lambda root: (-float(root.value.real), float(root.value.imag)))
            return [pole for root in roots for pole in _both(root)]
    except Exhausted as error:
        raise Undecided(f"The poles could not be found: {error}.") from None


def is_controller_stable(loop: Loop) -> bool:
    """Whether the controller has no pole that grows. A predictor's, those of its inner loop, are only searched for."""
    if isinstance(loop, SampledLoop):
        return all(_never_grows_in_z(row.den, loop.dt) for row in loop.law.rows)
    return all(_never_grows_with_delays(entry.den) for row in loop.controller for entry in row)


def _poles_in_z(loop: SampledLoop) -> list[sympy.Expr]:
    from tdsl.proof.sampled.dynamics import SampledDynamics

    try:
        closed = SampledDynamics(loop, Spectrum(), PRECISIONS[1])
        if closed.has_lags:
            raise SpecError(
                f"the loop has a pole for each sample of its long delay, and they are not listed: {_SLOWEST}"
            )
        with precision(closed.setup):
            poles = sorted(closed.all_poles().elements(), key=lambda pole: -float(pole.modulus))
            points = [(acb(0) if x.root is None else 1 + x.change, x.is_pair) for x in poles]
            return [pole for x, is_pair in points for pole in _both(Root(x, x.real, None if is_pair else fmpq(0)))]
    except (Blurred, Exhausted, Undefined) as error:
        raise Undecided(f"The poles could not be found: {str(error) or 'some lie too close together'}.") from None


def _both(root: Root) -> list[sympy.Expr]:
    real, imaginary = (
        _shown(root.rate),
        _shown(root.value.imag if root.omega_squared is None else square_root(root.omega_squared)),
    )
    return [real] if root.is_real else [real + imaginary * sympy.I, real - imaginary * sympy.I]


def _shown(number: Number) -> sympy.Expr:
    return sympy.Float(to_sympy(midpoint(number)), 15) if isinstance(number, arb) else to_sympy(number)


def _never_grows_in_z(den: Quasi, dt: fmpq) -> bool:
    if (poly := den.poly) is not None:
        return _never_grows(to_half_plane(poly(S - 1)))
    from tdsl.proof.sampled.contour import SlowZeros
    from tdsl.proof.sampled.lagged import Lagged
    from tdsl.proof.sampled.poles import poles_of

    with suppress(Blurred, Exhausted), precision(PRECISIONS[0]):
        zeros = SlowZeros(Lagged.exact(den), poles_of(arb_poly(den.terms[0][1]), dt), dt)
        return not any(zero.modulus > 1 for zero in zeros.unstable())
    return True


def _never_grows_with_delays(den: Quasi) -> bool:
    if (poly := den.poly) is not None:
        return _never_grows(poly)
    from tdsl.proof.delayed.contour import sweep
    from tdsl.proof.delayed.series import neutral_part

    try:
        with precision(PRECISIONS[0]):
            line = sweep(den, fmpq(-1, 1000) / den.terms[-1][0])
    except (Blurred, Exhausted):
        return True
    # Without a line, a chain of poles is near the axis or past it. It is past it if the last echo is the stronger.
    return bool(abs(neutral_part(den)[-1][1]) <= 1) if line is None else not line.zeros


def _never_grows(den: Poly) -> bool:
    """Whether no root is to the right of the axis. Those on it are roots of den(-s) too, and have ω² = -s² > 0."""
    den = den.right_shift(valuation(den))
    mirrored = den.gcd(den(-S))
    if not is_stable(den // mirrored, Spectrum()):
        return False
    squares = Poly(mirrored.coeffs()[::2])(-S)
    distinct = squares.degree() - squares.gcd(squares.derivative()).degree()
    with precision(64):
        return bool(not distinct or len(positive_roots(squares)) == distinct)
