"""Bounds that a primitive meets exactly, where no enclosure of its value can decide."""

import math

from flint import fmpq

from tdsl.language import spec
from tdsl.language.spec import Sum
from tdsl.proof.balls import Budget, Enclosure
from tdsl.proof.measures import band_margins, enclose, excesses
from tdsl.proof.rational.norms import gain_is_at_most
from tdsl.proof.records import Check, Verdict, worst
from tdsl.proof.scope import Scope

_UNDECIDED = Check(None, "undecided", math.nan)


def verdict_on(excess: Enclosure) -> Verdict:
    """Whether excess <= 0."""
    low, high = excess.span or (excess.value, excess.value)
    return "proved" if high <= 0 else "violated" if low > 0 else "undecided"


def at_the_bound(scope: Scope, excess: Sum, budget: Budget) -> Check:
    """Decide excess <= 0, for one primitive against a rational limit, as the sign of a trace or of a polynomial."""
    affine = tuple(term for term in excess.terms if isinstance(term[1], spec.Unknown | spec.Value))
    others = [term for term in excess.terms if not isinstance(term[1], spec.Unknown | spec.Value)]
    if len(others) != 1:
        return _UNDECIDED
    (weight, atom), rest = others[0], Sum(excess.constant, affine)
    if weight < 0:  # no primitive is negative
        holds = isinstance(atom, spec.Primitive) and enclose(scope, rest, budget).value <= 0
        return Check(None, "proved", 0.0) if holds else _UNDECIDED
    if isinstance(atom, spec.Largest):
        return worst([_at_most(scope, option * weight + rest, budget) for option in atom.options])
    limit = -enclose(scope, rest, budget).value / weight
    if not isinstance(limit, fmpq):
        return _UNDECIDED
    if limit < 0 and isinstance(atom, spec.Primitive | spec.Square):
        return Check(None, "violated", 0.0)
    if isinstance(atom, spec.PeakGain) and len(atom.entries) == len(atom.entries[0]) == 1:
        system = scope.frequency_response(atom.signal).magnitude
        if system is not None:
            return Check(None, "proved" if gain_is_at_most(system, limit, *atom.band or ()) else "violated", 0.0)
    if isinstance(atom, spec.LastExit):
        return worst([margin.check_sign(budget, limit)[0] for margin in band_margins(scope, atom)])
    if isinstance(atom, spec.Excursion):
        sides, unit = excesses(scope, atom)
        return worst([(-side + limit * unit).check_sign(budget)[0] for side in sides])
    return _UNDECIDED


def _at_most(scope: Scope, excess: Sum, budget: Budget) -> Check:
    if (verdict := verdict_on(enclose(scope, excess, budget))) != "undecided":
        return Check(None, verdict, 0.0)
    return at_the_bound(scope, excess, budget)
