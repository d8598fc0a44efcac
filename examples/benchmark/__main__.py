"""Time tdsl and its peers in one run, from a problem's statement to its answer, and print Markdown tables.

    python examples/benchmark               everything, which takes some ten minutes
    python examples/benchmark tune delay    some of: size given search load paper solvers tune delay box sampled step
                                            tenfold import

Each time is a median after a warm-up, with SymPy's cache cleared. Anything over ten seconds is run once.
"""

import os
import platform
import sys
import warnings
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parent.parent))
os.environ.setdefault("OMP_NUM_THREADS", "1")

import placement_parts  # noqa: E402
import real_loop_parts  # noqa: E402

PARTS = placement_parts.PARTS | real_loop_parts.PARTS

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"there is no part named {', '.join(sorted(unknown))}: choose from {', '.join(PARTS)}")
    warnings.simplefilter("ignore")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
