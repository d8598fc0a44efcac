"""Whether tdsl's rounding of a constant has split one pole of a model into two.

1/(s - √2) and 1/(s² - 2) share a pole, and so do the entries of [[1, √2], [√2, 2]]/(s - 1). Once √2 is rounded, there
is a second copy that feedback can barely move. If it is unstable, so is the loop, however many digits are taken.
"""

from flint import arb, fmpq

from tdsl.algebra.delayed import Transfer, Transfers
from tdsl.algebra.numbers import precision
from tdsl.language.statement import Statement
from tdsl.proof.coincidences import FADING
from tdsl.proof.rounding import FINER
from tdsl.system.matrix import ControlLaw, LinearSystem, MatrixLoop, side_by_side


def rounding_splits_pole(statement: Statement) -> bool:
    """Whether the plant or the controller has a pole whose reach fades as the constants get more digits.

    Examples
    --------
    >>> from sympy import sqrt
    >>> from tdsl import s
    >>> from tdsl.language.statement import state
    >>> [rounding_splits_pole(state(1 / (s - sqrt(2)) + 1 / (s**2 - k), 1)) for k in (2, 3)]
    [True, False]
    """
    pairs = zip(_systems(statement, 0), _systems(statement, FINER))
    with precision(512):
        return any(old != new and not _least_reach(new) * FADING > _least_reach(old) for old, new in pairs)


def _systems(statement: Statement, shift: int) -> list[Transfers]:
    law = statement.control_law(shift)
    blocks = (side_by_side(block.feedback, block.forward) for block in law.blocks or (law,))
    return [statement.plant_system(shift).entries, *blocks]


def _least_reach(entries: Transfers) -> arb:
    """The least size at a pole of the characteristic function under an arbitrary gain, which moves every true pole."""
    system, outputs = LinearSystem.minimal(entries), range(len(entries))
    gain = tuple(tuple(Transfer.of(fmpq(97, 101 + 37 * i + 53 * k)) for k in outputs) for i in range(len(entries[0])))
    closed = MatrixLoop(system, ControlLaw.minimal(gain, gain)).characteristic
    sizes = (abs(closed.at(root)) for root, _ in system.modes.content().complex_roots())
    return min((size.mid() for size in sizes if size > 0), default=arb(1))
