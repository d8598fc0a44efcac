"""What the prover returns."""

from dataclasses import dataclass
from typing import Any, Literal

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
