"""Margins, step metrics and discretisation of a given loop."""
