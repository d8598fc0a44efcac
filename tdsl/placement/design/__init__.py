"""With given poles: solving, refining, rounding and proving, and diagnosing a failure."""
