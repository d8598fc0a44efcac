"""Design by placing poles, beside its peers."""

import statistics
import sys

import sympy
from peer_statements import STATEMENTS, coefficients
from reference_problems import GIVEN_POLES, REQUIREMENTS_ONLY, TWO_MASS, g, ladder, settle
from sampled_peer import SampledDesign
from timing import row, table, timed

from tdsl import Problem, Segments, during, e, s, t, verify, y


def least(plant, constraints, poles, method=None):
    return Problem(plant, constraints, poles=poles, minimize=g).solve(method)


def peer(name, plant, poles, **options):
    """Its time, its objective and its worst breach of a bound."""
    plant = coefficients(plant)

    def work():
        design = SampledDesign(plant, poles, STATEMENTS[name], **options)
        return design, design.solve()

    seconds, (design, value) = timed(work, 3)
    return seconds, value, design.violation() if value < float("inf") else "no solution"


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
        segments, _ = timed(lambda c=case: least(c.plant, c.constraints, c.poles, Segments()))
        default, design = timed(lambda c=case: least(c.plant, c.constraints, c.poles))
        theirs, value, breach = peer(name, case.plant, case.poles)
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
        ours, design = timed(lambda c=case: Problem(c.plant, c.constraints, two_dof=c.two_dof).solve(progress=False), 3)
        theirs, _, breach = peer(name, case.plant, design.poles, two_dof=case.two_dof, minimise=False)
        row(name, design.order, ours, theirs, breach, ours / theirs)
        times.append(ours)
        ratios.append(ours / theirs)
    print(
        f"\nMedian {statistics.median(times):.2f} s, slowest {max(times):.2f} s; at most {max(ratios):.0f} peer solves"
    )


def size():
    import resource

    table("Poles", "time (s)", "growth", "peak memory (MiB)")
    before = None
    for count in (12, 24, 48, 96):
        seconds, _ = timed(lambda n=count: least(TWO_MASS, settle(3, 4), ladder(n)), 3)
        memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> (20 if sys.platform == "darwin" else 10)
        row(count, seconds, seconds / before if before else "", memory)
        before = seconds


def load():
    table("Change", "before (s)", "after (s)", "growth")
    case = GIVEN_POLES["two_mass_12"]
    more = [during(8 + k / 4, sympy.oo, abs(e(t)) <= g * (1 - k / 100)) for k in range(1, 28)]
    few, many = (timed(lambda x=x: least(case.plant, case.constraints + x, case.poles))[0] for x in ([], more))
    row("3 constraints, then 30", few, many, many / few)
    soft, stiff = (
        timed(lambda k=k: least(1 / ((s + 1) * (s / k + 1)), settle(4, 1), [-1.37 + 2.11j, -2.09 + 4.3j, -3, -k]))[0]
        for k in (100, 100_000)
    )
    row("a pole at -100, then -100,000", soft, stiff, stiff / soft)


PARTS = {"size": size, "given": given, "search": search, "load": load, "paper": paper, "solvers": solvers}
