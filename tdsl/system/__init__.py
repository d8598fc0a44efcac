"""Closed loops: the interface, and each kind of loop, in exact numbers."""
