"""Anti-windup for a sampled controller, and the proof that the loop is stable while its actuators saturate.

Let H be the map from the cuts q = u - v to u, in the loop with the coefficients as they are rounded. A limit has a
slope between 0 and 1. So if H is stable and H + H* is positive definite at every frequency, any two runs with the same
inputs draw together (the circle criterion), and under constant inputs the loop settles from any state.
"""

from __future__ import annotations

import cmath
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from flint import arb, fmpq

from tdsl.algebra.delayed import Quasi, Transfer
from tdsl.algebra.numbers import ZERO, dyadic, midpoint, precision
from tdsl.algebra.polynomials import Poly, S, from_poles, is_hurwitz, is_schur, pole_factor
from tdsl.algebra.rational import Rat
from tdsl.algebra.response import Excitation
from tdsl.analysis.discrete_controller import Algorithm, AntiWindup, FloatType, algorithm_of, stage_rows
from tdsl.analysis.realisation import poles_of
from tdsl.language.spec import AtMost, PeakGain, Requirement, Spec, Sum, Term, single
from tdsl.proof.balls import Blurred, Exhausted, Undefined
from tdsl.proof.prover import PRECISIONS, prove
from tdsl.proof.rational.roots import Spectrum
from tdsl.proof.sampled.dynamics import SampledDynamics
from tdsl.proof.sampled.lagged import Lagged
from tdsl.system.loop import Channel
from tdsl.system.matrix_poles import common_denominator, numerators
from tdsl.system.sampled import SampledLoop
from tdsl.system.sampled_law import Recurrence, SampledLaw, Z

CENTRE = 64
"""H is shown to lie in the disc about this point that just misses 0, which is nearly the right half-plane."""


@dataclass(frozen=True)
class Saturation:
    """The anti-windup `scheme`, and whether the loop with its limits is proved `stable`; if not, the `reason`.

    Examples
    --------
    >>> from tdsl import PI, s, verify
    >>> verify(1 / (s + 1), PI(1, 1)).discretize(0.01).saturation((-2, 2))
    Saturation(scheme='back-calculation', stable=True, reason='')
    """

    scheme: str
    stable: bool
    reason: str = ""

    def __bool__(self) -> bool:
        return self.stable

    def __str__(self) -> str:
        if self.stable:
            claim = "proved stable by the circle criterion: it settles from any state under constant inputs"
        else:
            claim = f"NOT proved stable: {self.reason}"
        return f"Anti-windup is by {self.scheme}. The saturated loop is {claim}."


def limited_algorithm(
    loop: SampledLoop, plants: Sequence[SampledLoop] | None, dtype: FloatType, limited: Sequence[bool]
) -> tuple[Algorithm, Saturation]:
    """The first scheme, designed on `loop`, that is proved for all `plants` (None: a range of them).

    Back-calculation recovers faster, so it comes first. A model of a stable plant always settles, so it comes last.
    """
    reason = _obstacle(plants or [loop], limited)
    schemes = [("back-calculation", AntiWindup(observers)) for observers in _observers(loop)]
    if not reason and (model := _model(loop)):
        schemes.append(("a model of the plant", AntiWindup(model=model)))
    for name, windup in schemes[:1] if reason else schemes:
        algorithm = algorithm_of(loop, dtype, windup, limited)
        if not reason and all(_passes(algorithm, own, limited) for own in plants or [loop]):
            reason = "" if plants else "the circle criterion holds for the middle plant, and is not applied to a range"
            return algorithm, Saturation(name, not reason, reason)
    return algorithm, Saturation(name, False, reason or "the circle criterion, which is only sufficient, does not hold")


def _obstacle(loops: Sequence[SampledLoop], limited: Sequence[bool]) -> str:
    for process in (loop.process for loop in loops):
        poles = process.modes.content()
        if not (is_schur(poles) if process.discrete else is_hurwitz(poles)):
            return "the plant is not stable, so a limited actuator may be unable to bring it back"
    has_inner = any(limited[: -loops[0].shape.actuators])
    return "the circle criterion is not applied to a limit on an inner set-point" if has_inner else ""


def _passes(algorithm: Algorithm, loop: SampledLoop, limited: Sequence[bool]) -> bool:
    """The cuts take the references' place in a loop of their own."""
    first, sensors, rows = algorithm.first_actuator, loop.shape.sensors, []
    cut = [k for k in range(loop.shape.actuators) if limited[first + k]]
    for paths in algorithm.transfers():
        names = [*(f"q{first + k}" for k in cut), *(f"y{k}" for k in range(sensors))]
        entries = [paths.get(name, Transfer.of(0)).lowest_terms() for name in names]
        den = common_denominator(entries)
        nums = numerators(entries, den)
        rows.append(Recurrence(den, tuple(nums[: len(cut)]), tuple(-num for num in nums[len(cut) :])))
    impulse = Excitation(Rat(1))
    shifted = tuple(
        tuple(
            (Term(Channel("u", "r", i, k), Rat(1), impulse), *[Term(None, Rat(-CENTRE), impulse)] * (i == j))
            for k, j in enumerate(cut)
        )
        for i in cut
    )
    inside = AtMost(single(PeakGain(shifted)) + Sum(fmpq(1, 2**24) - CENTRE))
    spec = Spec((Requirement(None, None, (inside,)),))
    return prove(replace(loop, law=SampledLaw(tuple(rows))), spec).verdict == "proved"


