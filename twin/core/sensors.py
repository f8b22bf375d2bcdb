"""A unit's instruments: channels become signals, and the probes are watched for faults of their own."""

import math
from collections.abc import Sequence
from statistics import median

from twin.core.alerts import Alerts, clock_time
from twin.core.drift import RETURN_AT
from twin.spec.config import UnitConfig
from twin.spec.quantities import HOUR, spoken

STUCK_SAMPLES = 30  # fewer equal readings than this may be chance


class Sensors:
    STATE = ("last", "since", "repeats", "gaps")

    def __init__(self, config: UnitConfig, alerts: Alerts) -> None:
        self.config, self.alerts = config, alerts
        self.channels = channels = config.channels()
        names = list(config.SIGNALS)
        members = {name: [i for i, ch in enumerate(channels) if ch.signal == name] for name in names}
        self.constants = [math.nan if (x := config.constant(name)) is None else x for name in names]
        self.single = [(names.index(name), found[0]) for name, found in members.items() if len(found) == 1]
        self.redundant = [(names.index(name), found) for name, found in members.items() if len(found) > 1]
        self.probes = [i for i, channel in enumerate(channels) if channel.measured]
        self.needed = [found for name, found in members.items() if found and config.SIGNALS[name].required]
        self.last = [math.nan] * len(channels)  # each probe's latest reading, since when, and how often
        self.since = [0] * len(channels)
        self.repeats = [0] * len(channels)
        self.gaps = [0.0] * len(channels)  # each redundant probe's smoothed distance from its group

    def signals(self, readings: Sequence[float]) -> list[float]:
        """One value for each of the kind's signals; the median, where probes are redundant."""
        values = self.constants.copy()
        for signal, channel in self.single:
            values[signal] = readings[channel]
        for signal, members in self.redundant:
            if known := [readings[i] for i in members if not math.isnan(readings[i])]:
                values[signal] = median(known)
        return values

    def blind(self, expired: Sequence[int]) -> bool:
        """Is some required signal left without a current tag?"""
        return any(all(i in expired for i in members) for members in self.needed)

    def check(self, readings: Sequence[float], expired: Sequence[int]) -> None:
        """Raise and resolve the stale, stuck and disagreement alerts. Only called while the unit runs."""
        if expired or self.alerts.pending or "sensor_stale" in self.alerts.firing:
            self._check_stale(expired)
        last, stuck = self.last, False
        for i in self.probes:
            reading = readings[i]
            if reading == last[i]:
                self.repeats[i] += 1
                stuck |= self.repeats[i] >= STUCK_SAMPLES
            elif reading == reading:
                stuck |= self.repeats[i] >= STUCK_SAMPLES
                last[i], self.since[i], self.repeats[i] = reading, self.alerts.now, 0
        if stuck:
            self._check_stuck()
        for _, members in self.redundant:
            self._compare(members, readings)

    def forget(self) -> None:
        """A probe in a standing unit may well read the same for days."""
        self.last = [math.nan] * len(self.last)
        self.repeats = [0] * len(self.last)

    def _check_stale(self, expired: Sequence[int]) -> None:
        def describe() -> str:
            return f"No usable sample from {', '.join(self.channels[i].tag for i in expired)}."

        delay = max(60, 3 * self.config.period)  # one bad sample is no fault
        self.alerts.watch("sensor_stale", bool(expired), delay, describe)

    def _check_stuck(self) -> None:
        for i in self.probes:
            channel, age = self.channels[i], (self.alerts.now - self.since[i]) / 1000
            limit = (
                self.config.tags[channel.signal].stuck_after
                or self.config.SIGNALS[channel.signal].stuck_after
            )
            if self.repeats[i] >= STUCK_SAMPLES and age >= limit:
                message = (
                    f"{channel.tag} has read exactly {self.last[i]:g} for {spoken(age)}, "
                    f"since {clock_time(self.since[i])}."
                )
                self.alerts.fire("sensor_stuck", message, onset=self.since[i])
                return
        self.alerts.resolve("sensor_stuck", "The reading moves again.")

    def _compare(self, members: list[int], readings: Sequence[float]) -> None:
        """Smooth each probe's distance from the median. Two probes can disagree; three name the culprit."""
        known = [i for i in members if not math.isnan(readings[i])]
        if len(known) < 2:
            return
        middle, name = median(readings[i] for i in known), self.channels[members[0]].signal
        weight = max(1 / 30, min(self.config.period / (3 * HOUR), 1 / 4))
        for i in known:
            self.gaps[i] += weight * (readings[i] - middle - self.gaps[i])
        gaps = [self.gaps[i] for i in known]
        spread, alert = max(gaps) - min(gaps), f"{name}_disagree"
        given = self.config.tags[name].tolerance
        tolerance = given * self.config.conversion(name)[0] if given else self.config.SIGNALS[name].tolerance
        tolerance = (tolerance or 0.05 * abs(middle)) * (RETURN_AT if alert in self.alerts.firing else 1)

        def describe() -> str:
            if len(known) == 2:
                high, low = (self.channels[i].tag for i in sorted(known, key=lambda i: -self.gaps[i]))
                return f"{high} reads {spread:.3g} above {low}; it takes a third probe to say which is wrong."
            odd = max(known, key=lambda i: abs(self.gaps[i]))
            return f"{self.channels[odd].tag} reads {self.gaps[odd]:+.3g} from the other probes."

        self.alerts.watch(alert, spread > tolerance, self.config.drift_after, describe)
