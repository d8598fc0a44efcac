"""The result of a proof."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import sympy
from flint import fmpq

from tdsl.algebra.errors import SpecError
from tdsl.algebra.rational import Rat
from tdsl.analysis.closed_form import closed_form
from tdsl.analysis.margins import Margins, margins
from tdsl.api.display import ReportDisplay
from tdsl.language.constants import to_sympy
from tdsl.language.maps import MAPS, LoopMap
from tdsl.language.nodes import Measured, Sample, require_intact, unify_time
from tdsl.language.reader import Reader
from tdsl.language.spec import Spec, Sum
from tdsl.output.report_text import report_text
from tdsl.proof import Check, Proof, Verdict, evaluate
from tdsl.system.loop import Channel
from tdsl.system.rational import RationalLoop


@dataclass(frozen=True, repr=False, eq=False)
class Report(ReportDisplay):
    """What was proved about one loop. It is true only if the loop is stable and every constraint is proved.

    `values` holds the unknowns by name, and `parameters` is the mapping that the user gave.
    """

    loop: RationalLoop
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
        """An expression of the language on this loop: a float, a formula in t, or for S(s) a function of s."""
        reader = Reader(self.parameters)
        stated = reader.expression(expr)
        require_intact(stated)
        try:
            quantity = reader.quantity(stated, self.spec.unknowns)
        except SpecError:
            if isinstance(stated, LoopMap):
                return self._map(stated)
            if (combined := self._combined(stated)) is None:
                raise
            return combined
        if isinstance(quantity, Sum):
            return evaluate(self.loop, quantity, self.values)
        return closed_form(self.loop, quantity, self.values)

    def _map(self, node: LoopMap) -> sympy.Expr:
        if self.loop.z.is_zero():
            raise SpecError(f"{node} does not exist, since 1 + PC is 0: change the controller")
        channel, sign = MAPS[node.args[0].name]
        return to_sympy(Rat(self.loop.numerator(Channel(channel[0], channel[1])) * sign, self.loop.z))

    def _combined(self, expr: sympy.Expr) -> Any:
        """Any function of the language's quantities, from their values; None if the expression is not one."""
        leaves = set(_leaves(expr))
        if expr in leaves or not leaves:
            return None
        try:
            result = unify_time(expr.xreplace({leaf: sympy.sympify(self[leaf]) for leaf in leaves}))
        except TypeError:  # a Piecewise or a Max met a value that is not real
            result = sympy.nan
        variables = {x.name for x in result.free_symbols}
        if result.has(sympy.nan, sympy.zoo) or not (variables or result.is_extended_real):
            raise SpecError(f"{expr} has no real value on this loop: evaluate its parts one by one")
        if not variables:
            return float(result)
        return result if variables == ({"s"} if any(isinstance(x, LoopMap) for x in leaves) else {"t"}) else None

    def __bool__(self) -> bool:
        return self.verdict == "proved"

    def __repr__(self) -> str:
        return report_text(self.spec, self.proof)


def _leaves(expr: sympy.Basic) -> Iterator[sympy.Expr]:
    """The outermost signals, measures, maps and unknowns."""
    if isinstance(expr, Sample | Measured | LoopMap | sympy.Integral):
        yield expr
    elif isinstance(expr, sympy.Symbol):
        if expr.name not in ("s", "t"):
            yield expr
    else:
        for arg in expr.args:
            yield from _leaves(arg)
