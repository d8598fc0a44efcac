"""What the prover returns."""

import math
from dataclasses import dataclass
from typing import Any, Literal

from sympy import sstr

Verdict = Literal["proved", "violated", "undecided"]


@dataclass(frozen=True)
class Check:
    """The verdict on one constraint.

    `slack` is its least margin (negative when violated) and `time` is where, if it has a time. They are computed to
    describe the verdict, and never decide it. `note` explains what a number cannot, such as an impulse.
    """

    source: Any
    verdict: Verdict
    slack: float
    time: float | None = None
    note: str = ""

    def __str__(self) -> str:
        amount = ""
        if math.isfinite(self.slack):
            amount = f"by {-self.slack:.6g}" if self.verdict == "violated" else f"slack {self.slack:.6g}"
        if self.time is not None and not (self.note and math.isinf(self.slack)):
            amount += " as t → ∞" if math.isinf(self.time) else f" at t = {self.time:.6g}"
        details = "; ".join(part for part in (amount.strip(), self.note) if part)
        return f"{self.verdict:9} {sstr(self.source, full_prec=False)}" + (f"   ({details})" if details else "")


@dataclass(frozen=True)
class Proof:
    """One check for each requirement, in order. `note` says why a loop is not stable."""

    stable: bool
    checks: tuple[Check, ...]
    note: str = ""

    @property
    def verdict(self) -> Verdict:
        verdicts = {check.verdict for check in self.checks}
        if not self.stable or "violated" in verdicts:
            return "violated"
        return "undecided" if "undecided" in verdicts else "proved"
