"""The coordinates of the lifted polynomials: λ = exp(-τ), u = cos θτ and v = sin θτ, where τ = t/m.

This u is a plain symbol. The control signal is `tdsl.u`. Under Segments, x is the local time, from -1 to 1.
"""

from tdsl.placement.lifting.symbols import lam, u, v, x

__all__ = ["lam", "u", "v", "x"]
