"""A loop under examination: its stability, and the response that each signal stands for."""

from collections.abc import Mapping
from typing import Literal

from flint import ctx, fmpq

from tdsl.algebra.delayed import Quasi, Transfer
from tdsl.algebra.errors import LimitExceeded, SpecError
from tdsl.algebra.numbers import ONE, ZERO
from tdsl.algebra.polynomials import Pole, Poly, pole_factor, valuation
from tdsl.algebra.response import Drive, Piece, pieces
from tdsl.language.spec import Signal, Term
from tdsl.proof.balls import INF, Budget, Enclosure, Exhausted, Number, Undefined, greatest, square_root
from tdsl.proof.frequency.response import FrequencyResponse
from tdsl.proof.frequency.transfer import TransferResponse
from tdsl.proof.rational.norms import residue_energy
from tdsl.proof.rational.roots import Root, Spectrum
from tdsl.proof.rational.signs import Response
from tdsl.proof.rational.stability import is_stable, rightmost, unstable_factors
from tdsl.proof.rational.trace import ModalTrace
from tdsl.proof.rational.waveform import waveform_of
from tdsl.proof.scope import Scope, Trace
from tdsl.system.loop import Channel, ContinuousLoop

MAX_DEGREE = 250
"""The highest degree of a loop or a response that the prover takes on."""

MAX_SIZE = 4_000_000
"""The greatest product of that degree and the bits of the longest coefficient."""

IMPROPER_SENSITIVITY = "the loop is ill-posed: its sensitivity grows without bound at high frequencies"


