"""Exact numbers, polynomials, loops and responses, and the library's errors."""
