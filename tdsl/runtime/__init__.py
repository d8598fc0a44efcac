"""Time limits, executors and progress."""
