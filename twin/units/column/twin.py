"""The column's twin: turbidity, the model's offset and the direction.

The drift monitor and the misfit are slow beside a tick, so they take means over some seconds.
"""

import math
from typing import ClassVar

from twin.alerts.registry import Alerts
from twin.core import contract
from twin.core.contract import Advice, Values
from twin.core.drift import DriftWatch, Reference
from twin.core.validity import BACK_AT, Misfit
from twin.detect.blocks import BlockMean
from twin.units.column import advisor
from twin.units.column.config import PAPERS_LEVEL, Config
from twin.units.column.direction import Direction
from twin.units.column.disturbance_allowance import DisturbanceAllowance
from twin.units.column.estimator import LONGEST_SPIKE, Estimator
from twin.units.column.feed import Feed
from twin.units.column.model import steady_output

BLOCK = 10.0  # seconds
ALLOWED = 0.04  # of the turbidity: the error of a model that is good enough for a PI
MISFIT_MEMORY = 10  # horizons
ADRIFT = "The column is too far from where the model settles. Check the probe, and fit it with `twinctl fit`."
OUTRUN = "The feed steps faster than advice at this period can follow. Use a shorter period, and fit again."
NEGATIVE = "The turbidity reads below zero. Check the probe and its tag."


class Twin(contract.Twin):
    """One column's estimates and advice."""

    STATE = (
        *("mode", "previous", "direction", "estimator", "reference", "drift"),
        *("misfit", "allowance", "adrift", "ticks", "offsets", "errors", "probe", "feed", "advised"),
    )
    RENAMED: ClassVar = {
        "allowance": "loads",
        **dict.fromkeys(("ticks", "offsets", "errors", "feed", "advised")),
    }

    def __init__(self, config: Config, alerts: Alerts) -> None:
        self.config = config
        self.direction, self.estimator = Direction(config.input_sd), Estimator(config)
        self.reference = Reference(config.offset_reference, config)
        self.block, self.ticks = max(round(BLOCK / config.period), 1), 0  # in a block, and so far
        self.offsets, self.errors = BlockMean(), BlockMean()  # from the model, and from the prediction
        slowest = 1 - max(config.rising.a, config.falling.a)
        variance = (config.turbidity_sd**2 + (config.process_sd / slowest) ** 2) / self.block
        self.drift = DriftWatch("offset", variance, config, alerts, probes=("turbidity",))
        horizon = max(self.estimator.horizon / self.block, 2)  # blocks
        self.misfit, self.allowance = Misfit(MISFIT_MEMORY * horizon), DisturbanceAllowance(horizon)
        self.adrift = False  # the offset is beyond belief
        self.largest_offset = 2 * config.scale + abs(config.offset_reference or 0)
        if set(config.sources.values()) == {"paper"}:  # a column twice as turbid is not that one
            self.largest_offset = min(2 * config.scale, PAPERS_LEVEL)
        self.probe = Probe()
        self.feed, self.advised = Feed(config), False  # whether the last tick gave advice
        self.objection = advisor.objection(config)
        self.mode: str | None = None
        self.previous = math.nan  # the estimated turbidity a tick ago

    def restart(self, signals: Values, seconds: float) -> None:
        """Nothing has moved yet, so take the direction whose steady state is nearer the reading."""
        u = self.config.net_input(signals["feed_pump"], signals["discharge_pump"])
        level = signals["turbidity"] - self.estimator.mean[1]
        up, down = (
            abs(steady_output(model, u) - level) for model in (self.config.rising, self.config.falling)
        )
        self.direction.restart(u, rising=not down < up)
        self.estimator.restart(u, seconds)
        self.ticks, self.offsets, self.errors = 0, BlockMean(), BlockMean()
        self.feed.restart(signals["feed_pump"])
        self.drift.pause()

    def step(self, signals: Values) -> None:
        """Filter the reading by the direction so far, and then let the input turn it."""
        config, estimator, direction = self.config, self.estimator, self.direction
        feed = signals["feed_pump"]
        if config.feed_weight or config.feed_lag:
            self.feed.step(feed, self.advised)
            feed = self.feed.entering
        turbidity, u = signals["turbidity"], config.net_input(feed, signals["discharge_pump"])
        self.advised = False
        self.previous = estimator.mean[0]
        estimator.step(turbidity, u, config.rising if direction.rising else config.falling)
        direction.step(u)
        self.mode = "rising" if direction.rising else "falling"
        if turbidity == turbidity and not 0 < estimator.spikes <= LONGEST_SPIKE:
            self.offsets.add(turbidity - estimator.expected)
            self.errors.add(turbidity - estimator.predicted)
        self.ticks += 1
        if self.ticks >= self.block:
            self._close_block()

    def estimates(self) -> Values:
        """`turbidity_sd` holds the probe's error as well as its noise."""
        estimator = self.estimator
        (turbidity, offset), ((variance, _), (_, offset_variance)) = estimator.mean, estimator.cov
        if not estimator.seen:
            turbidity = math.nan
        probe = self.config.probe_error * turbidity
        return {
            "turbidity": turbidity,
            "turbidity_sd": math.sqrt(variance + probe * probe + self.probe.error**2),
            "offset": offset,
            "offset_sd": math.sqrt(abs(offset_variance)),
            "offset_reference": self.reference.value,
            "offset_band": self.drift.reach(self.drift.reference),
            **self.drift.estimates(),
            "turbidity_predicted": estimator.predicted,
            "misfit": self.misfit.value,
        }

    def advise(self, signals: Values) -> Advice:
        """The PI's next move and the steady target, unless the gains or the estimates make no sense."""
        (turbidity, offset), rising = self.estimator.mean, self.direction.rising
        if self.objection:
            return Advice.untrusted(self.objection)
        if turbidity < 0 and turbidity < -self.config.turbidity_tolerance * self.config.scale:
            return Advice.untrusted(NEGATIVE)
        if self.adrift:
            return Advice.untrusted(ADRIFT)
        if self.feed.outrun:
            return Advice.untrusted(OUTRUN)
        self.advised = True
        setting = signals["discharge_pump"] + advisor.feed_move(self.config, rising, offset, self.feed)
        move = advisor.next_move(self.config, rising, turbidity, self.previous, setting)
        target = advisor.steady_target(self.config, rising, offset, signals["feed_pump"])
        return Advice({"discharge_pump": move, "discharge_pump_target": target})

    def _close_block(self) -> None:
        config, (turbidity, offset), self.ticks = self.config, self.estimator.mean, 0
        self.drift.observe(self.offsets.take(), self.reference.learn(offset, self.block * config.period))
        level = max(abs(turbidity), abs(config.target_turbidity))
        error, allowed = self.errors.take(), math.hypot(ALLOWED * level, 3 * config.turbidity_sd)
        self.misfit.add(self.allowance.excuse(error / allowed, self.misfit.value), 1)
        self.adrift = abs(offset) > self.largest_offset * (BACK_AT if self.adrift else 1)


class Probe:
    """What the journal has said of the turbidity probe."""

    STATE = ("error",)

    def __init__(self) -> None:
        self.error = 0.0

    def checked(self, signal: str, error: float) -> None:
        """A lab sample found it reading so much too high."""
        self.error = error

    def calibrated(self, signal: str) -> None:
        """Its error starts afresh."""
        if signal == "turbidity":
            self.error = 0.0

    withdrawn = calibrated
