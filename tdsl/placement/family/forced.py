"""The equalities that the demands force, found by exact reasoning and eliminated.

A non-negative response has no impulse, starts upward, and ends on a non-negative slowest term. Those are exact
inequalities. Where two are opposite, or the slowest terms all oscillate, they are equalities. A solver could never
meet one of those by itself, and nothing else is forced.

An equality with irrational weights, such as the vanishing of the residue at √2, takes several rational ones to meet
with fractions. A design imposes them all. They prove no conflict, since irrational coefficients need only the one.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import assert_never

from flint import arb, fmpq, fmpq_mat

from tdsl.algebra.numbers import ZERO, precision
from tdsl.algebra.polynomials import Poly, S, inverse_mod, pole_factor
from tdsl.algebra.response import Part, Piece, modes_of
from tdsl.language.spec import Sign, Spec, Sum
from tdsl.placement.family.demands import (
    Affine,
    AreaLimit,
    Converges,
    Demand,
    Demands,
    EnergyLimit,
    NormLimit,
    PeakGainLimit,
    ResidueLimit,
    Settled,
    Squared,
    TimeLimit,
)
from tdsl.placement.family.subspace import Contradiction, Row, Subspace, coefficient_rows
from tdsl.placement.family.youla import Youla
from tdsl.proof.rational.roots import Factor, Root, Spectrum

_BITS = 192


@dataclass(frozen=True)
class _PartPole:
    part: Part
    factor: Factor
    root: Root
    power: int


@dataclass
class _Findings:
    """Rows that vanish, and quantities that are >= 0: a rational row, or the rows of an irrational number.

    The rows in `rational_zero` must vanish only if the variables are rational.
    """

    zero: list[Row] = field(default_factory=list)
    rational_zero: list[Row] = field(default_factory=list)
    positive: list[tuple[object, list[Row]]] = field(default_factory=list)

    def vanish(self, rows: list[Row], for_all: bool = False) -> None:
        """The rows of a number that is 0. If they are multiples of one row, that is 0 whatever the variables are."""
        rows = [row for row in rows if any(row)]
        (self.zero if for_all or not rows or fmpq_mat(rows).rank() == 1 else self.rational_zero).extend(rows)


def eliminate(youla: Youla, spec: Spec, demands: Demands, spectrum: Spectrum) -> Subspace:
    """The variables that meet every stated and forced equality. Raises Contradiction if there are none."""
    space = Subspace(youla, [*(unknown.name for unknown in spec.unknowns), *demands.helpers], demands.pinned)
    distinct = list(dict.fromkeys(demand for _, demand in demands.items))
    stated: list[Demand] = [d for d in distinct if isinstance(d, Converges) or (isinstance(d, Affine) and d.equal)]
    rational_only = False
    try:
        for group in (stated, distinct):
            while True:
                certain, others = _forced(space, group, spectrum)
                if not (rows := certain or others):
                    break
                rational_only |= not certain
                space = space.impose(rows)
    except Contradiction as contradiction:
        contradiction.rational_only = rational_only
        raise
    space.rational_only = rational_only
    return space


def end_signs(space: Subspace, demands: Demands) -> list[Row]:
    """The exact inequalities that have rational weights."""
    found = _findings(space, [demand for _, demand in demands.items], Spectrum())
    return [rows[0] for kind, rows in found.positive if kind is None]


def _findings(space: Subspace, demands: Sequence[Demand], spectrum: Spectrum) -> _Findings:
    found = _Findings()
    with precision(_BITS):
        for demand in demands:
            _examine(demand, space, spectrum, found)
    return found


def _forced(space: Subspace, demands: Sequence[Demand], spectrum: Spectrum) -> tuple[list[Row], list[Row]]:
    """The rows that vanish for all variables, and those that do for rational ones."""
    found = _findings(space, demands, spectrum)
    seen: dict[object, list[tuple[bool, list[fmpq]]]] = {}
    for kind, rows in found.positive:
        entries = [entry for row in rows for entry in row]
        if kind is None and not any(entries[1:]):
            if entries[0] < 0:
                raise Contradiction("a quantity that no controller changes has the wrong sign")
        elif lead := next((entry for entry in entries if entry), None):
            shape = [entry / lead for entry in entries]
            if (lead < 0, shape) in seen.setdefault(kind, []):
                found.vanish(rows)
            seen[kind].append((lead > 0, shape))
    return [row for row in found.zero if any(row)], found.rational_zero


def _examine(demand: Demand, space: Subspace, spectrum: Spectrum, found: _Findings) -> None:
    match demand:
        case Sign():
            _sign(demand, space, spectrum, found)
        case Converges():
            _lasting(space.pieces(demand.signal)[-1], spectrum, found, lambda root: root.rate >= 0, keep_constant=True)
        case Affine():
            rows = _rational(space, demand.head)
            found.zero += rows if demand.equal else []
            found.positive += [(None, rows)] if rows and not demand.equal else []
        case Squared() | ResidueLimit() | EnergyLimit() | AreaLimit() | PeakGainLimit():
            _finite_norm(demand, space, spectrum, found)
        case TimeLimit():
            for side in () if demand.is_rise else demand.sides:
                _tail(space.pieces(side)[-1], spectrum, found)
        case _:
            assert_never(demand)


def _rational(space: Subspace, total: Sum) -> list[Row]:
    """The sum's row, if it has a rational one."""
    row, irrational = space.split(total)
    return [] if irrational else [row]


