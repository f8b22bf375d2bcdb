"""Lab samples against the probes. One probe can't show its own error; only a sample taken beside it can.

A result may come days after its sample, so each measured output keeps a short history: the range of its
five-minute means, over spans that grow with their age. A sample contradicts the probe only if it lies outside
that range by more than the signal's tolerance.
"""

import math
from typing import ClassVar

import numpy as np

from twin.alerts.messages import clock_time, figure
from twin.alerts.registry import Alerts, Seen
from twin.core.contract import Values
from twin.detect.blocks import BlockMean
from twin.detect.finding import Finding
from twin.numeric import clamp
from twin.spec.config import UnitConfig

MEAN = 300_000  # ms
RINGS = {"hours": (1, 24), "day": (12, 36), "week": (72, 32)}  # means in a span, and spans
SHARE = 0.1  # of the sample: the tolerance of a signal that has none


class Trace:
    """What one output has read lately. Time is counted in means since the epoch."""

    STATE = ("block", "now", "rings", "calibrated", "checked")
    RENAMED: ClassVar = {"block": ""}

    def __init__(self) -> None:
        self.block, self.now = BlockMean(), 0  # the mean in the making
        self.rings = {name: np.full((spans, 2), math.nan) for name, (_, spans) in RINGS.items()}  # low, high
        self.calibrated: int | None = None  # when its probe last was, in epoch milliseconds
        self.checked: int | None = None  # when the newest sample that it was held against was taken

    def advance(self, now: int) -> None:
        """End the mean in the making, and clear the spans that come round again."""
        mean = float(f"{self.block.take():.5g}")
        for name, (length, spans) in RINGS.items():
            ring, last = self.rings[name], self.now // length
            if mean == mean and not mean >= ring.item(last % spans, 0):  # or the span is still empty
                ring[last % spans, 0] = mean
            if mean == mean and not mean <= ring.item(last % spans, 1):
                ring[last % spans, 1] = mean
            for span in range(last + 1, min(now // length, last + spans) + 1):
                ring[span % spans] = math.nan
        self.now = now

    def around(self, then: int) -> tuple[float, float] | None:
        """The lowest and highest means at a time and next to it, if the probe was read then."""
        near = [self.block.value] if self.block.count and abs(then - self.now) <= 1 else []
        for name, (length, spans) in RINGS.items():
            wanted, last = {(then + shift) // length for shift in (-1, 0, 1)}, self.now // length
            if min(wanted) > last - spans:
                near += [
                    x
                    for span in wanted
                    if span <= last
                    for x in self.rings[name][span % spans].tolist()
                    if x == x
                ]
                break
        return (min(near), max(near)) if near else None


class Labs:
    """Raises `<signal>_lab_mismatch`, until the probe is calibrated or a later sample agrees."""

    STATE = ("traces",)

    def __init__(self, config: UnitConfig, alerts: Alerts) -> None:
        self.config, self.alerts = config, alerts
        self.length = max(MEAN, config.period.ms)
        self.traces = {name: Trace() for name in config.tags if config.SIGNALS[name].measured}

    def note(self, time: int, signals: Values) -> None:
        """Take down a running tick's readings."""
        for name, trace in self.traces.items():
            if time // self.length != trace.now:
                trace.advance(time // self.length)
            trace.block.add(signals[name])

    def check(self, signal: str, time: int, value: float) -> float:
        """Hold a sample against the probe. Returns what the probe read too high, or NaN if it can't say."""
        trace = self.traces[signal]
        outdated = any(since is not None and time < since for since in (trace.calibrated, trace.checked))
        if outdated or (found := trace.around(time // self.length)) is None:
            return math.nan
        (low, high), trace.checked = found, time
        tolerance, error = self.config.tolerance(signal) or SHARE * abs(value), (low + high) / 2 - value
        scale, offset = self.config.conversion(signal)
        nearest, name = clamp(value, found), f"{signal}_lab_mismatch"
        read, lab, allowed = (nearest - offset) / scale, (value - offset) / scale, tolerance / abs(scale)

        def describe() -> Seen:
            text = (
                f"{self.config.named(signal)} read {figure(read, allowed, self.alerts.rule(name).unit)} at "
                f"{clock_time(time)}, and the lab found {figure(lab, allowed)}."
            )
            return Seen(text, read, lab - allowed, lab + allowed, error)

        self.alerts.judge(
            name,
            Finding(nearest - value, tolerance, min(time, self.alerts.now), clears_at=1),
            read,
            0,
            describe,
        )
        return error

    def has_readings(self, signal: str, time: int) -> bool:
        """Is it still known what the probe read at that time?"""
        return self.traces[signal].around(time // self.length) is not None

    def withdraw(self, signal: str, time: int, is_replaced: bool) -> bool:
        """The sample of that time was a mistake. Was it the last to be checked, or did it raise the alert?

        If so the alert ends, unless an earlier sample raised it and no other sample takes this one's place.
        """
        trace, name = self.traces[signal], f"{signal}_lab_mismatch"
        active = self.alerts.firing.get(name)
        if time not in (trace.checked, active and active["onset"]):
            return False
        trace.checked = None
        if active and (is_replaced or active["onset"] >= time):
            self.alerts.resolve(name, "The lab value has been withdrawn.", "void")
        return True

    def calibrated(self, signal: str, time: int) -> None:
        """What the probe read before no longer counts."""
        if signal in self.traces:
            self.traces[signal] = Trace()
            self.traces[signal].calibrated = time
            self.alerts.resolve(f"{signal}_lab_mismatch", "The probe has been calibrated.", "relearnt")

    def inhibit_reason(self) -> str | None:
        """Advice that rests on a contradicted probe is not fit to follow."""
        for signal in self.traces:
            if f"{signal}_lab_mismatch" in self.alerts.firing:
                return (
                    f"A lab sample contradicts the probe of {self.config.named(signal)}. Calibrate it, and "
                    "enter that in the journal."
                )
        return None
