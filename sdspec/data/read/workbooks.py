"""Excel and OpenDocument workbooks."""

from __future__ import annotations

import re
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from sdspec import limits
from sdspec.data.read import grids
from sdspec.data.read.archives import open_archive
from sdspec.data.read.grids import Grid, Row
from sdspec.data.table.columns import Table
from sdspec.errors import SheetError, SpecError, listing, suggest
from sdspec.spec.data_keys import Data
from sdspec.spec.language.printing import show_number
from sdspec.spec.language.spelling import find

Merge = tuple[tuple[int, int], tuple[int, int]]
"""The first and the last cell of a merged range, each as (row, column) from 0."""
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?r="([A-Z]+)(\d+)"[^>]*(?<!/)>(?!</)')
_OPEN_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


def read_workbook(path: Path, wanted: Sequence[str], settings: Data) -> Table:
    from python_calamine import CalamineWorkbook

    open_merges: dict[str, list[Merge]] = {}
    if zipfile.is_zipfile(path):
        with open_archive(path) as archive:
            _check_extent(archive, path.name)
            open_merges = _open_document_merges(archive)
    with path.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
    names = book.sheet_names
    if settings.sheet and not find(settings.sheet, names):
        cause = f"`{path.name}` has no sheet `{settings.sheet}`"
        raise SheetError(cause, mend=suggest(settings.sheet, names, "sheets")).changed(sheets=tuple(names))
    sheets = {
        name: book.get_sheet_by_name(name)
        for name in ([names[find(settings.sheet, names)[0]]] if settings.sheet else names)
    }
    name = _sheet_with_data(sheets, wanted, path.name)
    # Cells stored as numbers are spelled with the mark that those stored as text have.
    rows = _text_rows(sheets[name], "," if settings.decimal == "comma" else ".")
    origin = f"`{path.name}`"
    merges = open_merges.get(name) or sheets[name].merged_cell_ranges or []
    filled = _fill_merged(rows, merges, wanted, settings, origin)
    table = grids.grid_table(Grid.of(rows), wanted, settings, origin, "likely point")
    notes = ([f"sheet `{name}`"] if len(sheets) > 1 else []) + (
        ["merged cells read as their value in each row"] if filled else []
    )
    return replace(table, notes=(*notes, *table.notes))


def _sheet_with_data(sheets: dict[str, Any], wanted: Sequence[str], file: str) -> str:
    heads = {name: _text_rows(sheet, ".", grids.HEAD_ROWS) for name, sheet in sheets.items()}
    scores = {
        name: max((grids.header_score(row, wanted)[0] for _, row in rows), default=-1) for name, rows in heads.items()
    }
    best = [name for name, score in scores.items() if score == max(scores.values())]
    if len(best) > 1:
        cause = f"the data could be on the sheets {listing(best)} of `{file}`"
        raise SheetError(cause, mend="Give `sheet` in `data`.").changed(sheets=tuple(best))
    return best[0]


def _text_rows(sheet: Any, mark: str, most: int | None = None) -> list[Row]:
    rows = sheet.to_python(skip_empty_area=False, nrows=most)
    return [(number, [_cell_text(cell, mark) for cell in row]) for number, row in enumerate(rows, 1)]


def _cell_text(cell: object, mark: str) -> str:
    if not isinstance(cell, float):
        return str(cell)
    text = show_number(cell)
    # A fourth decimal keeps a stored 1.234 from ever reading as a thousand.
    return (text + ("0" if len(text.partition(".")[2]) == 3 and "e" not in text else "")).replace(".", mark)


def _fill_merged(rows: list[Row], merges: list[Merge], wanted: Sequence[str], settings: Data, origin: str) -> bool:
    """Give each cell of a merged range the value that the sheet shows across it. Tell whether the data had any.

    A range in the header only reaches down, and one across the whole table is a heading and no value.
    """
    cells = [row for _, row in rows]
    merges = [merge for merge in merges if merge[0][0] < len(cells) and merge[0][1] < len(cells[0])]
    for (top, left), (bottom, _) in merges:
        # Some programs write ranges that overlap, so a cell with a value of its own ends one.
        for row in cells[top + 1 : bottom + 1]:
            if row[left]:
                break
            row[left] = cells[top][left]
    layout = grids.find_layout(rows, wanted, settings, origin)
    named = [i for i, title in enumerate(layout.header) if title]
    inside = [
        ((top, left), (bottom, right))
        for (top, left), (bottom, right) in merges
        if top >= layout.first_row - 1 and (left == right or left > named[0] or right < named[-1])
    ]
    for (top, left), (bottom, right) in inside:
        for row in cells[top : bottom + 1]:
            row[left : right + 1] = [row[left]] * len(row[left : right + 1])
    return bool(inside)


def _check_extent(archive: zipfile.ZipFile, file: str) -> None:
    """One stray value in a sheet's far corner would have billions of empty cells laid out in memory."""
    for member in archive.namelist():
        if "worksheets/" in member and member.endswith(".xml"):
            places = _FILLED_CELL.findall(archive.read(member))
            letters = max({column for column, _ in places}, key=lambda column: (len(column), column), default=b"A")
            height = max((int(row) for _, row in places), default=1)
            width = sum((letter - ord("A") + 1) * 26**i for i, letter in enumerate(reversed(letters)))
            if height * width > limits.SHEET_CELLS:
                cause = f"a sheet of `{file}` reaches to column {letters.decode()} and row {height:,}"
                mend = "Delete any stray cells far from the table, or save it as CSV."
                raise SpecError(f"{cause}, over the limit of {limits.SHEET_CELLS:,} cells", mend=mend)


def _open_document_merges(archive: zipfile.ZipFile) -> dict[str, list[Merge]]:
    """The reader of the cells knows the merged ranges of Excel's formats only."""
    if "content.xml" not in archive.namelist() or b"-spanned" not in (content := archive.read("content.xml")):
        return {}
    tables = ElementTree.fromstring(content).iter(f"{_OPEN_TABLE}table")
    return {table.get(f"{_OPEN_TABLE}name", ""): list(_spans(table)) for table in tables}


def _spans(table: ElementTree.Element) -> Iterator[Merge]:
    def count(element: ElementTree.Element, what: str) -> int:
        return max(1, int(element.get(f"{_OPEN_TABLE}number-{what}", 1)))

    top = 0
    for row in table.iter(f"{_OPEN_TABLE}table-row"):
        left = 0
        for cell in row:
            if (size := (count(cell, "rows-spanned"), count(cell, "columns-spanned"))) != (1, 1):
                yield (top, left), (top + size[0] - 1, left + size[1] - 1)
            left += count(cell, "columns-repeated")
        top += count(row, "rows-repeated")
