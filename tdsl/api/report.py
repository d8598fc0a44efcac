"""The result of a proof."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from flint import fmpq

from tdsl.algebra.loop import Loop
from tdsl.analysis.closed_form import closed_form
from tdsl.analysis.margins import Margins, margins
from tdsl.api.display import ReportDisplay
from tdsl.language.reader import Reader
from tdsl.language.spec import Spec, Sum
from tdsl.output.report_text import report_text
from tdsl.proof import Check, Proof, Verdict, evaluate


@dataclass(frozen=True, repr=False, eq=False)
class Report(ReportDisplay):
    """What was proved about one loop. It is true only if the loop is stable and every constraint is proved.

    `values` holds the unknowns by name, and `parameters` is the mapping that the user gave.
    """

    loop: Loop
    spec: Spec
    proof: Proof
    values: Mapping[str, fmpq] = field(default_factory=dict)
    parameters: Mapping[Any, Any] = field(default_factory=dict)

    __iter__ = None  # or Python would iterate by calling report[0], report[1], ... for ever

    def __post_init__(self) -> None:
        # Copies, so that the caller's later changes to its own dicts cannot alter the report.
        object.__setattr__(self, "values", dict(self.values))
        object.__setattr__(self, "parameters", dict(self.parameters or {}))

    @property
    def verdict(self) -> Verdict:
        """One of "proved", "violated" and "undecided". An unstable loop is a violation."""
        return self.proof.verdict

    @property
    def stable(self) -> bool:
        """Whether the loop is well-posed and internally stable. This is decided exactly."""
        return self.proof.stable

    @property
    def checks(self) -> tuple[Check, ...]:
        """For each constraint in order: its source, verdict, least slack, and the time of that."""
        return self.proof.checks

    @cached_property
    def margins(self) -> Margins:
        return margins(self.loop)

    def __getitem__(self, expr: Any) -> Any:
        """An expression of the language on this loop: a float, or a formula if it varies with t."""
        quantity = Reader(self.parameters).quantity(expr, self.spec.unknowns)
        if isinstance(quantity, Sum):
            return evaluate(self.loop, quantity, self.values)
        return closed_form(self.loop, quantity, self.values)

    def __bool__(self) -> bool:
        return self.verdict == "proved"

    def __repr__(self) -> str:
        return report_text(self.spec, self.proof)
