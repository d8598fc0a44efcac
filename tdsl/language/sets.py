"""Sets of plants: named ones, finite choices of parameters, and real intervals of them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import TypeAlias

import sympy
from flint import fmpq
from sympy import Basic, Expr, Symbol

from tdsl.algebra.errors import LimitExceeded, SpecError
from tdsl.algebra.numbers import decimal, to_float
from tdsl.language import vocabulary
from tdsl.language.constants import Constants, as_expr, to_sympy, without_floats
from tdsl.language.constraints import During, Only
from tdsl.language.reals import bracket, by_value, compare
from tdsl.language.statement import Statement

MAX_INTERVALS = 7
"""The most parameters that may range over intervals."""

MAX_MEMBERS = 1000
"""The most named plants times choices from finite sets."""

PLANT = "plant"
"""The key of a plant's name, where it stands beside values of parameters."""

Key: TypeAlias = Symbol | str
Place = str | Mapping[Key, object]
"""A plant's name, values of parameters, or both."""

Range = tuple[fmpq, fmpq]
Span = tuple[Expr, Expr]
"""The ends of a closed interval as given, which are equal for a single value."""

Selector = Mapping[str, object]

_DIGITS = 20
_LARGEST = 10**200
_SETS = (sympy.Set, set, frozenset)
_NAME_AN_END = "give Interval(low, high) with low <= high, both finite"


def tolerance(nominal: Expr | float, fraction: Expr | float) -> sympy.Set:
    """The interval of values within a fraction of a nominal one.

    Parameters
    ----------
    nominal : number
        The value in the middle.
    fraction : number
        How far the value may be from it, either way: 0.2 is 20%.

    Examples
    --------
    >>> tolerance(50, 0.2)
    Interval(40, 60)
    """
    middle, part = (without_floats(as_expr(x, "an argument of tolerance")) for x in (nominal, fraction))
    if not (middle.is_number and middle.is_real and part.is_number and part.is_real):
        raise SpecError(f"tolerance({nominal}, {fraction}) takes two finite real numbers, as in tolerance(50, 0.2)")
    if not 0 <= part <= 1:
        raise SpecError(
            f"tolerance({nominal}, {fraction}) takes a fraction from 0 to 1, such as 0.2 for 20%. For a range that "
            "holds both signs, give Interval(low, high)"
        )
    if middle.is_zero and part:
        raise SpecError(f"tolerance(0, {fraction}) is just 0, as a tolerance is relative: give Interval(low, high)")
    return sympy.Interval(middle - abs(middle) * part, middle + abs(middle) * part)


@dataclass(frozen=True)
class Member:
    """One named plant with one choice from each finite set. The parameters in `spans` still fill a box."""

    name: str | None
    values: tuple[tuple[Key, Expr], ...]
    spans: tuple[tuple[Key, Span], ...]

    @cached_property
    def ranges(self) -> tuple[tuple[Key, Range], ...]:
        """Where plants may be picked: an irrational end is moved inward."""
        return tuple((key, _inside(*span)) for key, span in self.spans)

    def where(self, point: Sequence[fmpq] = ()) -> Place:
        """The plant at a point of the box."""
        named: dict[Key, object] = {} if self.name is None else {PLANT: self.name}
        values = dict(self.values) | {key: to_sympy(x) for (key, _), x in zip(self.ranges, point)}
        return self.name if self.name is not None and not values else named | values

    def narrow(self, statement: Statement, point: Sequence[fmpq] = ()) -> Statement:
        """The statement with this member's plant and values, and those of a point. No requirement changes."""
        plant = statement.plants[self.name]
        values = dict(self.values) | {key: to_sympy(x) for (key, _), x in zip(self.ranges, point)}
        return replace(statement, plant=plant, parameters={**statement.parameters, **values})

    def point(self, fractions: Sequence[float]) -> tuple[fmpq, ...]:
        """The point that far along each range, in as few digits as keep it within a thousandth of the range."""
        return tuple(_along(*ends, fraction) for (_, ends), fraction in zip(self.ranges, fractions))

    def middle(self, part: Sequence[Range]) -> tuple[fmpq, ...]:
        """A point of the box, near the middle of a part of its hull."""
        return tuple(min(max(_along(*ends, 0.5), low), high) for ends, (_, (low, high)) in zip(part, self.ranges))

    @property
    def hull(self) -> list[Range]:
        """The ranges that a proof must cover: an irrational end is moved outward."""
        return [(bracket(low, _DIGITS)[0], bracket(high, _DIGITS)[1]) for _, (low, high) in self.spans]

    @property
    def centre(self) -> Place:
        return self.where([(low + high) / 2 for _, (low, high) in self.ranges])

    @property
    def corners(self) -> list[Place]:
        return [self.where(point) for point in product(*(ends for _, ends in self.ranges))]


def is_set(statement: Statement) -> bool:
    """Whether the statement is about several plants."""
    return isinstance(statement.plant, Mapping) or any(isinstance(x, _SETS) for x in statement.parameters.values())


