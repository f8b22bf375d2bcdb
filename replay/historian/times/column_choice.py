"""Of several clocks in a row, those that date its values.

Times with no values between them compete: taken and analysed, local and UTC. One wins, and the user is
told which, unless both are the same moment. A time further along the row is either another tag's own clock,
or a mere detail like the last calibration.
"""

import re
from typing import NamedTuple

from replay.historian.files.grid import Cells
from replay.historian.tables.cells import Form, form
from replay.historian.tables.table import Table, cell
from replay.historian.tables.vocabulary import (
    Role,
    is_aside,
    is_sampling,
    is_timely,
    rank,
    role,
    says_utc,
    topic,
    words,
)
from replay.historian.times.parts import TimeColumns, holds_zones, only_dates
from replay.historian.times.stamps import DAY, MINUTE, take_apart
from replay.historian.times.zones import could_be_offsets

_MOST_CANDIDATES = 8  # that are compared row by row


def choose_clocks(table: Table, clocks: list[TimeColumns]) -> list[TimeColumns]:
    """The clocks that date values, the likeliest first."""
    winners = [_winner(table, run) for run in _runs(table, clocks)]
    first = min(winners, key=lambda clock: _penalty(table, clock, winners), default=None)
    if first is None:
        return []
    return [first, *(clock for clock in winners if clock != first and _is_peer(table, clock, first))]


def _runs(table: Table, clocks: list[TimeColumns]) -> list[list[TimeColumns]]:
    """The clocks, in groups that stand side by side."""
    parts = {at for clock in clocks for at in clock.all}
    runs: list[list[TimeColumns]] = []
    for clock in clocks:
        between = range(runs[-1][-1].base[0] + 1, clock.base[0]) if runs else ()
        if runs and all(
            at in parts or table.forms[at] is Form.CLOCK or holds_zones(table, at) for at in between
        ):
            runs[-1].append(clock)
        else:
            runs.append([clock])
    return runs


def _winner(table: Table, run: list[TimeColumns]) -> TimeColumns:
    penalties = {clock: _penalty(table, clock, run) for clock in run}
    chosen = min(run, key=penalties.__getitem__)
    for candidate, penalty in penalties.items():
        is_local_twin = _is_zoned(table, chosen) and _same_moments(table, chosen, candidate)
        if candidate != chosen and not (penalty.constant or penalty.bare or is_local_twin):
            table.notes.append(
                f"the rows are dated by {table.called(*chosen.telling)}, and not by "
                f"{table.called(*candidate.telling)} (--time-column says otherwise)"
            )
    return chosen


class _Penalty(NamedTuple):
    """What speaks against a clock, weightiest first."""

    constant: bool
    aside: bool  # the time of an analysis, an entry or an export
    bare: bool  # no time of day
    local: bool  # a candidate gives the same moments with their zone
    unsampled: bool  # its name doesn't speak of taking a sample
    rank: int


def _penalty(table: Table, clock: TimeColumns, candidates: list[TimeColumns]) -> _Penalty:
    name, cells = " ".join(table.names[at] for at in clock.telling), table.columns[clock.base[0]]
    stamp = take_apart(cells[0]) if cells else None
    zoned = (candidate for candidate in candidates[:_MOST_CANDIDATES] if _is_zoned(table, candidate))
    return _Penalty(
        constant=not is_sampling(name) and all(len(set(table.columns[at])) == 1 for at in clock.telling),
        aside=is_aside(name),
        bare=bool(stamp and stamp.clock is None) and len(clock.telling) == 1,
        local=not _is_zoned(table, clock)
        and any(_same_moments(table, clock, candidate) for candidate in zoned),
        unsampled=not is_sampling(name),
        rank=rank(table.names[clock.base[0]]),
    )


def _is_zoned(table: Table, clock: TimeColumns) -> bool:
    stamps = [take_apart(text) for at in clock.telling for text in table.columns[at][:1]]
    return any(x and x.zone for x in stamps) or any(says_utc(table.names[at]) for at in clock.telling)


def _same_moments(table: Table, one: TimeColumns, other: TimeColumns) -> bool:
    """Are they no more than a zone apart, to the minute and in some order of day and month?"""
    pairs = [(_readings(row, one), _readings(row, other)) for row in table.sample[:20]]
    gaps = [min((a - b for a in ours for b in theirs), key=abs) for ours, theirs in pairs if ours and theirs]
    return could_be_offsets(gaps)


def _readings(row: Cells, clock: TimeColumns) -> list[int]:
    stamps = [stamp for at in clock.telling if (stamp := take_apart(cell(row, at)))]
    if not stamps or not (date := stamps[0].date):
        return []
    minute = (stamps[-1].clock or 0) // MINUTE * MINUTE
    return [days * DAY + minute for days in map(date.days, date.orders) if days is not None]


def _is_peer(table: Table, clock: TimeColumns, first: TimeColumns) -> bool:
    """Is this another tag's clock, and not some further date, such as that of the last calibration?"""
    ours, theirs = (table.names[x.base[0]] for x in (clock, first))
    after = max(clock.telling) + 1
    following = table.names[after] if after < len(table.names) else None
    if ours == theirs or form(ours) is not Form.TEXT or topic(ours) & topic(following or ""):
        return True
    if says_utc(theirs) and not says_utc(ours):  # the same moment in local time
        return False
    bare_value = following is not None and (not following or role(following) is Role.VALUE)
    if bare_value or not is_aside(ours):
        if set(words(re.sub(r"\d", "", ours))) & set(words(re.sub(r"\d", "", theirs))):
            if following and not bare_value and topic(ours) != topic(theirs):
                table.notes.append(f"{following!r} is dated by {ours!r} (--time-column says otherwise)")
            return True
        under_tags = following is not None and not is_timely(theirs) and not only_dates(table, clock.base[0])
        if bare_value or under_tags:
            return True
    if following is not None:
        table.notes.append(
            f"the dates in {ours!r} are not taken for the next column's times (see --time-column)"
        )
    return False
