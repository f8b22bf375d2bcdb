"""The status of each unit of a run, for people: is anything wrong, and since when?

A snapshot says how a unit was at its last tick, which may be long ago. So the reader also asks the wall
clock whether data still comes, and the log whether a worker takes it. A unit is `well` only if both hold, all
is watched, and nothing is firing. Times are epoch milliseconds, and spans are seconds.
"""

import time as wall
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import Any

import msgspec

from dashboards.local import local_time
from dashboards.unit_status import Feed, Tone, UnitStatus, from_config, from_snapshot
from streams.events.archive import FAR, head
from streams.log.presence import served
from streams.log.protocol import Damaged, Log, Snapshot
from streams.runs import manifest_of
from twin.core.journal import maintenance_end
from twin.errors import InputError
from twin.plant import Plant
from twin.spec.quantities import spoken

WORKER_TIMEOUT = 10.0  # for which measurements may wait before that means "no worker"


def in_service(log: Log, run: str, only: Collection[str] = ()) -> Plant:
    """The run's units, or some of them, less those that have been retired since they were chosen."""
    manifest = manifest_of(log, run)
    return manifest.whole.only(name for name in only or manifest.whole.units if name not in manifest.retired)


@dataclass
class _Track:
    """What has been seen of a unit from one look to the next. The times are the wall clock's, in seconds."""

    snapshot: Snapshot | None
    stored: UnitStatus
    moved: float  # when its newest sample last changed, or it was first seen
    pace: float | None = None  # between the last two changes
    waiting_since: float | None = None


class StatusReader:
    """Looks at a run again and again. Keep one: only a second look can tell a lost worker from a busy one."""

    def __init__(
        self, run: str, plant: Plant, timeout: float = WORKER_TIMEOUT, clock: Callable[[], float] = wall.time
    ) -> None:
        """`plant` may be replaced between looks."""
        self.run, self.plant, self.timeout, self.clock = run, plant, timeout, clock
        self._tracks: dict[str, _Track] = {}
        self._first_modes: dict[str, int | None] = {}

    def look(self, log: Log) -> dict[str, UnitStatus]:
        """Every unit, in the plant's order. It makes a few requests of the log, however many there are."""
        units = self.plant.units
        latest, unreadable = _snapshots(log, self.run, units)
        waiting = log.waiting(
            self.run, {unit: latest[unit].cursor if unit in latest else 0 for unit in units}
        )
        ends, now = _replay_ends(log, self.run), self.clock()
        for unit in units:
            track = self._track(unit, latest.get(unit), now)
            track.waiting_since = (track.waiting_since or now) if unit in waiting else None
        self._date_first_modes(log)
        judged = {
            unit: self._judged(
                self._tracks[unit], waiting.get(unit, 0), ends.get(unit), unreadable.get(unit), now
            )
            for unit in units
        }
        unfed = [unit for unit in judged.values() if unit.feed in ("silent", "no data")]
        return judged | _without_worker(log, self.run, unfed)

    def _track(self, unit: str, snapshot: Snapshot | None, now: float) -> _Track:
        track = self._tracks.get(unit)
        if track and track.snapshot == snapshot:
            return track
        config = self.plant.units[unit]
        stored = from_config(unit, config)
        try:
            stored = from_snapshot(snapshot, config, self.plant.site.timezone) if snapshot else stored
        except InputError as error:
            stored = replace(stored, feed="unreadable", feed_note=str(error))
        new = self._tracks[unit] = _Track(snapshot, stored, now)
        if track and track.stored.newest == stored.newest:
            new.moved, new.pace = track.moved, track.pace
        elif track:
            new.pace = now - track.moved
        return new

    def _date_first_modes(self, log: Log) -> None:
        """A snapshot dates only changes, so a unit that is still in its first mode needs that event."""
        undated = [
            u for u, track in self._tracks.items() if track.stored.mode and not track.stored.mode_since
        ]
        if unread := {unit: 0 for unit in undated if unit not in self._first_modes}:
            for unit, events, *_ in log.read_on(self.run, "modes", unread):
                self._first_modes[unit] = head(events[-1]).ms if events else None

    def _judged(
        self, track: _Track, waiting: int, end: int | None, damage: str | None, now: float
    ) -> UnitStatus:
        stored = track.stored
        age = None if stored.newest is None else now - stored.newest / 1000
        unit = replace(
            stored,
            age=age,
            quiet=max(now - track.moved, (age or 0.0) if track.pace is None and end != FAR else 0.0),
            waiting=waiting,
            waited=now - (track.waiting_since or now),
            mode_since=stored.mode_since or self._first_modes.get(stored.unit),
        )
        feed, note = self._feed(unit, track.pace, end, damage)
        is_past = feed in ("ended", "replaying") or end == FAR or (age or 0) < 0
        moment = (unit.newest or 0) if is_past else now * 1000
        until = maintenance_end(unit.maintenance, moment)
        unit = replace(
            unit, feed=feed, feed_note=note, maintenance_until=int(until) if until > moment else None
        )
        if not unit.is_current and unit.advice:
            outdated = [one._replace(advised=None, target=None) for one in unit.advice]
            unit = replace(unit, advice=outdated, withheld="It is out of date.")
        tone, headline = _verdict(unit)
        if tone == "well" and feed == "replaying":  # outside a replay, that is a feed which is behind
            tone, headline = "well" if end == FAR else "unknown", f"{note} No alert is active there."
        return replace(unit, tone=tone, headline=headline)

    def _feed(
        self, unit: UnitStatus, pace: float | None, end: int | None, damage: str | None
    ) -> tuple[Feed, str]:
        if damage or unit.feed == "unreadable":
            return "unreadable", damage or unit.feed_note
        if unit.waiting and unit.waited >= self.timeout:
            what = f"{unit.waiting} measurements wait" if unit.waiting > 1 else "A measurement waits"
            return "no worker", f"{what}, and no worker has taken any for at least {spoken(unit.waited)}."
        if unit.newest is None or unit.age is None or unit.time is None:
            return "no data", "Its twin has had no tick yet."
        newest = local_time(unit.newest, self.plant.site.timezone)
        if end is not None and unit.newest <= end < FAR and not unit.waiting:
            return "ended", f"The replay ended at {newest}."
        if abs(unit.age) <= unit.fresh_for:
            if unit.quiet > unit.silent_after:
                return "silent", f"No data since {newest}, {spoken(max(unit.age, unit.quiet))} ago."
            return "live", f"Its newest sample is {spoken(max(unit.age, 0))} old."
        if pace is not None and unit.quiet <= min(max(self.timeout, 3 * pace), unit.fresh_for):
            return "replaying", f"Its data has reached {newest}, which is not the present time."
        if unit.age < 0:
            return "silent", f"Its newest sample is dated {newest}, {spoken(-unit.age)} ahead of this clock."
        return "silent", f"No data since {newest}, {spoken(unit.age)} ago."


