"""The units that the search works in, and the poles that it leaves alone.

Everything is derived from the problem, so a change of the units of time or of any signal changes only the frame.
"""

import cmath
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import combinations

from flint import fmpq

from tdsl.algebra.numbers import ZERO, decimal
from tdsl.algebra.polynomials import Pole, Poly, pole_factor
from tdsl.analysis.realisation import poles_of
from tdsl.language.respond import scaled
from tdsl.language.spec import AtMost, LastExit, Residue, Sign, Spec, Term, Transit, Value, leaves, signals_in
from tdsl.numeric.known_poles import unfolded
from tdsl.numeric.transforms import by_factor
from tdsl.placement.family.subspace import transforms
from tdsl.placement.family.task import Task

OFF_AXIS = cmath.exp(1.1j)
"""The plant's gain at a frequency is read on this ray, where undamped modes do not blow it up."""

# A stable plant pole is kept if it decays this fast, or lies this far out, in units of the rate.
_KEPT_DECAY, _KEPT_SIZE = 12.0, 40.0
_SLOWEST, _FASTEST = 0.02, 60.0


@dataclass(frozen=True)
class Frame:
    """Time is counted in 1/rate. `kept` is in the user's units, and the rest in the frame's.

    A moving pole decays at `slowest` or more, and lies within `fastest` of the origin. `poles` and `zeros` are the
    plant's, both of each pair, without the kept poles.
    """

    rate: fmpq
    kept: tuple[Pole, ...]
    poles: tuple[complex, ...]
    zeros: tuple[complex, ...]
    slowest: float
    fastest: float


def first_rate(task: Task) -> float:
    """A guess at the bandwidth: from the times in the requirements, or else from the inputs or the plant."""
    poles = poles_of(task.plant.den)
    own = _sizes(poles) or _sizes(poles_of(task.plant.num))
    terms = [term for signal in signals_in(task.spec) for term in signal]
    guess = (
        _mean(_deadlines(task.spec))
        or _mean(size for term in terms for size in _input_rates(term, task.plant.den))
        or _mean(size for size in own if size <= 30 * min(own))
        or abs(float(task.plant.num.leading_coefficient())) ** (1 / task.plant.relative_degree)
    )
    return max([guess, *_sizes(pole for pole in poles if pole[0] > 0)])


def frame_at(task: Task, guess: float, keep_fast: bool = True) -> Frame:
    rate = decimal(guess, 6)
    poles, zeros = poles_of(task.plant.den), poles_of(task.plant.num)
    fast = [pole for pole in poles if keep_fast and pole[0] < 0 and _is_fast(unfolded([pole], rate)[0])]
    kept = [(decimal(float(re)), decimal(float(im))) for re, im in fast]
    kept += [pole for pole in _named_poles(task.spec) if pole not in kept]
    others, scaled_zeros = (tuple(unfolded(x, rate).tolist()) for x in ([x for x in poles if x not in fast], zeros))
    natural = [-x.real / 2 for x in others + scaled_zeros if x.real < 0]
    slowest = max([min([_SLOWEST, *natural]), 1e-4, *(1.03 * float(x / rate) for x in _closing_rates(task.spec))])
    fastest = max([_FASTEST, 30 * slowest, *(2 * abs(pole) for pole in others)])
    return Frame(rate, tuple(kept), others, scaled_zeros, slowest, fastest)


def bands(spec: Spec) -> list[tuple[Sign, Sign]]:
    """The pairs of clauses that bound one signal from both sides. The sum of a pair is its band's width."""
    live = [(sign, [term for term in sign.signal if term.channel]) for sign in spec.clauses if isinstance(sign, Sign)]
    return [(a, b) for (a, x), (b, y) in combinations(live, 2) if x and set(x) == set(scaled(tuple(y), -1))]


def _closing_rates(spec: Spec) -> list[fmpq]:
    """How fast each band that closes does so. A mode that it holds must be faster."""
    rates = []
    for first, second in bands(spec):
        width = by_factor(
            tuple(x for x in first.signal + second.signal if x.channel is None and x.excitation.stop is None)
        )
        dens = [part.den for signal in width.values() for part in transforms(signal, (), [Poly([1])])]
        slowest = max((re for den in dens for re, _ in poles_of(den)), default=ZERO)
        rates += [-slowest] if slowest < 0 and first.stop is None and second.stop is None else []
    return rates


def _is_fast(pole: complex) -> bool:
    return -pole.real > _KEPT_DECAY or abs(pole) > _KEPT_SIZE


def _named_poles(spec: Spec) -> list[Pole]:
    """The poles that `mode_energy` names, and that no input brings."""
    residues = [x for x in leaves(spec) if isinstance(x, Residue) and x.pole[0] < 0]
    own = (
        x.pole for x in residues if all(t.gain.den * t.excitation.transform.den % pole_factor(x.pole) for t in x.signal)
    )
    return list(dict.fromkeys(own))


def _deadlines(spec: Spec) -> Iterator[float]:
    """The bandwidth that each time in the requirements suggests."""
    yield from (2 * float(rate) for rate in _closing_rates(spec))
    for excess in (x.excess for x in spec.clauses if isinstance(x, AtMost) and x.excess.constant < 0):
        for weight, atom in excess.terms:
            if isinstance(atom, LastExit | Transit):
                yield (4 if isinstance(atom, LastExit) else 2) * float(weight / -excess.constant)
    for leaf in leaves(spec):
        if isinstance(leaf, Sign | Value) and (time := leaf.start if isinstance(leaf, Sign) else leaf.time):
            onsets = [term.excitation.start for term in leaf.signal if term.channel and term.excitation.start < time]
            yield 4 / float(time - max(onsets, default=0))


def _input_rates(term: Term, a: Poly) -> list[float]:
    """The rates of a term's input and filter, without the plant's own."""
    den = term.gain.den * term.excitation.transform.den
    lengths = [] if term.excitation.stop is None else [4 / float(term.excitation.stop - term.excitation.start)]
    if not term.excitation.transform.relative_degree:  # a weight's corners say where it acts only with its zeros
        den *= term.gain.num
    return _sizes(poles_of(den // den.gcd(a))) + lengths


def _sizes(poles: Iterable[Pole]) -> list[float]:
    return [math.hypot(re, im) for re, im in poles if re or im]


def _mean(values: Iterable[float]) -> float:
    """The geometric mean; 0 for no values."""
    logs = [math.log(value) for value in values]
    return math.exp(math.fsum(logs) / len(logs)) if logs else 0.0
