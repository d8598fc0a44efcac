"""Proofs about a loop that is sampled, for all real t.

With t = k·dt + τ, a signal is Σ Q(k)·λ^k·φ(τ): the poles λ of the loop at its samples, times the plant's own modes φ
between them. In reading order:

- `lagged`, `flows` and `equations` give the loop's polynomials in Δ = z - 1, and `poles` and `contour` their roots.
  `dynamics` holds those at one precision.
- `routes`, `response` and `inverse` turn a signal into `forms`. `opening` and `steady` add what is known exactly.
- `strips` and `tails` bound a form over many samples at once. `search`, `integrals` and `trace` answer the prover with
  that, and `worst` does for bounded inputs.
- `frequency` is the loop at its samples, and `scope` holds it all together.
"""
