"""A unit's event-time clock, which one wild date can't move.

A record dated more than `max_jump` past the newest waits aside. If the plant goes on as before, that record
was wrong. If three different times agree instead, as they do after a shutdown, the clock jumps and those
that waited are let in, in order. The very first records wait in the same way, having no clock to agree with.
"""

from typing import TypeAlias

from streams.events.measurements import Value
from twin.spec.config import UnitConfig

WITNESSES = 3
AGREEMENT = 7 * 86_400_000  # ms within which the witnesses must lie
MAX_WAITING = 1000

Arrival: TypeAlias = tuple[int, int, dict[str, Value]]  # time, position, values


class Clock:
    STATE = ("newest", "waiting")

    def __init__(self, config: UnitConfig) -> None:
        self.max_jump = max(config.max_jump.ms, 3 * config.period.ms)
        self.agreement = max(AGREEMENT, WITNESSES * self.max_jump)
        self.newest: int | None = None
        self.waiting: list[Arrival] = []

    def judge(self, record: Arrival) -> tuple[list[Arrival], list[Arrival]]:
        """Which records to let in now, and which to refuse."""
        time = record[0]
        if self.newest is not None and time <= self.newest + self.max_jump:
            if time <= self.newest:
                return [record], []
            self.newest = time
            refused, self.waiting = self.waiting, []
            return [record], refused
        self.waiting.append(record)
        agreeing = {other for other, _, _ in self.waiting if abs(other - time) <= self.agreement}
        if len(agreeing) >= WITNESSES:
            return self._jump(max(agreeing))
        return [], [self.waiting.pop(0)] if len(self.waiting) > MAX_WAITING else []

    def finish(self) -> tuple[list[Arrival], list[Arrival]]:
        """At the end of a replay no more witnesses will come, so let in what follows on plausibly."""
        times = sorted({time for time, _, _ in self.waiting})
        reached = self.newest
        for i, time in enumerate(times):
            seconded = i > 0 and time - times[i - 1] <= self.agreement
            if reached is None or time - reached <= self.agreement or seconded:
                reached = time
        return ([], []) if reached is None else self._jump(reached)

    def _jump(self, time: int) -> tuple[list[Arrival], list[Arrival]]:
        waiting, self.waiting, self.newest = sorted(self.waiting, key=lambda record: record[0]), [], time
        return [r for r in waiting if r[0] <= time], [r for r in waiting if r[0] > time]
