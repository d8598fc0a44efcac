"""One claim about a box of plants, judged on any part of the box."""

from __future__ import annotations

from dataclasses import dataclass

from sympy import Basic

from tdsl.language.sets import Member
from tdsl.language.statement import Statement
from tdsl.proof.sets.box import Box, OutOfReach, Span


@dataclass(frozen=True)
class Outcome:
    box: Box
    excess: Span
    axis: int

    @property
    def is_proved(self) -> bool:
        return self.excess.high <= 0


@dataclass(frozen=True)
class Claim:
    statement: Statement
    member: Member
    constraint: Basic | None

    def check_order(self) -> None:
        pass

    def judge(self, box: Box) -> Outcome:
        raise OutOfReach("the parameters fill intervals")
