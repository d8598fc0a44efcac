"""The measures. Each is defined here and nowhere else: its word, its options, and the primitives that it comes to.

A word makes a `Measured` node that mirrors the call, so it prints and is saved with no more ado. Its reduction gets a
reader and those same arguments.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from inspect import signature
from typing import TypeVar

import sympy
from flint import fmpq
from sympy import Basic, Expr, Tuple

from tdsl.algebra.errors import SpecError
from tdsl.algebra.numbers import ONE, ZERO
from tdsl.algebra.polynomials import S
from tdsl.algebra.rational import Rat
from tdsl.language import spec
from tdsl.language.calls import at_break, call, of_map, of_signal, pair
from tdsl.language.constants import as_expr
from tdsl.language.nodes import Measured
from tdsl.language.norms import read_system, sensitivities
from tdsl.language.respond import IMPULSE, scaled
from tdsl.language.runs import Signal
from tdsl.language.signals import Signals
from tdsl.language.spec import Sum, largest, least, single

Word = TypeVar("Word", bound=Callable[..., Expr])

REDUCTIONS: dict[str, Callable[..., Sum]] = {}

MARGINS: set[str] = set()
"""The measures of which more is better, and which are 0 for a loop that is not stable."""

BAND, LIMITS = sympy.Float(0.02), Tuple(0.1, 0.9)


def reduced(node: Measured, read: Signals) -> Sum:
    """The primitives that a measure comes to, labelled as it was written."""
    label = sympy.sstr(node, full_prec=False)
    try:
        given = signature(REDUCTIONS[node.kind]).bind(read, *node.positional, **node.keywords)
    except (KeyError, TypeError):
        raise SpecError(f"{label} is not a measure of the language") from None
    return spec.labelled(REDUCTIONS[node.kind](*given.args, **given.kwargs), label)


def _measure(reduction: Callable[..., Sum], is_margin: bool = False) -> Callable[[Word], Word]:
    def define(word: Word) -> Word:
        REDUCTIONS[word.__name__] = reduction
        if is_margin:
            MARGINS.add(word.__name__)
        return word

    return define


def _unsigned(x: Expr) -> Expr:
    return x.args[0] if isinstance(x, sympy.Abs) else x


# Measures of a signal


@_measure(lambda read, x: single(spec.Excursion(read.signal(x), (1,), ONE, relative=True)) * 100)
def overshoot(signal: Signal | Expr) -> Expr:
    """How far the signal passes its final value, in percent of that value.

    Examples
    --------
    >>> from tdsl import s, verify, y
    >>> round(verify(1 / (s + 1), 1 / s)[overshoot(y)], 2)
    16.3
    """
    return of_signal("overshoot", signal)


@_measure(lambda read, x: single(spec.Excursion(read.signal(x), (-1,), ZERO, relative=True)) * 100)
def undershoot(signal: Signal | Expr) -> Expr:
    """How far the signal goes the wrong way, in percent of its final value.

    Examples
    --------
    >>> from tdsl import y
    >>> undershoot(y) <= 10
    undershoot(y) <= 10
    """
    return of_signal("undershoot", signal)


def _settling_time(read: Signals, x: Expr, band: Expr = BAND, *, within: Expr | None = None) -> Sum:
    size = read.constants.number(band if within is None else within)
    if size <= 0 or (within is None and size >= 1):
        raise SpecError("settling_time needs a positive amount as within, or a band between 0 and 1 (0.02 is 2%)")
    return single(spec.LastExit(read.signal(x), size, relative=within is None))


@_measure(_settling_time)
def settling_time(signal: Signal | Expr, band: object = 0.02, *, within: object = None) -> Expr:
    """The time after which the signal stays near its final value: by the fraction `band`, or the amount `within`.

    Examples
    --------
    >>> from tdsl import s, verify, y
    >>> round(verify(1 / s, 1)[settling_time(y, 0.05)], 3)
    2.996
    """
    options = [] if (fraction := as_expr(band, "the band of settling_time")) == BAND else [fraction]
    if within is not None and options:
        raise SpecError("settling_time got both band and within: give a fraction (band) or an amount (within)")
    return of_signal("settling_time", signal, *options, within=None if within is None else as_expr(within, "within"))


def _rise_time(read: Signals, x: Expr, limits: Tuple = LIMITS) -> Sum:
    low, high = map(read.constants.number, limits)
    if not 0 <= low < high <= 1:
        raise SpecError("in rise_time, the limits are fractions of the final value, with 0 <= low < high <= 1")
    return single(spec.Transit(read.signal(x), low, high))


@_measure(_rise_time)
def rise_time(signal: Signal | Expr, limits: Iterable[object] = (0.1, 0.9)) -> Expr:
    """The time between the first crossings of two fractions of the final value, which are the `limits`.

    Examples
    --------
    >>> from tdsl import s, verify, y
    >>> round(verify(1 / s, 1)[rise_time(y)], 3)
    2.197
    """
    fractions = pair(limits, "limits", "two fractions, such as limits=(0.1, 0.9)")
    return of_signal("rise_time", signal, *([] if fractions == LIMITS else [fractions]))


def _peak(read: Signals, x: Expr) -> Sum:
    ordinary, spread = read.worst_case(_unsigned(x))
    return spread if spread.terms and not ordinary else single(spec.Excursion(ordinary, (1, -1))) + spread


@_measure(_peak)
def peak(signal: Signal | Expr) -> Expr:
    """The supremum of the signal's absolute value; under a `bounded` input, for the worst such input.

    Examples
    --------
    >>> from tdsl import s, u, verify
    >>> verify(1 / s, 3)[peak(u)]
    3.0
    """
    return of_signal("peak", signal)


def _mode_energy(read: Signals, x: Expr, pole: Expr) -> Sum:
    signal = read.signal(x)
    if any(term.excitation.start or term.excitation.stop is not None for term in signal):
        raise SpecError("mode_energy of a signal in pieces has no single residue: use an input without joints")
    re, im = read.constants.complex_number(pole)
    return single(spec.Residue(signal, (re, abs(im))))


@_measure(_mode_energy)
def mode_energy(signal: Signal | Expr, pole: object) -> Expr:
    """a² + b², where a + jb is the signal's residue at exactly that pole.

    Examples
    --------
    >>> from tdsl import s, u, verify
    >>> verify(1 / s, 3)[mode_energy(u, -3)]
    9.0
    """
    return of_signal("mode_energy", signal, as_expr(pole, "the pole of mode_energy"))


@_measure(lambda read, x: single(spec.Area(read.signal(_unsigned(x)), ZERO, None)))
def iae(signal: Signal | Expr) -> Expr:
    """The integral of the signal's absolute value, over all time.

    Examples
    --------
    >>> from tdsl import e
    >>> iae(e) <= 0.5
    iae(e) <= 0.5
    """
    return of_signal("iae", signal)


@_measure(lambda read, x: single(spec.Area(read.signal(_unsigned(x)), ZERO, None, weight=Rat(1, S**2))))
def itae(signal: Signal | Expr) -> Expr:
    """The integral of t times the signal's absolute value, over all time.

    Examples
    --------
    >>> from tdsl import response
    >>> itae(response(d=1).y) <= 2
    itae(response(d=1).y) <= 2
    """
    return of_signal("itae", signal)


@_measure(lambda read, x: single(spec.Energy(read.signal(_unsigned(x)), ZERO, None)))
def ise(signal: Signal | Expr) -> Expr:
    """The integral of the signal's square, over all time.

    Examples
    --------
    >>> from tdsl import e, s, verify
    >>> verify(1 / s, 2)[ise(e)]
    0.25
    """
    return of_signal("ise", signal)


@_measure(lambda read, x: single(spec.Area(scaled(read.signal(x), Rat(S)), ZERO, None)))
def total_variation(signal: Signal | Expr) -> Expr:
    """How far the signal travels in all, up and down. Jumps count, also the one from rest at t = 0.

    Examples
    --------
    >>> from tdsl import u
    >>> total_variation(u) <= 10
    total_variation(u) <= 10
    """
    return of_signal("total_variation", signal)


# Norms of closed-loop maps


def _hinf(read: Signals, system: Expr, *, band: Tuple | None = None) -> Sum:
    ends = None
    if band is not None:
        low, high = band
        ends = read.constants.number(low), None if high == sympy.oo else read.constants.number(high)
        if ends[0] < 0 or (ends[1] is not None and ends[1] < ends[0]):
            raise SpecError(f"the band of hinf is {band}: give frequencies with 0 <= low <= high")
    return single(spec.PeakGain(read_system(system, read), ends))


@_measure(_hinf)
def hinf(system: object, band: Iterable[object] | None = None) -> Expr:
    """The H∞ norm of a weighted closed-loop map: its greatest gain, or for a matrix its largest singular value.

    Parameters
    ----------
    system : expression or Matrix
        Such as W*S(s). A Matrix of maps is stacked.
    band : (low, high), optional
        The frequencies to look at, in radians per unit of time. `high` may be oo.

    Examples
    --------
    >>> from tdsl import S, s
    >>> hinf(S(s), band=(0, 2)) <= 0.1
    hinf(S(s), band=(0, 2)) <= 0.1
    """
    return of_map("hinf", system, band=None if band is None else pair(band, "band", "two frequencies, (low, high)"))


def _h2(read: Signals, system: Expr) -> Sum:
    norms = [single(spec.RmsGain(entry)) for row in read_system(system, read) for entry in row]
    squares = sum((single(spec.Square(norm)) for norm in norms), Sum())
    return norms[0] if len(norms) == 1 else single(spec.Product(((squares, fmpq(1, 2)),)))


@_measure(_h2)
def h2(system: object) -> Expr:
    """The H2 norm of a weighted closed-loop map or matrix: the RMS output under white noise of unit intensity.

    Examples
    --------
    >>> from tdsl import PS, s, verify
    >>> verify(1 / s, 2)[h2(PS(s))]
    0.5
    """
    return of_map("h2", system)


# Margins and poles


def _margins(read: Signals, at: Expr | None, *kinds: spec.MarginKind) -> list[Sum]:
    breaks = [row[k] for k, row in enumerate(sensitivities(at, read))]
    return [single(spec.Margin(signal, kind)) for signal in breaks for kind in kinds]


@_measure(lambda read, at=None: least(_margins(read, at, "phase")), is_margin=True)
def phase_margin(at: Signal | None = None) -> Expr:
    """The least change of phase, in degrees, that makes the loop unstable.

    Parameters
    ----------
    at : signal, optional
        Where the loop is broken, such as u[0] or y[1], with its other channels closed. With u (the default) or y, it
        is the worst of those channels, one at a time.

    Examples
    --------
    >>> from tdsl import u
    >>> phase_margin() >= 60, phase_margin(at=u[0]) >= 45
    (phase_margin() >= 60, phase_margin(at=u[0]) >= 45)
    """
    return at_break("phase_margin", at)


@_measure(lambda read, at=None: least(_margins(read, at, "gain_up", "gain_down")), is_margin=True)
def gain_margin(at: Signal | None = None) -> Expr:
    """The least change of gain, up or down and in dB, that makes the loop unstable. `at` is as for `phase_margin`.

    Examples
    --------
    >>> gain_margin() >= 6
    gain_margin() >= 6
    """
    return at_break("gain_margin", at)


@_measure(lambda read, at=None: least(_margins(read, at, "delay")), is_margin=True)
def delay_margin(at: Signal | None = None) -> Expr:
    """The least further delay that makes the loop unstable. `at` is as for `phase_margin`.

    Examples
    --------
    >>> delay_margin() >= 0.05
    delay_margin() >= 0.05
    """
    return at_break("delay_margin", at)


def _disk_margin(read: Signals, *, at: Expr | None = None, together: Basic = sympy.false) -> Sum:
    half = scaled(IMPULSE, fmpq(-1, 2))
    rows = [[x + half * (i == j) for j, x in enumerate(row)] for i, row in enumerate(sensitivities(at, read))]
    gains = [spec.PeakGain(((row[k],),)) for k, row in enumerate(rows)]
    if together and len(rows) > 1:
        gains = [replace(gains[0], entries=tuple(map(tuple, rows)), structured=True)]
    return single(spec.Product(((largest(map(single, gains)), -ONE),)))


@_measure(_disk_margin, is_margin=True)
def disk_margin(at: Signal | None = None, *, together: bool = False) -> Expr:
    """The size α of the balanced disk of gains (2 + δ)/(2 - δ), |δ| < α, that all keep the loop stable.

    Parameters
    ----------
    at : signal, optional
        As for `phase_margin`.
    together : bool, optional
        Whether the gains of all those channels vary at once, each by itself, and not one at a time.

    Examples
    --------
    >>> disk_margin(together=True) >= 0.4
    disk_margin(together=True) >= 0.4
    """
    if together not in (True, False):
        raise SpecError(f"together={together!r} is not a truth value: give True or False")
    return at_break("disk_margin", at, together=sympy.true if together else None)


def _crossover(read: Signals, *, at: Expr | None = None, greatest: Basic | None = None) -> Sum:
    if greatest is not None:
        found = _margins(read, at, "greatest_crossover" if greatest else "least_crossover")
        return largest(found) if greatest else least(found)
    found = _margins(read, at, "crossover")
    if len(found) > 1:
        raise SpecError(f"the loop has a crossover for each of {len(found)} channels: pick one, as crossover(at=u[0])")
    return found[0]


@_measure(_crossover)
def crossover(at: Signal | None = None) -> Expr:
    """The frequency at which the loop gain is 1. `at` is as for `phase_margin`.

    A bound holds for every such frequency, and there must be one. Its value is the one of least phase margin.

    Examples
    --------
    >>> crossover() <= 20
    crossover() <= 20
    """
    return at_break("crossover", at)


@_measure(lambda read: single(spec.PoleBound("damping")), is_margin=True)
def damping() -> Expr:
    """The least damping ratio -Re p/|p| among the closed-loop poles. A loop with dead time has none.

    Examples
    --------
    >>> damping() >= 0.7
    damping() >= 0.7
    """
    return call("damping")


@_measure(lambda read: single(spec.PoleBound("decay_rate")), is_margin=True)
def decay_rate() -> Expr:
    """The least -Re p among the closed-loop poles.

    Examples
    --------
    >>> decay_rate() >= 2
    decay_rate() >= 2
    """
    return call("decay_rate")
