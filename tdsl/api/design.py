"""A controller with its proof."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from sympy import Expr

from tdsl.algebra.errors import LimitExceeded, SpecError
from tdsl.algebra.rational import Rat
from tdsl.analysis.margins import Margins
from tdsl.api.discrete import DiscreteController, discretize
from tdsl.api.report import Report
from tdsl.language.constants import to_sympy
from tdsl.output.design_file import design_data, read_design
from tdsl.output.design_text import describe_design
from tdsl.output.foreign import Exported, as_control, as_scipy, in_floats
from tdsl.output.json_file import FilePath, as_path, parse, render, write_atomically
from tdsl.output.notebook import design_html
from tdsl.output.report_text import rounding_warning
from tdsl.placement.design.records import Outcome
from tdsl.placement.family.youla import parametrise
from tdsl.proof import prove

if TYPE_CHECKING:
    from tdsl.api.program import Program


@dataclass(frozen=True, repr=False, eq=False)
class Design:
    """A controller on which every constraint has been proved. `Problem.solve` and `load` return one."""

    _outcome: Outcome
    _parameters: Mapping[Any, Any] = field(default_factory=dict)

    __iter__ = None

    def __post_init__(self) -> None:
        if self._outcome.attempt.proof.verdict != "proved":
            raise ValueError("a Design needs a proof: get one from Problem.solve or load")

    @property
    def controller(self) -> Expr:
        """C, with exact coefficients, in lowest terms."""
        loop = self._outcome.attempt.loop
        return to_sympy(Rat(loop.d, loop.c))

    @property
    def reference_path(self) -> Expr:
        """F in u = F r - C y. It is C unless the problem has two degrees of freedom."""
        loop = self._outcome.attempt.loop
        return to_sympy(Rat(loop.f, loop.c))

    @property
    def q(self) -> Expr:
        """The Youla-Kucera parameter: d = d0 - a q."""
        youla = parametrise(self._outcome.task.plant, self._outcome.poles)
        return to_sympy((youla.d0 - self._outcome.attempt.loop.d) // youla.a)

    @property
    def poles(self) -> list[Expr]:
        """The closed-loop poles, exactly, both of each pair."""
        from sympy import I

        pairs = ((to_sympy(re), to_sympy(im)) for re, im in self._outcome.poles)
        return [re + sign * im * I for re, im in pairs for sign in ((1, -1) if im else (1,))]

    @property
    def order(self) -> int:
        """The degree of the one denominator of [F, -C]."""
        return int(self.report.loop.c.degree())

    @property
    def method(self) -> Any:
        """The method that ran, with the options that it chose."""
        return self._outcome.method

    @property
    def reason(self) -> str:
        """Why that method ran."""
        return self._outcome.reason

    @property
    def objective(self) -> float | None:
        """The proved value of the objective."""
        return self._outcome.objective

    @property
    def lower_bound(self) -> float | None:
        """A numerical bound on the best objective that these poles allow (from above, when maximising)."""
        return self._outcome.lower_bound

    @cached_property
    def report(self) -> Report:
        """The proof, as from `verify`."""
        attempt = self._outcome.attempt
        spec = self._outcome.task.spec
        return Report(attempt.loop.reduced(), spec, attempt.proof, attempt.values, self._parameters)

    @property
    def margins(self) -> Margins:
        return self.report.margins

    @cached_property
    def program(self) -> "Program | None":
        """The final, refined program; None on a loaded design."""
        from tdsl.api.program import Program

        return None if self._outcome.compiled is None else Program(self._outcome.compiled)

    @cached_property
    def sos(self) -> Any:
        """For each of the program's conditions, its multipliers and Gram matrices at this design."""
        from tdsl.api.certificates import certificates

        return None if self.program is None else certificates(self.program)

    def plot(self, subject: Any = None, ax: Any = None, *, label: str | None = None) -> Any:
        """Draw each constrained signal among its forbidden zones, and the sensitivity, as `Report.plot` does."""
        return self.report.plot(subject, ax, label=label)

    def to_control(self) -> Any:
        """The controller for python-control: C from e, or with two degrees of freedom one system from r and y.

        Its coefficients are rounded to floats. That controller is proved again, with a warning if it fails.
        """
        return as_control(self._in_floats())

    def to_scipy(self) -> Any:
        """As `to_control`, for scipy.signal."""
        return as_scipy(self._in_floats())

    def discretize(self, dt: Any, delay: Any = 0) -> DiscreteController:
        """The controller at the sampling period dt, by Tustin's rule, with the sampled loop simulated.

        `delay` is the time from a measurement until its result reaches the plant, in samples.
        """
        return discretize(self.report, self._outcome.task.two_dof, dt, delay)

    def save(self, path: FilePath) -> None:
        """Write the design as JSON, with exact numbers, for `load`. A failure leaves any old file as it was."""
        target = as_path(path)
        try:
            content = (render(design_data(self._outcome, self._parameters, repr(self))) + "\n").encode()
            read_design(parse(content))  # what could not be loaded is refused now, while the design is at hand
        except (SpecError, LimitExceeded) as error:
            raise type(error)(f"the design cannot be saved: {error}") from None
        write_atomically(target, content)

    def _in_floats(self) -> Exported:
        report, failures = self.report, []
        for exported, rounded in in_floats(report.loop, self._outcome.task.two_dof):
            proof = report.proof if rounded == report.loop else prove(rounded, report.spec, report.values)
            if proof.verdict == "proved":
                return exported
            failures.append((exported, proof))
        exported, proof = failures[0]
        warnings.warn(rounding_warning(proof), stacklevel=3)
        return exported

    def __getitem__(self, expr: Any) -> Any:
        return self.report[expr]

    def __repr__(self) -> str:
        return describe_design(self._outcome, self.margins, self._parameters)

    def _repr_html_(self) -> str:
        return design_html(self._outcome, self.margins, self._parameters)
