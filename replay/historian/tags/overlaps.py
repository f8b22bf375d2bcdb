"""Several tables that give the same tags: one series in instalments, or several machines?

Instalments follow each other, and where they overlap they repeat each other. Tables that cover the same hours
with other samples are about different things. Within one file, the sheet's name or a line above the table
then goes in front of their tags. Among files that is only warned of, since a later export may correct an
earlier.

This shows only when all is read, so the reader then reads once more.
"""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass
from itertools import pairwise

from replay.historian.history import History
from replay.historian.sorting import Sorter

Place = tuple[str, int]  # a sheet's name in messages, and the row where the search for the table began


@dataclass(frozen=True)
class Extent:
    """What one table put into the sorter, and what it might be called."""

    place: Place
    file: str
    title: str
    lines: list[str]  # above its header
    tags: set[int]
    runs: range


def find_headings(
    extents: list[Extent], sorter: Sorter, history: History, told: str | None
) -> tuple[dict[Place, str], list[str]]:
    """The heading of each table that needs one, and the warnings. `told` is the user's choice."""
    if told:
        return _headings(extents) if told == "apart" else {}, []
    by_file: dict[str, list[Extent]] = defaultdict(list)
    for extent in extents:
        by_file[extent.file].append(extent)
    headings: dict[Place, str] = {}
    notes: list[str] = []
    for one, other, tag in _rivals(extents, sorter, history):
        clash = (
            f"{one.place[0]} and {other.place[0]} both give"
            if one.place[0] != other.place[0]
            else f"{one.file}: several tables give"
        )
        clash += f" {sorter.tags.names[tag]!r} for the same hours"
        found = (
            _headings([x for x in by_file[one.file] if x.tags & one.tags]) if one.file == other.file else {}
        )
        if found.get(one.place) != found.get(other.place):
            if not found.keys() <= headings.keys():
                notes.append(
                    f"{clash}, so the tags begin with {found[one.place]!r} and so on "
                    "(--tables joined says otherwise)"
                )
            headings |= found
        elif not notes:
            notes.append(f"{clash}, and are read as one series (--tables apart says otherwise)")
    return headings, notes


def _rivals(extents: list[Extent], sorter: Sorter, history: History) -> list[tuple[Extent, Extent, int]]:
    """Pairs of tables with different samples of a tag over most of the shorter one's span."""
    uses = Counter(tag for extent in extents for tag in extent.tags)
    summaries = {tag: history.tags.get(sorter.tags.names[tag]) for tag, count in uses.items() if count > 1}
    shared = {tag for tag, x in summaries.items() if x and x.repeated <= 10 * x.conflicts}
    sharing = [extent for extent in extents if extent.tags & shared and extent.runs]
    whole = sorted(sorter.span(extent.runs) for extent in sharing)
    if all(before[1] < after[0] for before, after in pairwise(whole)):
        return []
    spans: dict[int, list[tuple[int, int, Extent]]] = defaultdict(list)
    for extent in sharing:
        for tag, (first, last) in sorter.spans(extent.runs).items():
            spans[tag].append((first, last, extent))
    found: dict[tuple[Place, Place], tuple[Extent, Extent, int]] = {}
    for tag in sorted(shared):
        for (first, end, one), (start, last, other) in pairwise(sorted(spans[tag], key=lambda x: x[:2])):
            if start <= end and 2 * (min(end, last) - start) >= min(end - first, last - start):
                found.setdefault((one.place, other.place), (one, other, tag))
    return list(found.values())


def _headings(extents: list[Extent]) -> dict[Place, str]:
    """What tells the tables apart: their sheets' names, unless those are mere numbers, or a line above."""
    common = set.intersection(*(set(extent.lines) for extent in extents))
    own = {x.place: next((line for line in x.lines if line not in common), "") for x in extents}
    titles = Counter(extent.title for extent in extents)

    def heading(extent: Extent) -> str:
        unnamed = re.fullmatch(r"(?i)(sheet|tabelle|feuil|hoja|foglio|blad|ark|лист)\s?\d+", extent.title)
        if titles[extent.title] == 1 and not (unnamed and own[extent.place]):
            return extent.title
        return own[extent.place] or extent.title

    return {extent.place: heading(extent) for extent in extents}
