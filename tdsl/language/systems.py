"""Systems in any accepted form, as SymPy expressions in s."""

from typing import Any

import sympy
from sympy import Expr

from tdsl.language.constants import as_expr
from tdsl.language.nodes import s


def system_expr(system: Any, role: str) -> Expr:
    """An expression as it is, or (num, den) in descending powers as their ratio."""
    if isinstance(system, tuple | list):
        num, den = (
            sympy.Add(*(as_expr(c, role) * s**k for k, c in enumerate(reversed(list(side))))) for side in system
        )
        return num / den
    return as_expr(system, role)
