"""The residuals of a works that wanders, for its budget of errors and the monitors on its rates.

Three copies run on the inputs alone, with the rates at their references:

    PLAIN    gives the gap at each probe. Only k12 and the raw water reach the first.
    FED      has its filter fed with the water that the first probe reads. Whatever happened upstream is then
             out of the second probe's residual, at the right moment, and k3 is what remains.
    EASED    is the same, but comes round to a new ammonium value over days. A lab value jumps though the
             water doesn't, so a step of k3 must show against both.
"""

import math

import numpy as np

from twin.core.compiled import Array, kernel
from twin.spec.quantities import DAY, HOUR, MINUTE
from twin.units.wtp import chemistry, model, transport
from twin.units.wtp.config import Config
from twin.units.wtp.transport import READ_ACID, READ_OUTLET, TRUE_ACID

PLAIN, FED, EASED = range(3)
ACID_GAP, OUTLET_GAP, FED_GAP, EASED_GAP, ACID, OUTLET = range(6)  # a tick's results; the last two: PLAIN's
EXCESS, UNEASED, AMMONIUM, STOOD, LAST_GAP = range(5)  # what is held; the second probe's last gap follows
EASING, LAB_STANDS = 2 * DAY / MINUTE, 8 * HOUR / MINUTE  # a value that has stood so long is a lab's


@kernel
def _ease(held: Array, ammonium: float, minutes: float) -> None:
    """Keep count of what EASED has yet to take of the lab's jumps."""
    held[UNEASED] *= math.exp(-minutes / EASING)
    jump = ammonium - held[AMMONIUM]
    if abs(jump) > 0:
        held[UNEASED] += jump if held[STOOD] >= LAB_STANDS else 0.0
        held[STOOD] = 0.0
    held[AMMONIUM] = ammonium
    held[STOOD] += minutes


@kernel
def _compare(
    copies: Array,
    held: Array,
    sums: Array,
    keys: Array,
    drive: Array,
    water: Array,
    ph_acid: float,
    ph_outlet: float,
) -> None:
    """Advance the copies, and add a tick's results to `sums`, which has a row of totals and one of counts."""
    k12, k3, minutes, spike = keys[:4]
    _ease(held, drive[model.AMMONIUM], minutes)
    for i in range(len(copies)):
        own = drive.copy()
        if i == EASED:
            own[model.AMMONIUM] -= held[UNEASED]
        if i != PLAIN:
            copies[i, model.P1] += held[EXCESS] * (1 - math.exp(-drive[model.A1] * minutes))
        transport.advance(copies[i], k12, k3, own, water, keys[4:], minutes)
    plain, readings = copies[PLAIN], [ph_acid, ph_outlet]
    for probe in range(2):
        gap = readings[probe] - plain[READ_ACID + probe]
        if not math.isnan(gap):
            if abs(gap - held[LAST_GAP + probe]) > spike:
                readings[probe] = math.nan
            held[LAST_GAP + probe] = gap
    gap = readings[0] - plain[READ_ACID]
    if abs(gap) < 1:
        held[EXCESS] = chemistry.p_at(plain[TRUE_ACID] + gap, plain[model.M0], water) - plain[model.P0]
    outlet = [readings[1] - copies[i, READ_OUTLET] for i in range(len(copies))]
    for i, result in enumerate((gap, outlet[0], outlet[1], outlet[2], plain[READ_ACID], plain[READ_OUTLET])):
        if not math.isnan(result):
            sums[0, i] += result
            sums[1, i] += 1


class Residuals:
    """The copies, and the means of their results over a block of ticks."""

    STATE = ("copies", "held", "sums")

    def __init__(self, config: Config) -> None:
        self.rates = config.k12_reference or config.k12, config.k3_reference or config.k3
        spike = 7 * config.ph_sd + 0.03 * math.sqrt(config.period / MINUTE)  # from one gap to the next
        self.keys = np.array([*self.rates, config.period / MINUTE, spike, *transport.delays_of(config)])
        self.copies, self.sums = np.zeros((3, transport.SIZE)), np.zeros((2, OUTLET + 1))
        self.held = np.array([0.0, 0.0, math.nan, LAB_STANDS, math.nan, math.nan])

    def restart(self, drive: Array, water: Array) -> None:
        """Start from the steady state."""
        self.copies[:], self.sums[:] = transport.settled(*self.rates, drive, water), 0.0

    def step(self, drive: Array, water: Array, ph_acid: float, ph_outlet: float) -> None:
        """Take in a tick."""
        _compare(self.copies, self.held, self.sums, self.keys, drive, water, ph_acid, ph_outlet)

    def block(self) -> Array:
        """Each result's mean since the last call, or NaN."""
        totals, counts = self.sums
        means = totals / np.where(counts > 0, counts, math.nan)
        self.sums[:] = 0.0
        return means
