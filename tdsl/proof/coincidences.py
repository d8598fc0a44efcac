"""Whether what three readings agree on may still be false, since the true constants meet exactly where none of them do.

Each test compares the first reading with the finer one, for a distance that fades as the digits grow.
"""

import math
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import combinations, pairwise

from flint import fmpq

from tdsl.algebra.advance import advance
from tdsl.algebra.errors import TdslError
from tdsl.algebra.numbers import ONE, ZERO, precision, to_float
from tdsl.algebra.polynomials import Poly, is_hurwitz, pole_factor, shared_part, valuation
from tdsl.algebra.response import Excitation, Part, Piece, modes_of, total
from tdsl.language.spec import (
    AtMost,
    Floor,
    PoleBound,
    Requirement,
    Residue,
    Sign,
    Spec,
    Term,
    leaves,
    signals_in,
    single,
)
from tdsl.language.statement import Case
from tdsl.proof.balls import Blurred, Exhausted, Undefined
from tdsl.proof.kinds import scope_of
from tdsl.proof.prover import PRECISIONS, upper_bound
from tdsl.proof.rational.scope import RationalScope
from tdsl.proof.records import Check
from tdsl.runtime.clock import OutOfTime
from tdsl.system.sampled import SampledLoop

FADING = 1000
"""What shrinks by more than this from 15 digits to 30 is taken to be rounding error."""

TRANSCENDENTAL = (("pi",), ("E",))
"""One such constant by itself cancels nothing, unless it is the length of a wave."""


def may_coincide(first: Check, second: Check, case: Case, finer: Case, index: int) -> bool:
    """For the checks of the requirement with that index, in the two readings."""
    return (
        _misses_mode(case, finer, index)
        or _splits_time(case, finer, index)
        or _drifts(first, case, index)
        or _fades(first, second, case, finer, index)
    )


def decay_fades(case: Case, finer: Case) -> bool:
    """Whether a stable loop may truly have a pole on the boundary, which an error of either sign moves inside.

    So it is when a lossless plant is sampled once in each period.
    """
    if finer.loop == case.loop:
        return False
    try:
        old, new = (-upper_bound(x.loop, single(PoleBound("decay_rate")) * -1, x.values) for x in (case, finer))
    except OutOfTime:
        return True
    return new * FADING < old or -math.inf < old <= 0


def _drifts(check: Check, case: Case, index: int) -> bool:
    """Whether it may rest on a wave that truly meets each sample at one phase, and once rounded drifts through all."""
    requirement, loop = case.spec.requirements[index], case.loop
    is_early = check.time is not None and math.isfinite(check.time)
    if not isinstance(loop, SampledLoop) or (
        all(isinstance(x, Sign) for x in requirement.clauses) and (check or is_early)
    ):
        return False
    inputs = {term.excitation.transform for signal in signals_in(Spec((requirement,))) for term in signal}
    with precision(PRECISIONS[0]):
        roots = [root for transform in inputs for root, _ in transform.den.complex_roots()]
    turns = (abs(float(root.imag)) * to_float(loop.dt) / math.tau for root in roots)
    return any(abs(turn - round(turn)) * 10**12 < turn for turn in turns)


def _splits_time(case: Case, finer: Case, index: int) -> bool:
    """Whether two jumps may truly be at one time, so that the pulse between them is nothing but rounding error."""
    old, new = (_least_gap(x.spec.requirements[index]) for x in (case, finer))
    return old * 10**12 < 1 and new * FADING < old


def _least_gap(requirement: Requirement) -> fmpq:
    """Between the times at which its inputs and windows start or stop, relative to the later one."""
    spec = Spec((requirement,))
    excitations = [term.excitation for signal in signals_in(spec) for term in signal]
    windows = [leaf for leaf in leaves(spec) if isinstance(leaf, Sign)]
    ends = [(x.start, x.stop) for x in excitations] + [(x.start, x.stop) for x in windows]
    times = {time for pair in ends for time in pair if time is not None and time > 0}
    return min((1 - early / late for early, late in pairwise(sorted(times))), default=ONE)


def _misses_mode(case: Case, finer: Case, index: int) -> bool:
    """Whether a pole that a requirement names may be one of the signal's, and misses it only by rounding."""
    distances = [list(_mode_distances(x, x.spec.requirements[index])) for x in (case, finer)]
    return any(abs(new) * FADING < abs(old) for old, new in zip(*distances))