def members(statement: Statement) -> list[Member]:
    """The whole set, as boxes."""
    names = list(statement.plant) if isinstance(statement.plant, Mapping) else [None]
    sets = {key: _pieces(key, x) for key, x in statement.parameters.items() if isinstance(x, _SETS)}
    if names != [None] and any(str(key) == PLANT for key in sets):
        raise SpecError(f'beside named plants, a parameter cannot be called "{PLANT}": rename it')
    if (count := len(names) * math.prod(map(len, sets.values()))) > MAX_MEMBERS:
        raise LimitExceeded(f"the set has {count} plants, past the limit of {MAX_MEMBERS}: give ranges as Interval")
    found = [_member(name, dict(zip(sets, choice))) for name in names for choice in product(*sets.values())]
    if (count := max(len(member.ranges) for member in found)) > MAX_INTERVALS:
        raise LimitExceeded(
            f"{count} parameters range over intervals, past the limit of {MAX_INTERVALS}: fix those that matter least, "
            "or let one stand for a product of several"
        )
    return found


def regions(statement: Statement) -> list[tuple[Member, list[tuple[int, Basic]]]]:
    """Each member, and each part of one that `only` picks, with the constraints that must hold all over it.

    A constraint comes with the index of the requirement that it is a part of.
    """
    found: dict[Member, list[tuple[int, Basic]]] = {member: [] for member in members(statement)}
    whole = list(found)
    for index, (_, source) in enumerate(statement.requirements):
        for selectors, constraint in _selected(source):
            parts = whole
            for selector in selectors:
                parts = [part for member in parts for part in _narrowed(member, selector)]
            if not parts:
                raise SpecError(f"{sympy.sstr(source, full_prec=False)} picks no plant of the set, {_shown(statement)}")
            for part in parts:
                found.setdefault(part, []).append((index, constraint))
    return list(found.items())


def check_set(statement: Statement) -> None:
    """Refuse a set that is empty, unbounded or too large, and an `only` that picks nothing of it."""
    if is_set(statement):
        regions(statement)


