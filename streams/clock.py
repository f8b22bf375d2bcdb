"""A unit's event-time clock, which one wild date can't move.

A record dated far past the newest waits aside. If the plant goes on as before, that record was wrong. If
others agree with it instead, as they do after a shutdown, the clock jumps and those that waited are let in,
in order. A jump past `max_jump` takes three different times that agree, and so do the very first records,
having no clock to agree with. A shorter one takes two, and none where such steps are usual, so sparse data
isn't held up.

Witnesses can all be wrong together. `rollback` is the way back from that.
"""

from itertools import pairwise
from typing import TypeAlias

from streams.events.measurements import Value
from twin.spec.config import UnitConfig

WITNESSES = 3
AGREEMENT = 7 * 86_400_000  # ms within which the witnesses must lie
MAX_WAITING = 1000
UNUSUAL = 4  # times the usual step between records

Arrival: TypeAlias = tuple[int, int, dict[str, Value]]  # time, position, values
Ruling: TypeAlias = tuple[list[Arrival], list[Arrival]]  # those to let in now, and those to refuse


class Clock:
    STATE = ("newest", "waiting", "step", "usual")

    def __init__(self, config: UnitConfig) -> None:
        period, lateness = config.period.ms, config.lateness.ms
        self.max_jump = max(config.max_jump.ms, 3 * period)
        self.agreement = max(AGREEMENT, WITNESSES * self.max_jump)
        self.leap = min(lateness + 5 * period, self.max_jump)  # a longer step may have to be taken back
        self.reach = min(lateness + max(30 * period, 600_000), self.max_jump)  # a longer one needs a witness
        self.newest: int | None = None
        self.waiting: list[Arrival] = []
        self.step = self.usual = 0  # the last step of `newest`, and the lesser of the last two

    def admit(self, record: Arrival) -> Ruling:
        """Rule on a record, and on those that wait."""
        time, newest = record[0], self.newest
        if newest is not None and time - newest <= self.max_jump:
            if (step := time - newest) <= 0:
                return [record], []
            if step <= self.reach or step <= UNUSUAL * self.usual:
                self.newest, self.usual, self.step = time, min(step, self.step), step
                refused, self.waiting = self.waiting, []
                return [record], refused
        self.waiting.append(record)
        agreeing = {other for other, _, _ in self.waiting if abs(other - time) <= self.agreement}
        if len(agreeing) >= WITNESSES:
            return self._jump(max(agreeing))
        steps = pairwise([newest or 0, *sorted(agreeing)])
        if newest is not None and agreeing - {time} and all(b - a <= self.max_jump for a, b in steps):
            return self._jump(max(agreeing))
        return [], [self.waiting.pop(0)] if len(self.waiting) > MAX_WAITING else []

    def follow(self, third: int, second: int, newest: int) -> None:
        """Go past a row of short steps, given its last three times."""
        self.newest, self.step = newest, newest - second
        self.usual = min(self.step, second - third)

    def is_near(self, time: int) -> bool:
        return self.newest is not None and abs(time - self.newest) <= self.agreement

    def finish(self) -> Ruling:
        """At the end of a replay no more witnesses will come, so let in what follows on plausibly."""
        times = sorted({time for time, _, _ in self.waiting})
        reached = self.newest
        for i, time in enumerate(times):
            seconded = i > 0 and time - times[i - 1] <= self.agreement
            if reached is None or time - reached <= self.agreement or seconded:
                reached = time
        return ([], []) if reached is None else self._jump(reached)

    def _jump(self, time: int) -> Ruling:
        waiting = sorted(self.waiting, key=lambda record: record[0])
        admitted = [record for record in waiting if record[0] <= time]
        for later, _, _ in admitted:
            if self.newest is not None and (step := later - self.newest) > 0:
                self.usual, self.step = min(step, self.step), step
            self.newest = later
        self.waiting, self.newest = [], time
        return admitted, waiting[len(admitted) :]
