"""Solving, refining, proving, searching and diagnosing."""
