"""A response as a SymPy formula in t."""

from collections.abc import Mapping, Sequence
from math import factorial

import sympy
from flint import arb, fmpq
from sympy import Expr

from tdsl.algebra.errors import SpecError, Undecided
from tdsl.algebra.numbers import midpoint, precision
from tdsl.algebra.polynomials import Poly, inverse_mod
from tdsl.algebra.response import Part, Piece
from tdsl.language.constants import to_sympy
from tdsl.language.spec import Signal
from tdsl.language.symbols import t
from tdsl.proof.balls import Blurred, Exhausted, Undefined, square_root
from tdsl.proof.prover import NO_VALUES, PRECISIONS
from tdsl.proof.rational.roots import Root, Spectrum
from tdsl.proof.rational.scope import RationalScope
from tdsl.proof.rational.signs import Response
from tdsl.proof.rational.waveform import Mode, require_precision, waveform_of
from tdsl.system.loop import ContinuousLoop


def closed_form(loop: ContinuousLoop, signal: Signal, values: Mapping[str, fmpq] = NO_VALUES) -> Expr:
    """The signal for t >= 0. Modes at poles with rational parts are exact; the rest have 24 digits or more."""
    scope = RationalScope(loop, values)
    response, bits = resolved(scope, signal)
    digits = bits // 4 - 8  # enough to outlast the cancellation that `resolved` allows at this precision
    branches, impulses = [], []
    with precision(bits):
        pieces, weights = scope.pieces(signal)
        for piece, wave in zip(pieces, response):
            since = t - to_sympy(piece.start)
            if len(weights) > 1:
                terms = [_rounded(mode, since, digits) for mode in wave.all_modes()]
            else:
                terms = [term for part in piece.parts for term in _terms(part, scope.spectrum, bits, digits)]
            branches.append((sympy.Add(*terms), True if piece.stop is None else t < to_sympy(piece.stop)))
            for weight, column in zip(weights, piece.impulses):
                size = to_sympy(weight) if isinstance(weight, fmpq) else _float(weight, digits)
                impulses += [size * to_sympy(c) * sympy.DiracDelta(since, k) for k, c in enumerate(column.coeffs())]
    return (branches[0][0] if len(branches) == 1 else sympy.Piecewise(*branches)) + sympy.Add(*impulses)


def resolved(scope: RationalScope, signal: Signal) -> tuple[Response, int]:
    """The response, and a precision at which cancellation among its modes leaves more than a float's digits."""
    for bits in PRECISIONS:
        try:
            with precision(bits):
                response = scope.response(signal)
                for wave in response:
                    require_precision(wave)
                return response, bits
        except Blurred:
            continue
        except Undefined as error:
            raise SpecError(f"The signal has no value on this loop: {error}.") from None
        except Exhausted as error:
            raise Undecided(f"The response could not be found: {error}.") from None
    raise Undecided(f"The response could not be found: its modes cancel beyond {PRECISIONS[-1]} bits.")


def _terms(part: Part, spectrum: Spectrum, bits: int, digits: int) -> list[Expr]:
    since = t - to_sympy(part.anchor)
    terms, inexact = [], False
    for factor, count in spectrum.factor(part.den):
        root = factor.roots(bits)[0]
        if _is_exact(root):
            frequency = square_root(root.omega_squared)
            coefficients = [
                (to_sympy(c(root.rate)), to_sympy(c[1] * frequency))
                for c in _exact_coefficients(part, factor.poly, count)
            ]
            terms.append(_formula(to_sympy(root.rate), to_sympy(frequency), coefficients, since))
        else:
            inexact = True
    if inexact:
        wave = waveform_of(Piece(part.anchor, None, (part,), ()), [fmpq(1)], spectrum)
        terms += [_rounded(mode, since, digits) for mode in wave.modes if not _is_exact(mode.root)]
    return terms


def _is_exact(root: Root) -> bool:
    return (
        isinstance(root.rate, fmpq)
        and root.omega_squared is not None
        and isinstance(square_root(root.omega_squared), fmpq)
    )


def _exact_coefficients(part: Part, factor: Poly, count: int) -> list[Poly]:
    """The mode's polynomial in time. Each coefficient is a polynomial in the pole, modulo the pole's own factor."""
    top, bottom = _taylor(part.nums[0], factor, count), _taylor(part.den, factor, 2 * count)[count:]
    inverse = inverse_mod(bottom[0], factor)
    series: list[Poly] = []
    for k in range(count):
        series.append((top[k] - sum(series[j] * bottom[k - j] for j in range(k))) * inverse % factor)
    return [series[count - 1 - k] * factor.degree() / factorial(k) for k in range(count)]


def _taylor(poly: Poly, factor: Poly, length: int) -> list[Poly]:
    coefficients = []
    for k in range(1, length + 1):
        coefficients.append(poly % factor)
        poly = poly.derivative() / k
    return coefficients


def _rounded(mode: Mode, since: Expr, digits: int) -> Expr:
    rate, frequency = mode.root.rate, mode.root.value.imag
    shown = to_sympy(rate) if isinstance(rate, fmpq) else _float(rate, digits)
    coefficients = [(_float(c.real, digits), _float(c.imag, digits)) for c in mode.coefficients]
    return _formula(shown, _float(frequency, digits), coefficients, since)


def _float(number: arb, digits: int) -> Expr:
    return sympy.S.Zero if number.contains(0) else sympy.Float(to_sympy(midpoint(number)), digits)


def _formula(rate: Expr, frequency: Expr, coefficients: Sequence[tuple[Expr, Expr]], since: Expr) -> Expr:
    """Re(Q(τ)·exp((rate + j·frequency)·τ)), from the real and imaginary parts of Q's coefficients."""
    real, imaginary = (sympy.Add(*(c[side] * since**k for k, c in enumerate(coefficients))) for side in (0, 1))
    angle = frequency * since
    return (real * sympy.cos(angle) - imaginary * sympy.sin(angle)) * sympy.exp(rate * since)
