"""Moved to output/plot/style.py."""

from tdsl.output.plot.style import given_axes, plain_text

__all__ = ["given_axes", "plain_text"]
