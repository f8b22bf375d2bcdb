"""What the order of the rows says about their times.

A shift log gives its date once and runs past midnight; a 12-hour clock may have lost its AM and PM. No single
cell shows either. Both show as a clock that steps back while the rows go on.
"""

import numpy as np
import numpy.typing as npt
import polars as pl

from replay.historian.times.stamps import DAY, HOUR

Ints = npt.NDArray[np.int64]


class Midnights:
    """Dates the rows that have only a time of day: a step back by half a day or more is a new day."""

    def __init__(self, notes: list[str]) -> None:
        self.notes = notes
        self.direction = 0  # -1 if the rows run newest first
        self.dated: tuple[int, int] | None = None  # the day and clock of the last row that had a date
        self.day = self.clock = self.series = 0  # of the last row

    def days(self, dates: pl.Series, clocks: pl.Series, block: pl.DataFrame) -> pl.Series:
        """The start of each row's day. `dates` has it for those that say; before any does, the day is 0."""
        known = clocks.forward_fill().backward_fill().fill_null(self.clock)
        self.direction = self.direction or _direction(dates.drop_nulls().to_numpy(), known.to_numpy())
        rows = pl.DataFrame({"date": dates, "clock": known}).hstack(block.select("series", "line"))
        days = []
        for date, clock, series, line in (rows if dates.has_nulls() else rows[-1:]).iter_rows():
            back = (self.clock - clock) * self.direction
            if date is not None or self.dated is None:
                self.day = date or 0
                self.dated = self.day, clock
            elif back and series != self.series and clock == self.dated[1]:  # the next tag's turn
                self.day = self.dated[0]
            elif back > HOUR:  # less may be the end of summer time
                self._step_back(line, back, series != self.series)
            self.clock, self.series = clock, series
            days.append(self.day)
        return pl.Series(days, dtype=pl.Int64) if dates.has_nulls() else dates

    def _step_back(self, line: int, size: int, other_series: bool) -> None:
        if size >= DAY // 2:
            self.day += DAY * self.direction
            _note_once(
                self.notes,
                line,
                "has no date and is taken to be past midnight, as is any like it (a date there settles it)",
            )
        elif not other_series:
            _note_once(
                self.notes,
                line,
                "has no date and its clock steps back; it is taken to be on the same day "
                "(a date there settles it)",
            )


def _direction(dates: Ints, clock: Ints) -> int:
    """By the dates if they tell, and else by the steps that are too short to be midnights."""
    steps = np.diff(dates)
    if not steps.any():
        steps = np.diff(clock)
        steps = steps[np.abs(steps) < DAY // 3]
    return -1 if np.sign(steps).sum() < 0 else 1


def _note_once(notes: list[str], line: int, text: str) -> None:
    if not any(note.endswith(text) for note in notes):
        notes.append(f"line {line} {text}")


class OrderCheck:
    """Watches a clock for steps back within one date, where the rows are otherwise in order."""

    def __init__(self, notes: list[str], twelve_hours: bool, shift_dates: bool) -> None:
        self.notes = notes
        self.twelve_hours = twelve_hours  # possibly: no hour so far was 0 or above 12
        self.shift_dates = shift_dates  # possibly: the date has a column of its own
        self.steps = {1: 0, -1: 0}  # forward and back
        self.first: dict[tuple[str, int], int] = {}  # the first line with each sort and direction of step

    def watch(self, times: pl.Series, block: pl.DataFrame) -> None:
        """Take a block's times as written."""
        if self.twelve_hours:
            self.twelve_hours = bool((times % DAY).is_between(HOUR, 13 * HOUR, closed="left").all())
        if not self.twelve_hours and not self.shift_dates:
            return
        rows = block.select("line", "series", time=times).drop_nulls()
        order = rows["series"].to_numpy().argsort(kind="stable")
        line, series, time = (column.to_numpy()[order] for column in rows)
        step = np.diff(time) * (series[1:] == series[:-1])
        same_day = np.diff(time // DAY) == 0
        sorts = {"any": same_day, "long": same_day & (np.abs(step) >= DAY // 2)}
        sorts["from noon"] = same_day & (time[:-1] % DAY >= 12 * HOUR) & (step < -7 * HOUR)
        for direction in self.steps:
            self.steps[direction] += int((step * direction > 0).sum())
            for sort, found in sorts.items():
                if len(lines := line[1:][found & (step * direction > 0)]):
                    self.first.setdefault((sort, direction), int(lines.min()))

    def report(self) -> None:
        """Warn of what the whole column leaves likely."""
        against = -1 if self.steps[1] >= self.steps[-1] else 1
        in_order = self.steps[against] <= self.steps[-against] / 2
        if self.twelve_hours and (
            line := self.first.get(("from noon", -1)) or self.first.get(("any", against))
        ):
            self.notes.append(
                f"no hour is above 12, and on line {line} the clock steps back within a date: "
                "if the times have lost their AM and PM, afternoons are read as mornings; "
                "export them again on a 24-hour clock"
            )
        elif self.shift_dates and in_order and (line := self.first.get(("long", against))):
            self.notes.append(
                f"on line {line} the clock passes midnight and the date stays; it is read as written, "
                "which is a day early if the date is the shift's (leave it blank after midnight)"
            )
