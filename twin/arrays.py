"""The type of an array of numbers. It has a module of its own, so that naming it loads nothing but NumPy."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
