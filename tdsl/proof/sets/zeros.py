"""Where the zeros of a function lie, for every point of a box at once, by the argument principle.

If the function vanishes nowhere on a line, at any point of the box, and its leading term rules far out, then the
number of zeros on each side is the same all over the box. It is counted in the middle.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterable, Sequence

import numpy as np

from tdsl.proof.sets.box import Extent, OutOfReach, TooWide
from tdsl.proof.sets.family import Poles
from tdsl.proof.sets.patch import BoxPatch
from tdsl.proof.sets.sweeps import Cells, Line, sweep
from tdsl.proof.sets.symbolic import Quotient, divides
from tdsl.proof.sets.taylor import Reals

_STEPS = (0.002, 0.01, 0.04, 0.15, 0.5)


def count_zeros(patch: BoxPatch, poles: Poles, rate: float = 0.0, damping: float = 0.0) -> int | None:
    """How many zeros are right of -rate, or less damped than `damping`; None if some may be on that line."""
    line = patch.line(rate, complex(-damping, math.sqrt(1 - damping**2)))

    def compute() -> int | None:
        try:
            if poles.above is None:
                turn = _turn_to_infinity(patch, poles.function, line, 0.0)
            else:
                turn = _turn(patch, poles.function, line, 0.0, patch.top)[0]
                turn += _turn_to_infinity(patch, poles.above, line, patch.top)
        except TooWide:
            return None
        return round(-turn / math.pi)

    return patch.once(("zeros", poles, rate, damping), compute)


def pole_sets(patch: BoxPatch, functions: Iterable[Quotient]) -> list[Poles]:
    """Sets that hold every pole of the functions, but those that a factor s stands for.

    It raises TooWide unless the factors that depend on the parameters alone are proved not to vanish.
    """
    v, loop, found = patch.variables, patch.family.poles, dict[Poles, None]()
    for factor in (x for function in functions for x, _ in function.divisors):
        if v.is_static(factor):
            require_nonzero(patch, factor)
        elif factor not in (v.s, v.hold):
            if divides(factor, loop.function):
                found[loop] = None
            elif v.is_sampled(factor):
                raise OutOfReach("a filter holds a sampled system of its own")
            else:
                found[Poles(factor)] = None
    return list(found)


def require_nonzero(patch: BoxPatch, function: Quotient) -> None:
    extent = patch.extent(function)
    if not (extent.low > 0 or extent.high < 0):
        raise TooWide


def require_stable(patch: BoxPatch, sets: Iterable[Poles]) -> None:
    """The closed loop's own poles are left out: nothing else is tried until they are proved stable on the whole box."""
    if any(count_zeros(patch, poles) != 0 for poles in sets if poles != patch.family.poles):
        raise TooWide


def rates(patch: BoxPatch, functions: Iterable[Quotient]) -> Reals:
    """Guesses at the decay rates of the functions' zeros, slowest first."""
    found = -np.concatenate([[], *(patch.roots(function).real for function in functions)])
    return np.sort(found[found > 0])


