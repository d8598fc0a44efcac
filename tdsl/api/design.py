"""A controller with its proof and its origin."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

from sympy import Expr, I

from tdsl.algebra.errors import SpecError, TdslError
from tdsl.analysis.evaluation import one_controller
from tdsl.analysis.margins import ROBUST_MS
from tdsl.api.report import Report
from tdsl.language.constants import to_sympy
from tdsl.language.sets import is_set
from tdsl.language.structures import Structure, put_values
from tdsl.output import facts
from tdsl.output.summary import Fact, Summary, design_headline
from tdsl.output.text import expression_text, poles_text

if TYPE_CHECKING:
    from tdsl.api.program import Program
    from tdsl.output.program_views import Listing
    from tdsl.placement.lifting.methods import Method
    from tdsl.placement.origin import Placement


@dataclass(frozen=True, repr=False, eq=False)
class Design(Report):
    """A `Report` whose every constraint is proved, with how its controller was found. `Problem.solve` returns one.

    Attributes
    ----------
    objective : float or None
        The proved value of the objective.
    reason : str
        How the controller was found.

    Examples
    --------
    >>> from sympy import Eq, oo
    >>> from tdsl import Problem, s, y
    >>> Problem(1 / (s + 1), Eq(y(oo), 1), poles=[-2 + 4j]).solve().controller
    (3*s + 20)/s
    """

    objective: float | None = None
    reason: str = ""
    placement: Placement | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.proof.verdict != "proved":
            raise SpecError("a Design needs a proof: get one from Problem.solve or load")

    @cached_property
    def report(self) -> Report:
        """The proof alone, as from `verify`."""
        return Report(self.statement, self.proof)

    @property
    def tuned(self) -> Structure | Expr:
        """The structure with its numbers in, which `verify` takes."""
        form = self.statement.controller
        if not isinstance(form, Structure):
            return self.controller
        values = {name: to_sympy(value) for name, value in self.values.items()}
        with suppress(SpecError):  # a gain that varies over the set stays a formula
            reader = one_controller(self.statement).reader()
            values = {x.name: reader.expression(x) for x in form.free_symbols} | values
        return put_values(form, values)

    @property
    def poles(self) -> list[Expr]:
        """The closed-loop poles, both of each pair. Those that were placed are exact, and leave out any dead time."""
        if self.placement is None:
            return super().poles
        pairs = ((to_sympy(re), to_sympy(im)) for re, im in self.placement.poles)
        return [re + sign * im * I for re, im in pairs for sign in ((1, -1) if im else (1,))]

    @property
    def q(self) -> Expr | None:
        """The Youla-Kucera parameter, in d = d0 - a q; None if the controller was tuned."""
        return None if self.placement is None else to_sympy(self.placement.q)

    @property
    def method(self) -> Method | None:
        """The compiler's method that ran, with the options that it chose; None if the controller was tuned."""
        return None if self.placement is None else self.placement.method

    @property
    def lower_bound(self) -> float | None:
        """A numerical bound on the best objective that the poles allow (from above, when maximising)."""
        return None if self.placement is None else self.placement.lower_bound

    @cached_property
    def program(self) -> Program | None:
        """The final, refined program; None if the design was tuned or loaded."""
        if self.placement is None or self.placement.compiled is None:
            return None
        from tdsl.api.program import Program

        return Program(self.placement.compiled)

    @cached_property
    def sos(self) -> Listing | None:
        """For each of the program's conditions, its multipliers and Gram matrices at this design."""
        if self.program is None:
            return None
        from tdsl.api.certificates import certificates

        return certificates(self.program)

    @cached_property
    def summary(self) -> Summary:
        """All that the print-out says, in parts."""
        statement, notes = self.statement, list(facts.assumption_notes(self._typical, True))
        placed = [] if self.placement is None else [("poles", poles_text(self.placement.poles))]
        lines = [
            *facts.controller_facts(statement), *placed, *facts.parameter_facts(statement),
            *facts.unknown_facts(statement), *self._origin_facts(), *self._margin_facts(),
            *facts.plant_facts(statement, expanded=self.placement is not None),
        ]  # fmt: skip
        with suppress(TdslError):  # the margins' own line says why there are none
            notes += [*facts.controller_warnings(self._typical.loop, self._printed_margins), *self._fragility()]
        headline = design_headline(self.order, len(self.checks), is_set(statement), facts.is_discrete(statement))
        return replace(super().summary, headline=headline, facts=tuple(lines), notes=tuple(notes), is_design=True)

    def to_json(self) -> str:
        from tdsl.output.design_file import Saved, file_text

        return file_text(Saved(self.statement, self.reason, self.placement), str(self.summary))

    def _origin_facts(self) -> Iterator[Fact]:
        is_most = self.statement.maximize is not None
        if self.objective is not None:
            text = f"{expression_text(self.statement.maximize if is_most else self.statement.minimize)} = "
            text += f"{self.objective:.4g}" + " at worst" * is_set(self.statement)
            if self.lower_bound is not None:
                text += f" (these poles allow no {'more' if is_most else 'less'} than {self.lower_bound:.4g})"
            yield "maximised" if is_most else "minimised", text
        if self.method is not None or (self.placement is None and self.reason):
            yield "method", ": ".join(str(part) for part in (self.method, self.reason) if part)

    def _fragility(self) -> Iterator[str]:
        if not self._printed_margins.ms > ROBUST_MS:
            return
        from tdsl.placement.search.limits import sensitivity_floor

        (plant, *others), *more = self._typical.loop.plant
        advice = "" if others or more or plant.rational is None else sensitivity_floor(plant.rational, ROBUST_MS)
        if not advice and self.objective is None:  # the design aimed below it already
            other = "a richer structure" if self.placement is None else "other or more poles"
            advice = f"Easier requirements, or {other}, may lower it"
        name = "S_in" if self.statement.shape.sensors > self.statement.shape.actuators else "S"
        yield (
            f"Warning: the peak sensitivity, {self._printed_margins.ms:.4g}, is above {ROBUST_MS:g}, so small "
            f"errors in the model matter. {advice or f'Consider hinf({name}(s)) <= {ROBUST_MS:g}'}."
        )
