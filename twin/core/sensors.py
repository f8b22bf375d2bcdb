"""A unit's instruments: channels become signals, and the probes are watched for faults of their own."""

import math
from collections.abc import Sequence
from statistics import median

from twin.core.alerts import Alerts, clock_time
from twin.core.drift import RETURN_AT
from twin.spec.config import Channel, UnitConfig
from twin.spec.quantities import HOUR, spoken

STUCK_SAMPLES = 30  # fewer equal readings than this may be chance


class Probe:
    """What is remembered of one channel."""

    STATE = ("last", "since", "repeats", "gap")

    def __init__(self, channel: Channel, place: int) -> None:
        self.channel, self.place = channel, place  # its place among a tick's readings
        self.last, self.since, self.repeats = math.nan, 0, 0  # its latest reading, since when, and how often
        self.gap = 0.0  # its smoothed distance from the redundant probes beside it


class Sensors:
    STATE = ("probes", "samples")

    def __init__(self, config: UnitConfig, alerts: Alerts) -> None:
        self.config, self.alerts = config, alerts
        self.channels = config.channels()
        self.probes = {channel.name: Probe(channel, place) for place, channel in enumerate(self.channels)}
        groups = {
            name: [p for p in self.probes.values() if p.channel.signal == name] for name in config.SIGNALS
        }
        self.constants = {name: math.nan if (x := config.constant(name)) is None else x for name in groups}
        self.samples: dict[str, tuple[int, float]] = {}  # the newest lab value of a constant, with its time
        self.single = [(name, group[0].place) for name, group in groups.items() if len(group) == 1]
        self.redundant = {name: group for name, group in groups.items() if len(group) > 1}
        self.outputs = [
            probe
            for probe in self.probes.values()
            if probe.channel.measured and not config.may_stand_still(probe.channel.signal)
        ]
        self.running = next((p.place for p in self.probes.values() if p.channel.signal == "running"), -1)
        self.needed = [group for name, group in groups.items() if group and config.SIGNALS[name].required]

    def signals(self, readings: Sequence[float]) -> dict[str, float]:
        """One value for each of the kind's signals; the median, where probes are redundant."""
        signals = self.constants.copy()
        for name, (_, value) in self.samples.items():
            signals[name] = value
        for name, place in self.single:
            signals[name] = readings[place]
        for name, group in self.redundant.items():
            if known := [readings[p.place] for p in group if not math.isnan(readings[p.place])]:
                signals[name] = median(known)
        return signals

    def blind(self, expired: Sequence[int]) -> bool:
        """Is some required signal left without a current tag?"""
        return any(all(probe.place in expired for probe in group) for group in self.needed)

    def check(self, readings: Sequence[float], expired: Sequence[int]) -> None:
        """Raise and resolve the stale, stuck and disagreement alerts. Only called while the unit runs."""
        if expired or self.alerts.pending or "sensor_stale" in self.alerts.firing:
            self._check_stale(expired)
        stuck = False
        for probe in self.outputs:
            reading = readings[probe.place]
            if reading == probe.last:
                probe.repeats += 1
                stuck |= probe.repeats >= STUCK_SAMPLES
            elif reading == reading:
                stuck |= probe.repeats >= STUCK_SAMPLES
                probe.last, probe.since, probe.repeats = reading, self.alerts.now, 0
        if stuck:
            self._check_stuck()
        for name, group in self.redundant.items():
            self._compare(name, group, readings)

    def forget(self) -> None:
        """A probe in a standing unit may well read the same for days."""
        for probe in self.outputs:
            probe.last, probe.repeats = math.nan, 0

    def calibrated(self, signal: str) -> None:
        """Its probes' distances from each other start afresh."""
        for probe in self.redundant.get(signal, ()):
            probe.gap = 0.0

    def sampled(self, signal: str, time: int, value: float) -> None:
        """A lab value replaces a constant. That of a tag arrives as the tag's own sample."""
        if self.config.constant(signal) is not None and time >= self.samples.get(signal, (time, value))[0]:
            self.samples[signal] = time, value

    def _check_stale(self, expired: Sequence[int]) -> None:
        def describe() -> str:
            return f"No usable sample from {', '.join(self.channels[i].tag for i in expired)}."

        delay = max(60, 3 * self.config.period)  # one bad sample is no fault
        if expired:
            sources = (self.config.tags.get(self.channels[i].signal) for i in expired)
            delay = min(source.stale_after or delay if source else delay for source in sources)
        self.alerts.watch("sensor_stale", bool(expired), delay, describe)

    def _check_stuck(self) -> None:
        for probe in self.outputs:
            signal, age = probe.channel.signal, (self.alerts.now - probe.since) / 1000
            limit = self.config.tags[signal].stuck_after or self.config.SIGNALS[signal].stuck_after
            if probe.repeats >= STUCK_SAMPLES and age >= limit:
                message = (
                    f"{probe.channel.tag} has read exactly {probe.last:g} for {spoken(age)}, "
                    f"since {clock_time(probe.since)}."
                )
                self.alerts.fire("sensor_stuck", message, onset=probe.since)
                return
        self.alerts.resolve("sensor_stuck", "The reading moves again.")

    def _compare(self, name: str, group: list[Probe], readings: Sequence[float]) -> None:
        """Smooth each probe's distance from the median. Two probes can disagree; three name the culprit."""
        known = [probe for probe in group if not math.isnan(readings[probe.place])]
        if len(known) < 2:
            return
        middle = median(readings[probe.place] for probe in known)
        weight = max(1 / 30, min(self.config.period / (3 * HOUR), 1 / 4))
        for probe in known:
            probe.gap += weight * (readings[probe.place] - middle - probe.gap)
        known.sort(key=lambda probe: -probe.gap)
        spread, alert = known[0].gap - known[-1].gap, f"{name}_disagree"
        tolerance = self.config.tolerance(name) or 0.05 * abs(middle)

        def describe() -> str:
            if len(known) == 2:
                high, low = (probe.channel.tag for probe in known)
                return f"{high} reads {spread:.3g} above {low}; it takes a third probe to say which is wrong."
            odd = max(known, key=lambda probe: abs(probe.gap))
            return f"{odd.channel.tag} reads {odd.gap:+.3g} from the other probes."

        limit = tolerance * (RETURN_AT if alert in self.alerts.firing else 1)
        self.alerts.watch(alert, spread > limit, self.config.drift_after, describe)
