"""Tuning a structure's gains in floating point. Nothing found here is trusted: the prover decides on the result."""

from tdsl.tuning.request import check_tuning
from tdsl.tuning.tuner import Tuned, tune

__all__ = ["Tuned", "check_tuning", "tune"]
