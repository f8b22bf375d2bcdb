"""A pseudo-random binary sequence for a step test, sized by Gaikwad and Rivera's guidelines.

A maximum-length sequence of n registers has 2ⁿ - 1 bits. Held for T each, its power is flat from 2π / (bits
T) to 2.8 / T rad/s. That band should reach from a third of the slowest corner frequency to twice the fastest.
Several inputs share one sequence, each shifted by more than a settling time, so a fit can tell them apart.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.signal import max_len_seq

from twin.arrays import Array
from twin.errors import InputError

FASTER, SLOWER = 2, 3  # how far the band reaches beyond the corner frequencies
MOST_REGISTERS = 16


class Design(NamedTuple):
    hold: float  # seconds for each bit
    levels: Array  # ±1, with a row for each bit of one cycle and a column for each input

    @property
    def band_hz(self) -> tuple[float, float]:
        return 1 / (len(self.levels) * self.hold), 2.8 / (2 * math.pi * self.hold)


def design(fastest: float, slowest: float, dead_time: float, period: float, inputs: int = 1) -> Design:
    """For time constants from `fastest` to `slowest`. All times are in seconds."""
    hold = period * max(math.floor(2.8 * fastest / FASTER / period), 1)
    settling = 5 * slowest + dead_time
    cycle = max(2 * math.pi * SLOWER * slowest, inputs * (settling + hold))
    registers = max(math.ceil(math.log2(cycle / hold + 1)), 4)
    if registers > MOST_REGISTERS:
        raise InputError(f"one test can't span {fastest:g} s to {settling:g} s; test fast and slow apart")
    bits = 2.0 * max_len_seq(registers)[0] - 1
    return Design(hold, np.column_stack([np.roll(bits, i * (len(bits) // inputs)) for i in range(inputs)]))


def changes(design: Design, centres: Array, amplitudes: Array, cycles: int) -> Array:
    """Rows of (seconds, each input's setting), wherever one changes. The last returns to the centres."""
    levels = np.vstack([np.tile(design.levels, (cycles, 1)), np.zeros(len(centres))])
    moved = np.flatnonzero(np.diff(levels, axis=0, prepend=0).any(axis=1))
    return np.column_stack([moved * design.hold, centres + amplitudes * levels[moved]])
