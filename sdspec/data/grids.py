"""Finding the table in a grid of text: its header, its first and last rows, and its decimal mark."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sdspec.data.columns import MISSING, Column, Spelling, Table, check_size, coded, fold, pick_columns, tidy
from sdspec.data.numerals import Decimal, evident_decimal, plain_numerals
from sdspec.errors import SpecError
from sdspec.maths.arrays import Array
from sdspec.spec.schema import Data

Row = tuple[int, list[str]]
"""A row's number in the file, and its cells."""

HEAD_ROWS, SAMPLE_ROWS = 60, 2000
"""How far down the header is sought, and how many rows show the decimal mark."""
_SUMMARY_ROWS = 4
SUMMARY_WORDS = (
    r"((grand|sub) ?)?(totals?|totaal|totale|sum|summe|somme|gesamt"
    r"|means?|average|avg|median|sd|stdev|mittelwert|moyenne):?"
)
REPEATS_SKIPPED = "repeated header(s) skipped"


@dataclass(frozen=True)
class Grid:
    sample: list[Row]
    """The first rows."""
    cells: Any
    """All rows as a lazy polars frame of text. Its columns are named by their position, from "0"."""
    width: int

    @staticmethod
    def of(rows: list[Row]) -> Grid:
        import polars

        width = max((len(cells) for _, cells in rows), default=0)
        columns = {str(i): [cells[i] if i < len(cells) else "" for _, cells in rows] for i in range(width)}
        return Grid(rows, polars.LazyFrame(columns, schema=dict.fromkeys(columns, polars.String)), width)

    def stripped(self) -> Any:
        """The cells without the spaces around them, and each row's number as `row`."""
        import polars

        return self.cells.select(polars.all().str.strip_chars().fill_null("")).with_row_index("row", 1)

    def row(self, number: int) -> list[str]:
        return list(self.stripped().slice(number - 1, 1).collect().row(0)[1:])


@dataclass(frozen=True)
class Layout:
    header: list[str]
    header_row: int
    first_row: int
    notes: tuple[str, ...]


def filled(cells: Sequence[str]) -> int:
    return sum(1 for cell in cells if cell.strip())


def header_score(cells: Sequence[str], wanted: Sequence[str]) -> tuple[int, bool]:
    return len(set(map(fold, cells)) & set(map(fold, wanted))), filled(cells) > 1


def _under_labels(cells: list[str], above: Sequence[str], wanted: Sequence[str]) -> list[str]:
    """A name that the row repeats takes the label above it, or the nearest to the left: `score` becomes `Pre score`."""
    labels: list[str] = []
    for label in map(tidy, [*above, *[""] * len(cells)]):
        labels.append(label or "".join(labels[-1:]))
    names, places, asked = [tidy(cell) for cell in cells], defaultdict(list), set(map(fold, wanted))
    for i, name in enumerate(names):
        places[fold(name)].append(i)
    for key, own in places.items():
        if key and len({labels[i] for i in own} - {""}) == len(own) > 1:
            for i in own:
                spellings = [labels[i] + joint + names[i] for joint in (" ", "_", ".", ": ", ":", "/")]
                names[i] = next((spelled for spelled in spellings if fold(spelled) in asked), spellings[0])
    return names


def find_layout(rows: Sequence[Row], wanted: Sequence[str], settings: Data, origin: str) -> Layout:
    """The header is the first row that holds the most of the names that the spec uses."""
    head = [row for row in rows if filled(row[1]) and (not settings.header or row[0] == settings.header)][:HEAD_ROWS]
    if not head:
        raise SpecError(f"row {settings.header} of {origin} is empty" if settings.header else f"{origin} is empty")
    above = dict(rows[: head[-1][0]])
    head = [(number, _under_labels(cells, above.get(number - 1, ()), wanted)) for number, cells in head]
    number, cells = max(head, key=lambda row: header_score(row[1], wanted))
    notes = [f"header in row {number}"] if number > 1 else []
    first_row = settings.first_row or number + 1
    if first_row <= number:
        raise SpecError(f"`first_row` is {first_row}, but the header of {origin} is row {number}")
    for later, below in [row for row in rows[: 4 * HEAD_ROWS] if row[0] > number and filled(row[1])][:2]:
        if not settings.first_row and any(re.match(r"""\s*\{["']ImportId""", cell) for cell in below):
            first_row = later + 1
            notes.append("a survey export's extra header rows skipped")
    return Layout([tidy(cell) for cell in cells], number, first_row, tuple(notes))


def _refuse_summary_rows(grid: Grid, body: Any, origin: str) -> None:
    """A row of totals under the table would pass for an observation."""
    import polars

    last = body.select("row", "first").tail(_SUMMARY_ROWS).rows()
    for number, word in last:
        if re.fullmatch(SUMMARY_WORDS, fold(word)):
            same = polars.col(str(grid.row(number).index(word))) == word
            earlier = grid.stripped().filter(same & polars.col("row").is_between(body["row"][0], last[0][0] - 1))
            if earlier.collect().is_empty():
                mend = f"Give `last_row` in `data`: {number - 1} ends the table above it, and {last[-1][0]} keeps it."
                cause = f"row {number} of {origin} is labelled `{tidy(word)}` and looks like a summary"
                raise SpecError(cause, mend=mend)


