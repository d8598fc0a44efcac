"""Design for random plants under bounds that a known controller only just meets, so that a design exists.

    python examples/random_designs.py 500

Plants have order up to 6, and may be unstable, non-minimum-phase or lightly damped. Each problem has its own seed.
"""

import sys
from collections import Counter

import numpy as np
import sympy
from sympy import Abs, Eq, Heaviside, Rational, oo

from tdsl import Problem, TdslError, during, e, peak, s, t, u, verify, y


def roots(rng: np.random.Generator, count: int, unstable: float, light: float) -> list[sympy.Expr]:
    """Real roots and the upper ones of pairs, to three digits, that many in all."""
    found = []
    while count:
        size, side = 10 ** rng.uniform(-0.7, 1), 1 if rng.random() < unstable else -1
        if count > 1 and rng.random() < 0.5:
            damping = 10 ** rng.uniform(-2.5, -1) if rng.random() < light else rng.uniform(0.2, 0.95)
            re, im, count = damping * size, size * np.sqrt(1 - damping**2), count - 2
        else:
            re, im, count = size, 0.0, count - 1
        found.append(side * Rational(f"{re:.3g}") + Rational(f"{im:.3g}") * sympy.I)
    return found


def polynomial(upper_roots: list[sympy.Expr]) -> sympy.Poly:
    factors = [s**2 - 2 * sympy.re(p) * s + Abs(p) ** 2 if sympy.im(p) else s - p for p in upper_roots]
    return sympy.prod([sympy.Poly(factor, s, domain="QQ") for factor in factors], sympy.Poly(1, s, domain="QQ"))


def random_problem(seed: int) -> Problem:
    rng = np.random.default_rng(seed)
    order = int(rng.integers(1, 7))
    a, b = polynomial(roots(rng, order, 0.2, 0.4)), polynomial(roots(rng, int(rng.integers(order)), 0.3, 0.2))
    b = b.quo(b.gcd(a)) * Rational(f"{10 ** rng.uniform(-2, 2):.3g}")
    extra = int(rng.integers(1, 6))
    poles = roots(rng, 2 * order - 1 + extra, 0, 0.1)

    # The known controller places those poles, with an integrator, or a roll-off, or neither.
    z, integrates = polynomial(poles), rng.random() < 0.6
    lags = polynomial(roots(rng, int(rng.integers(extra + 1 - integrates)), 0, 0))
    held = a * lags.quo(lags.gcd(b)) * polynomial([sympy.S.Zero] * integrates)
    d = (z * sympy.invert(b, held)).rem(held)
    plant, controller = b.as_expr() / a.as_expr(), d.as_expr() / (z - b * d).quo(a).as_expr()
    known = verify(plant, controller)

    ease = 1 + 10 ** rng.uniform(-5, -2)
    size, late = Rational(known[peak(y)]), round(rng.uniform(1, 4) / min(-float(sympy.re(p)) for p in poles), 2)
    highest, lowest = known[peak(y + size)] - size, size - known[peak(y - size)]
    constraints = [
        y(t) <= highest + (ease - 1) * size,
        y(t) >= lowest - (ease - 1) * size,
        Abs(u(t)) <= ease * known[peak(u)],
        *([Eq(y(oo), 1)] if integrates else []),
    ]
    later = sympy.lambdify(t, known[e(t)].subs(Heaviside(t), 1))(late * (1 + np.linspace(0, 12, 200_001)))
    constraints.append(during(late, oo, Abs(e(t)) <= ease * float(np.abs(later).max())))
    if not verify(plant, controller, constraints):  # the samples missed the top
        constraints.pop()
    assert verify(plant, controller, constraints)
    return Problem(plant, constraints, poles=poles, minimize=peak(u) if rng.random() < 0.5 else None)


def run(seeds: range) -> Counter[str]:
    tally: Counter[str] = Counter()
    for seed in seeds:
        problem = random_problem(seed)
        try:
            design = problem.solve()
            proved = verify(problem.plant, design.controller, problem.constraints)
            tally["designed" if proved else "wrong"] += 1
        except TdslError as error:
            tally[type(error).__name__] += 1
            print(f"seed {seed}: {type(error).__name__}: {error}")
    return tally


if __name__ == "__main__":
    print(dict(run(range(int(sys.argv[1]) if len(sys.argv) > 1 else 5))))
