"""Time tdsl and its peers in one run, from a problem's statement to its answer, and print Markdown tables.

    python examples/benchmark                  everything, which takes some five minutes
    python examples/benchmark given search     some of: paper solvers given search step size load import

Each time is a median after a warm-up, with SymPy's cache cleared. Anything over ten seconds is run once.
"""

import os
import platform
import statistics
import subprocess
import sys
import time
import warnings
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parent.parent))
os.environ.setdefault("OMP_NUM_THREADS", "1")

import sympy  # noqa: E402
from peer_statements import STATEMENTS, coefficients  # noqa: E402
from reference_problems import GIVEN_POLES, REQUIREMENTS_ONLY, STEP_METRICS, TWO_MASS, g, ladder, settle  # noqa: E402
from sampled_peer import SampledDesign  # noqa: E402

from tdsl import Problem, Segments, during, e, s, step_info, t, verify, y  # noqa: E402


def timed(work, repeats=5):
    """The median time in seconds, and the last result."""
    times = []
    while len(times) <= repeats and (not times or times[0] < 10):
        sympy.core.cache.clear_cache()
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return statistics.median(times[1:] or times), result


def table(*headings):
    print(f"\n| {' | '.join(headings)} |\n|{'---|' * len(headings)}")


def row(*cells):
    print("|", " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells), "|", flush=True)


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


def step():
    import control

    table("System", "tdsl (ms)", "python-control (ms)", "its error in rise time")
    ratios = []
    for name, (system, *_, rise) in STEP_METRICS.items():
        foreign = control.tf(*coefficients(system))
        ours, _ = timed(lambda x=system: step_info(x), 9)
        try:
            theirs, info = timed(lambda x=foreign: control.step_info(x), 9)
        except (IndexError, ValueError):
            row(name, 1e3 * ours, "raises", "")
            continue
        row(name, 1e3 * ours, 1e3 * theirs, f"{info['RiseTime'] / rise - 1:.0e}")
        ratios.append(ours / theirs)
    print(f"\ntdsl over python-control: geometric mean {statistics.geometric_mean(ratios):.2f}")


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


def imports():
    table("import sympy (s)", "import tdsl (s)", "ratio")
    command = "import time; start = time.perf_counter(); import {}; print(time.perf_counter() - start)"
    runs = [
        [float(subprocess.check_output([sys.executable, "-c", command.format(name)])) for name in ("sympy", "tdsl")]
        for _ in range(10)
    ]
    theirs, ours = map(statistics.median, zip(*runs[1:]))
    row(theirs, ours, ours / theirs)


PARTS = {
    "size": size,
    "given": given,
    "search": search,
    "step": step,
    "load": load,
    "import": imports,
    "paper": paper,
    "solvers": solvers,
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"there is no part named {', '.join(sorted(unknown))}: choose from {', '.join(PARTS)}")
    warnings.simplefilter("ignore")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
