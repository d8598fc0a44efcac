"""Proofs about sets of plants: each named or chosen one, and every point of a box of parameters."""

from tdsl.proof.sets.verdicts import prove_set
from tdsl.proof.sets.worst import worst_bound, worst_case, worst_value

__all__ = ["prove_set", "worst_bound", "worst_case", "worst_value"]
