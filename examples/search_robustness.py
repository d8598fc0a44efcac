"""Design for the ten reference problems from their requirements alone, and for three variants of each.

    python examples/search_robustness.py [VARIANT ...] [--cases NAME ...]

| Variant | The problem | What must hold, besides the proof |
|---|---|---|
| nominal | as stated | the order is at most the known one plus 1 |
| perturbed | each plant coefficient moved by up to 3%, and each limit eased by a tenth | the same |
| faster, slower | time rescaled by 1000, either way | the same |
| unlimited | without the bounds on hinf(S) and on u | Ms is below 3, and u within ten times the omitted limit |

With no arguments it runs the nominal ten. `all` runs every variant. It exits with 1 if any design falls short.
"""

import argparse
import random
import statistics
import sys
import time
from typing import Any, NamedTuple

import sympy
from reference_problems import BUS, KICK, REQUIREMENTS_ONLY, ROAD, SLOW
from sympy import Abs, Eq, oo

from tdsl import Design, Problem, S, TdslError, during, hinf, overshoot, peak, response, rise_time, s, settling_time, t

VARIANTS = ("nominal", "perturbed", "faster", "slower", "unlimited")


class Case(NamedTuple):
    """`efforts` pair each run's u with its limit. They are among the constraints unless the variant omits them."""

    plant: Any
    constraints: list[Any]
    efforts: list[tuple[Any, float]]
    two_dof: bool
    known_order: int


def perturbed(system: Any, seed: int) -> Any:
    """The system with each coefficient moved by 1 to 3%, up or down."""
    draw = random.Random(seed)

    def moved(side: Any) -> Any:
        terms = sympy.Poly(side, s).terms()
        return sum(c * (1 + draw.choice((-1, 1)) * draw.randint(10, 30) / 1000) * s**k for (k,), c in terms)

    num, den = sympy.fraction(system)
    return moved(num) / moved(den)


def case(name: str, variant: str = "nominal", seed: int = 0) -> Case:
    """A reference problem, restated so that its plant, its limits and its unit of time can change."""
    nominal = REQUIREMENTS_ONLY[name]
    plant = perturbed(nominal.plant, seed) if variant == "perturbed" else nominal.plant
    ease = sympy.Rational(11, 10) if variant == "perturbed" else 1
    pace = {"faster": sympy.Integer(1000), "slower": sympy.Rational(1, 1000)}.get(variant, sympy.Integer(1))
    constraints, efforts = [], []

    def step(size: float, effort: float, **limits: float) -> None:
        run = response(r=size)
        measures = {"rise": (rise_time, pace), "settling": (settling_time, pace), "overshoot": (overshoot, 1)}
        constraints.append(Eq(run.y(oo), size))
        constraints.extend(measures[key][0](run.y) <= ease * x / measures[key][1] for key, x in limits.items())
        efforts.append((run.u, ease * effort))

    def disturbance(w: Any, bands: dict[int, float], effort: float | None = None) -> None:
        run = response(w=w.subs(s, s / pace) / pace)
        constraints.extend(during(ease * start / pace, oo, Abs(run.y(t)) <= ease * x) for start, x in bands.items())
        efforts.extend([(run.u, ease * effort)] if effort else [])

    def through_plant(w: Any, unmoved: Any) -> Any:
        """A disturbance that passes through the plant's own modes moves with them."""
        return w.subs(sympy.denom(unmoved), sympy.denom(plant)) if plant != unmoved else w

    match name:
        case "cruise":
            step(10, 5000, rise=5, overshoot=10)
        case "motor_speed":
            step(1, 12, settling=2, overshoot=5)
        case "motor_position":
            step(1, 24, settling=0.04, overshoot=16)
            constraints.append(Eq(response(d=1).y(oo), 0))
        case "aircraft_pitch":
            step(0.2, 0.4, overshoot=10, rise=2, settling=10)
        case "ball_beam":
            step(0.25, 1.5, settling=3, overshoot=5)
        case "suspension":
            disturbance(through_plant(ROAD, BUS), {0: 0.005, 5: 0.002})
        case "two_mass":
            disturbance(through_plant(KICK, nominal.plant), {15: 0.1}, 1)
        case "disk_head":
            step(1, 370, overshoot=5, settling=0.25)
            disturbance(1 / (s**2 * (s + 20)), {0: 0.005})
        case "process":
            step(1, 1, rise=0.3, overshoot=5)
            disturbance(SLOW, {0: 1, 3: 0.1}, 1)
        case "triple_lag":
            step(1, 10, rise=1.5, settling=6, overshoot=5)
    if variant != "unlimited":
        constraints += [Abs(u(t)) <= limit for u, limit in efforts]
        constraints.append(hinf(S(s)) <= ease * (2.5 if name == "two_mass" else 2))
    return Case(plant.subs(s, s / pace), constraints, efforts, nominal.two_dof, nominal.known_order)


def solve(problem: Case) -> Design:
    return Problem(problem.plant, problem.constraints, two_dof=problem.two_dof).solve(progress=False)


def effort_share(problem: Case, design: Design) -> float:
    """The greatest ratio of a peak of u to its limit."""
    return max((design[peak(u)] / float(limit) for u, limit in problem.efforts), default=0.0)


def is_good(problem: Case, variant: str, design: Design) -> bool:
    if variant == "unlimited":
        return design.margins.ms < 3 and effort_share(problem, design) <= 10
    return design.order <= problem.known_order + 1


def run(variant: str, names: list[str], seed: int) -> bool:
    print(f"\n{variant:16}{'order':>6}{'known':>6}{'Ms':>7}{'u/limit':>9}{'seconds':>9}")
    seconds, passed = [], True
    for name in names:
        problem, begun = case(name, variant, seed), time.perf_counter()
        try:
            design = solve(problem)
        except TdslError as error:
            print(f"{name:16}{error}")
            passed = False
            continue
        seconds.append(time.perf_counter() - begun)
        good = is_good(problem, variant, design)
        figures = f"{design.margins.ms:7.2f}{effort_share(problem, design):9.2f}{seconds[-1]:9.2f}"
        print(f"{name:16}{design.order:6}{problem.known_order:6}{figures}{'' if good else '  falls short'}")
        passed &= good
    if seconds:
        print(f"median {statistics.median(seconds):.2f} s, longest {max(seconds):.2f} s")
    return passed


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("variants", nargs="*", metavar="VARIANT", help=f"all, or any of {', '.join(VARIANTS)}")
    parser.add_argument("--cases", nargs="+", choices=list(REQUIREMENTS_ONLY), metavar="NAME")
    parser.add_argument("--seed", type=int, default=0, help="for the perturbations")
    arguments = parser.parse_args()
    if wrong := set(arguments.variants) - {"all", *VARIANTS}:
        parser.error(f"there is no variant {wrong.pop()}")
    chosen = VARIANTS if "all" in arguments.variants else arguments.variants or VARIANTS[:1]
    verdicts = [run(variant, arguments.cases or list(REQUIREMENTS_ONLY), arguments.seed) for variant in chosen]
    sys.exit(0 if all(verdicts) else 1)
