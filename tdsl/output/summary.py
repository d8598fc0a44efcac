"""What a report or a design says, as labelled plain text. The print-out, the notebook and the page all show this."""

import math
import re
import textwrap
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from sympy import Eq

from tdsl.algebra.printable import printable
from tdsl.language.sets import describe
from tdsl.output.text import expression_text
from tdsl.proof.records import WORST_FIRST, Check, Proof

Fact = tuple[str, str]
"""A label and its text."""

_WIDTH, _LABEL, _LONG_RUN = 116, 13, 44
_GLUE = "\N{NO-BREAK SPACE}"


@dataclass(frozen=True)
class Row:
    """One check, with its requirement as text, and the plant at which it is tightest."""

    check: Check
    requirement: str
    plant: str

    def __str__(self) -> str:
        return self.check.line(self.requirement, self.plant)


@dataclass(frozen=True)
class Summary:
    """`rows` are in the order given. `runs` spell out the runs that the rows call by name."""

    headline: str
    facts: tuple[Fact, ...]
    rows: tuple[Row, ...]
    runs: tuple[Fact, ...]
    notes: tuple[str, ...]
    is_design: bool = False

    @property
    def failures_first(self) -> list[Row]:
        return sorted(self.rows, key=lambda row: WORST_FIRST.index(row.check.verdict))

    def __str__(self) -> str:
        """A design leads with its controller. A report leads with what fails, which is all that pytest shows."""
        facts, runs = list(_labelled(self.facts)), list(_labelled([("where", f"{x} = {y}") for x, y in self.runs]))
        checks = [*(f"  {row}" for row in self.failures_first), *runs]
        body = [*facts, *checks, *self.notes] if self.is_design else [*checks, *self.notes, *facts]
        return printable("\n".join([self.headline, *body]))


def rows_of(checks: Sequence[Check], named: dict[str, str]) -> tuple[tuple[Row, ...], tuple[Fact, ...]]:
    """The rows, and the legend of their runs. A long run without a name is given one."""
    texts, runs = [expression_text(check.source) for check in checks], dict(named)
    long = dict.fromkeys(run for text in texts for run in _runs_in(text) if len(run) > _LONG_RUN)
    names = (name for k in range(1, len(long) + len(runs) + 1) if (name := f"run{k}") not in named)
    for run, name in zip(long, names):
        texts, runs[name] = [text.replace(run, name) for text in texts], run
    shown = [as_shown(check) for check in checks]
    plants = ["" if check.where is None else describe(check.where) for check in shown]
    return tuple(map(Row, shown, texts, plants)), tuple(runs.items())


def as_shown(check: Check) -> Check:
    """An equality that holds has no slack to speak of."""
    if check.verdict == "proved" and isinstance(check.source, Eq):
        return replace(check, slack=math.nan, time=None, note=check.note or "exactly", where=None)
    return check


def report_headline(proof: Proof, is_set: bool) -> str:
    return f"{proof.verdict}: {_finding(proof, 'the loop is stable' + ' for every plant' * is_set)}"


def design_headline(order: int, count: int, is_set: bool, is_discrete: bool) -> str:
    holds = {1: "its constraint holds", 2: "both constraints hold"}.get(count, f"all {count} constraints hold")
    stable = "the loop is stable" + " for every plant" * is_set
    when = "at every sample" if is_discrete else "for all t"
    return f"Design of order {order}, proved: {stable}" + (f", and {holds} {when}" if count else "")


def rounding_warning(proof: Proof) -> str:
    """What a controller has lost by being rounded to floats."""
    failures = [check for check in proof.checks if not check]
    if proof.stable and all(isinstance(x.source, Eq) and x.verdict == "violated" for x in failures):
        missed = " and ".join(f"{expression_text(x.source)} only {_nearly(x)}" for x in failures)
        return f"rounded to floats, the controller meets {missed}. Stability and all else are still proved."
    lines = ["rounded to floats, the controller is no longer proved to meet its requirements:"]
    lines += [f"  {check}" for check in failures] if proof.stable else [f"  {proof.note}"]
    return "\n".join([*lines, "design.controller is exact. If such a miss matters, design with slack."])


def _nearly(check: Check) -> str:
    """Rounding moves an internal model's poles too, and what it should cancel then lasts, at the size of round-off."""
    return f"to within {-check.slack:.2g}" if math.isfinite(check.slack) else "up to a lasting round-off error"


def _finding(proof: Proof, stable: str) -> str:
    if not proof.stable:
        place = "" if proof.where is None else describe(proof.where)
        return proof.note if place in proof.note else f"for {place}, {proof.note}"
    total = len(proof.checks)
    if not total:
        return stable
    if proof.verdict == "proved":
        return f"{stable}, and {'its constraint holds' if total == 1 else f'all {total} constraints hold'}"
    counts = Counter(check.verdict for check in proof.checks)
    failures = [f"{counts[verdict]} {verdict}" for verdict in ("violated", "undecided") if counts[verdict]]
    return f"the loop is stable, with {' and '.join(failures)} of {total} constraint{'s' if total > 1 else ''}"


def _labelled(facts: Sequence[Fact]) -> Iterator[str]:
    for label, text in facts:
        glued = re.sub(r"(?<= [-+±]) | (?=±|\(×)", _GLUE, text)  # a term or a pole stays on one line
        wrapped = textwrap.wrap(glued, _WIDTH - _LABEL, break_long_words=False, break_on_hyphens=False) or [""]
        yield from (f"  {'' if k else label:{_LABEL - 2}}{part}".replace(_GLUE, " ") for k, part in enumerate(wrapped))


def _runs_in(text: str) -> Iterator[str]:
    for opening in re.finditer(r"\bresponse\(", text):
        depth = 0
        for end in range(opening.end() - 1, len(text)):
            depth += {"(": 1, ")": -1}.get(text[end], 0)
            if not depth:
                yield text[opening.start() : end + 1]
                break
