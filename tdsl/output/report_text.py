"""A proof as text."""

from collections import Counter

from tdsl.language.spec import Spec
from tdsl.proof.records import Proof


def report_text(spec: Spec, proof: Proof) -> str:
    """A headline, then a line for each constraint."""
    lines = [f"{proof.verdict}: {_headline(proof)}", *(f"  {check}" for check in proof.checks)]
    if spec.rounded:
        lines.append(f"These constants were rounded to 15 digits before the check: {', '.join(spec.rounded)}.")
    return "\n".join(lines)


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
