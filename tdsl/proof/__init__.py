"""The prover: from a Loop and a Spec to a Proof, in exact and ball arithmetic."""
