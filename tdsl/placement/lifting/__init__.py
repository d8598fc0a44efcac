"""From a ConvexModel to polynomial conditions: the four methods, and samples."""
