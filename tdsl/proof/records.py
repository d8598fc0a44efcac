"""What the prover returns."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from sympy import Basic, Expr, Symbol, sstr

from tdsl.algebra.printable import printable
from tdsl.language.sets import describe

Verdict = Literal["proved", "violated", "undecided"]

WORST_FIRST: tuple[Verdict, ...] = ("violated", "undecided", "proved")

Where = str | Mapping[Symbol | str, Expr | str] | None
"""One plant of a set: its name, or the values of its parameters. With both, the name is under the key "plant"."""


@dataclass(frozen=True)
class Check:
    """The verdict on one constraint. It is true only if that is "proved".

    `slack` is its least margin (negative when violated), and `time` or `frequency` is where, if it has one. They are
    computed to describe the verdict, and never decide it. `note` explains what a number cannot, such as an impulse.
    `name` is the requirement's, and `where` is the plant of a set at which it fails, or is tightest.

    Examples
    --------
    >>> from tdsl import s, t, u, verify
    >>> (check,) = verify(1 / (s + 1), 2, u(t) <= 1.5).checks
    >>> bool(check), check.verdict, check.slack, check.time
    (False, 'violated', -0.5, 0.0)
    """

    source: Basic
    verdict: Verdict
    slack: float
    time: float | None = None
    note: str = ""
    name: str | None = None
    where: Where = None
    frequency: float | None = None

    def __bool__(self) -> bool:
        return self.verdict == "proved"

    def __str__(self) -> str:
        return printable(
            self.line(sstr(self.source, full_prec=False), "" if self.where is None else describe(self.where))
        )

    def line(self, requirement: str, plant: str) -> str:
        """The verdict and its details, around that text for the requirement and for the plant.

        Examples
        --------
        >>> Check(None, "proved", 0.25, time=2).line("the valve's limit", "the full tank")
        "proved    the valve's limit   (slack 0.25 at t = 2; for the full tank)"
        """
        amount = ""
        if math.isfinite(self.slack):
            amount = f"by {-self.slack:.6g}" if self.verdict == "violated" else f"slack {self.slack:.6g}"
        if self.time is not None and not (self.note and math.isinf(self.slack)):
            amount += " as t → ∞" if math.isinf(self.time) else f" at t = {self.time:.6g}"
        details = "; ".join(part for part in (amount.strip(), self.note, plant and f"for {plant}") if part)
        label = "" if self.name is None else f"{self.name}: "
        return f"{self.verdict:9} {label}{requirement}" + (f"   ({details})" if details else "")


UNDECIDED = Check(None, "undecided", math.nan)


@dataclass(frozen=True)
class Proof:
    """One check for each requirement, in order.

    `stable` is None when stability is undecided. `note` says why it is not True, and `where` for which plant of a set.
    """

    stable: bool | None
    checks: tuple[Check, ...]
    note: str = ""
    where: Where = None

    @property
    def verdict(self) -> Verdict:
        verdicts = {check.verdict for check in self.checks}
        if self.stable is False or "violated" in verdicts:
            return "violated"
        return "undecided" if self.stable is None or "undecided" in verdicts else "proved"


def worst(checks: Sequence[Check]) -> Check:
    """The check that speaks for all: the worst verdict, and among those the least slack."""
    return min(checks, key=lambda x: (WORST_FIRST.index(x.verdict), x.slack), default=Check(None, "proved", math.inf))
