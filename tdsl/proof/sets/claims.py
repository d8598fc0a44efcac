"""One claim about a box of plants, judged on any part of the box."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
import sympy
from sympy import Basic

from tdsl.algebra.errors import SpecError
from tdsl.language.sets import Member, describe
from tdsl.language.spec import AtMost, Clause
from tdsl.language.statement import Statement
from tdsl.proof.rounding import FINER, MIRRORED
from tdsl.proof.sets.box import Box, Extent, OutOfReach, TooWide
from tdsl.proof.sets.clauses import BoxInterpreter
from tdsl.proof.sets.family import ParametricLoop
from tdsl.proof.sets.patch import BoxPatch
from tdsl.proof.sets.reading import read_constraint
from tdsl.proof.sets.responses import Responses
from tdsl.proof.sets.symbolic import Quotient
from tdsl.proof.sets.transforms import Transforms
from tdsl.proof.sets.zeros import count_zeros, require_stable

_UNKNOWN = Extent(-math.inf, math.inf)
_MOST_AHEAD = 6
"""No parameter is split this many times more than another that has any effect."""

_ROUNDED_SPLITS = 4
"""Readings that still disagree after this many splits of each parameter do so over a bound that is met exactly."""


@dataclass(frozen=True)
class BoxFinding:
    """How far a claim is from holding on a box, and the parameter to split the box at if it is not proved."""

    box: Box
    excess: Extent
    axis: int

    @property
    def is_proved(self) -> bool:
        return bool(self.excess.high <= 0)


@dataclass(frozen=True)
class BoxClaim:
    """That a constraint holds on a member that is known to be stable; or with None, that the member is stable.

    A finding depends on its arguments alone, and not on what was judged before it. `shift` is as for `ParametricLoop`.
    """

    statement: Statement
    member: Member
    constraint: Basic | AtMost | None
    shift: int = 0

    def __str__(self) -> str:
        if not isinstance(self.constraint, Basic):
            return "stability" if self.constraint is None else "a bound"
        text = sympy.sstr(self.constraint, full_prec=False)
        return text if len(text) <= 40 else text[:37] + "..."

    def judge(self, box: Box, accuracy: float = 1e-3) -> BoxFinding:
        """If a constant was rounded, the claim is proved only if it is so in each reading that guards one plant."""
        finding = self._as_read(box, accuracy)
        if not finding.is_proved or not (rounded := self._family.reader.constants.rounded):
            return finding
        for other in self._other_readings:
            if not (finding := other._as_read(box, accuracy)).is_proved:
                if box.depth >= _ROUNDED_SPLITS * len(box.ranges):
                    raise OutOfReach(f"tdsl's rounding of {', '.join(rounded)} may decide it")
                break
        return finding

    def _as_read(self, box: Box, accuracy: float) -> BoxFinding:
        patch = BoxPatch(self._family, box, accuracy)
        with np.errstate(all="ignore"):
            try:
                excess = self._instability(patch) if self.constraint is None else self._excess(patch)
            except (TooWide, OverflowError):
                excess = _UNKNOWN
        behind = [k for k, splits in enumerate(box.splits) if splits + _MOST_AHEAD <= max(box.splits)]
        axes = [k for k in behind if patch.blame[k] > 1e-3 * patch.blame.max()] or range(len(box.splits))
        return BoxFinding(box, excess, max(axes, key=lambda k: (patch.blame.round(9)[k], -box.splits[k])))

    def check_order(self) -> None:
        """Refuse a range in which the order of the plant or the controller drops, as far as the corners show it."""
        with suppress(OutOfReach):
            family = self._family
            if not family.is_discrete:
                self._require_order("plant", family.plant_poles)
            if family.variables.dt is None:
                self._require_order("controller", family.controller_poles)

    def _require_order(self, role: str, poles: Quotient) -> None:
        lead = self._family.variables.groups(poles)[0].coefficients[-1]
        corners = list(product(*(ends for _, ends in self.member.ranges)))
        values = [lead.subs(dict(enumerate(corner))).leading_coefficient() for corner in corners]
        if min(values) <= 0 <= max(values):
            low, high = (describe(self.member.where(corners[values.index(pick(values))])) for pick in (min, max))
            place = f"between {low} and {high}" if min(values) * max(values) else f"at {high if min(values) else low}"
            raise SpecError(
                f"the {role}'s order drops, or its denominator vanishes, {place}: keep the range clear of that, and "
                "give the case of lower order as a named plant, or as a Union of the Interval with a FiniteSet"
            )

    @cached_property
    def _family(self) -> ParametricLoop:
        return ParametricLoop(self.statement, self.member, self.shift)

    @cached_property
    def _other_readings(self) -> list[BoxClaim]:
        return [replace(self, shift=shift) for shift in (FINER, MIRRORED)]

    @cached_property
    def _meaning(self) -> tuple[list[Clause], Responses]:
        responses = Responses(Transforms(self._family))
        if isinstance(self.constraint, AtMost):
            return [self.constraint], responses
        return read_constraint(self._family, self.constraint), responses

    def _instability(self, patch: BoxPatch) -> Extent:
        if not patch.box.depth and patch.variables.principal_part(patch.family.poles.function**-1):
            raise OutOfReach("the plant holds a moving average, or has a pole at 0 that cannot be moved")
        for poles in (patch.family.poles, *patch.family.hidden_poles):
            if (count := count_zeros(patch, poles)) != 0:
                return _UNKNOWN if count is None else Extent(math.inf, math.inf)
        return Extent(0.0, 0.0)

    def _excess(self, patch: BoxPatch) -> Extent:
        clauses, responses = self._meaning
        interpreter = BoxInterpreter(responses, patch)
        excess = Extent.greatest([Extent(-math.inf, -math.inf), *map(interpreter.excess, clauses)])
        for transform in list(responses.transforms.settling):
            require_stable(patch, responses.poles(patch, transform))
        return excess

    def __getstate__(self) -> dict[str, object]:
        return vars(replace(self))
