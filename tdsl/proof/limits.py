"""Bounds that a primitive meets exactly, where no enclosure of its value can decide."""

from flint import fmpq

from tdsl.language import spec
from tdsl.language.spec import Sum
from tdsl.proof.balls import Budget, Enclosure
from tdsl.proof.frequency.gains import rational_matrix
from tdsl.proof.measures import band_margins, enclose, excesses
from tdsl.proof.rational.norms import gain_is_at_most
from tdsl.proof.records import UNDECIDED, Check, Verdict, worst
from tdsl.proof.scope import Scope


def verdict_on(excess: Enclosure) -> Verdict:
    """Whether excess <= 0."""
    low, high = excess.span or (excess.value, excess.value)
    return "proved" if high <= 0 else "violated" if low > 0 else "undecided"


def at_the_bound(scope: Scope, excess: Sum, budget: Budget) -> Check:
    """Decide excess <= 0, for one primitive against a rational limit, as the sign of a trace or of a polynomial."""
    affine = tuple(term for term in excess.terms if isinstance(term[1], spec.Unknown | spec.Value))
    others = [term for term in excess.terms if not isinstance(term[1], spec.Unknown | spec.Value)]
    if len(others) != 1:
        return UNDECIDED
    (weight, atom), rest = others[0], Sum(excess.constant, affine)
    if weight < 0:  # no primitive is negative
        holds = isinstance(atom, spec.Primitive) and enclose(scope, rest, budget).value <= 0
        return Check(None, "proved", 0.0) if holds else UNDECIDED
    if isinstance(atom, spec.Largest):
        return worst([_at_most(scope, option * weight + rest, budget) for option in atom.options])
    limit = -enclose(scope, rest, budget).value / weight
    if not isinstance(limit, fmpq):
        return UNDECIDED
    if limit < 0 and isinstance(atom, spec.Primitive | spec.Square):
        return Check(None, "violated", 0.0)
    if isinstance(atom, spec.PeakGain):
        systems = rational_matrix([[scope.frequency_response(entry) for entry in row] for row in atom.entries])
        if systems is not None and gain_is_at_most(systems, limit, *atom.band or ()):
            return Check(None, "proved", 0.0)
        if systems is not None and not atom.structured:  # the structured value may be less than the largest one
            return Check(None, "violated", 0.0)
    if isinstance(atom, spec.LastExit):
        return worst([margin.check_sign(budget, limit)[0] for margin in band_margins(scope, atom)])
    if isinstance(atom, spec.Excursion):
        sides, unit = excesses(scope, atom)
        return worst([(-side + limit * unit).check_sign(budget)[0] for side in sides])
    return UNDECIDED


def _at_most(scope: Scope, excess: Sum, budget: Budget) -> Check:
    if (verdict := verdict_on(enclose(scope, excess, budget))) != "undecided":
        return Check(None, verdict, 0.0)
    return at_the_bound(scope, excess, budget)
