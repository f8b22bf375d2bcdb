"""The step test to ask for, sized from the record.

The torque's answer has to stand out from the feed's wander. So each step is a share of the machine's usual
speed, and each level lasts for twice the bowl's lag. Where a test was given and wasn't enough, the next one
is larger and slower than that.
"""

import math
from typing import NamedTuple

import numpy as np

from twin.identify import step_detection
from twin.identify.record import Record
from twin.spec.quantities import HOUR, MINUTE, spoken
from twin.units.decanter.bowl import LOW
from twin.units.decanter.config import Config

STEPS = 20
SHARE, LARGEST_SHARE = 0.15, 0.25  # of the usual speed, to either side: the torque moves by nearly as much
LAGS = 2.0  # in a hold: the torque then makes three quarters of each swing
SHORTEST, LONGEST = 15 * MINUTE, 3 * HOUR  # of a hold; twenty of the longest still count as one test
LARGER, SLOWER = 1.5, 4.0  # than a test that wasn't enough
FEWEST_TICKS = 5  # of a hold


class Plan(NamedTuple):
    """A test of `STEPS` steps."""

    speed: float  # rpm, in the middle
    step: float  # rpm, to either side
    hold: float  # seconds
    given: step_detection.Steps | None

    @property
    def text(self) -> str:
        before = f"The record's test, with {self.given.text('rpm')}, wasn't enough. " if self.given else ""
        return (
            f"{before}Step test: at a steady feed, with torque control in manual, move the differential "
            f"speed up and down by {self.step:.2g} rpm to either side of {self.speed:.3g} rpm, {STEPS} times "
            f"or more, holding each level for {spoken(self.hold)}. Stay within the machine's torque limit."
        )


def plan(config: Config, record: Record) -> Plan:
    """The test for the machine in this record."""
    slowest, fastest = config.diff_speed_limits
    speed = max(float(np.median(record.signals["diff_speed"])), slowest / (1 - LARGEST_SHARE))
    lag = max(_filling_time(config, record), 1 / config.b)
    step, hold = SHARE * speed, max(LAGS * lag, SHORTEST)
    if given := step_detection.given(record, "diff_speed"):
        step = min(max(LARGER * given.size / 2, LARGER * step), LARGEST_SHARE * speed)
        hold = max(hold, SLOWER * given.hold)
    hold = max(min(hold, LONGEST), FEWEST_TICKS * record.period)
    return Plan(min(speed, fastest - step), step, 5 * MINUTE * math.ceil(hold / (5 * MINUTE)), given)


def _filling_time(config: Config, record: Record) -> float:
    """The usual seconds from a start on an empty bowl to 63% of the torque's rise; 0 without such a start."""
    torque, times = record.signals["torque"], []
    if not np.isfinite(torque).any():
        return 0.0
    usual = np.nanmedian(torque)
    for part in record.segments:
        ticks = np.flatnonzero(np.isfinite(torque[part]))
        if len(rise := torque[part][ticks]) and rise[0] < LOW * min(usual, config.target_torque):
            risen = rise > usual - (usual - rise[0]) / math.e
            times += ticks[:-1][risen[:-1] & risen[1:]][:1].tolist()  # two samples, since one may be a spike
    return float(np.median(times)) * record.period if times else 0.0
