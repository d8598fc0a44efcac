"""The coordinates of the lifted polynomials: λ = exp(-τ), u = cos θτ and v = sin θτ, where τ = t/m.

This u is a plain symbol. The control signal is `tdsl.u`.
"""

from tdsl.lifting.symbols import lam, u, v

__all__ = ["lam", "u", "v"]
