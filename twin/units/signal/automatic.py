"""`level_band = "auto"`: limits from what the tag itself has done.

Real tags are not Gaussian, so no limit here is a multiple of a standard deviation. Each is a multiple of how
far the tag usually gets, over that span of time, in its own last weeks. The daily cycle is taken off every
sample.

    level_excursion   The last minutes against the last two hours. If the tag stays away for hours, the new
                      level is accepted, and the way back from there is no second excursion.
    level_drift       The last day against the week before, so that the seasons pass. It lasts until the tag
                      comes back, or has stopped moving. A pinned reference never follows.

A point is the mean of a minute's samples, or one sample if they are rarer. The level of the moment is the
median of the last nine points, so a spike, or anything shorter than `excursion_after`, doesn't show in it.
"""

import math
from collections import deque
from statistics import median
from typing import ClassVar

from twin.alerts.messages import against_normal, figure
from twin.alerts.registry import Alerts, Seen
from twin.alerts.watches import NO_SAMPLES, Reason
from twin.core.drift import STARVED
from twin.detect.baseline import SLOW, discounted
from twin.detect.blocks import BlockMean
from twin.detect.control_limits import ControlLimits
from twin.detect.finding import Finding
from twin.detect.seasonal import HOUR_MS, DailyProfile
from twin.detect.shift import CLEARS_AT, DailyLevel, RecentLevel, daily_finding
from twin.detect.wander import HOURS
from twin.numeric import known, known_median
from twin.spec.config import DRIFT_THRESHOLD
from twin.spec.quantities import HOUR
from twin.spec.watching import Wander
from twin.units.signal.config import Config

EXCURSION, DRIFT = "level_excursion", "level_drift"
LEARNING = Reason(
    "learning", "It is learning how the tag varies, which takes `learn_for` and at least two days."
)
SETTLING = Reason(
    "settling", "It needs a recent level to compare with: half an hour of samples, and at least eight."
)
STEPS = 3.5  # of the tag's rounding: the least limit, so that a flickering last digit is inside it
GAP, SPACINGS = 5, 20  # a gap is so many times the usual spacing, which is the mean of so many
LATELY = 6  # hours: the last part of a day, which must agree with it; and the longest excursion
REPEAT_AFTER = {EXCURSION: 2 * HOUR, DRIFT: 12 * HOUR}  # so that one slope isn't raised at every step
ESCALATES_AT = (
    2.0  # for an excursion: upsets are jagged, and 1.5 raised them again 70% more often on real records
)


