"""The search for closed-loop poles.

In reading order: `frame` picks the units and the poles to keep, and `space` eliminates the exact conditions.
`coordinates` numbers the controllers, `surrogate` turns their readings into rows for an optimiser, and `gentleness`
says what else is preferred. `seeds`, `descent` and `candidates` find good controllers on that surrogate,
and `orders` does so for one order after another. `rounding` shortens their poles, and `driver` hands those to the
fixed-pole design, whose proof is the only one.
"""
