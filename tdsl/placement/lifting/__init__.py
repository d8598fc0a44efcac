"""From a convex model to polynomial conditions: the four methods, and samples."""
