"""A unit's instruments: channels become signals, and the probes are checked for faults of their own."""

import math
from collections.abc import Sequence
from statistics import median

from twin.alerts.messages import figure
from twin.alerts.registry import Alerts, Seen
from twin.detect.finding import Finding
from twin.numeric import clamp
from twin.spec.config import Channel, UnitConfig
from twin.spec.quantities import HOUR, MINUTE, spoken

STUCK_SAMPLES = 30  # fewer equal readings than this may be chance
STALE_SAMPLES = 3  # and a minute: one bad sample is no fault
DISAGREEMENT = 0.05  # of the reading: the tolerance of redundant probes that have none
# The distance between redundant probes is smoothed over three hours, but over 4 to 30 samples: enough to
# average their noise out, and soon enough for a probe that fails.
SMOOTHING, SMOOTHED_SAMPLES = 3 * HOUR, (4, 30)


class Probe:
    """What is remembered of one channel."""

    STATE = ("last", "since", "repeats", "gap")

    def __init__(self, channel: Channel, place: int, config: UnitConfig) -> None:
        self.channel, self.place = channel, place  # its place among a tick's readings
        self.last, self.since, self.repeats = math.nan, 0, 0  # its latest reading, since when, and how often
        self.gap = 0.0  # its smoothed distance from the redundant probes beside it
        self.name, self.stuck_after = channel.tag, math.inf
        self.stale_after = max(MINUTE, STALE_SAMPLES * config.period)
        if source := config.tags.get(channel.signal):
            self.name = config.named(channel.signal, channel.tag)
            self.stuck_after = source.stuck_after or config.SIGNALS[channel.signal].stuck_after
            self.stale_after = source.stale_after or self.stale_after

    def is_stuck(self, now: int) -> bool:
        return self.repeats >= STUCK_SAMPLES and now - self.since >= 1000 * self.stuck_after


class Sensors:
    STATE = ("probes", "samples")

    def __init__(self, config: UnitConfig, alerts: Alerts) -> None:
        self.config, self.alerts = config, alerts
        self.probes = {channel.name: Probe(channel, i, config) for i, channel in enumerate(config.channels())}
        self.groups = groups = {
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
        self.places = {
            probe.channel.signal: probe.place for probe in self.probes.values()
        }  # of the conditions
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

    def inputs_missing(self, expired: Sequence[int]) -> bool:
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

    def inhibit_reason(self) -> str | None:
        """Advice that rests on a frozen probe is not fit to follow. A median outvotes one in three."""
        if "sensor_stuck" in self.alerts.firing:
            for name, group in self.groups.items():
                if group and 2 * sum(probe.is_stuck(self.alerts.now) for probe in group) >= len(group):
                    return f"The measurement of {self.config.named(name)} is frozen. Check the instrument."
        return None

    def forget(self) -> None:
        """A probe in a stopped unit may well read the same for days."""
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

    def withdraw(self, signal: str, time: int) -> bool:
        """Was the lab value of that time in force? Then the plant file's constant holds again."""
        if was_in_force := signal in self.samples and self.samples[signal][0] == time:
            del self.samples[signal]
        return was_in_force

    def _check_stale(self, expired: Sequence[int]) -> None:
        """Each tag joins the alert, and leaves it, after its own delay."""
        alerts, stale = self.alerts, {}
        active = alerts.firing.get("sensor_stale")
        onset = active["onset"] if active else alerts.now
        for key, probe in self.probes.items():
            is_missing, tag = probe.place in expired, probe.channel.tag
            is_named = active is not None and (tag in active["tags"] if active["tags"] else is_missing)
            if (
                since := alerts.lasted(f"sensor_stale {key}", is_missing != is_named, probe.stale_after)
            ) is not None:
                is_named, onset = is_missing, min(onset, since)
            if is_named:
                stale[tag] = probe.name
        names = ", ".join(stale.values())
        alerts.blame("sensor_stale", list(stale), onset, lambda: f"there is no usable sample of {names}.")

    def _check_stuck(self) -> None:
        now = self.alerts.now
        stuck = sorted(
            (probe for probe in self.outputs if probe.is_stuck(now)), key=lambda probe: probe.since
        )

        def words(probe: Probe) -> str:
            channel, unit = probe.channel, self.config.tags[probe.channel.signal].unit
            reading = f"{(probe.last - channel.offset) / channel.scale:g} {unit or ''}".rstrip()
            return f"{probe.name} has read exactly {reading} for {spoken((now - probe.since) / 1000)}"

        tags, onset = [probe.channel.tag for probe in stuck], stuck[0].since if stuck else now
        self.alerts.blame("sensor_stuck", tags, onset, lambda: f"{', and '.join(map(words, stuck))}.")

    def _compare(self, name: str, group: list[Probe], readings: Sequence[float]) -> None:
        """Smooth each probe's distance from the median. Two probes can disagree; three name the culprit."""
        known = [probe for probe in group if not math.isnan(readings[probe.place])]
        if len(known) < 2:
            return
        middle = median(readings[probe.place] for probe in known)
        samples = clamp(SMOOTHING / self.config.period, SMOOTHED_SAMPLES)
        for probe in known:
            probe.gap += (readings[probe.place] - middle - probe.gap) / samples
        known.sort(key=lambda probe: -probe.gap)
        spread = known[0].gap - known[-1].gap
        tolerance = self.config.tolerance(name) or DISAGREEMENT * abs(middle)

        def describe() -> Seen:
            unit = self.config.unit_of(name)
            worst = known if len(known) == 2 else sorted(known, key=lambda probe: -abs(probe.gap))
            tags, gap = [probe.channel.tag for probe in worst], worst[0].gap
            if len(known) == 2:
                text = f"{figure(spread, unit=unit)} above {tags[1]}. It takes a third to say which is wrong."
            else:
                text = f"{figure(abs(gap), unit=unit)} {'above' if gap > 0 else 'below'} the others."
            return Seen(f"{tags[0]} reads {text}", spread, high=tolerance, tags=tags)

        self.alerts.judge(
            f"{name}_disagree", Finding(spread, tolerance), spread, self.config.drift_after, describe
        )