def windows(pieces: Sequence[Piece], window: Sign) -> Iterator[tuple[int, fmpq, fmpq | None]]:
    """Each piece that meets the window, by its index, with the start and stop of their overlap."""
    for index, piece in enumerate(pieces):
        start = max(piece.start, window.start)
        stop = min((end for end in (piece.stop, window.stop) if end is not None), default=None)
        if stop is None or start < stop or (start == stop != piece.stop and not window.open_end):
            yield index, start, stop


def _sign(sign: Sign, space: Subspace, spectrum: Spectrum, found: _Findings) -> None:
    pieces = space.pieces(sign.signal)
    for index, start, stop in windows(pieces, sign):
        piece = pieces[index]
        if start == piece.start:
            if start > sign.start or not isinstance(sign, Settled):
                found.zero += coefficient_rows(piece.impulses)
            if len(piece.parts) == 1 and piece.parts[0].anchor == start:
                part = piece.parts[0]
                degree = part.den.degree() - 1 if start == stop else max(num.degree() for num in part.nums)
                found.positive.append((None, [[num[degree] for num in part.nums]]))
                if stop is None:
                    found.zero += _balanced(part, space, spectrum)
        if stop is None:
            _tail(piece, spectrum, found)


def _poles(piece_parts: Sequence[Part], spectrum: Spectrum) -> list[_PartPole]:
    return [
        _PartPole(part, factor, root, power)
        for part in piece_parts
        for factor, power in spectrum.factor(part.den)
        for root in factor.roots(_BITS)
    ]


def _faster(rate: fmpq | arb, than: fmpq | arb) -> bool:
    """Whether the first real part is certainly the smaller."""
    return bool(rate < than if isinstance(rate, fmpq) and isinstance(than, fmpq) else arb(rate) < arb(than))


