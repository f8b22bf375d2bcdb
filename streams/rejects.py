"""Alerts about records that don't reach the twin. Each is in `rejected`; these say when that matters.

Records are judged by the spell. A spell begins at a rejected record, and ends once it has both records and
time enough to judge by. While everything is rejected the unit's clock stands still, so the rejected records'
own times count too.
"""

from collections.abc import Collection, Mapping

from twin.alerts.registry import Alerts
from twin.spec.config import UnitConfig
from twin.spec.quantities import spoken

FEWEST, MOST = 20, 5000  # records in a spell
AT_FIRST = 5  # rejected in a row, which end a spell while the twin has never ticked
UNDATED = 200  # rejected in a row, which end a spell in which no time is seen to pass
LARGE = 0.2  # a share of the records


class Spell:
    """The rejected records since some position."""

    STATE = ("first", "last", "began", "earliest", "latest", "count", "reasons", "details", "skews")

    def __init__(self, position: int = 0, now: int | None = None) -> None:
        self.first, self.last = position, 0  # positions; `first` is 0 while there is no spell
        self.began = now  # by the unit's clock
        self.earliest: int | None = None  # by the rejected records' own times
        self.latest: int | None = None
        self.count = 0
        self.reasons: dict[str, int] = {}
        self.details: dict[str, str] = {}  # the last of each reason
        self.skews: dict[str, tuple[int, int]] = {}  # by tag: samples lost, and ms behind the clock at worst


class RejectMonitor:
    """Raises `records_rejected` and `clock_skew`."""

    STATE = ("spell",)

    def __init__(self, config: UnitConfig, alerts: Alerts) -> None:
        self.config, self.alerts = config, alerts
        self.length = max(300_000, 10 * config.period.ms)
        self.spell = Spell()

    def add(self, position: int, time: int | None, now: int | None, reason: str, detail: str) -> None:
        """Count a record that was rejected, whole or in part."""
        if not self.spell.first:
            self.spell = Spell(position, now)
        spell = self.spell
        spell.count += position != spell.last
        spell.last = position
        spell.reasons[reason] = spell.reasons.get(reason, 0) + 1
        spell.details[reason] = detail
        if time is not None:
            spell.earliest = time if spell.earliest is None else min(spell.earliest, time)
            spell.latest = time if spell.latest is None else max(spell.latest, time)

    def skewed(self, tags: Collection[str], behind: int) -> None:
        """The record last added was of these tags, and so many ms behind the clock, or ahead of it."""
        for tag in tags:
            count, worst = self.spell.skews.get(tag, (0, 0))
            self.spell.skews[tag] = count + 1, max(worst, behind, key=abs)

    def evaluate(self, position: int, now: int | None, heard: Mapping[str, tuple[int, object]]) -> None:
        """End the spell if it is long enough. `heard` has each tag's last sample that counted."""
        spell = self.spell
        spell.began = now if spell.began is None else spell.began
        records = position - spell.first + 1
        passed = 0 if now is None or spell.began is None else now - spell.began
        if spell.count == records:
            passed = max(passed, (spell.latest or 0) - (spell.earliest or 0))
        in_a_row = spell.count == records >= (UNDATED if heard else AT_FIRST)
        if not (in_a_row or records >= MOST or (records >= FEWEST and passed >= self.length)):
            return
        lost = {}
        if now is not None and spell.began is not None and now > spell.began:  # another tag moves the clock
            settled = spell.began + self.config.lateness.ms + self.config.period.ms
            silent = (tag for tag in sorted(spell.skews) if tag not in heard or heard[tag][0] <= settled)
            lost = {tag: spell.skews[tag][1] for tag in silent if spell.skews[tag][0] >= 3}
        self._alert_skew(lost)
        self._alert_share(records, explained=bool(lost))
        active = self.alerts.firing.keys() & {"clock_skew", "records_rejected"}
        self.spell = Spell(position + 1, now) if active else Spell()

    def _alert_skew(self, lost: Mapping[str, int]) -> None:
        if not lost:
            return self.alerts.resolve("clock_skew", "The samples of every tag come in time again.")
        skew = max(lost.values(), key=abs)
        cure = -(-(abs(skew) * 11 // 10 + self.config.period.ms) // 10_000) * 10  # seconds, with a margin
        keys = f'lateness = "{cure}s"' + (
            " and a `max_jump` above that" if abs(skew) > self.config.max_jump.ms else ""
        )
        message = (
            f"the samples of {', '.join(lost)} are dated up to {spoken(abs(skew) / 1000)} "
            f"{'behind' if skew > 0 else 'ahead of'} the unit's others, and are all lost. "
            f"If the clocks can't be set right, set {keys}."
        )
        active = self.alerts.firing.get("clock_skew")
        if active and active["tags"] and lost.keys() <= set(active["tags"]):
            return None
        onset = active["onset"] if active else self.spell.began
        return self.alerts.blame("clock_skew", list(lost), onset, lambda: message)

    def _alert_share(self, records: int, explained: bool) -> None:
        spell = self.spell
        reason = max(spell.reasons, key=spell.reasons.__getitem__, default="")
        if spell.count < LARGE / 2 * records:
            self.alerts.resolve("records_rejected", "The records are taken in again.")
        elif spell.count >= LARGE * records and not (explained and reason in ("late", "future")):
            message = (
                f"{min(spell.count, records)} of the last {records} records were rejected, whole or in part, "
                f"mostly as {reason}: {spell.details[reason]}."
            )
            self.alerts.fire("records_rejected", message, onset=spell.began)
