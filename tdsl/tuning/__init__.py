"""Tuning a structure's gains in floating point. Nothing found here is trusted: the prover decides on the result.

In reading order: `tuner` is the way in. A `task` is a structure, compiled by `forms`, on the plants of `scenario`.
`starts` proposes gains, and `search` descends from them with `sqp` on the readings of `goals`. `worst_case` adds the
plants that do worst, `rounding` shortens the gains, and `certify` has them proved. `simplest` does that for each order.
"""

from tdsl.tuning.request import check_tuning
from tdsl.tuning.tuner import Tuned, tune

__all__ = ["Tuned", "check_tuning", "tune"]
