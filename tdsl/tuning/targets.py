"""Plausible controllers, as frequency responses: a few shapes at each of many crossovers, signed by the plant."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from tdsl.numeric.arrays import Complexes, Reals

Target: TypeAlias = tuple[Complexes, int]
"""A response over the frequencies, and the index of its crossover."""

_PHASE_MARGINS = (20, 150)


@dataclass(frozen=True)
class Capacity:
    """What one loop's controller can imitate: its order, and whether it integrates, if that is known."""

    order: int
    integrates: bool | None = None


def shapes(x: Complexes, capacity: Capacity) -> list[Complexes]:
    """In x = s/crossover. None is simpler than it need be, or a gain would start at 0, where it may have no effect."""
    found = []
    if not capacity.integrates or not capacity.order:
        found += [np.ones_like(x)]
        if capacity.order >= 1 and capacity.integrates is not None:
            found += [(1 + 3 * x) / (1 + x / 3), (1 + x) / (1 + x / 10), (1 + 8 * x) / (1 + x / 8)]
            found += [(x + 0.3) / (x + 0.05), (x + 2) / (x + 0.1)]
        if capacity.order >= 2:
            found += [((1 + 2 * x) / (1 + x / 6)) ** 2, (1 + 3 * x) / (1 + x / 4) * (x + 0.2) / (x + 0.03)]
    if capacity.integrates is not False and capacity.order == 1:
        found += [1 + 0.08 / x, 1 + 0.3 / x, 1 + 1 / x, 1 + 4 / x]
    if capacity.integrates is not False and capacity.order >= 2:
        terms = ((0.2, 0.25, 16), (1, 0.2, 16), (2.5, 0.2, 12), (0.15, 2, 6), (0.5, 0.8, 10), (1, 3, 4), (0.05, 5, 4))
        found += [1 + integral / x + derivative * x / (1 + x / pole) for integral, derivative, pole in terms]
    return found


def single_loop(plant: Complexes, omega: Reals, crossovers: Sequence[int], capacity: Capacity) -> Iterator[Target]:
    """For one input and one output. The sign is the one that leaves a phase margin."""
    for at in crossovers:
        for shape in shapes(1j * omega / omega[at], capacity):
            loop = plant * shape
            if not 0 < abs(loop[at]) < np.inf:
                continue
            beyond = abs(loop[at:]).max() / abs(loop[at])
            is_flat = abs(loop[min(at + 4, len(loop) - 1)]) > 0.6 * abs(loop[at])
            for sign in (1, -1):
                margin = np.degrees(np.angle(-sign * loop[at]))
                if _PHASE_MARGINS[0] < margin < _PHASE_MARGINS[1]:
                    yield sign * shape / abs(loop[at]), at
                if abs(margin) > 60 and (is_flat or beyond > 1):
                    yield sign * shape / abs(loop[at]) * 0.4 / beyond, at


def with_notch(
    plant: Complexes, omega: Reals, crossovers: Sequence[int], resonance: float, capacity: Capacity
) -> Iterator[Target]:
    x = 1j * omega / resonance
    notch = (x**2 + 0.1 * x + 1) / (x**2 + 1.4 * x + 1)
    for response, at in single_loop(plant * notch, omega, [k for k in crossovers if omega[k] < resonance], capacity):
        yield response * notch, at


def with_resonances(
    plant: Complexes, omega: Reals, crossovers: Sequence[int], sinusoids: Reals, capacity: Capacity
) -> Iterator[Target]:
    """With poles at these frequencies, each phased so that closing the loop moves it straight to the left."""
    for response, at in single_loop(plant, omega, crossovers, capacity):
        closed, factor = plant * response / (1 + plant * response), np.ones_like(response)
        for sinusoid in sinusoids:
            x, phase = 1j * omega / sinusoid, np.angle(closed[abs(omega - sinusoid).argmin()])
            factor += 0.4 / len(sinusoids) * (np.cos(phase) * x + np.sin(phase)) / (x**2 + 1)
        yield response * factor, at


def side_by_side(plant: Complexes, omega: Reals, crossovers: Sequence[int], capacity: Capacity) -> Iterator[Target]:
    """Diagonal controllers, from each loop's robust ones: at one pace for all, and each at a pace of its own."""
    size = min(plant.shape[1:])
    loops = [_robust(plant[:, k, k], omega, crossovers, capacity) for k in range(size)]
    if not all(loops):
        return
    choices = [[loop[min(rank, len(loop) - 1)] for loop in loops] for rank in range(max(map(len, loops)))]
    for at in crossovers:
        choices.append([min(loop, key=lambda target: abs(target[1] - at)) for loop in loops])
    for choice in choices:
        response = np.zeros(plant.mT.shape, complex)
        for k, (entry, _) in enumerate(choice):
            response[:, k, k] = entry
        yield response, sum(at for _, at in choice) // size


def decoupling(plant: Complexes, omega: Reals, crossovers: Sequence[int]) -> Iterator[Target]:
    """The plant's inverse, times a loop gain with one integrator or two."""
    inverse = np.linalg.pinv(np.nan_to_num(plant))
    for at in crossovers:
        x = (1j * omega / omega[at])[:, None, None]
        yield inverse / x, at
        yield inverse / x * (1 + 0.2 / x) / (1 + x / 6), at


def nested(plant: Complexes, omega: Reals, crossovers: Sequence[int]) -> Iterator[Target]:
    """Cascades for one actuator, whose last sensor is innermost. Each loop is slower than the one within it."""
    column = plant[:, :, 0]
    found = [(x[:, None], at, at) for x, at in _robust(column[:, -1], omega, crossovers, Capacity(1))]
    for sensor in reversed(range(column.shape[1] - 1)):
        inner, found = found[:: 1 + len(found) // 24], []
        for row, first, last in inner:
            seen = column[:, sensor] * row[:, 0] / (1 + (row * column[:, sensor + 1 :]).sum(axis=1))
            slower = [max(int(np.searchsorted(omega, omega[last] / ratio)), 0) for ratio in (3, 7)]
            for block, at in _robust(seen, omega, slower, Capacity(1))[:4]:
                found.append((np.column_stack([block * row[:, 0], row]), first, at))
    for row, first, last in found:
        yield row[:, None, :], (first + last) // 2


def extended(response: Complexes, omega: Reals, crossover: int) -> Iterator[Target]:
    """A controller found before, with a further pole and zero, or a little integral action, that change it slightly."""
    x = (1j * omega / omega[crossover])[:, None, None]
    for factor in (1, 1 + 0.05 / x, *((1 + x / at) / (1 + x / (1.3 * at)) for at in (0.3, 2, 8)), 1 / (1 + x / 15)):
        yield response * factor, crossover


def _robust(plant: Complexes, omega: Reals, crossovers: Sequence[int], capacity: Capacity) -> list[Target]:
    """Those with a moderate peak sensitivity and no encirclement in sight, the fastest first."""
    found = []
    for response, at in single_loop(plant, omega, crossovers, capacity):
        difference = 1 + plant * response
        phase = np.unwrap(np.angle(difference[::-1]))
        if abs(difference).min() > 0.5 and abs(difference[0]) > 1 and -1.7 * np.pi < phase[-1] < 0.1 * np.pi:
            found.append((response, at))
    return found[::-1]