def centre(statement: Statement) -> Place:
    """A plant in the middle of the set. Among named plants it is the first."""
    found = members(statement)
    alike = [member for member in found if member.name == found[0].name]
    return alike[len(alike) // 2].centre


def typical(statement: Statement) -> Statement:
    """The statement about its one plant, or about that in the middle of its set."""
    return statement_at(statement, centre(statement)) if is_set(statement) else statement


def spread(statement: Statement, count: int) -> list[Place]:
    """The corners, with those of every part that `only` picks, and about `count` plants spread evenly over the inside.

    They are the same on every call.
    """
    boxes = [member for member in members(statement) if member.ranges]
    inside = [
        member.where(member.point([(0.5 + k * math.sqrt(prime)) % 1 for prime in (2, 3, 5, 7, 11, 13, 17)]))
        for member in boxes
        for k in range(-(-count // len(boxes)))
    ]
    places = [corner for member, _ in regions(statement) for corner in member.corners] + inside
    return list({frozenset(_selector(where).items()): where for where in places}.values())


def statement_at(statement: Statement, where: Place) -> Statement:
    """The statement about one plant of the set, with the requirements that apply to it.

    `where` may leave some of the set open, and the result is then about that smaller set.
    """
    wanted = _selector(where)
    parts = [part for member in members(statement) for part in _narrowed(member, wanted)]
    if not parts or any(isinstance(x, _SETS) for x in wanted.values()):
        raise SpecError(f"{describe(where)} is not a plant of the set, {_shown(statement)}")
    values = {key: value for key, value in parts[0].values if str(key) in wanted}
    plant = statement.plants[parts[0].name] if parts[0].name is not None and PLANT in wanted else statement.plant
    smaller = replace(statement, plant=plant, parameters={**statement.parameters, **values})
    requirements = []
    for name, source in statement.requirements:
        for selectors, constraint in _selected(source):
            settled = [{key: x for key, x in selector.items() if key in wanted} for selector in selectors]
            if all(_narrowed(parts[0], selector) for selector in settled):
                for selector in selectors:
                    if rest := {key: x for key, x in selector.items() if key not in wanted}:
                        constraint = vocabulary.only(rest, constraint)
                requirements.append((name, constraint))
    return replace(smaller, requirements=tuple(requirements))


def describe(where: Place) -> str:
    """A plant of a set in words.

    Examples
    --------
    >>> describe({"plant": "full", Symbol("K"): sympy.Rational(12, 5)})
    "'full', K = 2.4"
    """
    return ", ".join(
        repr(x) if key == PLANT and isinstance(x, str) else f"{key} = {_number(x)}"
        for key, x in _selector(where).items()
    )


def _pieces(key: Key, given: object) -> list[Span]:
    """The values and the closed intervals that a parameter's set is made of."""
    if isinstance(given, set | frozenset):
        given = sympy.FiniteSet(*(as_expr(x, f"a value of {key}") for x in given))
    if given is sympy.S.EmptySet:
        raise SpecError(
            f"the set of {key} is empty, as SymPy makes an Interval whose ends are reversed: {_NAME_AN_END}"
        )
    if isinstance(given, sympy.Union):
        return [piece for part in given.args for piece in _pieces(key, part)]
    if isinstance(given, sympy.FiniteSet):
        return [(x, x) for x in sorted({_real(key, x) for x in given.args}, key=by_value)]
    if not isinstance(given, sympy.Interval):
        raise SpecError(f"the set of {key} is {given}: give an Interval, a FiniteSet, or tolerance(nominal, fraction)")
    if given.start.is_infinite or given.end.is_infinite:
        raise SpecError(f"the range of {key} is {given}, which is unbounded: {_NAME_AN_END}")
    if isinstance(key, Symbol) and key.is_integer:
        raise SpecError(f"{key} is declared an integer, and {given} is every real value: give a FiniteSet")
    if given.left_open or given.right_open:
        raise SpecError(f"the range of {key} is {given}, which has no worst plant at its open end: {_NAME_AN_END}")
    low, high = _real(key, given.start), _real(key, given.end)
    if compare(low, high) > 0:
        raise SpecError(f"the ends of {given} are reversed, once floats are read to 15 digits: {_NAME_AN_END}")
    if any(x != 0 and not 1 < abs(x) * _LARGEST < _LARGEST**2 for x in (low, high)):
        raise LimitExceeded(f"an end of the range of {key} is past the limits of 1e-200 and 1e200: rescale it")
    return [(low, high)]


def _real(key: Key, value: object) -> Expr:
    """A real constant, with its floats read as decimals."""
    try:
        Constants().number(expr := as_expr(value, "it"))
    except SpecError as error:
        raise SpecError(f"a value of {key} is {value}, where a real number is needed ({error})") from None
    return without_floats(expr)


def _inside(low: Expr, high: Expr, digits: int = _DIGITS) -> Range:
    first, last = bracket(low, digits)[1], bracket(high, digits)[0]
    return (first, last) if first < last else _inside(low, high, 2 * digits)


def _member(name: str | None, choice: Mapping[Key, Span]) -> Member:
    values = {key: low for key, (low, high) in choice.items() if compare(low, high) == 0}
    return Member(name, tuple(values.items()), tuple(item for item in choice.items() if item[0] not in values))


def _selector(where: object) -> dict[str, object]:
    if isinstance(where, str):
        return {PLANT: where}
    if not isinstance(where, Mapping):
        raise SpecError(f"{where!r} does not pick a plant: give its name, or a dict of values such as {{K: 2}}")
    return {str(key): value for key, value in where.items()}


def _selected(source: Basic) -> Iterator[tuple[tuple[Selector, ...], Basic]]:
    """The constraints that a requirement is made of, each with the selectors of every `only` around it."""
    if not source.has(Only):
        yield (), source
    elif isinstance(source, Only):
        for inner in source.constraints:
            yield from (((_selector(source.selector), *more), x) for more, x in _selected(inner))
    elif isinstance(source, During):
        for inner in source.args[2:]:
            yield from ((selectors, During(*source.args[:2], x)) for selectors, x in _selected(inner))
    elif isinstance(source, sympy.And):
        for inner in source.args:
            yield from _selected(inner)
    else:
        raise SpecError(f"only cannot stand inside {type(source).__name__}: list it as a requirement of its own")


def _narrowed(member: Member, selector: Selector) -> list[Member]:
    """The parts of a member that a selector picks."""
    choices = {key: [(x, x)] for key, x in member.values} | {key: [span] for key, span in member.spans}
    keys = {str(key): key for key in choices}
    for name, wanted in selector.items():
        if name == PLANT and member.name is not None:
            if wanted != member.name:
                return []
        elif name not in keys:
            what = f"no plant is named {wanted!r}" if isinstance(wanted, str) else f"{name} does not vary over the set"
            raise SpecError(f"{what}: pick by a key of the dict of plants, or by a parameter with a set of values")
        else:
            key, ((first, last),) = keys[name], choices[keys[name]]
            spans = _pieces(key, wanted if isinstance(wanted, _SETS) else {as_expr(wanted, f"the value of {key}")})
            common = [(max(first, low, key=by_value), min(last, high, key=by_value)) for low, high in spans]
            choices[key] = [span for span in common if compare(*span) <= 0]
    return [_member(member.name, dict(zip(choices, choice))) for choice in product(*choices.values())]


def _along(low: fmpq, high: fmpq, fraction: float) -> fmpq:
    if not 0 < fraction < 1:
        return low if fraction <= 0 else high
    exact = low + (high - low) * decimal(fraction)
    short = (decimal(to_float(exact), digits) for digits in range(1, 16))
    return next((x for x in short if low <= x <= high and abs(x - exact) * 1000 <= high - low), exact)


def _number(value: object) -> str:
    return f"{float(value):.10g}" if isinstance(value, sympy.Rational | sympy.Float) else str(value)


def _shown(statement: Statement) -> str:
    """What the set holds, as the end of a message."""
    parts = [f"the plants {', '.join(map(repr, statement.plant))}"] if isinstance(statement.plant, Mapping) else []
    parts += [
        f"{key} in {sympy.sstr(x, full_prec=False)}" for key, x in statement.parameters.items() if isinstance(x, _SETS)
    ]
    return "which has " + "; ".join(parts) if parts else "which is one plant"
