"""From a candidate to short, exact poles that do as well."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from flint import fmpq

from tdsl.algebra.numbers import ZERO, decimal
from tdsl.algebra.polynomials import Pole
from tdsl.numeric.known_poles import unfolded
from tdsl.placement.search.candidates import Candidate, gains, judge, refine
from tdsl.placement.search.descent import DescentGoal
from tdsl.placement.search.orders import OrderResult
from tdsl.placement.search.surrogate import LEAN_SLACK, Surrogate, usual_slack

_FINE = 32
_DIGITS = (2, 3, 4, 5, 6, 8, 12)
_MOST_MULTIPLES = 48
_LATTICE_SLACK = 0.15
"""The slack that lets poles be rounded as coarsely as the paper's methods may need."""


def proposals(finding: OrderResult, goal: DescentGoal) -> Iterator[tuple[Pole, ...]]:
    """Sets of closed-loop poles to try, best first. Later ones keep more slack, or come from other starts."""
    coarse = finding.surrogate
    fine = Surrogate(coarse.task, coarse.frame, coarse.space, _FINE)
    feasible = [each for each in finding.candidates if each.feasible]
    careful = replace(goal, slack=max(goal.slack, LEAN_SLACK), iterations=goal.iterations // 2)
    brief = replace(careful, slack=goal.slack)
    tries = [(x, brief) for x in feasible[:1]] + [(x, careful) for x in feasible[:3]]
    if goal.commensurate:
        tries.insert(1, (feasible[0], replace(careful, slack=_LATTICE_SLACK)))
    for rough, target in tries:
        candidate = judge(fine, rough.point)[0]
        if not candidate.feasible or target is not brief or gains(rough.cost, candidate.cost, 0.01):
            candidate = refine(fine, rough, target)
        if candidate.feasible:
            for moving in _multiples(fine, candidate) if goal.commensurate else [_decimals(fine, candidate)]:
                yield tuple(sorted([*moving, *coarse.frame.kept], key=lambda pole: (-pole[0], pole[1])))


def _first_as_good(surrogate: Surrogate, candidate: Candidate, choices: list[list[Pole]]) -> int:
    """The index of the first set of poles that does about as well as the candidate, or else of the last."""
    poles = np.array([unfolded(choice, surrogate.frame.rate) for choice in choices])
    points = replace(candidate.point.take([0] * len(choices)), poles=poles)
    # Row by row, since a bound that must be met exactly would otherwise let the others lose all their slack.
    allowed = 0.6 * np.maximum(candidate.rows, min(candidate.miss, -usual_slack(surrogate.task.spec))) + 1e-4
    for k, rounded in enumerate(judge(surrogate, points)):
        as_robust = rounded.robust if candidate.robust else rounded.ms <= 1.01 * candidate.ms
        as_safe = rounded.feasible and (rounded.rows <= allowed).all()
        if as_safe and as_robust and not gains(candidate.cost, rounded.cost, 1e-3):
            return k
    return len(choices) - 1


def _upper(surrogate: Surrogate, candidate: Candidate) -> list[complex]:
    """The real poles and the upper one of each pair, in the user's units, slowest first."""
    poles = (complex(pole) * float(surrogate.frame.rate) for pole in candidate.point.poles[0] if pole.imag >= 0)
    return sorted(poles, key=abs)


def _decimals(surrogate: Surrogate, candidate: Candidate) -> list[Pole]:
    """The fewest digits that do for all the poles. If that is many, the poles that do with three get three."""
    poles = _upper(surrogate, candidate)

    def shortest(options: list[list[int]]) -> list[int]:
        return options[_first_as_good(surrogate, candidate, [_rounded(poles, digits) for digits in options])]

    digits = shortest([[count] * len(poles) for count in _DIGITS])
    for k in reversed(range(len(poles)) if digits[0] > 3 else ()):
        digits = shortest([[*digits[:k], 3, *digits[k + 1 :]], digits])
    return _rounded(poles, digits)


def _rounded(poles: list[complex], digits: list[int]) -> list[Pole]:
    rounded: list[Pole] = []
    for pole, count in zip(poles, digits):
        re = decimal(pole.real, count)
        if pole.imag > abs(pole) * 10 ** (-count / 2):
            rounded.append((re, decimal(pole.imag, count)))
        else:
            rounded += [(re, ZERO)] * (2 if pole.imag else 1)
    return rounded


def _multiples(surrogate: Surrogate, candidate: Candidate) -> list[list[Pole]]:
    """Distinct multiples of the largest round number that does, and then of larger ones, which lift to less."""
    choices = list(_lattices(_upper(surrogate, candidate)))
    return choices[_first_as_good(surrogate, candidate, choices) :: -1]


def _lattices(poles: list[complex]) -> Iterator[list[Pole]]:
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
