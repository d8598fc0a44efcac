"""The units that the search works in, and the poles that it leaves alone.

Everything is derived from the problem, so a change of the units of time or of any signal changes only the frame.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from flint import fmpq

from tdsl.algebra.numbers import decimal
from tdsl.algebra.polynomials import Pole, Poly, pole_factor
from tdsl.analysis.realisation import poles_of
from tdsl.language.spec import AtMost, LastExit, Residue, Sign, Spec, Term, Transit, Value
from tdsl.placement.family.task import Task
from tdsl.placement.search.contents import closing_rates, holders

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
    terms = [term for holder in holders(task.spec) for term in holder.signal]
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
    others = unfolded([pole for pole in poles if pole not in fast], rate)
    natural = [-x.real / 2 for x in others + unfolded(zeros, rate) if x.real < 0]
    slowest = max([min([_SLOWEST, *natural]), 1e-4, *(1.03 * float(x / rate) for x in closing_rates(task.spec))])
    fastest = max([_FASTEST, 30 * slowest, *(2 * abs(pole) for pole in others)])
    return Frame(rate, tuple(kept), others, unfolded(zeros, rate), slowest, fastest)


def unfolded(poles: Iterable[Pole], rate: fmpq) -> tuple[complex, ...]:
    """Both of each pair, in units of the rate."""
    upper = [complex(float(re / rate), float(im / rate)) for re, im in poles]
    return tuple(x for pole in upper for x in ((pole, pole.conjugate()) if pole.imag else (pole,)))


def _is_fast(pole: complex) -> bool:
    return -pole.real > _KEPT_DECAY or abs(pole) > _KEPT_SIZE


def _named_poles(spec: Spec) -> list[Pole]:
    """The poles that `mode_energy` names, and that no input brings."""
    residues = [x for x in holders(spec) if isinstance(x, Residue) and x.pole[0] < 0]
    own = (x.pole for x in residues if all(t.gain.den * t.burst.transform.den % pole_factor(x.pole) for t in x.signal))
    return list(dict.fromkeys(own))


def _deadlines(spec: Spec) -> Iterator[float]:
    """The bandwidth that each time in the requirements suggests."""
    yield from (2 * float(rate) for rate in closing_rates(spec))
    for requirement in spec.requirements:
        for clause in requirement.clauses:
            if isinstance(clause, AtMost) and clause.excess.constant < 0:
                for weight, atom in clause.excess.terms:
                    if isinstance(atom, LastExit | Transit):
                        yield (4 if isinstance(atom, LastExit) else 2) * float(weight / -clause.excess.constant)
    for holder in holders(spec):
        time = holder.start if isinstance(holder, Sign) else holder.time if isinstance(holder, Value) else None
        if time:
            onsets = [term.burst.start for term in holder.signal if term.channel and term.burst.start < time]
            yield 4 / float(time - max(onsets, default=0))


def _input_rates(term: Term, a: Poly) -> list[float]:
    """The rates of a term's input and filter, without the plant's own."""
    den = term.gain.den * term.burst.transform.den
    lengths = [] if term.burst.stop is None else [4 / float(term.burst.stop - term.burst.start)]
    if not term.burst.transform.relative_degree:  # a weight's corners say where it acts only with its zeros
        den *= term.gain.num
    return _sizes(poles_of(den // den.gcd(a))) + lengths


def _sizes(poles: Iterable[Pole]) -> list[float]:
    return [math.hypot(re, im) for re, im in poles if re or im]


def _mean(values: Iterable[float]) -> float:
    """The geometric mean; 0 for no values."""
    logs = [math.log(value) for value in values]
    return math.exp(math.fsum(logs) / len(logs)) if logs else 0.0
