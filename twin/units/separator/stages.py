"""The stage of the batch, which is the unit's mode.

A batch passes from `free` through `recirculating` and `saturated` to `low_density`. Slugs of yeast, small
shots and gas push it back and forth across each boundary, and none of that is a fault. So the mode moves on
to a later stage at once, but returns to an earlier one only after `OFF_DELAY`.

A loop that hunts crosses the boundaries too, and that is a fault. It shows as flows that move the density far
more than the disturbances do. The mode then follows every crossing, so that `mode_flapping` is raised.
"""

import math
from typing import ClassVar

from twin.spec.quantities import MINUTE
from twin.units.separator.config import DENSITY_MARGIN, Config
from twin.units.separator.limits import FLOW_MARGIN

DWELL = 10.0  # seconds that a new stage must last
OFF_DELAY = 5 * MINUTE  # half of the default `flap_window`, which then has room for only two returns
HUNTING = 2.0  # the flows' effect against the disturbances', where a loop that just cancels them has 1
MEMORY = 5 * MINUTE  # of both effects
ORDER = {mode: place for place, mode in enumerate(Config.MODES)}


class Stages:
    """The boundaries between the modes. Each lies a little further off when seen from inside its mode."""

    STATE = ("mode", "present", "pending_for", "back_for")
    RENAMED: ClassVar = {"present": "mode", "pending_for": "doubted", "back_for": None}

    def __init__(self, config: Config) -> None:
        low, high = config.recirc_flow_limits
        margin, self.period = FLOW_MARGIN * (high - low), float(config.period)
        self.boundaries = {
            mode: (
                config.min_density - (0 if mode == "low_density" else DENSITY_MARGIN),
                low + margin * (2 if mode == "free" else 1),
                high - margin * (2 if mode == "saturated" else 1),
            )
            for mode in (None, *config.MODES)
        }
        self.restart()

    def restart(self) -> None:
        """The stage is unknown."""
        self.mode: str | None = None
        self.present: str | None = None  # the stage without the off-delay
        self.pending_for = 0.0  # seconds for which another stage has fitted better than the present one
        self.back_for = 0.0  # seconds for which the present stage has been an earlier one than the mode

    def fitting(self, mode: str | None, density: float, recirc: float) -> str:
        """The stage that fits, as seen from this one."""
        limit, shut, full = self.boundaries[mode]
        if density < limit:
            return "low_density"
        return "saturated" if recirc >= full else "free" if recirc <= shut else "recirculating"

    def wait(self, recirc: float) -> None:
        """A tick on which the density says nothing of the stage."""
        if self.mode is None:
            self.mode = self.present = self.fitting(None, math.inf, recirc)

    def step(self, density: float, recirc: float, hunting: bool) -> None:
        """Any other tick."""
        fits = self.fitting(self.present, density, recirc)
        self.pending_for = 0.0 if fits == self.present else self.pending_for + self.period
        if self.pending_for >= DWELL:
            self.present, self.pending_for = fits, 0.0
        is_back = self.mode and self.present and ORDER[self.present] < ORDER[self.mode]
        self.back_for = self.back_for + self.period if is_back else 0.0
        if not is_back or hunting or self.back_for >= OFF_DELAY:
            self.mode = self.present


class HuntingDetector:
    """Compares how fast the flows move the density with how fast everything else does."""

    STATE = ("last", "squares")

    def __init__(self) -> None:
        self.restart()

    def restart(self) -> None:
        """Forget the past."""
        self.last = [math.nan, math.nan]  # the flows' effect, and the disturbances'
        self.squares = [0.0, 0.0]  # the recent mean squares of their changes

    @property
    def hunting(self) -> bool:
        """Do the flows move the density far more than the disturbances call for?"""
        return self.squares[0] > HUNTING**2 * self.squares[1]

    def step(self, flows: float, disturbances: float, seconds: float) -> None:
        """Take in both effects on the density after so many seconds. The second may be unknown."""
        changes = flows - self.last[0], disturbances - self.last[1]
        self.last, share = [flows, disturbances], min(seconds / MEMORY, 1.0)
        if changes[1] == changes[1]:
            self.squares = [x + share * (y * y - x) for x, y in zip(self.squares, changes, strict=True)]
