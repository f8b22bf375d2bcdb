"""Is 5/8/22 in May or in August? Decided once for a column, from all of its dates.

Every date strikes out the orders under which it doesn't exist. If both day-first and month-first survive,
and they differ, the reader asks: how evenly the rows are spaced is no proof.
"""

import re
from collections.abc import Iterable

import polars as pl

from replay.historian.options import ReadOptions
from replay.historian.times.stamps import Date, read_date
from twin.errors import InputError

_NUMERIC_DATE = r"(?:^|[^\d:.])(\d\d?[-/.] ?\d\d?[-/.] ?\d{2,4})"


class OpenOrder(InputError):
    """Nothing in the column settles it. Another file of the same export may."""


def find_order(
    first: Date, column: Iterable[pl.Series], told: str | None, options: ReadOptions, notes: list[str]
) -> str:
    """`told` is the order that the file states in some other way."""
    if len(first.orders) == 1:
        return first.orders[0]
    if options.day_first is not None:
        return "dmy" if options.day_first else "mdy"
    if told in first.orders:
        return told
    orders, dates = _surviving(first, column)
    example = next(iter(dates), "")
    if "ymd" in orders and len(orders) > 1:
        orders = ["ymd"] if _last_field_runs(dates.values()) else orders[:-1]
        place = "first" if orders == ["ymd"] else "last"
        notes.append(f"the year is taken to stand {place} in {example} (--time-format says otherwise)")
    differing = [text for text, day in dates.items() if day.days(orders[0]) != day.days(orders[-1])]
    if not differing:
        return orders[0]
    if "." in differing[0]:
        notes.append(
            f"{differing[0]} is read day first, as is usual with dots (--month-first says otherwise)"
        )
        return "dmy"
    raise OpenOrder(f"{differing[0]} could be day first or month first; give --day-first or --month-first")


def stated_order(header: str) -> str | None:
    """The order in a header like 'Date (dd/mm/yyyy)'."""
    found = re.search(r"\b([dmyt])\1*[-/.]([dm])\2*[-/.]([dyj])\3*\b", header.casefold())
    return found and "".join(found.groups()).replace("t", "d").replace("j", "y")


def _surviving(first: Date, column: Iterable[pl.Series]) -> tuple[list[str], dict[str, Date]]:
    """Reads only as far as it must. A date that would strike out every order is reported later, by line."""
    orders, dates = list(first.orders), dict[str, Date]()
    for cells in column:
        for text in cells.str.extract(_NUMERIC_DATE).drop_nulls().unique(maintain_order=True):
            if day := read_date(text):
                dates[text] = day
                orders = [x for x in orders if x in day.orders and day.days(x) is not None] or orders
        if len(orders) == 1 or (len(dates) > 2 and not {"dmy", "mdy"} <= set(orders)):
            break
    return orders, dates


def _last_field_runs(dates: Iterable[Date]) -> bool:
    """Days change more often than years do."""
    first, middle, last = (len(set(field)) for field in zip(*(day.fields for day in dates), strict=True))
    return last > first and last >= middle