def decay(patch: BoxPatch, sets: Sequence[Poles], ceiling: float) -> float:
    """A rate, up to the ceiling, at which every mode is proved to decay faster."""
    slowest = rates(patch, (poles.function for poles in sets))[:1].min(initial=math.inf)
    shares = (0.7, 0.4, 0.15, 0.04, 0.01)[: 2 + patch.box.depth // len(patch.box.ranges)]
    slowest = min(slowest, ceiling / shares[0])
    for share in shares:
        rate = share * (slowest if slowest < math.inf else 1.0)
        if all(count_zeros(patch, poles, rate) == 0 for poles in sets):
            return rate
    raise TooWide


def pole_bound(patch: BoxPatch, kind: str, goal: Extent | None) -> Extent:
    """The least decay rate or damping of a stable loop's poles. It tries the ends of the goal, or near its guess.

    At some plants of the box a zero of a model may cancel its pole, which the loop then lacks. So a level is only known
    to be passed if more poles pass it than the plant and the controller have there.
    """
    poles, is_rate = patch.family.poles, kind == "decay_rate"
    if not is_rate and (poles.above is not None or patch.variables.has_delay(poles.function)):
        raise OutOfReach("the damping is that of a sampled or delayed loop")
    roots = patch.roots(poles.function)
    guess = (-roots.real / (1 if is_rate else np.abs(roots))).min(initial=math.inf)
    ends = [] if goal is None else [goal.low * (1 + 1e-9), goal.high * (1 - 1e-9)]
    below, above = ([guess * (1 + sign * step) for step in _STEPS] for sign in (-1, 1))

    def count(poles: Poles, level: float) -> int | None:
        if not 0 < level < (math.inf if is_rate else 1):
            return None
        return count_zeros(patch, poles, level) if is_rate else count_zeros(patch, poles, damping=level)

    def is_passed(level: float) -> bool:
        left = count(poles, level) or 0
        for own, power in patch.family.open_poles if left else ():
            if (cancellable := count(own, level)) is None:
                return False
            left -= cancellable * power
        return left > 0

    low = next((x for x in ends[:1] or below if count(poles, x) == 0), 0.0)
    high = next(filter(is_passed, ends[1:] or above), math.inf if is_rate else 1.0)
    return Extent(Extent.around(low, low).low, high if high == 1 else Extent.around(high, high).high)


def _turn_to_infinity(patch: BoxPatch, poly: Quotient, line: Line, start: float) -> float:
    """The change of argument from `start` on, less what the leading term gains from the positive real axis."""
    if patch.variables.is_static(poly):
        require_nonzero(patch, poly)
        return 0.0
    end = max(patch.reach(poly, -line.origin), 2 * start)
    turn, last = _turn(patch, poly, line, start, end)
    order = len(patch.variables.groups(poly)[0].coefficients) - 1
    swing = order * cmath.phase(line.origin + line.direction * end)
    return turn + math.remainder(swing + cmath.phase(patch.lead(poly).centre[0]) - last, math.tau) - swing


def _turn(patch: BoxPatch, poly: Quotient, line: Line, start: float, end: float) -> tuple[float, float]:
    """The change of argument between two frequencies, and the argument at the last. Each is right to within 27°.

    On a cell every value is within 90° of one direction, so those of neighbours are less than 180° apart. It is that of
    the centre, or that across the curve: a zero near the line moves mostly along it, as the parameters change.
    """

    first, last = line.cells(*[np.array([start, end])] * 2).centre

    def evaluate(cells: Cells) -> Reals:
        model = patch.polynomial(poly, cells).stretched(len(cells.centre))
        across = 1j * model.full[model.basis.count]
        normals = np.array([model.centre, across * np.sign((model.centre * np.conj(across)).real)], complex)
        normals[1, (cells.centre == first) | (cells.centre == last)] = 0
        clearances = [(model * np.conj(x / np.abs(x))).real.lower() / model.size for x in normals]
        best = np.argmax(np.nan_to_num(clearances, nan=-np.inf), axis=0), np.arange(len(model))
        costs = np.nan_to_num(-np.array(clearances)[best], nan=np.inf, posinf=np.inf)
        return np.array([costs, np.angle(normals[best]), model.radius / np.abs(model.centre)])

    edges = np.concatenate([[start], patch.edges(poly**-1, -line.origin, start, end), [end]])
    lows, highs, (costs, angles, errors) = sweep(evaluate, line, edges, -1e-10)
    costs[[0, -1]] = np.where(errors[[0, -1]] < 0.45, costs[[0, -1]], np.inf)
    if not (costs <= -1e-10).all():
        worst = np.argsort(-costs, kind="stable")[:4]
        model = patch.polynomial(poly, line.cells(*[(lows[worst] + highs[worst]) / 2] * 2))
        patch.note(model, model.size)
        raise TooWide
    unwrapped = np.unwrap(angles)
    return unwrapped[-1] - unwrapped[0], unwrapped[-1]
