"""Two ways to write one requirement never get opposite verdicts.

Each seed draws a loop and a requirement, which is written twice: inline or by a parameter, with `e` or `r - y`, with
`Piecewise` or `Heaviside`, and with `diff` or `through(s, x)`. Its bound lies just beside the true value.

    python examples/evidence/spellings.py 2000
"""

import math
import random
import sys
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from sympy import Abs, Expr, Heaviside, Integral, Piecewise, Rational, Symbol, cos, exp, oo, sin

from tdsl import SpecError, Undecided, between, during, iae, ise, peak, response, s, t, through, verify


@dataclass
class Writer:
    """`draw` decides what is said, and `style` how it is written."""

    draw: random.Random
    style: random.Random
    parameters: dict[Symbol, Expr]

    def number(self) -> Expr:
        return Rational(self.draw.randint(1, 30), 10)

    def named(self, value: Expr) -> Expr:
        if self.style.random() < 0.5:
            return value
        symbol = Symbol(f"p{len(self.parameters)}")
        self.parameters[symbol] = value
        return symbol

    def smooth(self) -> Expr:
        size, rate = self.number(), self.number()
        return size * self.draw.choice([1, exp(-rate * t), t * exp(-rate * t), sin(rate * t), 1 - cos(rate * t)])

    def formula(self) -> Expr:
        first, second, joint = self.smooth(), self.smooth(), self.number()
        if self.draw.random() < 0.4:
            return self.named(first)
        if self.draw.random() < 0.5:  # a ramp that joins its level
            first, second = joint * t, joint**2
        joint = self.named(joint)
        by_pieces = Piecewise((first, t < joint), (second, True))
        return self.named(self.style.choice([by_pieces, first + (second - first) * Heaviside(t - joint)]))

    def signal(self):
        run = response(r=self.formula(), d=self.formula() if self.draw.random() < 0.3 else 0)
        x = self.draw.choice([run.y, run.u, self.style.choice([run.e, run.r - run.y])])
        if self.draw.random() < 0.5:
            x = x - self.formula()
        if self.draw.random() < 0.3:
            x = self.named(self.number()) * x
        return self.style.choice([x.diff(t), through(s, x)]) if self.draw.random() < 0.4 else x

    def requirement(self):
        """A quantity, and a function from its bound to the requirement."""
        x, time, pick = self.signal(), self.named(self.number()), self.style.choice
        match self.draw.randrange(5):
            case 0:
                return peak(x), pick([lambda c: peak(x) <= c, lambda c: Abs(x(t)) <= c, lambda c: between(-c, x, c)])
            case 1:
                return x(time), pick([lambda c: x(time) <= c, lambda c: through(1, x)(time) <= c])
            case 2:
                return Abs(x(oo)), pick([lambda c: Abs(x(oo)) <= c, lambda c: Abs(through(1, x)(oo)) <= c])
            case 3:
                costs = self.draw.choice([(iae(x), Abs(x(t))), (ise(x), x(t) ** 2)])
                cost = pick([costs[0], Integral(costs[1], (t, 0, oo))])
                return cost, lambda c: cost <= c
        spelt = [lambda c: during(time, oo, x(t) <= c), lambda c: x(t) <= Piecewise((oo, t < time), (c, True))]
        return peak(x) / 2, pick(spelt)


def compare(seeds: Iterable[int]) -> Counter[str]:
    """How many pairs were both "proved", both "violated", "opposite", or "undecided" in either spelling."""
    tally: Counter[str] = Counter()
    for seed in seeds:
        draw = random.Random(-seed)
        plant, controller = 1 / (s + draw.randint(1, 4)), draw.randint(1, 5) + draw.randint(1, 9) / s
        bound, verdicts = None, set()
        for style in (2 * seed, 2 * seed + 1):
            writer = Writer(random.Random(seed), random.Random(style), {})
            quantity, bounded_by = writer.requirement()
            used = between(-oo, sum(writer.parameters), oo)  # or a parameter could be left unused
            if bound is None:
                try:
                    value = verify(plant, controller, used, parameters=writer.parameters)[quantity]
                except (SpecError, Undecided):  # it has no final value
                    value = math.inf
                bound = value + draw.choice([-1e-6, 1e-6]) * max(1, abs(value)) if math.isfinite(value) else 50
            report = verify(plant, controller, [bounded_by(bound), used], parameters=writer.parameters)
            verdicts.add(report.verdict)
        outcome = "undecided" if "undecided" in verdicts else "opposite" if len(verdicts) > 1 else verdicts.pop()
        if outcome == "opposite":
            print(f"seed {seed}: {report}")
        tally[outcome] += 1
    return tally


if __name__ == "__main__":
    result = compare(range(int(sys.argv[1]) if sys.argv[1:] else 10))
    print(dict(result))
    sys.exit(result["opposite"] > 0)
