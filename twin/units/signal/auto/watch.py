"""The automatic watch: from samples to points, hours and days.

A point is the mean of a minute's samples, or one sample if they are rarer. The level of the moment is the
median of the last nine points, so a spike, or anything shorter than `excursion_after`, doesn't show in it.
"""

import math
from collections import deque
from statistics import median

from twin.core import telling
from twin.core.alerts import Alerts
from twin.core.drift import SLOW
from twin.spec.watching import Wander
from twin.units.signal.auto.diary import HOUR_MS, HOURS, Diary, known, middle
from twin.units.signal.auto.excursion import Excursion
from twin.units.signal.auto.habits import Habits
from twin.units.signal.auto.slow import Slow
from twin.units.signal.config import Config

LEARNING = "It is learning how the tag varies. It waits for `learn_for` of running, and for two days."
SETTLING = "It has no recent level to compare with. It waits for half an hour of samples, and at least eight."
STEPS = 3.5  # of the tag's rounding: the least band


class AutoWatch:
    """Raises `level_excursion` and `level_drift`, and says whether it is looking."""

    STATE = (
        *("diary", "habits", "excursion", "slow", "points", "total", "count", "last", "spacing", "step"),
        *("previous", "turn", "levels", "peak", "seen", "before", "offset"),
    )

    def __init__(self, config: Config, alerts: Alerts) -> None:
        self.alerts, self.learn_for = alerts, config.learn_for.ms
        self.point = max(config.period.ms, config.excursion_after.ms // 5)
        half = max(math.ceil(config.excursion_after.ms / self.point), 2)
        self.every = max(config.excursion_after.ms // self.point, 1)  # points for each level of the baseline
        self.least = SLOW * (config.wander.get("level", Wander()).days or 0.0)
        self.diary, self.habits = Diary(config.period), Habits()
        self.excursion, self.slow = Excursion(alerts, half), Slow(config.bands()["level"], alerts)
        self.points: deque[float] = deque(maxlen=2 * half - 1)  # without the cycle, like every level here
        self.total, self.count = 0.0, 0  # of the point under way
        self.last: int | None = None  # the latest point's time
        self.spacing = float(self.point)  # between points, as it has been lately
        self.previous, self.step = math.nan, 0.0  # the last sample, and the least change that has been seen
        self.turn = 0  # points since the baseline last got a level
        self.levels: list[float] = []  # those of the hour under way
        self.peak = math.nan  # and its largest distance from the baseline
        self.seen = 0  # ms of running, up to `learn_for`
        self.before = math.nan  # the baseline, while a calibration's step is being measured
        self.offset = 0.0  # such steps, on a pinned reference

    @property
    def ready(self) -> bool:
        """Are both bands known?"""
        return self.seen >= self.learn_for and not math.isnan(self.habits.quick_band + self.slow.usual)

    def expected(self) -> float:
        """What the tag should read now, by its last hours and the time of day."""
        return self.excursion.baseline + self.diary.cycle_at(self.alerts.now)

    def reference(self, pinned: float | None) -> float:
        """What a drift is measured from, with the daily cycle; NaN while it is being learnt."""
        level = self.slow.reference if pinned is None else pinned + self.offset
        return level + self.diary.cycle_at(self.alerts.now) if self.ready else math.nan

    def observe(self, sample: float, pinned: float | None, added: float = 0.0) -> None:
        """Take in a tick's sample, or NaN. With `added`, a sample is what the tag reads."""
        now = self.alerts.now
        if sample != sample:
            if self.last is not None and now - self.last > max(3 * HOUR_MS, 5 * self.spacing):
                self.alerts.watches.report("level", telling.STARVED)
            return
        if 0 < (change := abs(sample - self.previous)) < (self.step or math.inf):
            self.step = change if self.step or change < abs(sample) / 4 else 0.0
        self.previous = sample
        self.total += sample
        self.count += 1
        if self.last is None or now - self.last >= self.point:
            self._take_point(now, self.total / self.count, pinned, added)
            self.total, self.count = 0.0, 0

    def relearn(self) -> None:
        """The present level is the reference. What is known of the tag's habits still holds."""
        self.excursion.end("The present state is the new normal.")
        self.slow.size = self.offset = 0.0
        self.excursion.start_over()
        if self.points and not math.isnan(self.slow.reference):
            level = median(self.points)
            self.slow.shift(level - self.slow.reference)
            for _ in range(min(self.slow.standing + 4, len(self.slow.days) - 2)):
                self.slow.days.pop()
            self.diary.levels[-HOURS - 3 :] = [math.nan] * (HOURS + 3)

    def calibrated(self, signal: str) -> None:
        """Stop judging until the step in the reading has been measured."""
        if signal == "value":
            if math.isnan(self.before):
                self.before = self.excursion.baseline
            self.excursion.end("The probe has been calibrated.")
            self.excursion.start_over()
            self.points.clear()
            self.levels = []

    def _take_point(self, now: int, point: float, pinned: float | None, added: float) -> None:
        excursion, points, habits = self.excursion, self.points, self.habits
        if self.last is not None:
            gap = now - self.last
            if now // HOUR_MS != self.last // HOUR_MS:
                self._close_hour(self.last // HOUR_MS, pinned, added)
            if gap > HOUR_MS / 2 and gap > 5 * self.spacing:
                excursion.start_over()
                points.clear()
            if gap != self.spacing:
                self.spacing += (min(gap, 5 * self.spacing) - self.spacing) / 20
            if self.seen < self.learn_for:
                self.seen = min(self.seen + min(gap, round(5 * self.spacing)), self.learn_for)
        self.last = now
        cycle, ready = self.diary.cycle_at(now), self.ready
        points.append(point - cycle)
        if len(points) == points.maxlen:
            level = sorted(points)[len(points) // 2]
            distance = abs(level - excursion.baseline)
            if not distance <= self.peak and distance == distance and not excursion.stays:
                self.peak = distance
            if ready and (excursion.size or distance > habits.quick_band):
                band = max(self._quick_band() * habits.rough[now // HOUR_MS % HOURS], habits.spell)
                excursion.judge(level, band, now - round(self.spacing * (len(points) // 2)), added + cycle)
            self.turn += 1
            if self.turn * self.spacing >= 0.99 * self.every * self.point:
                self.turn = 0
                # The median of sparse points would blur the cycle. Of under three a day, it must serve.
                blurs = self.every == 1 and 3 * self.spacing <= HOURS * HOUR_MS
                self.levels.append(points[-1] if blurs else level)
                excursion.remember(level)
        if not math.isnan(self.before + excursion.baseline):
            self._discount_calibration(pinned)
        waiting = SETTLING if math.isnan(excursion.baseline) else None
        learning = not ready or pinned != pinned
        self.alerts.watches.report("level", LEARNING if learning else waiting)

    def _quick_band(self) -> float:
        return max(self.habits.quick_band, STEPS * self.step)

    def _close_hour(self, hour: int, pinned: float | None, added: float) -> None:
        diary, excursion, now = self.diary, self.excursion, self.alerts.now
        diary.write(hour, middle(self.levels), self.peak)
        self.levels, self.peak = [], math.nan
        last = diary.last(HOURS + 3)
        enough = min(6, HOURS * HOUR_MS / self.spacing / 2)
        day_before = middle(last[:-3]) if len(known(last[:-3])) >= enough else math.nan
        hours = median(last[-3:]) if len(known(last[-3:])) == 3 else math.nan
        self.habits.note_hour(diary, hours - day_before)
        whole = len(known(last[3:])) >= enough
        if self.ready and self.points and math.isnan(self.before):
            band = max(self.habits.slow_band, self._quick_band(), self.habits.spell)
            level = median(self.points)
            if abs(hours - day_before) > band < abs(level - day_before) and not self._told():
                since, shown = now - 3 * HOUR_MS, added + diary.cycle_at(now)
                excursion.begin(level, day_before, band, since, shown, "has gone, within hours, to")
            if whole:
                self._judge_slowly(last[3:], pinned, added)
        if now // HOUR_MS // HOURS != hour // HOURS:
            self._close_day(whole, pinned is not None)

    def _told(self) -> bool:
        """Is the move of the last hours known already?"""
        lately = self.alerts.now - self.excursion.left_at < HOURS * HOUR_MS
        return bool(self.excursion.size or self.slow.size or lately)

    def _judge_slowly(self, day: list[float], pinned: float | None, added: float) -> None:
        reference = self.slow.reference if pinned is None else pinned + self.offset
        least = max(self.least, self._quick_band(), self.diary.swing())
        hours = median(known(day)[-6:])
        self.slow.judge(middle(day), hours, reference, least, added)
        if self.slow.size:
            self.excursion.left, self.excursion.left_at = reference, self.alerts.now

    def _close_day(self, whole: bool, pinned: bool) -> None:
        diary, now = self.diary, self.alerts.now
        step = diary.cycle_at(now)
        diary.find_cycle()
        step -= diary.cycle_at(now)
        self.excursion.shift(step)
        for place in range(len(self.points)):
            self.points[place] += step
        if whole:
            self.habits.close_day(diary, HOURS * HOUR_MS / self.spacing / (self.points.maxlen or 1))
            self.slow.close_day(middle(diary.last(HOURS)), pinned)

    def _discount_calibration(self, pinned: float | None) -> None:
        """A step toward the reference is the probe's error gone. Any other step is discounted."""
        reference = self.slow.reference if pinned is None else pinned + self.offset
        after, before, self.before = self.excursion.baseline, self.before, math.nan
        low, high = sorted((reference if reference == reference else before, before))
        excess = after - max(low, min(after, high))
        self.diary.shift(after - before)
        self.slow.shift(excess)
        self.offset += excess
