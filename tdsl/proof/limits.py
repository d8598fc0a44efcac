"""Bounds that a primitive meets exactly, where no enclosure of its value can decide."""

import math

from flint import fmpq

from tdsl.language import spec
from tdsl.language.spec import Sum
from tdsl.proof.balls import Budget
from tdsl.proof.measures import band_margins, enclose, excesses
from tdsl.proof.rational.norms import gain_is_at_most
from tdsl.proof.records import Check, worst
from tdsl.proof.scope import Scope

_UNDECIDED = Check(None, "undecided", math.nan)


def at_the_bound(scope: Scope, excess: Sum, budget: Budget) -> Check:
    """Decide excess <= 0, for one primitive against a rational limit, as the sign of a trace or of a polynomial."""
    affine = tuple(term for term in excess.terms if isinstance(term[1], spec.Unknown | spec.Value))
    others = [term for term in excess.terms if not isinstance(term[1], spec.Unknown | spec.Value)]
    if len(others) != 1 or others[0][0] < 0:
        return _UNDECIDED
    (weight, atom), rest = others[0], Sum(excess.constant, affine)
    if isinstance(atom, spec.Largest):
        return worst([_at_most(scope, option * weight + rest, budget) for option in atom.options])
    limit = -enclose(scope, rest, budget).value / weight
    if not isinstance(limit, fmpq):
        return _UNDECIDED
    if limit < 0 and isinstance(atom, spec.Primitive | spec.Square):
        return Check(None, "violated", 0.0)
    if isinstance(atom, spec.PeakGain):
        system = scope.frequency_response(atom.signal).rational
        return Check(None, "proved" if gain_is_at_most(system, limit) else "violated", 0.0)
    if isinstance(atom, spec.LastExit):
        return worst([margin.check_sign(budget, limit)[0] for margin in band_margins(scope, atom)])
    if isinstance(atom, spec.Excursion):
        sides, unit = excesses(scope, atom)
        return worst([(-side + limit * unit).check_sign(budget)[0] for side in sides])
    return _UNDECIDED


def _at_most(scope: Scope, excess: Sum, budget: Budget) -> Check:
    value = enclose(scope, excess, budget).value
    if value <= 0 or value > 0:
        return Check(None, "proved" if value <= 0 else "violated", 0.0)
    return at_the_bound(scope, excess, budget)