def _verdict(unit: UnitStatus) -> tuple[Tone, str]:
    """What can't be known comes first, then what is wrong, then what isn't watched."""
    serious = [alert for alert in unit.alerts if alert.severity != "info"]
    tone: Tone = "unknown" if not serious else "critical" if serious[0].severity == "critical" else "warning"
    if not unit.is_current:
        return "warning" if tone == "unknown" and unit.feed != "no data" else tone, unit.feed_note
    if serious:
        more = f", and {len(serious) - 1} more" if serious[1:] else ""
        return tone, f"{serious[0].title} {serious[0].when}{more}."
    if unit.status == "untrusted":
        return tone, f"{'Advice is withheld' if unit.advice else 'Its model is not trusted'}. {unit.withheld}"
    if unit.status != "ok":
        return tone, unit.withheld or ""
    if unwatched := unit.unwatched:
        return tone, f"Not watching {', '.join(unwatched)} yet. {next(iter(unwatched.values()))}"
    if not unit.watches:
        return tone, "No alert is active, and nothing is known to be watched."
    if unit.feed == "ended":
        return tone, f"{unit.feed_note} No alert was active then."
    return "well", "Watched, and no alert is active."


def _without_worker(log: Log, run: str, unfed: Collection[UnitStatus]) -> dict[str, UnitStatus]:
    """Of the units that get no data, those that have no worker either. No waiting measurement shows that."""
    running = served(log, run, [unit.unit for unit in unfed]) if unfed else None
    found = {}
    for unit in unfed:
        if running is not None and unit.unit not in running:
            note = f"{unit.feed_note} No worker is running for it."
            found[unit.unit] = replace(unit, lacks_worker=True, feed_note=note, headline=note)
    return found


def _snapshots(log: Log, run: str, units: Collection[str]) -> tuple[dict[str, Snapshot], dict[str, str]]:
    """The latest snapshots, and what is wrong with those that can't be read. One mustn't hide the rest."""
    try:
        return log.snapshots(run, units), {}
    except Damaged as error:
        names = list(units)
        if len(names) == 1:
            return {}, {names[0]: str(error)}
    first, second = (_snapshots(log, run, half) for half in (names[::2], names[1::2]))
    return first[0] | second[0], first[1] | second[1]


def _replay_ends(log: Log, run: str) -> dict[str, int]:
    """For each unit that a replay feeds, the last time in its files, or FAR until it has got there."""
    bookmark: dict[str, Any] = msgspec.json.decode(log.bookmark(run, "replay") or b"{}")
    ends = {unit: time // 1000 for unit, time in bookmark.get("fed", {}).items()}
    return ends | dict.fromkeys(bookmark.get("open", ()), FAR)