def _tail(piece: Piece, spectrum: Spectrum, found: _Findings) -> None:
    """Rank the terms by decay rate, then by power of t."""
    poles = _poles(piece.parts, spectrum)
    if not poles:
        return
    slowest = poles[0].root.rate
    for pole in poles:
        slowest = pole.root.rate if _faster(slowest, pole.root.rate) else slowest
    leading = [pole for pole in poles if not _faster(pole.root.rate, slowest)]
    if len({pole.root for pole in leading}) > 1 and not all(isinstance(p.root.rate, fmpq) for p in leading):
        return  # irrational rates that are too close to rank
    top = max(pole.power for pole in leading)
    leading = [pole for pole in leading if pole.power == top]
    real = [pole for pole in leading if pole.root.is_real]
    if not real:
        _cancel([replace(pole, power=1) for pole in leading], found)
        return
    factor, rows = real[0].factor.poly, []
    for pole in real:
        inverse = inverse_mod(pole.part.den // factor**top, factor)
        rows += coefficient_rows([num % factor * inverse % factor for num in pole.part.nums], factor.degree())
    kind = None if len(rows) == 1 else (real[0].root, top, tuple(pole.part.anchor for pole in real))
    found.positive.append((kind, rows))


def _balanced(part: Part, space: Subspace, spectrum: Spectrum) -> list[Row]:
    """A non-negative function whose transform converges to 0 at a real point is 0 everywhere.

    The points that every controller shares are the plant's real poles and zeros, and the origin.
    """
    shared = space.youla.a * space.youla.b * S
    for num in part.nums:
        shared = shared.gcd(num)
        if shared.degree() == 0:
            return []
    rates = [pole.root.rate for pole in _poles([part], spectrum)]
    for factor, _ in spectrum.factor(shared):
        for root in factor.roots(_BITS):
            if root.is_real and all(_faster(rate, root.rate) for rate in rates):
                return coefficient_rows(part.nums)
    return []


def _cancel(poles: Sequence[_PartPole], found: _Findings) -> None:
    """The numerator of each pole's part must hold that power of its factor.

    That is so for irrational variables too, if every root of the factor is among the poles, and the parts cannot cancel
    each other's modes. By Lindemann's theorem they cannot if they are proportional there, as their delays differ.
    """
    for factor in dict.fromkeys(pole.factor for pole in poles):
        own = [pole for pole in poles if pole.factor is factor]
        parts = list({pole.part.anchor: pole for pole in own}.values())
        rests = [[num % factor.poly**pole.power for num in pole.part.nums] for pole in parts]
        lead = next(k for k, rest in enumerate(rests[0]) if rest)
        apart = all(
            pole.power == parts[0].power == 1
            and not any((x * rests[0][lead] - y * rest[lead]) % factor.poly for x, y in zip(rest, rests[0]))
            for pole, rest in zip(parts[1:], rests[1:])
        )
        whole = len({pole.root for pole in own}) == len(factor.roots(_BITS))
        found.vanish([row for rest in rests for row in coefficient_rows(rest)], for_all=whole and apart)


def _lasting(
    piece: Piece, spectrum: Spectrum, found: _Findings, lasts: Callable[[Root], bool], keep_constant: bool = False
) -> None:
    """Every mode that lasts must vanish, apart from a constant if that may stay."""
    poles = [pole for pole in _poles(piece.parts, spectrum) if lasts(pole.root)]
    poles = [replace(pole, power=pole.power - 1) if keep_constant and pole.factor.poly == S else pole for pole in poles]
    _cancel([pole for pole in poles if pole.power], found)


def _finite_norm(demand: NormLimit, space: Subspace, spectrum: Spectrum, found: _Findings) -> None:
    """A finite norm excludes impulses and lasting modes, and a norm of at most 0 excludes everything."""
    vanishes = any(not any(row) for row in _rational(space, demand.head))
    if isinstance(demand, Squared | ResidueLimit):
        if vanishes:
            found.zero += _rational(space, demand.base) if isinstance(demand, Squared) else residue_rows(space, demand)
        return
    pieces = space.pieces(demand.signal)
    if isinstance(demand, PeakGainLimit) and demand.band is not None:
        low, high = demand.band
        found.zero += [row for piece in pieces if high is None for row in coefficient_rows(piece.impulses)[1:]]
        _lasting(pieces[-1], spectrum, found, lambda root: _is_in_band(root, low, high))
        return
    window, weight = (
        (Sign(demand.signal), None) if isinstance(demand, PeakGainLimit) else (demand.window, demand.weight)
    )
    growths = [ZERO] if weight is None else [x.root.rate for x in _poles([Part(ZERO, (), weight.den)], spectrum)]
    power, vanishes = 2 if isinstance(demand, EnergyLimit) else 1, vanishes and weight is None
    for index, start, stop in windows(pieces, window):
        piece = pieces[index]
        if start == piece.start:
            found.zero += coefficient_rows(piece.impulses)[power == 1 and not vanishes :]
        if stop is None:
            _lasting(piece, spectrum, found, lambda root: any(power * root.rate + x >= 0 for x in growths))
        if vanishes and start != stop:
            found.vanish([row for part in piece.parts for row in coefficient_rows(part.nums)], len(piece.parts) == 1)


def _is_in_band(root: Root, low: fmpq, high: fmpq | None) -> bool:
    square = root.value.imag**2 if root.omega_squared is None else root.omega_squared
    return bool(root.rate == 0 and square >= low**2 and (high is None or square <= high**2))


def residue_rows(space: Subspace, demand: ResidueLimit) -> list[Row]:
    """The real and imaginary parts of the signal's residue at a pole with rational coordinates."""
    parts, factor, (re, im) = space.pieces(demand.signal)[0].parts, pole_factor(demand.pole), demand.pole
    power = 0
    while parts and (parts[0].den % factor ** (power + 1)).is_zero():
        power += 1
    if power == 0:
        return [[ZERO] * space.width]
    nums = modes_of(parts[0], factor**power).nums
    if not im:
        return [[num[power - 1] for num in nums]]
    # With h = s - pole, the residue is the coefficient of h^(power-1) in num(pole + h)/(h + 2j·im)^power.
    # Numbers x + jy are held as polynomials in j, modulo j² + 1.
    unit, at = Poly([1, 0, 1]), Poly([re, im])
    step = Poly([0, -1 / (2 * im)])
    series = [step**power % unit]
    for k in range(1, power):
        series.append(series[-1] * step * fmpq(-(power + k - 1), k) % unit)
    residues = []
    for num in nums:
        residue = Poly()
        for k in range(power):
            residue, num = residue + num(at) * series[power - 1 - k], num.derivative() / (k + 1)
        residues.append(residue % unit)
    return coefficient_rows(residues, 2)
