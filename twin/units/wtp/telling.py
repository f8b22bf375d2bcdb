"""What the alerts on k12 and k3 say. pH can't name a cause, so each says what was seen and what to check."""

from twin.core.alerts import clock_time
from twin.core.telling import Drift, sentence

SEEN_AT = {"k12": "ph_acid", "k3": "ph_outlet"}
CAVEATS = {
    "k12": "A bias in the first pH probe would look the same. "
    "Check that probe in a buffer first, then the raw water's pH and the dosing pump.",
    "k3": "A bias in the outlet pH probe would look the same. "
    "Check that probe in a buffer first, then the ammonium.",
}
HIDDEN = {
    "k12": "Too little acid is dosed for it to show in the pH. It waits for more, or for a quieter probe.",
    "k3": "There is too little ammonium for it to show in the pH. It waits for more, or for a quieter probe.",
}
SETTLING = "The readings are settling after a start or a calibration. It waits for the water to pass through."
HANDED_OVER = "The plant file has changed its band; this is judged anew."
UNREAD = "Its pH probe gives too few samples. It waits for samples."


def senseless(rate: str) -> str:
    """Why advice is withheld when an estimate makes no physical sense."""
    return (
        f"{rate} is many times off the plant file's, which points to a probe or the raw water and not to the "
        "process. Check the probes, and fit the model with `twinctl fit`."
    )


def reads(rate: str, gap: float) -> str:
    """The observation behind an alert."""
    return f"{SEEN_AT[rate]} reads {abs(gap):.2f} {'above' if gap > 0 else 'below'} the model"


def stepped(rate: str, size: float, seen: float, onset: int, total: float) -> str:
    """A sudden change: `size` and `total` are fractions, and `seen` is in pH."""
    earlier = f" With its earlier change, it is {total:+.0%} in all." if abs(total - size) > 1e-9 else ""
    return (
        f"{rate} has suddenly moved to about {abs(size):.0%} {'above' if size > 0 else 'below'} its recent "
        f"level, at about {clock_time(onset)}: {SEEN_AT[rate]} {'rose' if seen > 0 else 'fell'} by "
        f"{abs(seen):.3f} against the model.{earlier} {CAVEATS[rate]}"
    )


def crept(rate: str, gap: float, size: float, onset: int) -> str:
    """A slow change beyond the budget of errors."""
    return (
        f"{reads(rate, gap)}, since before {clock_time(onset)}. That is more than the probes and the water "
        f"usually explain, and as much as {size:+.0%} of {rate}. {CAVEATS[rate]}"
    )


def offset(rate: str, gap: float) -> str:
    """A gap that is large, but within the budget."""
    return (
        f"{reads(rate, gap)}. The pH can't tell whether that is the probe, the water or {rate}. "
        "Check the probe in a buffer first."
    )


def drifted(drift: Drift, gain: float) -> str:
    """The shared watch's sentence, after the observation. `gain` is the pH for a unit of the rate."""
    seen = reads(drift.band.label, gain * (drift.shift + drift.baseline))
    return f"{sentence(drift)} What was seen: {seen}."


def unverifiable(rate: str, size: float, onset: int) -> str:
    """A sudden change that the wander has since covered."""
    return (
        f"{rate} moved by about {size:+.0%} at {clock_time(onset)}, and has not been seen to move back. "
        "By now the probes and the water may have moved the pH as far. If this is normal, journal `relearn`."
    )
