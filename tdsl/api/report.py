"""The result of a proof."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, SupportsFloat

from flint import fmpq
from sympy import Expr

from tdsl.algebra.errors import SpecError, TdslError
from tdsl.algebra.numbers import interruptible
from tdsl.analysis.evaluation import controller_paths, value_of
from tdsl.analysis.margins import Margins, margins
from tdsl.analysis.poles import closed_loop_poles
from tdsl.api.display import ReportDisplay
from tdsl.api.export import ReportExport
from tdsl.language.nodes import named_runs
from tdsl.language.sets import is_set, statement_at, typical
from tdsl.language.spec import Spec
from tdsl.language.statement import Case, Statement
from tdsl.output import facts
from tdsl.output.notebook import summary_html
from tdsl.output.summary import Fact, Summary, report_headline, rows_of
from tdsl.proof import Check, Proof, Verdict
from tdsl.proof.decide import decide
from tdsl.proof.records import Where
from tdsl.system.loop import Loop

if TYPE_CHECKING:
    from tdsl.api.discrete import DiscreteController


@dataclass(frozen=True, repr=False, eq=False)
class Report(ReportDisplay, ReportExport):
    """What was proved about a loop. It is true only if the loop is stable and every constraint is proved.

    `verify` and `load` return one. `report[expr]` is the value of any expression of the language, and on a set of
    plants its worst value.

    Examples
    --------
    >>> from tdsl import overshoot, s, t, verify, y
    >>> report = verify(1 / (s + 1), (3 * s + 20) / s, [y(t) >= 0, y(t) <= 1.2])
    >>> report.verdict, [check.verdict for check in report.checks]
    ('violated', ['proved', 'violated'])
    >>> round(report[overshoot(y)], 3)
    27.315
    """

    statement: Statement
    proof: Proof

    __iter__ = None  # or Python would iterate by calling report[0], report[1], ... for ever

    def __post_init__(self) -> None:
        if not isinstance(self.statement, Statement) or not isinstance(self.proof, Proof):
            raise SpecError(
                f"a {type(self).__name__} is not made by hand: verify(plant, controller, requirements) checks a "
                "controller that you have, and Problem(plant, requirements).solve() designs one"
            )

    @property
    def verdict(self) -> Verdict:
        """One of "proved", "violated" and "undecided". An unstable loop is a violation."""
        return self.proof.verdict

    @property
    def stable(self) -> bool | None:
        """Whether the loop is well-posed and internally stable, for every plant; None if that is undecided."""
        return self.proof.stable

    @property
    def checks(self) -> tuple[Check, ...]:
        """For each constraint in order: its source, name and verdict, its least slack, and where that is."""
        return self.proof.checks

    @cached_property
    def margins(self) -> Margins:
        """The stability margins, and on a set of plants the worst of each."""
        with interruptible():
            if not is_set(self.statement):
                return margins(self.loop)
            from tdsl.analysis.set_margins import worst_margins

            return worst_margins(self.statement)

    @property
    def controller(self) -> Expr:
        """C, exactly: in lowest terms, or as written if it holds a constant such as pi. It is in z if given in z."""
        return controller_paths(self.statement)[0]

    @property
    def reference_path(self) -> Expr:
        """F in u = F r - C y. It is C unless the controller has two degrees of freedom."""
        return controller_paths(self.statement)[1]

    @property
    def order(self) -> int:
        """The number of states of the controller and its reference path together, not counting a delay's."""
        return self._typical.loop.order

    @property
    def poles(self) -> list[Expr]:
        """The closed-loop poles, both of each pair. They are exact where they are rational."""
        return closed_loop_poles(self.loop)

    def at(self, where: Where) -> Report:
        """The report on one plant of a set.

        Parameters
        ----------
        where : str or dict
            The plant's name, or the values of its parameters, as in `check.where`.

        Examples
        --------
        >>> from tdsl import s, verify
        >>> verify({"empty": 2 / (s + 1), "full": 1 / (s + 1)}, 3).at("full").poles
        [-4]
        """
        if not is_set(self.statement):
            if where is None:
                return self
            raise SpecError(f"there is one plant, so {where!r} picks none: use the report as it is")
        if where is None:
            raise SpecError("None does not pick a plant: give its name, or a dict of values such as {K: 2}")
        one = statement_at(self.statement, where)
        with interruptible():
            return Report(one, decide(one))

    def discretize(
        self,
        dt: SupportsFloat | Expr | None = None,
        delay: SupportsFloat | Expr | None = None,
        *,
        prewarp: SupportsFloat | Expr | None = None,
        plant: object = None,
    ) -> DiscreteController[Report]:
        """The controller as it runs every dt, with the proof of the sampled loop.

        Parameters
        ----------
        dt, delay, prewarp : number, optional
            As for `Sampling`. After `sampling=`, none is needed.
        plant : system, optional
            The real plant, if the one designed for already holds a model of the sampling.

        Examples
        --------
        >>> from tdsl import PI, s, t, verify, y
        >>> verify(1 / (s + 1), PI(1, 1), y(t) <= 1.01).discretize(0.01).stable
        True
        """
        from tdsl.api.discrete import discretize

        return discretize(self, Report, dt, delay, prewarp, plant)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it as JSON, with exact numbers, for `load`. A failure leaves any old file as it was.

        Examples
        --------
        >>> from tdsl import load, s, verify
        >>> verify(1 / (s + 1), 2).save("loop.json")
        >>> load("loop.json").controller
        2
        """
        from tdsl.output.json_file import as_path, write_atomically

        write_atomically(as_path(path), self.to_json().encode("ascii"))

    def to_json(self) -> str:
        """The text that `save` writes.

        Examples
        --------
        >>> from tdsl import s, verify
        >>> '"kind": "report"' in verify(1 / (s + 1), 2).to_json()
        True
        """
        from tdsl.output.design_file import Saved, file_text

        return file_text(Saved(self.statement), str(self.summary))

    @property
    def case(self) -> Case:
        """The one plant's loop and requirements, in the package's own exact records."""
        if is_set(self.statement):
            raise SpecError("this needs one plant, and the report is on several: pick one with report.at(...)")
        return self.statement.case()

    @property
    def loop(self) -> Loop:
        return self.case.loop

    @property
    def spec(self) -> Spec:
        return self.case.spec

    @property
    def values(self) -> Mapping[str, fmpq]:
        """The unknowns, by name."""
        return self.statement.values

    @property
    def parameters(self) -> Mapping[object, object]:
        """As they were given."""
        return self.statement.parameters

    @cached_property
    def summary(self) -> Summary:
        """All that the print-out says, in parts."""
        statement = self.statement
        stated = [*facts.plant_facts(statement), *facts.controller_facts(statement), *facts.parameter_facts(statement)]
        return Summary(
            report_headline(self.proof, is_set(statement)),
            (*stated, *facts.unknown_facts(statement), *(self._margin_facts() if self.stable else ())),
            *rows_of(self.checks, named_runs(check.source for check in self.checks)),
            tuple(facts.assumption_notes(self._typical, False)),
        )

    @cached_property
    def _printed_margins(self) -> Margins:
        """On a set they are the worst that a search finds, since proving them would make printing slow."""
        if not is_set(self.statement):
            return self.margins
        from tdsl.analysis.set_margins import worst_margins

        with interruptible():
            return worst_margins(self.statement, confirm=False)

    def _margin_facts(self) -> Iterator[Fact]:
        try:
            yield from facts.margin_facts(self._printed_margins, is_set(self.statement))
        except TdslError as error:
            yield "margins", str(error)

    @cached_property
    def _typical(self) -> Case:
        """The one plant, or that in the middle of the set."""
        return typical(self.statement).case()

    def __getitem__(self, expr: object) -> float | complex | Expr:
        with interruptible():
            if not is_set(self.statement):
                return value_of(self.statement, expr)
            from tdsl.proof.sets import worst_value

            return worst_value(self.statement, expr)

    def __bool__(self) -> bool:
        return self.verdict == "proved"

    def __repr__(self) -> str:
        return str(self.summary)

    def _repr_html_(self) -> str:
        return summary_html(self.summary)
