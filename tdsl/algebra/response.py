"""Exact time responses, piece by piece, as rational Laplace transforms.

Everything here holds several responses side by side, as columns over one denominator: the prover needs one, and a
design needs one for each variable that the response is affine in.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from math import factorial

from flint import fmpq

from tdsl.algebra.advance import STATE_BITS, advance
from tdsl.algebra.numbers import ZERO
from tdsl.algebra.polynomials import Poly, inverse_mod, shared_part, valuation
from tdsl.algebra.rational import Rat


@dataclass(frozen=True)
class Excitation:
    """One stretch of an input: the inverse transform of `transform`, begun at `start` and cut off at `stop`.

    `stop` is None for an input that never ends. Otherwise `rest` is the transform of the part that is cut off, in the
    time t - stop. Its constants may be rounded, as the next excitation's are, so that a smooth joint holds no impulse.
    `bits` is the accuracy of the state that the cut leaves in a loop.
    """

    transform: Rat
    start: fmpq = ZERO
    stop: fmpq | None = None
    rest: Rat | None = None
    bits: int = STATE_BITS

    def delayed(self, delay: fmpq) -> "Excitation":
        return replace(self, start=self.start + delay, stop=None if self.stop is None else self.stop + delay)


@dataclass(frozen=True)
class Part:
    """The inverse transforms of nums[k]/den, in the time t - anchor. den is monic."""

    anchor: fmpq
    nums: tuple[Poly, ...]
    den: Poly


@dataclass(frozen=True)
class Piece:
    """A response on start <= t < stop (None: for ever), as the sum of its parts.

    The parts are strictly proper, non-zero and in lowest terms, with distinct ascending anchors, none after `start`.
    Only a part anchored at `start` has a pole at 0. `impulses[k]` is the polynomial in s that stands for column k's
    impulse at `start`, and its derivatives.
    """

    start: fmpq
    stop: fmpq | None
    parts: tuple[Part, ...]
    impulses: tuple[Poly, ...]


@dataclass(frozen=True)
class Drive:
    """The systems nums[k]/den, at rest and then driven by an excitation."""

    nums: tuple[Poly, ...]
    den: Poly
    excitation: Excitation


def pieces(drives: Sequence[Drive], width: int) -> tuple[Piece, ...]:
    """The sum of the drives' responses, cut wherever an excitation starts or stops. The pieces cover all t >= 0."""
    ends = [drive.excitation.stop for drive in drives if drive.excitation.stop is not None]
    joints = sorted({ZERO, *ends, *(drive.excitation.start for drive in drives)})
    return tuple(_piece(drives, width, start, stop) for start, stop in zip(joints, [*joints[1:], None]))


def lowest_terms(part: Part) -> Part:
    """The same functions without the factors that the denominator shares with every numerator."""
    common = part.den
    for num in part.nums:
        common = common.gcd(num)
        if common.degree() == 0:
            return part
    return Part(part.anchor, tuple(num // common for num in part.nums), part.den // common)


def modes_of(part: Part, factor: Poly) -> Part:
    """The partial fraction of a part over `factor`, a monic divisor of its denominator coprime to the rest."""
    if factor.degree() == 0:
        return Part(part.anchor, (Poly(),) * len(part.nums), factor)
    inverse = inverse_mod(part.den // factor, factor)
    return Part(part.anchor, tuple(num % factor * inverse % factor for num in part.nums), factor)


def total(parts: Iterable[Part]) -> Part:
    """The sum of one or more parts with the same anchor."""
    first, *others = parts
    nums, den = first.nums, first.den
    for other in others:
        common = den.gcd(other.den)
        left, right = other.den // common, den // common
        nums, den = tuple(x * left + y * right for x, y in zip(nums, other.nums)), den * left
    return Part(first.anchor, nums, den)


def _piece(drives: Sequence[Drive], width: int, start: fmpq, stop: fmpq | None) -> Piece:
    impulses = [Poly()] * width
    by_anchor: dict[fmpq, list[Part]] = {}
    for drive in drives:
        excitation = drive.excitation
        if excitation.start > start:
            continue
        quotients, part = _driven(drive, excitation.transform, excitation.start)
        if excitation.start == start:
            impulses = [old + new for old, new in zip(impulses, quotients)]
        if excitation.stop == start and excitation.rest is not None:
            impulses = [old - new for old, new in zip(impulses, _driven(drive, excitation.rest, start)[0])]
        for alive in (
            _after_excitation(drive, part, excitation.stop)
            if excitation.stop is not None and excitation.stop <= start
            else [part]
        ):
            for moved in _anchor_polynomial(alive, start):
                by_anchor.setdefault(moved.anchor, []).append(moved)
    parts = (lowest_terms(total(by_anchor[anchor])) for anchor in sorted(by_anchor))
    return Piece(start, stop, tuple(part for part in parts if part.den.degree() > 0), tuple(impulses))


def _driven(drive: Drive, transform: Rat, anchor: fmpq) -> tuple[list[Poly], Part]:
    """The impulses in the response to an input, and the rest of it."""
    den = drive.den * transform.den
    split = [divmod(num * transform.num, den) for num in drive.nums]
    return [quotient for quotient, _ in split], Part(anchor, tuple(remainder for _, remainder in split), den)


def _after_excitation(drive: Drive, part: Part, stop: fmpq) -> list[Part]:
    """What remains of the response `part` once its input is cut off.

    The input and the modes at its poles are moved to `stop` by one and the same factor, so the input's own modes cancel
    exactly, in resonance too. `Excitation.rest` would not do: a pole near the input's magnifies its rounding.
    """
    if drive.den.degree() == 0:
        return []
    transform = drive.excitation.transform
    own = shared_part(part.den, transform.den)
    others = part.den // own
    factor = advance(stop - part.anchor, own, others, drive.excitation.bits)
    moved = Part(stop, tuple(num * factor % own for num in modes_of(part, own).nums), own)
    cut = _driven(drive, Rat(-transform.num * factor % transform.den, transform.den), stop)[1]
    return [modes_of(part, others), lowest_terms(total([moved, cut]))]


def _anchor_polynomial(part: Part, anchor: fmpq) -> list[Part]:
    """The part, with its polynomial in t rewritten about `anchor`, where it can cancel exactly against others."""
    order = valuation(part.den)
    if order == 0 or part.anchor == anchor:
        return [part]
    power = Poly([1]).left_shift(order)
    shift = Poly([anchor - part.anchor, 1])
    nums = []
    for num in modes_of(part, power).nums:
        in_time = Poly([num[order - 1 - k] / factorial(k) for k in range(order)])(shift)
        nums.append(Poly([in_time[k] * factorial(k) for k in reversed(range(order))]))
    return [modes_of(part, part.den // power), Part(anchor, tuple(nums), power)]
