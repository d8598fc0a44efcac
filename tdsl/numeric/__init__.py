"""Loops in floating point, for tuning and for pictures. Nothing that is computed here is trusted.

One method serves every kind of loop. Its maps are evaluated at complex frequencies (`closed_loop`), where delays and
several channels are only arithmetic. Stability is a winding number (`survey`), and a time response is the inverse
Laplace transform along a line (`contour`). `readings` interprets the language's primitives on the results, and
`simulator` is the entry. The pole search shares `readings`, and takes its responses from `known_poles`.
"""
