"""The poles of a transfer matrix, as often as its minimal realisation has them.

Their function is the least common denominator of all minors. It is found in the ring of polynomials in s and
x = exp(-step·s). That is exact at any pole p but 0: p is algebraic, so exp(-step·p) is transcendental (Lindemann), and
no minor vanishes there by accident. At 0 one may, which `false_zeros` counts.
"""

import math
from collections.abc import Iterable, Iterator
from functools import reduce

from tdsl.algebra.delayed import Quasi, Transfer, Transfers, common_step
from tdsl.algebra.polynomials import Poly, S, inverse_mod
from tdsl.algebra.rational import Rat
from tdsl.runtime.clock import checkpoint

_ONE, _ZERO = Quasi.of(1), Transfer.of(0)


def common_denominator(entries: Iterable[Transfer]) -> Quasi:
    return reduce(Quasi.lcm, dict.fromkeys(entry.den for entry in entries))


def numerators(entries: Iterable[Transfer], den: Quasi) -> list[Quasi]:
    """Over a common denominator."""
    return [entry.num * (den // entry.den) for entry in entries]


def pole_function(entries: Transfers) -> Quasi:
    """The normalised function whose zeros are the poles, for entries in lowest terms.

    Examples
    --------
    >>> pole = Transfer.of(Rat(1, S - 1))
    >>> pole_function(((pole, pole), (pole, pole))).poly, pole_function(((pole, pole), (pole, -pole))).degree()
    (x + (-1), 2)
    """
    return math.prod(map(_pole_function_of_block, _uncoupled_blocks(entries)), start=_ONE)


def false_zeros(entries: Transfers, modes: Quasi) -> int:
    """How many of the pole function's zeros at 0 are no poles, since delays cancel them, as in (1 - exp(-s))/s."""
    if all(entry.rational is not None for row in entries for entry in row) or not (order := modes.order_at_zero()):
        return 0
    return order - pole_function(tuple(tuple(map(_principal_part, row)) for row in entries)).degree()


def _principal_part(entry: Transfer) -> Transfer:
    """The negative powers of the Laurent series at 0."""
    order = entry.den.order_at_zero()
    if not order:
        return _ZERO
    unit = entry.den.taylor(2 * order).right_shift(order)
    return Transfer.of(Rat((entry.num.taylor(order) * inverse_mod(unit, S**order)).truncate(order), S**order))


def _uncoupled_blocks(entries: Transfers) -> Iterator[Transfers]:
    """The submatrices that share no row or column with each other, and hold every entry that has a pole."""
    groups: list[tuple[list[int], set[int]]] = []
    for index, row in enumerate(entries):
        rows, columns = [index], {k for k, entry in enumerate(row) if entry.den != _ONE}
        for group in [group for group in groups if group[1] & columns]:
            groups.remove(group)
            rows, columns = rows + group[0], columns | group[1]
        if columns:
            groups.append((rows, columns))
    return (tuple(tuple(entries[i][k] for k in sorted(columns)) for i in rows) for rows, columns in groups)


def _pole_function_of_block(entries: Transfers) -> Quasi:
    flat = [entry for row in entries for entry in row]
    if len(entries) == 1 or len(entries[0]) == 1:
        return common_denominator(flat)
    step = common_step(side for entry in flat for side in (entry.num, entry.den))
    factors = {factor: None for den in {entry.den: None for entry in flat} for factor in den.factors(step)}
    return math.prod((factor for factor in factors for _ in range(_multiplicity(entries, factor))), start=_ONE)


def _multiplicity(entries: Transfers, factor: Quasi) -> int:
    """The highest order of an irreducible factor in the denominator of any minor.

    Bareiss's elimination, on the entry that the factor divides least often, has for its k-th pivot the minor of order k
    that it divides least often. What has no pole at the factor changes nothing, and is dropped first.
    """
    orders = [[_order(entry.den, factor) for entry in row] for row in entries]
    polar = [[entry if order else _ZERO for entry, order in zip(*row)] for row in zip(entries, orders) if any(row[1])]
    den, highest = common_denominator(entry for row in polar for entry in row), max(map(max, orders))
    rows = [numerators(row, den) for row in polar]
    if (poly := factor.poly) is not None:
        rows = [[_remainder(x, poly**highest) for x in row] for row in rows]
    previous, size, found = _ONE, 0, 0
    while pivots := [(_order(x, factor), i, k) for i, row in enumerate(rows) for k, x in enumerate(row) if x]:
        checkpoint()
        (order, i, k), size = min(pivots), size + 1
        if size * highest - order <= found:
            break
        found, chosen = size * highest - order, rows.pop(i)
        rows = [[(x * chosen[k] - row[k] * y) // previous for x, y in zip(row, chosen)] for row in rows]
        previous = chosen[k]
    return found


def _remainder(function: Quasi, modulus: Poly) -> Quasi:
    return Quasi.collect((delay, poly % modulus) for delay, poly in function.terms)


def _order(function: Quasi, factor: Quasi) -> int:
    """How often the factor divides a function that is not 0."""
    order = 0
    while (quotient := function.quotient(factor)) is not None:
        function, order = quotient, order + 1
    return order
