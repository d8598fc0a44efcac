"""From a Model to polynomial conditions: the four methods, and samples."""
