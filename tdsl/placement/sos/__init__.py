"""From polynomial conditions to Gram blocks, and on to a solver."""
