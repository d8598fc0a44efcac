"""The variables that meet a set of exact equalities, and the responses as exact affine functions of the free ones."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

from flint import fmpq, fmpq_mat

from tdsl.algebra.errors import TdslError
from tdsl.algebra.numbers import ONE, ZERO
from tdsl.algebra.polynomials import Poly, least_multiple, valuation
from tdsl.algebra.rational import Rat
from tdsl.algebra.response import Drive, Part, Piece, lowest_terms, modes_of, pieces, total
from tdsl.language.spec import Signal, Sum, Term, Unknown, Value
from tdsl.placement.family.youla import Youla
from tdsl.runtime.clock import checkpoint
from tdsl.system.rational import RationalLoop

Row = list[fmpq]
"""An affine function, by its weights on (1, free variables)."""


class Contradiction(TdslError):
    """Exact reasoning shows that no member of the family meets the demands; or, if `rational_only`, no rational one."""

    rational_only = False


class Subspace:
    """(1, variables) = reduction · (1, free variables).

    `names` are the parameters of `youla`, the user's unknowns, and then helpers, such as a bound on a peak. `free` are
    the indices of those that the equalities leave free. With `rational_only`, some equality is forced only on rational
    variables, so irrational ones outside the subspace may meet the demands too.
    """

    def __init__(
        self,
        youla: Youla,
        unknowns: Sequence[str],
        pinned: Mapping[Value, str],
        solved: tuple[tuple[int, ...], fmpq_mat] | None = None,
    ) -> None:
        self.youla, self.unknowns, self.pinned = youla, tuple(unknowns), pinned
        self.names = (*youla.names, *unknowns)
        self.free, self.reduction = solved or (tuple(range(len(self.names))), identity(len(self.names) + 1))
        self.rational_only = False
        self._pieces: dict[Signal, tuple[Piece, ...]] = {}

    @property
    def width(self) -> int:
        return len(self.free) + 1

    @cached_property
    def controls(self) -> int:
        """How many free variables are the controller's. They come first."""
        return sum(index < len(self.youla.names) for index in self.free)

    @cached_property
    def loops(self) -> list[RationalLoop]:
        return [self.youla.loop(column[1:], column[0]) for column in self.reduction.transpose().tolist()]

    def pieces(self, signal: Signal) -> tuple[Piece, ...]:
        if signal not in self._pieces:
            checkpoint()
            self._pieces[signal] = pieces([*map(self._drive, self.youla.in_loop(signal))], self.width)
        return self._pieces[signal]

    def transform(self, signal: Signal) -> list[Part]:
        """The transform of a signal without factors: a part for each delay, all over one denominator."""
        parts = transforms(self.youla.in_loop(signal), self.loops, [loop.z for loop in self.loops])
        parts = [lowest_terms(replace(part, den=part.den * self.youla.z)) for part in parts]
        den = least_multiple(x.den for x in parts)
        common = [Part(x.anchor, tuple(num * (den // x.den) for num in x.nums), den) for x in parts if any(x.nums)]
        return common or [Part(ZERO, (Poly(),) * self.width, den)]

    def piece_at(self, value: Value) -> int:
        return max(k for k, piece in enumerate(self.pieces(value.signal)) if piece.start <= value.time)

    def _drive(self, term: Term) -> Drive:
        if term.channel is None:
            return Drive(tuple(term.gain.num * x for x in self._factor(term.factor)), term.gain.den, term.excitation)
        nums = tuple(term.gain.num * loop.numerator(term.channel) for loop in self.loops)
        return Drive(nums, term.gain.den * self.youla.z, term.excitation)

    def _factor(self, factor: Unknown | Value | None) -> Row:
        if factor is None:
            return [ONE] + [ZERO] * len(self.free)
        if isinstance(factor, Value) and factor in self.pinned:
            factor = Unknown(self.pinned[factor])
        if isinstance(factor, Unknown):
            index = 1 + len(self.youla.names) + self.unknowns.index(factor.name)
            return [self.reduction[index, k] for k in range(self.width)]
        row = self.value(factor)
        assert row is not None
        return row

    def value(self, value: Value) -> Row | None:
        """A point value, if it is rational: at 0, at infinity, or where the signal is a polynomial."""
        if value.time is None:
            return self.final(value.signal)
        piece = self.pieces(value.signal)[self.piece_at(value)]
        if not piece.parts:
            return [ZERO] * self.width
        part = piece.parts[0]
        order, elapsed = part.den.degree(), value.time - part.anchor
        if len(piece.parts) > 1 or (elapsed and valuation(part.den) < order):
            return None
        weights = [ONE]
        for k in range(1, order if elapsed else 1):
            weights.append(weights[-1] * elapsed / k)
        return [sum((w * num[order - 1 - k] for k, w in enumerate(weights)), ZERO) for num in part.nums]

    def final(self, signal: Signal) -> Row:
        """The constant among the last piece's modes."""
        for part in self.pieces(signal)[-1].parts:
            if order := valuation(part.den):
                return [num[order - 1] for num in modes_of(part, Poly([1]).left_shift(order)).nums]
        return [ZERO] * self.width

    def split(self, total: Sum) -> tuple[Row, list[tuple[fmpq, Value]]]:
        """An affine sum, as its rational part and the weighted point values that are not rational."""
        row, others = [total.constant] + [ZERO] * len(self.free), []
        for weight, atom in total.terms:
            assert isinstance(atom, Unknown | Value)
            exact = self._factor(atom) if isinstance(atom, Unknown) else self.value(atom)
            if exact is not None:
                row = [x + weight * y for x, y in zip(row, exact)]
            elif isinstance(atom, Value):
                others.append((weight, atom))
        return row, others

    def impose(self, rows: Sequence[Row]) -> "Subspace":
        """The subspace on which the rows vanish. Unknowns are eliminated first, then f0, f1, …, then q0, q1, …"""
        controls = sorted(range(1, self.controls + 1), key=lambda k: self.names[self.free[k - 1]][0])
        order = [*range(self.controls + 1, self.width), *controls, 0]
        echelon, rank = fmpq_mat([[row[k] for k in order] for row in rows]).rref()
        solved = {}
        for line in echelon.tolist()[:rank]:
            solved[order[next(k for k, entry in enumerate(line) if entry)]] = dict(zip(order, line))
        if 0 in solved:
            raise Contradiction("the exact conditions contradict each other")
        kept = [k for k in range(self.width) if k not in solved]
        change = [[-solved[k][j] if k in solved else int(j == k) for j in kept] for k in range(self.width)]
        free = tuple(self.free[k - 1] for k in kept[1:])
        return Subspace(self.youla, self.unknowns, self.pinned, (free, self.reduction * fmpq_mat(change)))


def transforms(signal: Signal, loops: Sequence[RationalLoop], zs: Sequence[Poly]) -> list[Part]:
    """The transform of a signal without factors is the sum of exp(-anchor s) nums[k]/(den zs[k]) in loops[k].

    The numerators are linear in the loop, since z is.
    """
    by_anchor: dict[fmpq, list[Part]] = {}
    for term in signal:
        excitation = term.excitation
        maps = zs if term.channel is None else [loop.numerator(term.channel) for loop in loops]
        edges: list[tuple[fmpq, Rat]] = [(excitation.start, excitation.transform)]
        if excitation.stop is not None and excitation.rest is not None:
            edges.append((excitation.stop, -excitation.rest))
        for anchor, transform in edges:
            gain = term.gain * transform
            by_anchor.setdefault(anchor, []).append(Part(anchor, tuple(gain.num * x for x in maps), gain.den))
    return [lowest_terms(total(by_anchor[anchor])) for anchor in sorted(by_anchor)]


def identity(size: int) -> fmpq_mat:
    return fmpq_mat(size, size) ** 0


def coefficient_rows(polynomials: Sequence[Poly], count: int | None = None) -> list[Row]:
    """A row for each power of s, in polynomials that stand side by side as columns."""
    columns = [p.coeffs() for p in polynomials]
    count = max(map(len, columns)) if count is None else count
    return [list(row) for row in zip(*(column + [ZERO] * (count - len(column)) for column in columns))]
