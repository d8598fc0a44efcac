"""A loop under examination: its stability, and the response that each signal stands for."""

from collections.abc import Mapping
from contextlib import suppress

from flint import ctx, fmpq

from tdsl.algebra.errors import LimitExceeded, SpecError
from tdsl.algebra.loop import Loop
from tdsl.algebra.numbers import ONE, ZERO, precision, to_float
from tdsl.algebra.polynomials import Poly, is_hurwitz
from tdsl.algebra.rational import Rat
from tdsl.algebra.response import Piece
from tdsl.language.respond import respond
from tdsl.language.spec import Signal, Unknown, Value
from tdsl.proof.balls import Exhausted, Number
from tdsl.proof.roots import ORIGIN, Factor, Spectrum
from tdsl.proof.signs import Response, windows
from tdsl.proof.tail import decays
from tdsl.proof.wave import wave_of

MAX_DEGREE = 250
"""The highest degree of a loop or a response that the prover takes on."""

MAX_SIZE = 4_000_000
"""The greatest product of that degree and the bits of the longest coefficient."""

QUICK_ROUTH, MAX_ROUTH = 3e7, 3e9
"""Routh's test costs about degree³ times those bits. It is the first choice up to one, and the last up to the other."""


class Undefined(Exception):
    """A quantity has no value on this loop. The message says why."""


class Scope:
    """Holds what the clauses of one call share: factors, roots and responses. Nothing outlives the call."""

    def __init__(self, loop: Loop, values: Mapping[str, fmpq]) -> None:
        self.loop, self.values, self.z = loop, values, loop.z
        _limit(self.z, "loop")
        self.spectrum = Spectrum()
        self._responses: dict[tuple[Signal, int], Response] = {}

    def instability(self) -> str:
        """Why the loop is not stable; empty if it is."""
        open_loop = self.loop.a * self.loop.c
        if self.z.degree() < open_loop.degree():
            return "the loop is ill-posed: 1 + PC is 0 at infinite frequency"
        unstable = [factor for factor, _ in self.spectrum.factor(self.z) if not _is_hurwitz(factor)]
        if not unstable:
            return ""
        hidden = [factor for factor in unstable if (open_loop % factor.poly).is_zero()]
        where = rightmost(hidden or unstable)
        if hidden:
            return f"the loop is not internally stable: the pole{where} is cancelled, or out of the feedback's reach"
        return f"the loop is not stable: it has a closed-loop pole{where}"

    def is_stable(self, den: Poly) -> bool:
        return all(_is_hurwitz(factor) for factor, _ in self.spectrum.factor(den))

    def response(self, signal: Signal) -> Response:
        key = (signal, int(ctx.prec))
        if key not in self._responses:
            pieces, weights = self.pieces(signal)
            self._responses[key] = tuple(wave_of(piece, weights, self.spectrum) for piece in pieces)
        return self._responses[key]

    def transform(self, signal: Signal) -> Rat:
        """The Laplace transform of a signal that is in one piece."""
        (piece, *later), weights = self.pieces(signal)
        if later or len(weights) > 1:
            raise Undefined("the signal has no rational Laplace transform")
        return sum((Rat(part.nums[0], part.den) for part in piece.parts), Rat(piece.impulses[0]))

    def value(self, atom: Unknown | Value) -> Number:
        if isinstance(atom, Unknown):
            if atom.name not in self.values:
                raise SpecError(f"{atom.name} has no value. Give it one in parameters.")
            return self.values[atom.name]
        response = self.response(atom.signal)
        if atom.time is not None:
            wave, time, _ = next(windows(response, atom.time, atom.time))
            return wave.at(time)
        if not decays(response[-1].modes):
            grows = any(mode.root is ORIGIN or mode.root.rate > 0 for mode in response[-1].modes)
            raise Undefined(f"the signal has no final value: it {'grows without bound' if grows else 'oscillates'}")
        return response[-1].offset

    def pieces(self, signal: Signal) -> tuple[tuple[Piece, ...], list[Number]]:
        """The exact response. A factor that is not rational, such as y(2.5), weighs a column of its own."""
        if self.z.is_zero():
            raise Undefined("the loop is ill-posed: 1 + PC is 0")
        factors = {term.factor: self.value(term.factor) for term in signal if term.factor is not None}
        inexact = [factor for factor, value in factors.items() if not isinstance(value, fmpq)]

        def weights(factor: Unknown | Value | None) -> list[fmpq]:
            exact = ONE if factor is None else ZERO if factor in inexact else factors[factor]
            return [exact, *(ONE if factor == other else ZERO for other in inexact)]

        silent = Loop(self.loop.a, self.loop.b, Poly(), Poly(), Poly())
        pieces = respond(signal, [self.loop] + [silent] * len(inexact), self.z, weights)
        for part in (part for piece in pieces for part in piece.parts):
            _limit(part.den, "response")
        return pieces, [ONE, *(factors[factor] for factor in inexact)]


def _limit(poly: Poly, what: str) -> None:
    degree = poly.degree()
    if degree > MAX_DEGREE:
        raise LimitExceeded(f"the {what} has degree {degree}, past the prover's {MAX_DEGREE}: reduce the model's order")
    if degree * poly.numer().height_bits() > MAX_SIZE:
        raise LimitExceeded(
            f"the {what}'s degree times the bits of its longest coefficient is past the prover's {MAX_SIZE:,}: "
            "round the coefficients"
        )


def _is_hurwitz(factor: Factor) -> bool:
    """By Routh's test. Where its fractions would grow long, the roots are asked first."""
    work = factor.poly.degree() ** 3 * factor.poly.numer().height_bits()
    if factor.poly.degree() > 2 and work > QUICK_ROUTH:
        with suppress(Exhausted):
            rates = [root.rate for root in factor.roots(128)]
            if any(rate >= 0 for rate in rates) or all(rate < 0 for rate in rates):
                return all(rate < 0 for rate in rates)
        if work > MAX_ROUTH:
            raise LimitExceeded(
                f"the stability of a factor of degree {factor.poly.degree()} cannot be decided within the prover's "
                "budget: reduce the model's order, or round the coefficients"
            )
    return is_hurwitz(factor.poly)


def rightmost(factors: list[Factor]) -> str:
    """Where the least stable root is, as words to follow "a pole"."""
    try:
        with precision(64):
            roots = [root for factor in factors for root in factor.roots(64)]
            root = max(roots, key=lambda root: float(root.value.real))
    except Exhausted:
        return " outside the open left half-plane"
    rate = to_float(root.rate) if isinstance(root.rate, fmpq) else float(root.rate)
    return f" at {rate:.6g}" + ("" if root.is_real else f" ± {float(root.value.imag):.6g}j")