def _mode_distances(case: Case, requirement: Requirement) -> Iterator[fmpq]:
    sums = [
        x.excess if isinstance(x, AtMost) else x.level for x in requirement.clauses if isinstance(x, AtMost | Floor)
    ]
    for atom in (atom for part in sums for atom in part.atoms() if isinstance(atom, Residue)):
        scope = scope_of(case.loop, case.values, [atom.signal])
        if isinstance(scope, RationalScope):
            with suppress(Exhausted, Undefined):
                yield scope.transform(atom.signal).den.content().resultant(pole_factor(atom.pole))


def _fades(first: Check, second: Check, case: Case, finer: Case, index: int) -> bool:
    """Whether a slack, or a violation, may be nothing but rounding error."""
    if first.slack > -math.inf or second.slack > -math.inf:  # a float cannot show what fades below its range
        return abs(second.slack) * FADING < abs(first.slack) or 0 < abs(second.slack) < sys.float_info.min
    if any(abs(x) > int(sys.float_info.max) for x in case.irrationals.values()):  # nor what is finite above it
        return True
    if case.rounded in TRANSCENDENTAL and not oscillates(case.spec.requirements[index]):
        return False
    try:
        with precision(PRECISIONS[0]):
            sizes = [list(_cancellable(x, x.spec.requirements[index])) for x in (case, finer)]
    except (TdslError, Blurred, Exhausted, Undefined, OutOfTime):
        return True
    return len(sizes[0]) != len(sizes[1]) or any(abs(new) * FADING < abs(old) for old, new in zip(*sizes))


def oscillates(requirement: Requirement) -> bool:
    """Whether an input or a filter of it may bring a lasting mode that is not a polynomial."""
    terms = [term for signal in signals_in(Spec((requirement,))) for term in signal]
    dens = (term.gain.den * term.excitation.transform.den for term in terms)
    return any(term.echo for term in terms) or not all(is_hurwitz(den.right_shift(valuation(den))) for den in dens)


def _cancellable(case: Case, requirement: Requirement) -> Iterator[fmpq]:
    """Numbers of which one is 0 if an impulse or a mode is absent, as it must be to end an infinite violation."""
    signals = list(signals_in(Spec((requirement,))))
    scope = scope_of(case.loop, case.values, signals)
    if not isinstance(scope, RationalScope):
        raise Exhausted("the responses have no Laplace transform")
    for signal in signals:
        if all(scope.system(term).den.poly is not None for term in signal):
            yield from _in_pieces(scope.pieces(signal)[0])
        elif oscillates(requirement):
            raise Exhausted("a zero of a function with delays may cancel a wave")
        else:  # in a stable loop, only the transform's two ends can matter
            transform = scope.transform(tuple(part for term in signal for part in _unending(term)))
            at_zero = transform.num.taylor(transform.den.order_at_zero() + 1)
            yield from (x for poly in (at_zero, *(poly for _, poly in transform.num.terms)) for x in poly.coeffs())


def _in_pieces(pieces: Iterable[Piece]) -> Iterator[fmpq]:
    for piece in pieces:
        shared = (x.den.gcd(y.den) for x, y in combinations(piece.parts, 2) if piece.stop is None)
        parts = [*piece.parts, *(_lasting(piece, factor) for factor in shared if not is_hurwitz(factor))]
        yield from (size for impulse in piece.impulses for size in impulse.coeffs())
        yield from (num.resultant(part.den) if num else ZERO for part in parts for num in part.nums)


def _lasting(piece: Piece, factor: Poly) -> Part:
    """The sum of the modes at the roots of the factor, which began at different times and may cancel."""
    moved = []
    for part in (modes_of(part, shared_part(part.den, factor)) for part in piece.parts):
        is_moved = part.anchor < piece.start and part.den.degree() > 0
        shift = advance(piece.start - part.anchor, part.den, Poly([1])) if is_moved else Poly([1])
        moved.append(Part(piece.start, tuple(num * shift % part.den for num in part.nums), part.den))
    return total(moved)


def _unending(term: Term) -> Iterator[Term]:
    """The term as ones whose excitations never stop."""
    excitation = term.excitation
    yield replace(term, excitation=Excitation(excitation.transform, excitation.start))
    if excitation.stop is not None and excitation.rest is not None:
        yield replace(term, excitation=Excitation(-excitation.rest, excitation.stop))
