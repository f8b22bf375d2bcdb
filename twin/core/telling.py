"""What a drift watch says: of a drift, and of why it isn't looking."""

import math
from typing import NamedTuple

from twin.core.alerts import clock_time
from twin.spec.watching import Band

LEARNING = "It is learning the reference. It waits for `learn_for` of running, or for `twinctl fit`."
LEARNING_NOISE = "It is learning the noise. It waits for 160 samples."
STARVED = "It has had no sample for hours. It waits for samples."
BLIND = "Its samples are too few or too noisy to show a drift within days. It waits for better ones."
RECALIBRATED = "A probe has been calibrated. It waits for up to an hour of the new readings."


class Drift(NamedTuple):
    """A drift, as a message needs it. The figures are in the parameter's unit."""

    band: Band
    shift: float  # signed, from the reference plus the baseline
    reach: float  # of the band in force
    reference: float
    baseline: float  # how far healthy wander had taken the parameter from its reference
    onset: int
    slow: bool
    again: str  # "worse" or "turned" if the alert stands already, and otherwise empty

    @property
    def size(self) -> float:
        """The shift as an alert carries it: a fraction of the reference, if the band is one."""
        return self.shift / abs(self.reference) if self.band.relative else self.shift


def figure(value: float, beside: float = 0.0) -> str:
    """A number without an exponent, to two digits of `beside` or else of itself."""
    scale = abs(beside or value)
    return (
        f"{value:z.{max(1 - math.floor(math.log10(scale)), 0)}f}" if 1e-9 < scale < 1e12 else f"{value:.3g}"
    )


def sentence(drift: Drift) -> str:
    """The size, the side, the band and the onset, and what else would look the same."""
    band, reference = drift.band, drift.reference
    amount, width = (
        figure(abs(drift.shift)),
        f"{drift.reach:.3g}" if drift.reach < 1000 else figure(drift.reach),
    )
    if band.relative:
        amount, width = f"{abs(drift.size):.0%}", f"{drift.reach / abs(reference):.0%}"
    origin = f"its reference of {_level(reference, drift.reach)}"
    if abs(drift.baseline) > drift.reach / 10:
        origin = f"its recent level of {_level(reference + drift.baseline, drift.reach)}"
    verb = {"worse": "has got worse, and is", "turned": "has turned, and is"}.get(drift.again, "is")
    return (
        f"{band.label} {'has slowly moved, and is' if drift.slow else verb} about {amount} "
        f"{'above' if drift.shift > 0 else 'below'} {origin} (band ±{width}), "
        f"since {'before' if drift.slow else 'about'} {clock_time(drift.onset)}. {band.caveat}"
    )


def _level(value: float, reach: float) -> str:
    text = f"{value:.4g}"
    return figure(value, reach) if "e" in text else text