def decimal_of(rows: Sequence[Row], settings: Data, default: Decimal) -> Decimal:
    """The mark for a column whose own cells could be read both ways."""
    if settings.decimal:
        return settings.decimal
    words = [tidy(cell) for _, cells in rows[:SAMPLE_ROWS] for cell in cells]
    shown = {evident_decimal([word]) for word in words} - {"unknown"}
    # Where points are the rule, a cell such as `1,3` may be a list of answers, and proves nothing about other columns.
    if len(shown) == 1 and default in ("unknown", *shown):
        return shown.pop()
    commas = [word for word in words if re.fullmatch(r"[+-]?\d+,\d+", word)]
    return "unknown" if commas and "likely point" not in shown else default


def grid_table(grid: Grid, wanted: Sequence[str], settings: Data, origin: str, decimal: Decimal) -> Table:
    layout = find_layout(grid.sample, wanted, settings, origin)
    header, notes = layout.header, [*layout.notes]
    picked = pick_columns(wanted, header, origin)
    body, above, below = _body(grid, layout, settings, set(picked.values()))
    for count, key in ((above if settings.first_row else 0, "before `first_row`"), (below, "after `last_row`")):
        notes += [f"{count:,} row{'s' * (count > 1)} {key} left out"] if count else []
    headers = (layout.header_row, *body.filter("repeats")["row"])
    if repeats := len(headers) - 1:
        body = body.filter(~body["repeats"])
        notes.append(f"{repeats:,} {REPEATS_SKIPPED}")
    if body.is_empty():
        raise SpecError(f"{origin} has no rows under its header")
    check_size(len(body), len(picked), origin)
    rows = body["row"].to_numpy().astype(np.int64)
    if blank := int(rows[-1]) + 1 - layout.first_row - len(rows) - sum(row < int(rows[-1]) for row in headers[1:]):
        notes.append(f"{blank} blank row{'s' * (blank > 1)} skipped")
    if not settings.last_row:
        _refuse_summary_rows(grid, body, origin)
    if body["overflows"].any():
        number = int(rows[body["overflows"].arg_max()])
        count = max(i for i, cell in enumerate(grid.row(number), 1) if cell)
        mend = "Put quotes around a cell that holds the separator, or give `separator` or `header` in `data`."
        raise SpecError(f"row {number} of {origin} has {count} cells, but its header has {len(header)}", mend=mend)
    sample = [row for row in grid.sample if rows[0] <= row[0] <= rows[-1] and filled(row[1])]
    decimal = decimal_of(sample, settings, decimal)
    columns = {name: _column(name, origin, body[str(i)], rows, decimal) for name, i in picked.items()}
    marks = [evident_decimal(column.words[:SAMPLE_ROWS]) for column in columns.values() if column.words]
    if "comma" in decimal or (not settings.decimal and "likely comma" in marks):
        notes.append("decimal commas")
    return Table(columns, tuple(header), rows, tuple(notes), headers=headers)


def _body(grid: Grid, layout: Layout, settings: Data, picked: set[int]) -> tuple[Any, int, int]:
    """The rows of data that are not blank: each one's number, first entry and picked cells, and if it is odd.

    An odd row is too long, or repeats the header. Also how many rows lie above the data, and how many below.
    """
    import polars

    cells = [polars.col(str(i)) for i in range(grid.width)]
    titles = dict(grid.sample)[layout.header_row]
    # A joined file can have a byte-order mark before each header. In a lone column, the title may well be a level.
    same = [
        cell.is_in([title.strip(), f"\ufeff{title.strip()}", f'\ufeff"{title.strip()}"'])
        if cell is cells[0]
        else cell == title.strip()
        for cell, title in zip(cells, titles, strict=False)
    ]
    rows = (
        grid.stripped()
        .filter(polars.col("row") > layout.header_row)
        .select(
            "row",
            *(cells[i] for i in sorted(picked)),
            first=polars.coalesce(polars.when(cell != "").then(cell) for cell in cells),
            repeats=polars.all_horizontal(filled(titles) > 1, *same),
            overflows=polars.any_horizontal(False, *(cell != "" for cell in cells[len(layout.header) :])),
        )
        .drop_nulls("first")
        .collect(engine="streaming")
    )
    start = int((rows["row"] < layout.first_row).sum())
    end = int((rows["row"] <= settings.last_row).sum()) if settings.last_row else len(rows)
    return rows[start:end], start, len(rows) - end


def _column(name: str, origin: str, text: Any, rows: Array, decimal: Decimal) -> Column:
    """Numbers that can be read in only one way are read all at once. The text is kept either way."""
    numbers = plain_numerals(text, decimal)
    if numbers is not None and set(map(fold, text.filter(np.isnan(numbers)).unique())) <= MISSING:
        return Column(
            name,
            origin,
            numbers,
            rows,
            decimal=decimal,
            spelling=(Spelling(text), np.arange(len(text), dtype=np.int32)),
        )
    codes, words = coded(text)
    return Column(name, origin, codes, rows, words, decimal=decimal)
