"""Expressions in the closed-loop maps, read into matrices of impulse responses."""

from collections.abc import Iterable

import sympy
from sympy import Basic, Expr

from tdsl.algebra.errors import SpecError
from tdsl.algebra.polynomials import Poly
from tdsl.algebra.rational import Rat
from tdsl.language.maps import MAPS, LoopMap, MatrixProduct, SystemMatrix, SystemNode
from tdsl.language.nodes import Measured, Sample, Tap
from tdsl.language.ports import channel_of, checked, described
from tdsl.language.respond import IMPULSE, closed_loop, merged, scaled
from tdsl.language.signals import Signals
from tdsl.language.spec import PeakGain, Signal, Sum, single
from tdsl.language.symbols import is_named, names_in
from tdsl.system.loop import Shape

Entries = tuple[tuple[Signal, ...], ...]
"""A matrix of impulse responses, as its rows."""


def has_map(expr: Basic) -> bool:
    """Whether it holds a closed-loop map outside any norm or Abs."""
    is_real = isinstance(expr, Measured | Sample | sympy.Abs)
    return isinstance(expr, SystemNode) or not is_real and any(map(has_map, expr.args))


def read_system(expr: Expr, read: Signals) -> Entries:
    """A sum of weighted closed-loop maps and known systems. A scalar beside a square matrix is times the identity."""
    if names_in(expr) & {*read.unknowns}:
        raise SpecError(f"the weight in {expr} holds an unknown: move it out of the norm, as in hinf(...) <= g")
    if not expr.has(SystemNode):
        return ((read.filtered(IMPULSE, expr, "a weight"),),)
    if isinstance(expr, LoopMap):
        if not is_named(expr.argument, "s"):
            raise SpecError(f"{expr} is not a function of s itself: write {expr.word}(s), and give hinf a band")
        return _entries(expr, read.shape)
    if isinstance(expr, SystemMatrix):
        return _stacked(expr, read)
    if expr.is_Add:
        return _sum(expr, read)
    if isinstance(expr, MatrixProduct):
        return _product(expr, read)
    maps, weights = sympy.sift(expr.args, lambda arg: arg.has(SystemNode), binary=True)
    if not expr.is_Mul or len(maps) > 1:
        raise _not_affine(expr)
    return _weighted(read_system(maps[0], read), sympy.Mul(*weights), read)


def gain_at(expr: Expr, read: Signals) -> Sum:
    """|expr|, for a sum of closed-loop maps at one point jω of the axis, with complex weights."""
    points = {read.constants.complex_number(node.argument) for node in expr.atoms(LoopMap) if _is_at_point(node)}
    if len(points) != 1 or any(real for real, _ in points):
        raise SpecError(f"Abs({expr}) is not a gain at one frequency: write Abs(S(I*w)), for a real number w")
    ((_, frequency),) = points

    def impulse_response(part: Expr) -> Signal:
        if isinstance(part, LoopMap):
            if _size(entries := _entries(part, read.shape)) != (1, 1):
                raise SpecError(
                    f"{part} is a matrix, since {described(read.shape)}: index it, as in {part}[0, 0], or bound its "
                    f"largest singular value with hinf({part.word}(s), band=(w, w))"
                )
            return entries[0][0]
        if part.is_Add and has_map(part):
            return merged(tuple(term for arg in part.args for term in impulse_response(arg)))
        maps, weights = sympy.sift(sympy.Mul.make_args(part), has_map, binary=True)
        if len(maps) > 1 or maps == [part]:
            raise _not_affine(part)
        real, imaginary = read.constants.complex_number(sympy.Mul(*weights))
        if imaginary and not frequency:
            raise SpecError(f"{part} has a complex weight at the frequency 0: give a real one")
        weight = Poly([real, imaginary / frequency if imaginary else 0])  # which is that number at s = jω
        return scaled(impulse_response(maps[0]) if maps else IMPULSE, Rat(weight))

    return single(PeakGain(((impulse_response(expr),),), (abs(frequency), abs(frequency))))


def sensitivities(at: Expr | None, read: Signals) -> Entries:
    """The sensitivity at a break in the loop: at one channel of u or y, or at all. The default is u."""
    tap = at.stream if isinstance(at, Sample) and not at.order and is_named(at.time, "t") else None
    if at is not None and not (isinstance(tap, Tap) and tap.signal in "uy"):
        raise SpecError(f"the loop cannot be broken at {at}: give a plant input or output, as in at=u[0] or at=y[1]")
    entries = _whole("S" if tap is not None and tap.signal == "y" else "S_in", read.shape)
    if tap is None or tap.index is None:
        return entries
    index = channel_of(tap, read.shape)
    return ((entries[index][index],),)


