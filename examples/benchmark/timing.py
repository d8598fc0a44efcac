"""The clock and the tables of the benchmark."""

import statistics
import time

import sympy


def in_turns(works, repeats=5):
    """For each, the median CPU time in seconds and the last result. They take turns, so a slow spell hits all alike."""
    times, results = [[] for _ in works], [None for _ in works]
    for _ in range(repeats + 1):
        for k, work in enumerate(works):
            if not times[k] or times[k][0] < 10:
                sympy.core.cache.clear_cache()
                start = time.process_time()
                results[k] = work()
                times[k].append(time.process_time() - start)
    return [(statistics.median(own[1:] or own), result) for own, result in zip(times, results)]


def timed(work, repeats=5):
    return in_turns([work], repeats)[0]


def table(*headings):
    print(f"\n| {' | '.join(headings)} |\n|{'---|' * len(headings)}")


def row(*cells):
    print("|", " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells), "|", flush=True)
