"""Loops and signals with dead time in a feedback path, whose responses have no closed form.

A signal y solves D(d/dt) y = f, for a quasi-polynomial D and a forcing f that is a sum of modes. `contour` counts the
zeros of D and bounds the norms of 1/D. `march` proposes a piecewise polynomial, and `collocation` bounds its residual.
The residual times those norms bounds the error for all time, and `enclosed` searches the result.
"""
