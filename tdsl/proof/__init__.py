"""The prover: from a Loop and a Spec to a Proof, in exact and ball arithmetic.

In reading order: `scope` turns a signal into exact pieces, `roots` and `wave` put each in closed form, `cells` and
`tail` bound it, `search` and `signs` find its sign and extremes, `measures` and `norms` build on those, and `prover`
raises the precision until a clause is decided. `touch` and `realroots` hold the exact arguments.
"""

from tdsl.proof.prover import evaluate, prove, upper_bound
from tdsl.proof.records import Check, Proof, Verdict

__all__ = ["Check", "Proof", "Verdict", "evaluate", "prove", "upper_bound"]
