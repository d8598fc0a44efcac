"""A rational control law as one state-space model in floats, with no more states than it needs."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from flint import fmpq, fmpq_mat

from tdsl.algebra.polynomials import Poly, least_multiple, monic
from tdsl.algebra.rational import Rat
from tdsl.algebra.response import Part, modes_of
from tdsl.analysis.realisation import Array, floats, realise, sections_of

Rats = Sequence[Sequence[Rat]]


class StateModel(NamedTuple):
    """c (x I - a)⁻¹ b + d, where x is s or z."""

    a: Array
    b: Array
    c: Array
    d: Array


def minimal_model(entries: Rats, order: int) -> StateModel:
    """For a proper matrix whose minimal realisation has that order. Rounding leaves a lone integrator exact.

    A second copy of an integrator would be a mode that no feedback can move.
    """
    rows, columns = ([_over_one_denominator(line) for line in lines] for lines in (entries, list(zip(*entries))))
    if sum(den.degree() for _, den in rows) == order:
        return _stacked(rows)
    if sum(den.degree() for _, den in columns) == order:
        a, b, c, d = _stacked(columns)
        return StateModel(a.T, c.T, b.T, d.T)
    den = _over_one_denominator([entry for row in entries for entry in row])[1]
    blocks, inputs, outputs = zip(*(_modes_at(entries, monic(factor) ** power) for factor, power in den.factor()[1]))
    direct = np.array([floats([entry.num[entry.den.degree()] for entry in row]) for row in entries])
    return StateModel(_diagonal(blocks), np.vstack(inputs), np.hstack(outputs), direct)


def cascaded(outer: StateModel, inner: StateModel) -> StateModel:
    """The inner block with the outer one's output for its first input. The outer one's inputs come first."""
    gain, direct = inner.b[:, :1], inner.d[:, :1]
    a = _diagonal([outer.a, inner.a])
    a[len(outer.a) :, : len(outer.a)] = gain @ outer.c
    b = _diagonal([outer.b, inner.b[:, 1:]])
    b[len(outer.a) :, : outer.b.shape[1]] = gain @ outer.d
    return StateModel(a, b, np.hstack([direct @ outer.c, inner.c]), np.hstack([direct @ outer.d, inner.d[:, 1:]]))


def idle_without_error(system: StateModel) -> StateModel:
    """A system from r and y, in floats that keep F(0) = C(0) exact. With that, an integrating plant has no final error.

    The state at rest under r = y = 1 is made the unit vector k. The equality then says that three entries of each
    row add up to 0, and a sum, unlike a product, can be kept exact.
    """
    rest = np.linalg.solve(system.a, -system.b.sum(axis=1))
    k = int(np.argmax(np.abs(rest)))
    basis = rest[k] * np.eye(len(rest))
    basis[:, k] = rest
    rows = np.block([[np.linalg.solve(basis, np.hstack([system.a @ basis, system.b]))], [system.c @ basis, system.d]])
    for row in rows:
        *lesser, greatest = sorted((k, -2, -1), key=lambda column: abs(row[column]))
        spacing = 2 * math.ulp(row[greatest])
        row[lesser] = np.round(row[lesser] / spacing) * spacing
        row[greatest] = -row[lesser].sum()
    return StateModel(rows[:-1, :-2], rows[:-1, -2:], rows[-1:, :-2], rows[-1:, -2:])


def _over_one_denominator(entries: Sequence[Rat]) -> tuple[list[Poly], Poly]:
    den = least_multiple(entry.den for entry in entries)
    return [entry.num * (den // entry.den) for entry in entries], den


def _stacked(rows: Sequence[tuple[list[Poly], Poly]]) -> StateModel:
    """Each output with states of its own."""
    a, b, c, d = zip(*(realise(nums, sections_of(den)) for nums, den in rows))
    return StateModel(_diagonal(a), np.vstack(b), _diagonal([x[None, :] for x in c]), np.vstack(d))


def _modes_at(entries: Rats, factor: Poly) -> tuple[Array, Array, Array]:
    """(a, b, c) of the partial fractions over a factor.

    An observer form for each output is cut down, exactly, to the states that the inputs reach.
    """
    n, size = factor.degree(), factor.degree() * len(entries)
    a, b, c = fmpq_mat(size, size), fmpq_mat(size, len(entries[0])), fmpq_mat(len(entries), size)
    for output, row in enumerate(entries):
        first = output * n
        c[output, first] = fmpq(1)
        for k in range(n):
            a[first + k, first] = -factor[n - 1 - k]
            if k:
                a[first + k - 1, first + k] = fmpq(1)
        for column, entry in enumerate(row):
            own = entry.den.gcd(factor)
            num = modes_of(Part(fmpq(0), (entry.num,), entry.den), own).nums[0] * (factor // own)
            for k in range(n):
                b[first + k, column] = num[n - 1 - k]
    reached, rank = fmpq_mat([row for k in range(n) for row in (a**k * b).transpose().tolist()]).rref()
    spanning = reached.tolist()[:rank]
    pivots = [next(k for k, x in enumerate(row) if x) for row in spanning]
    basis, pick = fmpq_mat(spanning).transpose(), fmpq_mat([[int(k == p) for k in range(size)] for p in pivots])
    return _in_floats(pick * a * basis), _in_floats(pick * b), _in_floats(c * basis)


def _in_floats(matrix: fmpq_mat) -> Array:
    return floats(matrix.entries()).reshape(matrix.nrows(), matrix.ncols())


def _diagonal(blocks: Sequence[Array]) -> Array:
    from scipy.linalg import block_diag

    return np.asarray(block_diag(*blocks))
