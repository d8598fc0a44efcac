"""Records to and from text, plots, JSON and C."""
