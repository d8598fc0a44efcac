"""The lifted coordinates as SymPy symbols."""

from sympy import Symbol


class _Lambda(Symbol):
    """λ in text, where the name `lambda` would not survive `lambdify`, and \\lambda in LaTeX."""

    def _latex(self, printer: object) -> str:
        return r"\lambda"


lam = _Lambda("λ", real=True)
u = Symbol("u", real=True)
v = Symbol("v", real=True)
x = Symbol("x", real=True)
"""A segment's local time, from -1 to 1."""
