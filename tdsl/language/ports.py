"""Which channel of a loop a signal, an input or an index means."""

from collections.abc import Iterator

from sympy import Basic, Tuple

from tdsl.algebra.errors import SpecError
from tdsl.language.nodes import Tap
from tdsl.system.loop import Shape

SINGLE = Shape()


def channel_of(tap: Tap, shape: Shape) -> int:
    """The index of the signal, which may be left out where there is one channel."""
    size = shape.size(tap.signal)
    if tap.index is None and size > 1:
        raise SpecError(f"{tap} has {size} channels, since {described(shape)}: pick one, as in {tap.channel(0)}")
    return checked(tap.index or 0, size, tap, shape)


def input_channels(tap: Tap, shape: Shape) -> Iterator[tuple[str, int, Basic]]:
    """The port, the index and the value of each input. A unit step in r by itself is one in r[0]."""
    for port, value in tap.inputs().items():
        values, size = tuple(value) if isinstance(value, Tuple) else (value,), shape.size(port)
        if len(values) != size and not tap.is_unit_step:
            raise SpecError(
                f"the input {port} has {len(values)} {'entry' if len(values) == 1 else 'entries'}, and "
                f"{described(shape)}: give a list of {size}, as in {port}={[1] + [0] * (size - 1)}. A Laplace "
                "transform by its coefficients is a pair of lists"
            )
        yield from ((port, column, entry) for column, entry in enumerate(values))


def checked(index: int, size: int, subject: Basic, shape: Shape) -> int:
    """The index among that many channels. A negative one counts from the end."""
    if not -size <= index < size:
        raise SpecError(f"the index of {subject} is out of range, since {described(shape)}: count from 0 to {size - 1}")
    return index % size


def described(shape: Shape) -> str:
    references = (
        "" if shape.references == shape.sensors else f", with a reference for {shape.references} of the outputs"
    )
    return f"the plant is {shape.sensors} × {shape.actuators} (outputs × inputs){references}"
