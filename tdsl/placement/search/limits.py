"""Limits that no linear controller of any order beats, to explain a search that finds nothing.

They are read off the plain bounds on the response to a step in r. They only explain: nothing is refuted by them.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

from tdsl.algebra.polynomials import Poly, S, valuation
from tdsl.algebra.rational import Rat
from tdsl.analysis.realisation import poles_of
from tdsl.language.respond import closed_loop
from tdsl.language.spec import AtMost, Atom, Equal, Excursion, LastExit, PeakGain, Sign, Signal, Value
from tdsl.placement.family.task import Task


@dataclass
class _StepBounds:
    """The tightest bounds on the response to a unit step: -undershoot <= y <= 1 + overshoot, -pull <= u <= push."""

    tracks: bool = False
    overshoot: float = math.inf
    undershoot: float = math.inf
    push: float = math.inf
    pull: float = math.inf
    ms: float = math.inf
    settling: list[tuple[float, float]] = field(default_factory=list)
    """Each time, with the band by which y may then fall short of 1."""
    fading_pull: list[tuple[float, float]] = field(default_factory=list)
    """Each (g, a) with u >= -g exp(-a t)."""

    def tighten(self, name: str, value: float) -> None:
        setattr(self, name, min(getattr(self, name), value))


def broken_limit(task: Task) -> str | None:
    """A sentence on the first limit that the requirements go past, with the remedy."""
    return next(_broken(task, _asked(task)), None)


def sensitivity_floor(plant: Rat, wanted: float) -> str | None:
    """Why the plant allows no peak sensitivity as low as that, if its real unstable poles and zeros say so."""
    floors = [((z + p) / abs(z - p), p, z) for p in _real_unstable(plant.den) for z in _real_unstable(plant.num)]
    if not floors or wanted > max(floors)[0]:
        return None
    least, p, z = max(floors)
    return (
        f"With the plant's pole at {p:.4g} and zero at {z:.4g}, no controller has a peak sensitivity below "
        f"(z + p)/|z - p| = {least:.4g}"
    )


def _broken(task: Task, asked: _StepBounds) -> Iterator[str]:
    a, b = task.plant.den, task.plant.num
    poles, zeros, integrators = _real_unstable(a), _real_unstable(b), valuation(a)
    if floor := sensitivity_floor(task.plant, asked.ms):
        yield f"{floor}: allow more than that."
    if not (asked.tracks or (integrators and not task.two_dof)):
        return
    for z in zeros:
        if asked.undershoot <= 0:
            yield f"With the plant's zero at {z:.4g}, y must go negative before it rises: allow some undershoot."
        for time, band in asked.settling:
            if time > 0 and asked.undershoot <= (least := (1 - band) / math.expm1(min(z * time, 700))):
                yield (
                    f"With the plant's zero at {z:.4g}, settling within {100 * band:.4g}% by t = {time:.4g} takes an "
                    f"undershoot of more than 100 (1 - band)/(exp(z T) - 1) = {100 * least:.4g}%: allow more "
                    "undershoot, or more time."
                )
    if a[0] and b[0]:
        held = float(a[0] / b[0])
        if abs(held) > (asked.push if held > 0 else asked.pull):
            yield f"Holding y at 1 takes a steady u of 1/P(0) = {held:.4g}, for each unit of r: allow more than that."
    if a == S**2 and b.degree() == 0 and b[0] > 0:
        for size, rate in asked.fading_pull:
            if size <= (least := rate**2 / float(b[0])):
                yield (
                    f"A double integrator that stops at 1 under u >= -g*exp(-{rate:.4g}*t) needs g above {least:.4g}, "
                    "for each unit of r: allow more than that."
                )
    if not task.two_dof:
        yield from _broken_by_one_path(task, asked, poles, zeros)


def _broken_by_one_path(task: Task, asked: _StepBounds, poles: list[float], zeros: list[float]) -> Iterator[str]:
    a, b = task.plant.den, task.plant.num
    for p, z in ((p, z) for p in poles for z in zeros if p < z):
        if asked.overshoot <= (least := p / (z - p)):
            yield (
                f"With the plant's pole at {p:.4g} and zero at {z:.4g}, and F = C, the overshoot is more than "
                f"100 p/(z - p) = {100 * least:.4g}%: allow more than that, or set two_dof=True."
            )
    if asked.overshoot <= 0 and (poles or valuation(a) >= 2):
        cause = f"the plant's unstable pole at {poles[0]:.4g}" if poles else "two integrators in the loop"
        yield f"With {cause}, and F = C, y must overshoot: allow some overshoot, or set two_dof=True."
    if a.degree() == 1 and poles:
        least = poles[0] / abs(float(b[0])) / math.log(2)
        if max(asked.push, asked.pull) <= least:
            yield (
                f"With the plant's pole at {poles[0]:.4g}, and F = C, the peak of u is more than p/(|gain| ln 2) = "
                f"{least:.4g}, for each unit of r: allow more than that, or set two_dof=True."
            )


def _asked(task: Task) -> _StepBounds:
    asked = _StepBounds()
    for clause in task.spec.clauses:
        if isinstance(clause, Sign):
            _read_sign(asked, clause)
        if not isinstance(clause, Equal | AtMost):
            continue
        quantity = clause.difference if isinstance(clause, Equal) else clause.excess
        if len(quantity.terms) == 1:
            weight, atom = quantity.terms[0]
            limit = float(-quantity.constant / weight)
            if isinstance(clause, AtMost):
                _read_measure(asked, atom, limit)
            elif isinstance(atom, Value) and atom.time is None and (step := _step(atom.signal, "yr")):
                asked.tracks |= math.isclose(step[0] + step[1], limit, abs_tol=1e-12 * abs(step[0]))
    return asked


def _read_sign(asked: _StepBounds, sign: Sign) -> None:
    """size · x + level >= 0 bounds x from below if size is positive, and else from above."""
    if sign.stop is not None:
        return
    if step := _step(sign.signal, "yr"):
        size, level = step
        if sign.start and size > 0:
            asked.settling.append((float(sign.start), 1 + level / size))
        elif not sign.start:
            asked.tighten(*(("undershoot", level / size) if size > 0 else ("overshoot", level / -size - 1)))
    elif not sign.start and (step := _step(sign.signal, "ur")):
        asked.tighten("pull" if step[0] > 0 else "push", step[1] / abs(step[0]))
    elif not sign.start and len(sign.signal) == 2 and (step := _step(sign.signal[:1], "ur")) and step[0] > 0:
        bound = sign.signal[1]
        fading = bound.gain * bound.excitation.transform
        if (
            not (bound.channel or bound.factor or bound.excitation.start)
            and fading.den.degree() == 1
            and fading.den[0] > 0
        ):
            asked.fading_pull.append((float(fading.num[0]) / step[0], float(fading.den[0])))


def _read_measure(asked: _StepBounds, atom: Atom, limit: float) -> None:
    if isinstance(atom, PeakGain) and atom.signal == closed_loop("yw"):
        asked.tighten("ms", limit)
    elif isinstance(atom, Excursion) and not atom.relative and (step := _step(atom.signal, "ur")) and not step[1]:
        asked.tighten("push", limit / abs(step[0]))
        asked.tighten("pull", limit / abs(step[0]))
    elif isinstance(atom, Excursion | LastExit) and (step := _step(atom.signal, "yr")) and not step[1]:
        if isinstance(atom, LastExit):
            asked.settling.append((limit, float(atom.band) / (1 if atom.relative else abs(step[0]))))
        elif atom.relative:
            asked.tighten("overshoot" if atom.level else "undershoot", limit)


def _step(signal: Signal, channel: str) -> tuple[float, float] | None:
    """(size, level), if the signal is size times the channel's unit step response, plus level."""
    amounts = {channel: 0.0, None: 0.0}
    for term in signal:
        whole = term.gain * term.excitation.transform
        timed = term.excitation.start or term.excitation.stop is not None
        name = term.channel.name if term.channel else None
        if term.factor or timed or name not in amounts or whole.den != S or whole.num.degree():
            return None
        amounts[name] += float(whole.num[0])
    return (amounts[channel], amounts[None]) if amounts[channel] else None


def _real_unstable(poly: Poly) -> list[float]:
    return sorted({float(re) for re, im in poles_of(poly) if re > 0 and not im})