def _is_at_point(node: LoopMap) -> bool:
    if "s" in names_in(node.argument):
        raise SpecError(f"{node} is a transfer function: bound its norm, as in hinf({node}) <= 2, or Abs(S(I*w))")
    return True


def _whole(word: str, shape: Shape) -> Entries:
    ports, sign = MAPS[word.removesuffix("_in") if shape.sensors == shape.actuators == 1 else word]
    has_identity = word == "S_in" and ports == "ud"
    return tuple(
        tuple(
            closed_loop(ports, Rat(sign), i, j) + IMPULSE * (has_identity and i == j)
            for j in range(shape.size(ports[1]))
        )
        for i in range(shape.size(ports[0]))
    )


def _entries(node: LoopMap, shape: Shape) -> Entries:
    entries = _whole(node.word, shape)
    if not node.index:
        return entries
    row, column = (checked(index, size, node, shape) for index, size in zip(node.index, _size(entries)))
    return ((entries[row][column],),)


def _size(entries: Entries) -> tuple[int, int]:
    return len(entries), len(entries[0])


def _weighted(entries: Entries, weight: Expr, read: Signals) -> Entries:
    return tuple(tuple(read.filtered(entry, weight, "a weight") for entry in row) for row in entries)


def _sum(expr: Expr, read: Signals) -> Entries:
    matrices, scalars = sympy.sift(expr.args, lambda arg: arg.has(SystemNode), binary=True)
    parts = [read_system(arg, read) for arg in matrices]
    ((known,),), (rows, columns) = read_system(sympy.Add(*scalars), read), _size(parts[0])
    if any(_size(part) != (rows, columns) for part in parts) or (known and rows != columns):
        raise _misfit(expr, parts + [((known,),)] * bool(known), read)
    return tuple(
        tuple(merged(sum((part[i][j] for part in parts), known * (i == j))) for j in range(columns))
        for i in range(rows)
    )


def _product(expr: MatrixProduct, read: Signals) -> Entries:
    if len(weights := [arg for arg in expr.args if not arg.has(LoopMap)]) != 1:
        raise _not_affine(expr)
    is_left = weights[0] is expr.args[0]
    entries = read_system(expr.args[is_left], read)
    if not isinstance(weights[0], SystemMatrix):
        return _weighted(entries, weights[0], read)
    rows = [tuple(row) for row in weights[0].args]
    rows, inner = (rows, entries) if is_left else (list(zip(*rows)), tuple(zip(*entries)))
    if len(rows[0]) != len(inner):
        raise _misfit(expr, [read_system(arg, read) for arg in expr.args], read)
    result = tuple(
        tuple(merged(sum((read.filtered(x, w, "a weight") for w, x in zip(row, column)), ())) for column in zip(*inner))
        for row in rows
    )
    return result if is_left else tuple(zip(*result))


def _stacked(expr: SystemMatrix, read: Signals) -> Entries:
    blocks = [[read_system(entry, read) for entry in row] for row in expr.args]
    is_large = any(_size(block) != (1, 1) for row in blocks for block in row)
    if is_large and any(map(_repeats_map, (*expr.args, *zip(*expr.args)))):
        raise SpecError(f"{expr} repeats a matrix in each entry: multiply each map by the Matrix first, as W*S(s)")
    result = tuple(sum(parts, ()) for row in blocks for parts in zip(*row))
    if any(len({len(block) for block in row}) > 1 for row in blocks) or len(set(map(len, result))) > 1:
        raise _misfit(expr, [block for row in blocks for block in row], read)
    return result


def _repeats_map(line: Iterable[Expr]) -> bool:
    """Whether a row or a column may be what SymPy has left of the product of a Matrix and a sum of whole maps."""
    entries = (entry for entry in line if not isinstance(entry, MatrixProduct))
    wholes = [maps for entry in entries if (maps := frozenset(x for x in entry.atoms(LoopMap) if not x.index))]
    return len(set(wholes)) < len(wholes)


def _misfit(expr: Expr, parts: list[Entries], read: Signals) -> SpecError:
    sizes = ", ".join("{} × {}".format(*_size(part)) for part in parts)
    return SpecError(f"{described(read.shape)}, so the parts of {expr} are {sizes}, which do not fit: correct a weight")


def _not_affine(expr: Expr) -> SpecError:
    return SpecError(f"{expr} is not affine in the closed-loop maps: weight one by a rational function of s")
