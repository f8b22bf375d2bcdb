"""The decorator for numerical kernels.

Kernels are compiled on first use and cached on disk. They keep IEEE arithmetic (no fast-math), because a
twin must give the same bytes on every run.
"""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F, nogil: bool = False) -> F:
    """With `nogil`, other threads go on while it runs."""
    try:
        return cast(F, numba.njit(cache=True, error_model="numpy", nogil=nogil)(function))
    except RuntimeError:  # nowhere to keep the cache, as on a read-only file system
        return cast(F, numba.njit(error_model="numpy", nogil=nogil)(function))