class RationalScope(Scope):
    """For signals whose transforms have polynomial denominators. A delay in a numerator only moves an excitation."""

    def __init__(self, loop: ContinuousLoop, values: Mapping[str, fmpq]) -> None:
        super().__init__(values)
        self.loop, self.characteristic = loop, loop.characteristic
        for _, poly in self.characteristic.terms:
            _limit(poly, "loop")
        self.spectrum = Spectrum()
        self._maps: dict[Channel, Transfer] = {}
        self._responses: dict[tuple[Signal, int], Response] = {}

    def instability(self) -> str:
        """For a characteristic function without delays."""
        ((_, z),), open_loop = self.characteristic.terms or ((ZERO, Poly()),), self.loop.open_characteristic
        if z.degree() < open_loop.degree():
            return "the loop is ill-posed: 1 + PC is 0 at infinite frequency"
        if self._has_improper_sensitivity():
            return IMPROPER_SENSITIVITY
        unstable = unstable_factors(z, self.spectrum)
        if not unstable:
            return ""
        hidden = [factor for factor in unstable if (open_loop.content() % factor.poly).is_zero()]
        where = rightmost(hidden or unstable)
        if hidden:
            return f"the loop is not internally stable: the pole{where} is cancelled, or out of the feedback's reach"
        return f"the loop is not stable: it has a closed-loop pole{where}"

    def _has_improper_sensitivity(self) -> bool:
        """With several channels, an improper entry can keep up the degree of det(1 + PC) while S is improper."""
        loop, sensors = self.loop, range(self.loop.shape.sensors)
        if len(sensors) == 1 or all(x.relative_degree >= 0 for row in loop.plant + loop.controller for x in row):
            return False
        return any(loop.transfer(Channel("y", "w", i, k)).relative_degree < 0 for i in sensors for k in sensors)

    def is_stable(self, den: Poly) -> bool:
        return is_stable(den, self.spectrum)

    def trace(self, signal: Signal) -> Trace:
        return ModalTrace(self.response(signal))

    def response(self, signal: Signal) -> Response:
        key = (signal, int(ctx.prec))
        if key not in self._responses:
            exact, weights = self.pieces(signal)
            self._responses[key] = tuple(waveform_of(piece, weights, self.spectrum) for piece in exact)
        return self._responses[key]

    def system(self, term: Term) -> Transfer:
        """What a term's excitation passes through, without its factor."""
        gain = Transfer(Quasi.of(term.gain.num), (term.echo or Quasi.of(1)) * term.gain.den)
        if term.channel is None:
            return gain
        if not self.characteristic:
            raise Undefined("the loop is ill-posed: 1 + PC is 0")
        if term.channel not in self._maps:
            self._maps[term.channel] = self.loop.transfer(term.channel)
        return gain * self._maps[term.channel]

    def transform(self, signal: Signal) -> Transfer:
        """The Laplace transform of a signal whose excitations never stop, and whose factors are fractions."""
        total = Transfer.of(0)
        for term in signal:
            factor = ONE if term.factor is None else self.value(term.factor)
            if term.excitation.stop is not None or not isinstance(factor, fmpq):
                raise Exhausted("the signal's Laplace transform is not known exactly")
            total += self.system(term) * Transfer.of(term.excitation.transform * factor, term.excitation.start)
        return total

    def pieces(self, signal: Signal) -> tuple[tuple[Piece, ...], list[Number]]:
        """The exact response. A factor that is not rational, such as y(2.5), weighs a column of its own."""
        factors = {term.factor: self.value(term.factor) for term in signal if term.factor is not None}
        inexact = [factor for factor, value in factors.items() if not isinstance(value, fmpq)]
        drives = []
        for term in signal:
            exact = ONE if term.factor is None else ZERO if term.factor in inexact else factors[term.factor]
            weights = [exact, *(ONE if term.factor == other else ZERO for other in inexact)]
            system = self.system(term)
            if (den := system.den.poly) is None:
                raise SpecError("a response with a delay inside a feedback path has no closed form: use simulate")
            for delay, num in system.num.terms:
                drives.append(Drive(tuple(num * weight for weight in weights), den, term.excitation.delayed(delay)))
        found = pieces(drives, 1 + len(inexact))
        for part in (part for piece in found for part in piece.parts):
            _limit(part.den, "response")
        return found, [ONE, *(factors[factor] for factor in inexact)]

    def frequency_response(self, signal: Signal) -> FrequencyResponse:
        return TransferResponse(self.transform(signal))

    def why_no_norm(self, signal: Signal) -> str:
        """A numerator with delays shares no root with a polynomial but its content's and 0 (Lindemann-Weierstrass)."""
        system = self.transform(signal)
        if system.relative_degree < 0:
            return "the weighted system is not proper"
        ((_, den),) = system.den.terms
        order = valuation(den)
        decays = system.num.taylor(order).is_zero() and self.is_stable(den.right_shift(order))
        return "" if decays else "the weighted system is not stable"

    def rms_gain(self, signal: Signal, budget: Budget) -> Enclosure:
        trace = self.trace(signal)
        if trace.last_impulse() is not None:
            return Enclosure(INF, note="the system is not strictly proper, so its H2 norm is infinite")
        squared = trace.integral(2, None, ZERO, None, budget).value
        return Enclosure(square_root(squared), note="the weighted system is not stable" if squared == INF else "")

    def residue_energy(self, signal: Signal, pole: Pole) -> Enclosure:
        if (system := self.transform(signal).rational) is None:
            raise SpecError("mode_energy needs a signal without dead time: bound decay_rate() instead")
        note = "the signal has no mode at exactly this pole" if system.den % pole_factor(pole) else ""
        return Enclosure(residue_energy(system, pole), note=note)

    def pole_bound(self, kind: Literal["decay_rate", "damping"], budget: Budget) -> Enclosure:
        ((_, z),) = self.characteristic.terms
        roots = [root for factor, _ in self.spectrum.factor(z) for root in factor.roots(int(ctx.prec))]
        if not roots:
            return Enclosure(INF if kind == "decay_rate" else ONE, note="the loop has no poles")
        return Enclosure(-greatest(root.rate if kind == "decay_rate" else -_damping(root) for root in roots))


def _damping(root: Root) -> Number:
    if root.is_real:
        return ONE
    if isinstance(root.rate, fmpq) and root.omega_squared is not None:
        return square_root(root.rate**2 / (root.rate**2 + root.omega_squared))
    return -root.value.real / abs(root.value)


def _limit(poly: Poly, what: str) -> None:
    degree = poly.degree()
    if degree > MAX_DEGREE:
        raise LimitExceeded(f"the {what} has degree {degree}, past the prover's {MAX_DEGREE}: reduce the model's order")
    if degree * poly.numer().height_bits() > MAX_SIZE:
        raise LimitExceeded(
            f"the {what}'s degree times the bits of its longest coefficient is past the prover's {MAX_SIZE:,}: "
            "round the coefficients"
        )
