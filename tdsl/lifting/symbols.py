"""The lifted coordinates as SymPy symbols."""

from sympy import Symbol

lam = Symbol("λ", real=True)
u = Symbol("u", real=True)
v = Symbol("v", real=True)
x = Symbol("x", real=True)
"""A segment's local time, from -1 to 1."""
