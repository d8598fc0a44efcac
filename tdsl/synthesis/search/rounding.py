"""From a candidate to short, exact poles that do as well."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from flint import fmpq

from tdsl.algebra.numbers import ZERO, decimal
from tdsl.algebra.polynomials import Pole
from tdsl.synthesis.search.candidates import LEAN_SLACK, Candidate, gains, judge, refine
from tdsl.synthesis.search.descent import Goal
from tdsl.synthesis.search.frame import unfolded
from tdsl.synthesis.search.orders import Finding
from tdsl.synthesis.search.surrogate import Surrogate

_FINE = 64
_DIGITS = (2, 3, 4, 5, 6, 8, 12)
_MOST_MULTIPLES = 120


def proposals(finding: Finding, goal: Goal, commensurate: bool) -> Iterator[tuple[Pole, ...]]:
    """Sets of closed-loop poles to try, best first. Later ones keep more slack, or come from other starts.

    With `commensurate`, the poles are distinct small multiples of one number, as the paper's methods need.
    """
    coarse = finding.surrogate
    fine = Surrogate(coarse.task, coarse.frame, coarse.space, _FINE)
    feasible = [each for each in finding.candidates if each.feasible]
    careful = replace(goal, slack=max(goal.slack, LEAN_SLACK), iterations=goal.iterations // 2)
    brief = replace(careful, slack=goal.slack)
    for rough, aim in [(x, brief) for x in feasible[:1]] + [(x, careful) for x in feasible[:3]]:
        candidate = judge(fine, rough.point)[0]
        if not candidate.feasible or aim is careful:
            candidate = refine(fine, candidate, aim, once=True)
        if candidate.feasible:
            moving = _first_as_good(fine, candidate, list((_lattices if commensurate else _decimals)(fine, candidate)))
            yield tuple(sorted([*moving, *coarse.frame.kept], key=lambda pole: (-pole[0], pole[1])))


def _first_as_good(surrogate: Surrogate, candidate: Candidate, choices: list[list[Pole]]) -> list[Pole]:
    poles = np.array([unfolded(choice, surrogate.frame.rate) for choice in choices])
    points = replace(candidate.point.take([0] * len(choices)), poles=poles)
    for choice, rounded in zip(choices, judge(surrogate, points)):
        as_robust = rounded.robust if candidate.robust else rounded.ms <= 1.01 * candidate.ms
        if rounded.miss <= 0.6 * candidate.miss and as_robust and not gains(candidate.cost, rounded.cost, 1e-3):
            return choice
    return choices[-1]


def _upper(surrogate: Surrogate, candidate: Candidate) -> list[complex]:
    """The real poles and the upper one of each pair, in the user's units, slowest first."""
    poles = (complex(pole) * float(surrogate.frame.rate) for pole in candidate.point.poles[0] if pole.imag >= 0)
    return sorted(poles, key=abs)


def _decimals(surrogate: Surrogate, candidate: Candidate) -> Iterator[list[Pole]]:
    for digits in _DIGITS:
        choice: list[Pole] = []
        for pole in _upper(surrogate, candidate):
            re = decimal(pole.real, digits)
            if pole.imag > abs(pole) * 10 ** (-digits / 2):
                choice.append((re, decimal(pole.imag, digits)))
            else:
                choice += [(re, ZERO)] * (2 if pole.imag else 1)
        yield choice


def _lattices(surrogate: Surrogate, candidate: Candidate) -> Iterator[list[Pole]]:
    poles = _upper(surrogate, candidate)
    largest = abs(poles[-1])
    top = math.floor(math.log10(largest))
    for unit in (lead * fmpq(10) ** power for power in range(top, top - 3, -1) for lead in (5, 2, 1)):
        if 3 <= largest / float(unit) <= _MOST_MULTIPLES:
            taken: list[tuple[int, int]] = []
            for pole in poles:
                re, im = max(1, round(-pole.real / float(unit))), round(pole.imag / float(unit))
                for _ in range(2 if pole.imag and not im else 1):
                    taken.append(next((k, im) for k in range(re, re + len(taken) + 1) if (k, im) not in taken))
            yield [(-re * unit, im * unit) for re, im in taken]
