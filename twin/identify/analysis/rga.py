"""Bristol's relative gain array: which input should control which output?

Each entry is an input's gain on an output with the other loops open, divided by that gain with them closed.
Pair on entries near 1, and never on a negative one: that loop would change sign when another is opened. With
more inputs than outputs the pseudo-inverse stands in, and the result then depends on the inputs' scales.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from twin.arrays import Array
from twin.errors import InputError


def parse_matrix(text: str, shape: tuple[int, ...] | None = None) -> Array:
    """Rows are parted by semicolons. A matrix of times must have the `shape` of the gains."""
    try:
        matrix = np.array([row.replace(",", " ").split() for row in text.split(";")], dtype=float)
    except ValueError:
        matrix = np.zeros(0)
    if not matrix.size or not np.isfinite(matrix).all():
        raise InputError(f'{text!r} is not a matrix; write it like "12.8,-18.9;6.6,-19.4"')
    if shape and (matrix.shape != shape or matrix.min() < 0):
        raise InputError(f"{text!r} must have {shape[0]} rows of {shape[1]} times, none of them negative")
    return matrix


def relative_gains(gains: NDArray[Any]) -> NDArray[Any]:
    """`gains` has a row for each output and a column for each input, and is complex above 0 Hz."""
    # The rows' scales, if there are inputs enough, don't matter. Taking them out keeps the rank test fair.
    sizes = np.abs(gains).max(axis=int(gains.shape[0] <= gains.shape[1]), keepdims=True)
    if not sizes.all() or np.linalg.matrix_rank(scaled := gains / sizes) < min(gains.shape):
        raise InputError("the gains are singular: these inputs can't set the outputs independently")
    return scaled * np.linalg.pinv(scaled).T


def lag_response(gains: Array, time_constants: Array, dead_times: Array, hz: float) -> NDArray[Any]:
    """First-order responses with dead time, at one frequency."""
    s = 2j * np.pi * hz
    return gains * np.exp(-s * dead_times) / (1 + s * time_constants)


def pairing(steady: NDArray[Any]) -> list[tuple[int, int]] | None:
    """The (output, input) pairs nearest to 1, or None if every choice has an entry that isn't positive."""
    distance = np.where(steady.real > 1e-12, np.abs(steady - 1), np.inf)
    try:
        outputs, inputs = linear_sum_assignment(distance)
    except ValueError:
        return None
    return list(zip(outputs.tolist(), inputs.tolist(), strict=True))
