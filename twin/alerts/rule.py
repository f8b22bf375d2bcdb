"""What an alert is, as data. A kind declares its own in `ALERTS`, and the pages and mails read them too."""

from dataclasses import dataclass
from typing import Literal

Severity = Literal["info", "warning", "critical"]
Ending = Literal["returned", "accepted", "stopped", "relearnt", "reconfigured", "void"]
Topic = Literal["drift", "upset", "limit", "mode", "model", "instrument", "lab", "twin", "records"]
Event = Literal["stop", "reconfigure", "relearn", "restart"]

# What ends an alert besides its own condition. A stop includes a maintenance, and a restart is the twin's,
# with all that it had learnt. A drift outlasts a stop, since the parameter is still off.
ENDED_BY: dict[Topic, tuple[Event, ...]] = {
    "drift": ("relearn", "restart"),
    "upset": ("stop", "reconfigure", "relearn", "restart"),
    "limit": ("stop", "reconfigure", "restart"),
    "mode": ("reconfigure", "restart"),
    "model": ("stop", "reconfigure", "restart"),
    "instrument": ("stop", "reconfigure", "restart"),
    "lab": ("restart",),
    "twin": ("reconfigure",),
    "records": (),
}


@dataclass(frozen=True)
class Rule:
    """One alert. Its message reads: `title`, since when, what was seen, and `check`."""

    name: str
    title: str  # a few plain words: "Cake stiffer than normal"
    check: str = ""  # a sentence: what to check when it is raised
    severity: Severity = "warning"
    topic: Topic = "limit"  # which decides what ends it: see `ENDED_BY`
    title_below: str = ""  # the title when the value is too low, if that is another
    subject: str = ""  # what a sentence calls the value that is judged
    unit: str = ""  # of that value
    relative: bool = False  # the alert's `size` is a fraction
    signals: tuple[str, ...] = ()  # whose tags it is about, the most telling first
    estimate: str = ""  # the estimate or signal on whose chart it is marked
    keys: tuple[str, ...] = ()  # of the plant file, to change if it is a nuisance
    detector: str = ""  # a change of the plant file that brings another ends the alert

    def ends_on(self, event: Event) -> bool:
        """Does this event end the alert?"""
        return event in ENDED_BY[self.topic]


def plain_rule(name: str) -> Rule:
    """For an alert that is known only by its name, as a kind may declare it."""
    words = name.replace("_", " ")
    topic: Topic = "drift" if name.endswith("_drift") else "limit"
    return Rule(name, words[:1].upper() + words[1:], topic=topic, subject=name.removesuffix("_limit"))
