"""Blocks within one another, and side by side."""

from __future__ import annotations

from collections.abc import Sequence

import sympy
from sympy import Expr, ImmutableMatrix

from tdsl.algebra.errors import SpecError
from tdsl.language.constants import without_floats
from tdsl.language.structures.base import Part, Paths, Structure, as_typed
from tdsl.language.structures.pid import ThreeTerm
from tdsl.language.systems import read_model
from tdsl.system.loop import Shape


class Arrangement(Structure):
    """Blocks with one input and one output each, one for each of the plant's outputs."""

    def __init__(self, *blocks: object) -> None:
        kind = type(self).__name__.lower()
        if not blocks:
            raise SpecError(f"{kind}() has no blocks: give one for each of the plant's outputs, such as PI()")
        self._hold(kind, [_read_block(kind, block) for block in blocks])

    def _with_parts(self, parts: Sequence[Part]) -> Structure:
        return type(self)(*parts)

    @property
    def blocks(self) -> tuple[tuple[Expr, Expr], ...]:
        """C and F of each block, whose output is F·(its set-point) - C·(its measurement)."""
        return tuple(part.paths(Shape()) if isinstance(part, ThreeTerm) else (part, part) for part in self.parts)

    def _require(self, sensors: int, actuators: int, wanted: int) -> None:
        if (sensors, actuators) != (len(self.parts), wanted):
            raise SpecError(
                f"{self!r} needs a plant of {len(self.parts)} × {wanted} (outputs × inputs), and this one is "
                f"{sensors} × {actuators}: give one block for each output, or a Matrix of expressions"
            )

    def __str__(self) -> str:
        blocks = (str(part) if isinstance(part, Structure) else as_typed(part) for part in self.parts)
        return f"{self.kind} of {'; '.join(blocks)}"


class Cascade(Arrangement):
    """What `cascade` gives."""

    def shape(self, sensors: int, actuators: int) -> Shape:
        self._require(sensors, actuators, 1)
        return Shape(sensors, 1, 1)

    def paths(self, shape: Shape) -> Paths:
        self.shape(shape.sensors, shape.actuators)
        feedback, forward = zip(*self.blocks)
        row = [sympy.Mul(block, *forward[k + 1 :]) for k, block in enumerate(feedback)]
        return ImmutableMatrix([row]), ImmutableMatrix([[sympy.Mul(*forward)]])


class Decentralized(Arrangement):
    """What `decentralized` gives."""

    def shape(self, sensors: int, actuators: int) -> Shape:
        self._require(sensors, actuators, len(self.parts))
        return Shape(sensors, sensors, sensors)

    def paths(self, shape: Shape) -> Paths:
        self.shape(shape.sensors, shape.actuators)
        feedback, forward = zip(*self.blocks)
        return ImmutableMatrix.diag(*feedback), ImmutableMatrix.diag(*forward)


def cascade(*blocks: object) -> Cascade:
    """Loops within loops: each block's output is the set-point of the next, and the last drives the plant.

    Parameters
    ----------
    *blocks : PI, PD, PID or system
        One for each of the plant's outputs, in their order, the outermost first. Only that one has a reference.

    Examples
    --------
    >>> from sympy import Symbol
    >>> from tdsl import PI
    >>> cascade(Symbol("p"), PI())
    cascade(p, PI())
    """
    return Cascade(*blocks)


def decentralized(*blocks: object) -> Decentralized:
    """Loops side by side: block k drives the plant's input k from its output k.

    Parameters
    ----------
    *blocks : PI, PD, PID or system
        One for each output of a square plant.

    Examples
    --------
    >>> from tdsl import PI
    >>> decentralized(PI(), PI.standard(ti=20))
    decentralized(PI(), PI.standard(ti=20))
    """
    return Decentralized(*blocks)


def _read_block(kind: str, block: object) -> Part:
    if isinstance(block, ThreeTerm):
        return block
    if isinstance(block, type) and issubclass(block, ThreeTerm):
        raise SpecError(f"a block of {kind} is the class {block.__name__}: call it, as in {block.__name__}()")
    model = None if block is None or isinstance(block, Structure) else read_model(block, f"a block of {kind}")
    if model is None or model.size != (1, 1):
        raise SpecError(f"a block of {kind} is {block!r}: give a PI, PD or PID, or a system with one input and output")
    if model.dt is not None:
        raise SpecError(
            f"a block of {kind} has a sample time: give transfer_function(block), and sampling=Sampling(dt)"
        )
    return without_floats(model.entries[0][0])
