"""Names for arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Reals = NDArray[np.float64]
Complexes = NDArray[Any]
"""NumPy's stubs lose track of complex numbers in most functions."""

Flags = NDArray[np.bool_]
Indices = NDArray[np.intp]
