"""How a table was read, in words. Every column and every line above the data is either used or listed."""

from replay.historian.extraction import Extraction
from replay.historian.tables.cells import Form, form
from replay.historian.tables.table import Table


def titles(table: Table) -> list[str]:
    """The lines above the header that might say what the table is about."""
    rows = (row for row in table.above[: table.header] if not _has_date(row))
    return [line for row in rows if (line := " ".join(" ".join(row).replace(":", " ").strip("# ").split()))]


def describe(extraction: Extraction) -> list[str]:
    """How the table was read, for `twinctl inspect`."""
    table, layout = extraction.table, extraction.layout
    about = extraction.timelines[0].about
    wide = "wide" if len(layout.groups) == 1 else f"{len(layout.groups)} time columns"
    facts = [table.grid.format, "long" if layout.keys else wide]
    if table.grid.names is None:
        header = table.line_above(table.header or 0)
        facts += ["no header" if table.header is None else f"header on line {header}"]
        facts += [f"data from line {table.start + 1}"]
    timed = [at for clock in extraction.timelines if clock.columns for at in clock.columns.all]
    used = {*timed, *layout.keys, *layout.values, *extraction.covered, *layout.units.values(), layout.spare}
    unused = [at for at, cells in enumerate(table.columns) if (cells or table.names[at]) and at not in used]
    passed = [
        at for at, row in enumerate(table.above) if any(row) and at not in {*table.heeded, table.header}
    ]
    lines = {
        "layout": ", ".join(facts),
        "time": f"{table.called(*timed)}: {about}" if timed else about,
        "tag": table.called(*layout.keys),
        "values": table.called(*layout.values) + ", with decimal commas" * (extraction.values.mark == ","),
        "quality": table.called(*extraction.covered),
        "units": table.called(*layout.units.values()),
        "ignored columns": table.called(*unused, most=len(unused)),
        "ignored lines": _lines(table, passed),
        "not numbers": ", ".join(
            f"{x[:30]!r} {count}" for x, count in extraction.values.faults.most_common(8)
        ),
    }
    return [f"{label}: {text}" for label, text in lines.items() if text]


def _has_date(row: list[str]) -> bool:
    return any(form(word) is Form.DATE for text in row for word in (text, *text.split()))


def _lines(table: Table, rows: list[int]) -> str:
    """The first few with their text, and the rest by number."""
    shown = [f"{table.line_above(at)} {' '.join(table.above[at]).strip()[:40]!r}" for at in rows[:8]]
    return ", ".join(shown + [str(table.line_above(at)) for at in rows[8:]])