def _observers(loop: SampledLoop) -> Iterator[tuple[Poly, ...]]:
    """The fastest closed-loop poles, as under state feedback with an observer; then the controller's own zeros."""
    rows, poles = stage_rows(loop), _poles(replace(loop, delay=ZERO))
    is_plain = len(rows) == 1 and all(x.rational is not None for row in loop.process.entries for x in row)
    if is_plain and rows[0].den.poly is not None and poles:
        yield (_polynomial(poles, rows[0].order, abs(poles[-1])),)
    spare = min(2 * abs(poles[-1]), 1.0) if poles else 0.1
    observers = []
    for k, row in enumerate(rows):
        own = [num for num in (*row.feedback[k : k + 1], *row.feedback) if num]
        zeros = [complex(float(re), float(im)) for re, im in poles_of(own[0].terms[0][1])] if own else []
        observers.append(_polynomial([x for x in zeros if x.real > -1.5 and _is_stable(x)], row.order, spare))
    yield tuple(observers)


def _poles(loop: SampledLoop) -> list[complex]:
    """The closed-loop poles in Δ that are stable and not the plant's own, fastest first."""
    with suppress(Blurred, Exhausted, Undefined):
        closed = SampledDynamics(loop, Spectrum(), PRECISIONS[0])
        with precision(closed.setup):
            own = [complex(x.change) for den in closed.equations.a for x in closed.sampler.zeros(den.terms[0][1])]
            found = [complex(pole.change) for pole in closed.poles.elements()]
        kept = [x for x in found if _is_stable(x) and all(abs(x - other) > 1e-3 * abs(x) for other in own)]
        return sorted(kept, key=lambda x: -abs(x))
    return []


def _is_stable(change: complex) -> bool:
    return 2 * change.real + abs(change) ** 2 < 0


def _polynomial(roots: Sequence[complex], order: int, spare: float) -> Poly:
    """Of that degree, with the first of the roots, and -spare for any that lack. One that would ring goes to z = 0."""
    chosen, left = [], order
    for root in roots:
        is_pair = left > 1 and bool(root.imag)
        if left:
            real = -1.0 if root.real < -1 else root.real if is_pair or not root.imag else max(-abs(root), -1.0)
            chosen.append((dyadic(real), dyadic(abs(root.imag)) if is_pair and cmath.phase(1 + root) < 1.6 else ZERO))
            left -= 2 if chosen[-1][1] else 1
    return from_poles(chosen) * (S + dyadic(min(spare, 1.0))) ** left


def _model(loop: SampledLoop) -> dict[tuple[int, int], tuple[Quasi, list[Poly]]]:
    """The plant behind its hold and delay; nothing if it answers within the very sample that drives it."""
    closed = SampledDynamics(loop, Spectrum(), PRECISIONS[0])
    model: dict[tuple[int, int], tuple[Quasi, list[Poly]]] = {}
    with precision(closed.setup):
        for k, den in enumerate(closed.equations.a):
            poles = sorted(closed.sampler.zeros(den.terms[0][1]).elements(), key=lambda x: -abs(complex(x.change)))
            pairs = [(_float(x.change.real), _float(x.change.imag) if x.is_pair else ZERO) for x in poles]
            order = int(den.terms[0][1].degree())
            for i, row in enumerate(closed.equations.b):
                num = _proper(row[k], order)
                if num and num.terms[0][0] == 0 and num.terms[0][1].degree() == order:
                    return {}
                model |= {(i, k): (num, [pole_factor(pair) for pair in pairs])} if num else {}
    return model


def _proper(num: Lagged, order: int) -> Quasi:
    """The same numerator, with no lag below 0 and no degree above the order."""
    terms = []
    for lag, balls in num.terms:
        poly = Poly([midpoint(arb(c)) for c in balls.coeffs()]) * Z ** max(-lag, 0)
        lag = max(lag, 0)
        while poly.degree() > order:
            poly, rest = divmod(poly, Z)
            terms.append((fmpq(lag), rest))
            lag -= 1
        terms.append((fmpq(lag), poly))
    return Quasi.collect(terms)


def _float(ball: arb) -> fmpq:
    return dyadic(float(ball))
