"""Design by placing poles, beside its peers."""

import statistics
import sys
from functools import partial

import sympy
from peer_statements import STATEMENTS, coefficients
from reference_problems import GIVEN_POLES, REQUIREMENTS_ONLY, TWO_MASS, g, ladder, settle
from sampled_peer import SampledDesign
from timing import in_turns, row, table, timed

from tdsl import Problem, Segments, during, e, s, t, verify, y


def least(plant, constraints, poles, method=None):
    return Problem(plant, constraints, poles=poles, minimize=g).solve(method)


def peer(name, plant, poles, **options):
    """The peer's work, which gives its design and its objective."""
    plant = coefficients(plant)

    def work():
        design = SampledDesign(plant, poles, STATEMENTS[name], **options)
        return design, design.solve()

    return work


def breach_of(design, value):
    """Its worst breach of a bound."""
    return design.violation() if value < float("inf") else "no solution"


def paper():
    from paper_overshoot import PLANT, POLES, printed_regions
    from sos_peer import overshoot

    table("Order", "tdsl (s)", "its γ", "sumofsquares (s)", "its γ", "its breach", "times faster")
    for order in (3, 4):
        case = GIVEN_POLES["paper_peak"]
        ours, design = timed(lambda k=order, c=case: least(PLANT, c.constraints, POLES, printed_regions(k)))
        theirs, (value, controller) = timed(lambda k=order: overshoot(k), 3)
        breach = max(0.0, -verify(PLANT, controller, y(t) <= value).checks[0].slack)
        row(order, ours, f"{design.objective:.5f}", theirs, f"{value:.5f}", breach, theirs / ours)


def solvers():
    from paper_overshoot import printed_regions, problem

    table("Solver", "order", "time (s)", "γ")
    for solver, orders in (("clarabel", [5]), ("scs", [3, 4, 5]), ("sumofsquares", [3])):
        for order in orders:
            seconds, design = timed(lambda k=order, x=solver: problem.solve(printed_regions(k), solver=x), 3)
            row(solver, order, seconds, f"{design.objective:.5f}")


def given():
    table("Problem", "Segments (s)", "default (s)", "its error", "peer (s)", "its error", "its breach")
    ratios = []
    for name, case in GIVEN_POLES.items():
        ours = [partial(least, case.plant, case.constraints, case.poles, method) for method in (Segments(), None)]
        (segments, _), (default, design), (theirs, found) = in_turns([*ours, peer(name, case.plant, case.poles)])
        value, breach = found[1], breach_of(*found)
        errors = [f"{found / case.optimum - 1:.0e}" for found in (design.objective, value)]
        row(name, segments, default, errors[0], theirs, errors[1], breach)
        ratios.append((segments / theirs, default / theirs))
    for label, column in zip(("Segments", "The default"), zip(*ratios)):
        print(
            f"\n{label} over the peer: geometric mean {statistics.geometric_mean(column):.2f}, worst {max(column):.2f}"
        )


def search():
    table("Problem", "order", "search (s)", "one peer solve (s)", "its breach", "peer solves")
    times, ratios = [], []
    for name, case in REQUIREMENTS_ONLY.items():
        solve = partial(_searched, case)
        other = peer(name, case.plant, solve().poles, two_dof=case.two_dof, minimise=False)
        (ours, design), (theirs, found) = in_turns([solve, other], 3)
        row(name, design.order, ours, theirs, breach_of(*found), ours / theirs)
        times.append(ours)
        ratios.append(ours / theirs)
    print(
        f"\nMedian {statistics.median(times):.2f} s, slowest {max(times):.2f} s; at most {max(ratios):.0f} peer solves"
    )


def _searched(case):
    return Problem(case.plant, case.constraints, two_dof=case.two_dof).solve(progress=False)


def size():
    import resource

    table("Poles", "time (s)", "growth", "peak memory (MiB)")
    counts, before, memories = (12, 24, 48, 96), None, []
    works = [partial(least, TWO_MASS, settle(3, 4), ladder(count)) for count in counts]
    for work in works:
        work()
        memories.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> (20 if sys.platform == "darwin" else 10))
    for count, (seconds, _), memory in zip(counts, in_turns(works), memories):
        row(count, seconds, seconds / before if before else "", memory)
        before = seconds


def load():
    table("Change", "before (s)", "after (s)", "growth")
    case = GIVEN_POLES["two_mass_12"]
    more = [during(8 + k / 4, sympy.oo, abs(e(t)) <= g * (1 - k / 100)) for k in range(1, 28)]
    (few, _), (many, _) = in_turns([partial(least, case.plant, case.constraints + x, case.poles) for x in ([], more)])
    row("3 constraints, then 30", few, many, many / few)
    plants = {k: 1 / ((s + 1) * (s / k + 1)) for k in (100, 100_000)}
    (soft, _), (stiff, _) = in_turns(
        [partial(least, plant, settle(4, 1), [-1.37 + 2.11j, -2.09 + 4.3j, -3, -k]) for k, plant in plants.items()]
    )
    row("a pole at -100, then -100,000", soft, stiff, stiff / soft)


PARTS = {"size": size, "given": given, "search": search, "load": load, "paper": paper, "solvers": solvers}
