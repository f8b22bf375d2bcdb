"""What the alerts on k12 and k3 say. pH can't name a cause, so each says what was seen and what to check."""

import math

from twin.alerts.messages import figure
from twin.alerts.watches import Reason

SEEN_AT = {"k12": "ph_acid", "k3": "ph_outlet"}
TITLES = {
    "k12": ("Acid tank loses CO₂ faster than normal", "Acid tank loses CO₂ slower than normal"),
    "k3": ("Nitrification stronger than normal", "Nitrification weaker than normal"),
}
CHECKS = {
    "k12": "Check the pH probe after the acid in a buffer first, since a bias in it would look the same. "
    "Then check the raw water's pH and the dosing pump.",
    "k3": "Check the outlet's pH probe in a buffer first, since a bias in it would look the same. Then check "
    "the ammonium and the filter. If this follows every backwash, name the backwash's tag in `pause`.",
}
HIDDEN = {
    "k12": Reason(
        "unobservable", "Too little acid is dosed, or the probe is too noisy, for k12 to show in the pH."
    ),
    "k3": Reason(
        "unobservable", "There is too little ammonium, or the probe is too noisy, for k3 to show in the pH."
    ),
}
SETTLING = Reason(
    "settling", "After a start or a calibration, the water has to pass through the works first."
)
WANDERING = Reason(
    "waiting",
    "The pH wanders from the model by more than its noise, and that would be taken for drift. Fit the works "
    "with `twinctl fit`, or set `wanders = true`.",
)
UNREAD = Reason("no_samples", "Its pH probe gives too few samples.")
COVERED = (
    "That was over a day ago, and by now the probes and the water may have moved the pH as far. If this is "
    "normal, enter `relearn` in the journal."
)


def senseless(rate: str) -> str:
    """Why advice is withheld when an estimate makes no physical sense."""
    return (
        f"{rate} is many times off the plant file's, which points to a probe or the raw water and not to the "
        "process. Check the probes, and fit the model with `twinctl fit`."
    )


def reads(probe: str, gap: float) -> str:
    """The observation behind an alert."""
    return f"{probe} reads {figure(abs(gap))} {'above' if gap > 0 else 'below'} the model"


def stepped(rate: str, value: float, size: float, normal: float, probe: str, seen: float) -> str:
    """A sudden change: `size` is a fraction, and `seen` is the last step, in pH."""
    amount = f"about {abs(size):.0%} {'above' if size > 0 else 'below'} its earlier level"
    if not math.isnan(normal):
        amount = f"{figure(value, normal / 10, '1/min')}, {amount} of {figure(normal, normal / 10)}"
    moved = f"{'rose' if seen > 0 else 'fell'} by {figure(abs(seen))}"
    return f"{rate} has stepped to {amount}, as {probe} {moved} against the model."


def crept(probe: str, gap: float, limit: float) -> str:
    """A slow change beyond the budget of errors."""
    return f"{reads(probe, gap)}, where the probes and the water explain up to {figure(limit)}."
