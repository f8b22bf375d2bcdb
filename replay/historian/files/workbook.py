"""Spreadsheets, through fastexcel. Cells become text, as in a CSV saved from the sheet but unrounded."""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise

import fastexcel
import polars as pl

from replay.historian.files import limits
from replay.historian.files.grid import BINARY_WORKBOOK, Frames
from replay.historian.files.sheet_xml import Changes, prepare
from twin.errors import InputError, suggest


def sheets(content: bytes, wanted: str | None) -> dict[str, Frames]:
    """The visible sheets that hold something, or the wanted one."""
    content, changes = prepare(content) if content.startswith(b"PK") else (content, {})
    found: dict[str, Frames] = {}
    hidden: list[str] = []
    try:
        book = fastexcel.read_excel(content)
        if wanted is not None and wanted not in book.sheet_names:
            raise InputError(f"has no sheet {wanted!r}; {suggest(wanted, book.sheet_names)}")
        for name in book.sheet_names if wanted is None else [wanted]:
            load = partial(book.load_sheet, name, header_row=None, skip_rows=0)
            sheet = load(dtypes="string")
            if sheet.width and (wanted or sheet.visible == "visible"):
                limits.check_columns(sheet.width)
                pairs = zip(sheet.to_polars(), load(dtypes="float").to_polars(), strict=True)
                cells = pl.DataFrame([_cells(text, numbers) for text, numbers in pairs])
                change = changes.get(name) or changes.get(None) or Changes()
                grid = Frames(
                    "workbook" if changes else BINARY_WORKBOOK, partial(_frames, cells, change.gaps)
                )
                if change.percent:
                    grid.notes.append("cells formatted as per cent are read as shown: 72.5% is 72.5")
                found[name] = grid
            elif sheet.width:
                hidden.append(repr(name))
    except fastexcel.FastExcelError as error:
        reason = str(error).partition("\n")[0]
        raise InputError(f"is a damaged or password-protected workbook ({reason})") from None
    for grid in list(found.values())[:1] if hidden else ():
        grid.notes.append(f"the workbook's hidden {', '.join(hidden)} is ignored (--sheet reads it)")
    return found


def _cells(text: pl.Series, numbers: pl.Series) -> pl.Series:
    rounded = (text.cast(pl.Float64, strict=False) != numbers).fill_null(False)  # fastexcel keeps 9 decimals
    return (
        numbers.cast(pl.String)
        .zip_with(rounded, text)
        .str.replace(r"^1899-12-3[01] ", "")  # a time of day without a date
        .str.replace(r"^(-?[1-9]\d{0,2}\.\d{3})$", "${1}0")  # so that 1.234 can't pass for 1234
    )


def _frames(cells: pl.DataFrame, gaps: dict[int, int]) -> Iterator[pl.DataFrame | int]:
    """With the rows that were taken out counted back in, so that messages name the right line."""
    for start, end in pairwise([0, *gaps, cells.height]):
        yield gaps.get(start, 0)
        yield from cells[start:end].iter_slices(100_000)
