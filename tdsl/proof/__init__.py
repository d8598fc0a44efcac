"""The prover: from a loop and a Spec to a Proof, in exact and ball arithmetic.

In reading order: `scope` says what is asked of a loop, and `kinds` picks who answers. `measures` encloses each
primitive from those answers, `limits` decides bounds that are met exactly, and `prover` raises the precision until a
clause is decided.
"""

from tdsl.proof.prover import evaluate, prove, upper_bound
from tdsl.proof.records import Check, Proof, Verdict

__all__ = ["Check", "Proof", "Verdict", "evaluate", "prove", "upper_bound"]
