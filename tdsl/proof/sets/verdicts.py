"""The verdict on a set of plants."""

from __future__ import annotations

import math
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace

from flint import fmpq

from tdsl.language.sets import members, regions
from tdsl.language.statement import Statement
from tdsl.proof.given import prove_given
from tdsl.proof.records import Check, Proof, worst
from tdsl.proof.sets.claims import BoxClaim
from tdsl.proof.sets.cover import OUT_OF_TIME, Coverage, cover
from tdsl.proof.sets.search import PlantSearch, Workers, visit_all
from tdsl.runtime.clock import OutOfTime
from tdsl.runtime.jobs import Meter, as_executor

_NOT_BEGUN = Coverage(fmpq(0), OUT_OF_TIME)


def prove_set(
    statement: Statement, *, progress: bool | None = False, executor: Executor | None = None, stop_early: bool = False
) -> Proof:
    """Decide stability and each requirement for every plant of a set.

    A violation is proved at one exact plant. With `stop_early`, whatever is still open at the first stays undecided.

    Examples
    --------
    >>> from sympy import Interval, Symbol
    >>> from tdsl import s, t, y
    >>> from tdsl.language.statement import state
    >>> K = Symbol("K")
    >>> proof = prove_set(state(K / (s + 1), 1, y(t) <= 0.7, parameters={K: Interval(1, 3)}))
    >>> proof.verdict, proof.checks[0].where
    ('violated', {K: 3})
    """
    parts, whole = regions(statement), len(set(members(statement)))
    with Meter(progress) as meter:
        workers = Workers(as_executor(executor), meter)
        searches = [
            PlantSearch(replace(statement, requirements=tuple((None, x) for _, x in own)), member, prove_given, workers)
            for member, own in parts
        ]
        stability, coverage = _decide(searches, whole, workers, stop_early)
    checks: list[list[Check]] = [[] for _ in statement.requirements]
    for number, (search, (_, own)) in enumerate(zip(searches, parts)):
        for index, (owner, _) in enumerate(own):
            checks[owner].append(_check(search, index, coverage[number, index]))
    named = [replace(worst(x), source=source, name=name) for x, (name, source) in zip(checks, statement.requirements)]
    # The signs declared for the objective's unknowns are checks too, and the same on every plant.
    declared = next((proof.checks[len(parts[0][1]) :] for proof in searches[0].proofs.values()), ())
    return replace(stability_of(searches, stability), checks=(*named, *declared))


def cover_stability(search: PlantSearch) -> Coverage:
    if search.unstable is not None or not search.member.ranges:
        return Coverage(fmpq(1)) if search.proofs else _NOT_BEGUN
    return cover(BoxClaim(search.statement, search.member, None), search, None, lambda: search.unstable is not None)


def stability_of(searches: list[PlantSearch], coverages: list[Coverage]) -> Proof:
    """The proof of stability alone, from the plants visited and from each member's coverage."""
    visited = [(search.member.where(x), proof) for search in searches for x, proof in search.proofs.items()]
    for stable in (False, None):
        for where, proof in visited:
            if proof.stable is stable:
                return Proof(stable, (), proof.note, where)
    for search, coverage in zip(searches, coverages):
        if not coverage:
            note = f"stability is {coverage}" if search.member.ranges else coverage.reason
            return Proof(None, (), note, search.member.where() or None)
    return Proof(True, ())


def _decide(
    searches: list[PlantSearch], whole: int, workers: Workers, stop_early: bool
) -> tuple[list[Coverage], dict[tuple[int, int], Coverage]]:
    """The coverage of stability on the first `whole` searches, which make up the set, and that of each constraint."""
    claims = [(k, index) for k, search in enumerate(searches) for index in range(len(search.statement.requirements))]
    stability, coverage = [_NOT_BEGUN] * whole, dict.fromkeys(claims, _NOT_BEGUN)

    def is_violated(k: int, index: int) -> bool:
        return searches[k].tightest(index)[1].verdict == "violated"

    def obstacle() -> str:
        if any(search.unstable is not None for search in searches):
            return "the loop is not stable on all of it"
        if stop_early and any(is_violated(*claim) for claim in claims):
            return "another requirement is violated"
        return ""

    with suppress(OutOfTime):
        workers.meter.show("looking for the worst plant")
        for search in searches[:whole]:
            if search.member.ranges:
                BoxClaim(search.statement, search.member, None).check_order()
        visit_all([(search, point) for search in searches for point in search.first_points()], workers)
        for k, index in claims:
            searches[k].descend(index)
        for k, search in enumerate(searches[:whole]):
            reason = obstacle() if search.member.ranges else ""
            stability[k] = Coverage(fmpq(0), reason) if reason else cover_stability(search)
        unsure = "" if all(stability) else "stability is not proved on all of it"
        for k, index in claims:
            search = searches[k]
            if search.member.ranges and not is_violated(k, index):
                claim = BoxClaim(search.statement, search.member, search.statement.requirements[index][1])
                reason = obstacle() or unsure
                refuted = lambda k=k, index=index: is_violated(k, index)  # noqa: E731
                coverage[k, index] = Coverage(fmpq(0), reason) if reason else cover(claim, search, index, refuted)
    return stability, coverage


def _check(search: PlantSearch, index: int, coverage: Coverage) -> Check:
    if not search.proofs:
        return Check(None, "undecided", math.nan, note=OUT_OF_TIME)
    check = search.tightest(index)[1]
    if check.verdict != "proved" or coverage or not search.member.ranges:
        return check
    return replace(check, verdict="undecided", note=str(coverage))
