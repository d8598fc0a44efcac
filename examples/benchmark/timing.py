"""The clock and the tables of the benchmark."""

import statistics
import time

import sympy


def timed(work, repeats=5):
    """The median CPU time in seconds, and the last result."""
    times = []
    while len(times) <= repeats and (not times or times[0] < 10):
        sympy.core.cache.clear_cache()
        start = time.process_time()
        result = work()
        times.append(time.process_time() - start)
    return statistics.median(times[1:] or times), result


def table(*headings):
    print(f"\n| {' | '.join(headings)} |\n|{'---|' * len(headings)}")


def row(*cells):
    print("|", " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells), "|", flush=True)