class AutomaticMonitor:
    """Raises `level_excursion` and `level_drift`, and says whether the tag is being monitored."""

    STATE = (
        *("profile", "limits", "recent", "daily", "points", "block", "last", "spacing", "step", "previous"),
        *(
            "turn",
            "levels",
            "peak",
            "seen",
            "before",
            "offset",
            "level",
            "day",
            "excursion_limit",
            "drift_limit",
        ),
    )
    RENAMED: ClassVar = {
        **{"profile": "diary", "limits": "habits", "recent": "excursion", "daily": "slow", "block": ""},
        **{"level": None, "day": None, "excursion_limit": "excursion.band", "drift_limit": "slow.band"},
    }

    def __init__(self, config: Config, alerts: Alerts) -> None:
        self.alerts, self.learn_for = alerts, config.learn_for.ms
        self.subject, self.unit = config.named("value"), config.unit_of("value")
        self.point = max(config.period.ms, config.excursion_after.ms // 5)
        half = max(math.ceil(config.excursion_after.ms / self.point), 2)
        self.delays = {EXCURSION: (half - 1) * self.point / 1000, DRIFT: config.drift_after - HOUR}
        self.every = max(config.excursion_after.ms // self.point, 1)  # points for each level of the baseline
        self.least = SLOW * (config.wander.get("level", Wander()).days or 0.0)
        self.widen = math.sqrt(config.drift_threshold / DRIFT_THRESHOLD)  # evidence goes with a size's square
        self.profile, self.limits = DailyProfile(config.period), ControlLimits()
        self.recent, self.daily = RecentLevel(), DailyLevel()
        self.points: deque[float] = deque(maxlen=2 * half - 1)  # without the cycle, like every level here
        self.block = BlockMean()  # the point under way
        self.last: int | None = None  # the latest point's time
        self.spacing = float(self.point)  # between points, as it has been lately
        self.previous, self.step = math.nan, 0.0  # the last sample, and the least change that has been seen
        self.turn = 0  # points since the baseline last got a level
        self.levels: list[float] = []  # those of the hour under way
        self.peak = math.nan  # and its largest distance from the baseline
        self.seen = 0  # ms of running, up to `learn_for`
        self.before = math.nan  # the baseline, while a calibration's step is being measured
        self.offset = 0.0  # such steps, on a pinned reference
        self.level = self.day = math.nan  # as last judged: the minutes' level, and the day's distance
        self.excursion_limit = self.drift_limit = math.nan  # in force, and held while the alert is active

    @property
    def ready(self) -> bool:
        """Are both limits known?"""
        return self.seen >= self.learn_for and not math.isnan(self.limits.usual + self.daily.usual)

    def expected(self) -> float:
        """What the tag should read now, by its last hours and the time of day."""
        return self.recent.baseline + self.profile.cycle_at(self.alerts.now)

    def estimates(self, pinned: float | None, added: float) -> dict[str, float]:
        """What is judged, and its limits, as the tag reads. All are NaN while they are being learnt."""
        cycle = self.profile.cycle_at(self.alerts.now) if self.ready else math.nan
        reference, expected = self._reference(pinned) + added, self.recent.baseline + cycle + added
        normal = reference if cycle == cycle else math.nan
        return {
            "level_reference": reference + cycle,
            "level_band": self.drift_limit if normal == normal else math.nan,
            "level_judged": normal + self.day,
            "level_low": normal - self.drift_limit,
            "level_high": normal + self.drift_limit,
            "excursion_judged": self.level + cycle + added,
            "excursion_low": expected - self.excursion_limit,
            "excursion_high": expected + self.excursion_limit,
        }

    def observe(self, sample: float, pinned: float | None, added: float = 0.0) -> None:
        """Take in a tick's sample, or NaN. With `added`, a sample is what the tag reads."""
        now = self.alerts.now
        if sample != sample:
            if self.last is not None and now - self.last > max(STARVED * HOUR_MS, GAP * self.spacing):
                self.alerts.watches.report("level", NO_SAMPLES)
            return
        if 0 < (change := abs(sample - self.previous)) < (self.step or math.inf):
            self.step = change if self.step or change < abs(sample) / 4 else 0.0
        self.previous = sample
        self.block.add(sample)
        if self.last is None or now - self.last >= self.point:
            self._pass_time(now, pinned, added)
            self._take_point(now, self.block.take(), added)
            if not math.isnan(self.before + self.recent.baseline):
                self._discount_calibration(pinned)
            waiting = SETTLING if math.isnan(self.recent.baseline) else None
            self.alerts.watches.report("level", LEARNING if not self.ready or pinned != pinned else waiting)

    def interrupt(self) -> None:
        """The minutes to come can't be compared with those before."""
        self.points.clear()
        if EXCURSION not in self.alerts.firing:
            self.recent.start_over()

    def relearn(self) -> None:
        """The present level is the reference. What is known of the tag's variation still holds."""
        self.offset, self.day = 0.0, math.nan
        self.recent.start_over()
        if self.points and not math.isnan(self.daily.reference):
            self.daily.accept(median(self.points), 0.0)
            self.profile.levels[-HOURS:] = [math.nan] * HOURS

    def calibrated(self, signal: str) -> None:
        """Stop judging until the step in the reading has been measured."""
        if signal == "value":
            if math.isnan(self.before):
                self.before = self.recent.baseline
            self.alerts.resolve(EXCURSION, "The probe has been calibrated.", "relearnt")
            self.recent.start_over()
            self.points.clear()
            self.levels = []

    def _reference(self, pinned: float | None) -> float:
        return self.daily.reference if pinned is None else pinned + self.offset

    def _pass_time(self, now: int, pinned: float | None, added: float) -> None:
        if self.last is not None:
            gap, longest = now - self.last, GAP * self.spacing
            if now // HOUR_MS != self.last // HOUR_MS:
                self._close_hour(self.last // HOUR_MS, pinned, added)
            if gap > HOUR_MS / 2 and gap > longest:
                self.interrupt()
            self.spacing += (min(gap, longest) - self.spacing) / SPACINGS
            if self.seen < self.learn_for:
                self.seen = min(self.seen + min(gap, round(longest)), self.learn_for)
        self.last = now

    def _take_point(self, now: int, point: float, added: float) -> None:
        points, recent, cycle = self.points, self.recent, self.profile.cycle_at(now)
        points.append(point - cycle)
        if len(points) < (points.maxlen or 0):
            return
        self.level = level = sorted(points)[len(points) // 2]
        distance, active = abs(level - recent.baseline), self.alerts.firing.get(EXCURSION)
        # After an hour, an excursion's distance from the baseline is no news of how the tag varies.
        if (
            not distance <= self.peak
            and distance == distance
            and not (active and now - active["onset"] > HOUR_MS)
        ):
            self.peak = distance
        if not active:
            self.excursion_limit = self.widen * self.limits.at(now // HOUR_MS, STEPS * self.step)
        if active or (distance > self.excursion_limit and self.ready):
            self._judge_excursion(now, added + cycle)
        self.turn += 1
        if self.turn * self.spacing >= 0.99 * self.every * self.point:
            self.turn = 0
            # The median of sparse points would blur the cycle. Of under three a day, it must serve.
            blurs = self.every == 1 and 3 * self.spacing <= HOURS * HOUR_MS
            self.levels.append(points[-1] if blurs else level)
            if EXCURSION not in self.alerts.firing:
                recent.add(level)

    def _judge_excursion(self, now: int, added: float) -> None:
        recent, limit, active = self.recent, self.excursion_limit, self.alerts.firing.get(EXCURSION)
        if not active and recent.is_return(now, self.level, limit):
            return recent.start_over()
        onset = now - round(max(self.spacing, self.point) * (len(self.points) // 2))
        finding = Finding(self.level - recent.baseline, limit, onset, True, CLEARS_AT, ESCALATES_AT)
        changed = self._judge(EXCURSION, finding, recent.baseline + added)
        longest = LATELY * HOUR_MS
        if (
            active
            and not changed
            and now - active["onset"] >= longest
            and now - active["raised"] >= longest / 2
        ):
            stayed = (
                f"It has not come back, but has stayed near {figure(self.level + added, limit, self.unit)}."
            )
            later = "If that is more than its days differ, a drift alert will follow."
            self.alerts.resolve(EXCURSION, f"{stayed} {later}", "accepted")
            recent.left, recent.left_at = recent.baseline, now
            recent.start_over()
        return None

    def _judge(self, name: str, finding: Finding, normal: float) -> str | None:
        size, limit = finding.size, finding.limit

        def describe() -> Seen:
            subject = self.subject if name == EXCURSION else f"over the last day, {self.subject}"
            text = against_normal(subject, normal, size, limit, self.unit, relative=False)
            seen = Seen(text, normal + size, normal - limit, normal + limit, size)
            if name == DRIFT and name not in self.alerts.firing:  # a day's median moves once half of it has
                since = self.alerts.pending.get(name, self.alerts.now)
                return seen._replace(when="since before", onset=since - HOURS * HOUR_MS // 2)
            return seen

        return self.alerts.judge(
            name, finding, normal + size, self.delays[name], describe, REPEAT_AFTER[name]
        )

    def _close_hour(self, hour: int, pinned: float | None, added: float) -> None:
        self.profile.write(hour, known_median(self.levels), self.peak)
        self.levels, self.peak = [], math.nan
        self.limits.close_hour(self.profile)
        day = known(self.profile.last(HOURS))
        whole = len(day) >= min(LATELY, HOURS * HOUR_MS / self.spacing / 2)
        if whole and self.ready and self.points and math.isnan(self.before) and pinned == pinned:
            self._judge_drift(day, self._reference(pinned), added)
        if self.alerts.now // HOUR_MS // HOURS != hour // HOURS:
            self._find_cycle()
            if whole:
                self._close_day(pinned is not None, added)

    def _judge_drift(self, day: list[float], reference: float, added: float) -> None:
        if DRIFT not in self.alerts.firing or math.isnan(self.drift_limit):
            least = max(self.daily.usual, self.least, self.limits.usual, STEPS * self.step)
            self.drift_limit = self.widen * least
        finding = daily_finding(median(day) - reference, median(day[-LATELY:]) - reference, self.drift_limit)
        self.day = finding.size
        if self._judge(DRIFT, finding, reference + added) == "clear":
            self.daily.drop_shifted(CLEARS_AT * self.drift_limit)
        if DRIFT in self.alerts.firing:
            self.recent.left, self.recent.left_at = reference, self.alerts.now

    def _find_cycle(self) -> None:
        step = self.profile.cycle_at(self.alerts.now)
        self.profile.find_cycle()
        step -= self.profile.cycle_at(self.alerts.now)
        self.recent.shift(step)
        self.level += step
        self.points = deque((point + step for point in self.points), self.points.maxlen)

    def _close_day(self, pinned: bool, added: float) -> None:
        daily, active, limit = self.daily, self.alerts.firing.get(DRIFT), self.drift_limit
        self.limits.close_day(self.profile, HOURS * HOUR_MS / self.spacing / (self.points.maxlen or 1))
        daily.add(level := known_median(self.profile.last(HOURS)), held=bool(active))
        if active and not pinned and daily.has_settled(active["size"] or 0.0, limit):
            new, old = (figure(x + added, limit, self.unit) for x in (level, daily.reference))
            text = f"It has not come back, but has stopped moving. Normal was {old}, and is now {new}."
            self.alerts.resolve(DRIFT, text, "accepted")
            daily.accept(level, CLEARS_AT * limit)
            self.day = 0.0

    def _discount_calibration(self, pinned: float | None) -> None:
        after, before, self.before = self.recent.baseline, self.before, math.nan
        reference = next(iter(known([self._reference(pinned)])), before)
        step = discounted(before - reference, after - reference)
        self.profile.shift(after - before)
        self.daily.shift(step)
        self.offset += step
