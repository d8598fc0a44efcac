"""A proof as text."""

import math
from collections import Counter
from dataclasses import replace

from sympy import Eq, sstr

from tdsl.language.spec import Spec
from tdsl.proof.records import Check, Proof


def report_text(spec: Spec, proof: Proof) -> str:
    """A headline, then a line for each constraint."""
    lines = [f"{proof.verdict}: {_headline(proof)}", *(f"  {as_shown(check)}" for check in proof.checks)]
    if spec.rounded:
        lines.append(f"These constants were rounded to 15 digits before the check: {', '.join(spec.rounded)}.")
    return "\n".join(lines)


def rounding_warning(proof: Proof) -> str:
    """What a controller has lost by being rounded to floats."""
    failures = [check for check in proof.checks if check.verdict != "proved"]
    if proof.stable and all(isinstance(x.source, Eq) and x.verdict == "violated" for x in failures):
        missed = " and ".join(f"{sstr(x.source, full_prec=False)} only {_nearly(x)}" for x in failures)
        return f"rounded to floats, the controller meets {missed}. Stability and all else are still proved."
    lines = ["rounded to floats, the controller is no longer proved to meet its requirements:"]
    lines += [f"  {check}" for check in failures] if proof.stable else [f"  {proof.note}"]
    return "\n".join([*lines, "design.controller is exact. If such a miss matters, design with slack."])


def _nearly(check: Check) -> str:
    """Rounding moves an internal model's poles too, and what it should cancel then lasts, at the size of round-off."""
    return f"to within {-check.slack:.2g}" if math.isfinite(check.slack) else "up to a lasting round-off error"


def as_shown(check: Check) -> Check:
    """An equality that holds has no slack to speak of."""
    if check.verdict == "proved" and isinstance(check.source, Eq):
        return replace(check, slack=math.nan, time=None, note=check.note or "exactly")
    return check


def _headline(proof: Proof) -> str:
    if not proof.stable:
        return proof.note
    total = len(proof.checks)
    if not total:
        return "the loop is stable"
    if proof.verdict == "proved":
        return f"the loop is stable, and {'its constraint holds' if total == 1 else f'all {total} constraints hold'}"
    counts = Counter(check.verdict for check in proof.checks)
    failures = [f"{counts[verdict]} {verdict}" for verdict in ("violated", "undecided") if counts[verdict]]
    return f"the loop is stable, with {' and '.join(failures)} of {total} constraint{'s' if total > 1 else ''}"
