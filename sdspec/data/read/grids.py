"""Finding the table in a grid of text: its header, its first and last rows, and its decimal mark."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from sdspec.data.read.cells import Scan, TextCells, TextColumn
from sdspec.data.table.columns import MISSING, Column, Spelling, Table, check_size, pick_columns
from sdspec.data.table.numerals import Decimal, evident_decimal
from sdspec.errors import SpecError, plural_s
from sdspec.maths.arrays import Array
from sdspec.spec.data_keys import Data
from sdspec.spec.language.spelling import fold, tidy

Row = tuple[int, list[str]]
"""A row's number in the file, and its cells."""

HEAD_ROWS, SAMPLE_ROWS = 60, 2000
"""How far down the header is sought, and how many rows show the decimal mark."""
_SUMMARY_ROWS = 4
_FENCES = ("```", "~~~")
_FIRST_ROWS = 1000
SUMMARY_WORDS = (
    r"((grand|sub) ?)?(totals?|totaal|totale|sum|summe|somme|gesamt"
    r"|means?|average|avg|median|sd|stdev|mittelwert|moyenne):?"
)


@dataclass(frozen=True)
class Grid:
    sample: list[Row]
    """The first rows."""
    cells: TextCells

    @staticmethod
    def of(rows: list[Row]) -> Grid:
        return Grid(rows, TextCells.of([cells for _, cells in rows]))


@dataclass(frozen=True)
class GridLayout:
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
    if len(set(map(fold, cells))) == len(cells):
        return cells
    labels: list[str] = []
    for label in map(tidy, [*above, *[""] * len(cells)]):
        labels.append(label or "".join(labels[-1:]))
    names = [tidy(cell) for cell in cells]
    places = defaultdict(list)
    asked = set(map(fold, wanted))
    for i, name in enumerate(names):
        places[fold(name)].append(i)
    for key, positions in places.items():
        if key and len({labels[i] for i in positions} - {""}) == len(positions) > 1:
            for i in positions:
                spellings = [labels[i] + joint + names[i] for joint in (" ", "_", ".", ": ", ":", "/")]
                names[i] = next((spelled for spelled in spellings if fold(spelled) in asked), spellings[0])
    return names


def _with_upper_names(cells: list[str], above: Sequence[str]) -> list[str]:
    """A column with no name in this row takes the one above it, unless that row is a whole header by itself."""
    if filled(above) >= len(cells) and len(set(map(fold, above))) == len(above):
        return cells
    taken = set(map(fold, cells))
    upper = [name if fold(name) not in taken else "" for name in above]
    return [cell if cell.strip() else name for cell, name in zip_longest(cells, upper, fillvalue="")]


def _without_header(rows: Sequence[Row], settings: Data, origin: str) -> GridLayout:
    """The first row of data shows how many columns there are."""
    first_row = settings.first_row or 1
    if not (width := next((len(cells) for number, cells in rows if number >= first_row and filled(cells)), 0)):
        raise SpecError(f"{origin} has no rows")
    return GridLayout([f"c{i}" for i in range(1, width + 1)], 0, first_row, ())


def find_layout(rows: Sequence[Row], wanted: Sequence[str], settings: Data, origin: str) -> GridLayout:
    """The header is the first row that holds the most of the names that the spec uses."""
    if settings.header == "none":
        return _without_header(rows, settings, origin)
    head = [row for row in rows if filled(row[1]) and (not settings.header or row[0] == settings.header)][:HEAD_ROWS]
    if not head:
        raise SpecError(f"row {settings.header} of {origin} is empty" if settings.header else f"{origin} is empty")
    above = dict(rows[: head[-1][0]])
    head = [(number, _under_labels(cells, above.get(number - 1, ()), wanted)) for number, cells in head]
    head = [(number, _with_upper_names(cells, above.get(number - 1, ()))) for number, cells in head]
    number, cells = max(head, key=lambda row: header_score(row[1], wanted))
    notes = [f"header in row {number}"] if number > 1 else []
    first_row = settings.first_row or number + 1
    if first_row <= number:
        raise SpecError(f"`first_row` is {first_row}, but the header of {origin} is row {number}")
    for later, below in [row for row in rows[: 4 * HEAD_ROWS] if row[0] > number and filled(row[1])][:2]:
        if not settings.first_row and any(re.match(r"""\s*\{["']ImportId""", cell) for cell in below):
            first_row = later + 1
            notes.append("a survey export's extra header rows skipped")
    return GridLayout([tidy(cell) for cell in cells], number, first_row, tuple(notes))


def _refuse_summary_rows(cells: TextCells, body: Scan, origin: str) -> None:
    """A row of totals under the table would pass for an observation."""
    last = body.rows[-_SUMMARY_ROWS:].tolist()
    for number, word in zip(last, body.first.words[-len(last) :], strict=True):
        is_summary = re.fullmatch(SUMMARY_WORDS, fold(word))
        if is_summary and not cells.holds(cells.row(number).index(word), word, int(body.rows[0]), last[0] - 1):
            mend = f"Give `last_row` in `data`: {number - 1} ends the table above it, and {last[-1]} keeps it."
            raise SpecError(f"row {number} of {origin} is labelled `{tidy(word)}` and looks like a summary", mend=mend)


def _refuse_fence(grid: Grid, layout: GridLayout, body: Scan, origin: str) -> None:
    """A table that was copied from Markdown keeps its fence, and the closing one would pass for an observation."""
    head = grid.sample[: max(layout.header_row, 1)]
    opening = [number for number, cells in head if cells and cells[0].strip().startswith(_FENCES)]
    if opening and len(closing := body.rows[body.first.words.is_in(_FENCES).to_numpy()]):
        cause = f"{origin} has a code fence around its table, in row {opening[0]} and row {closing[-1]}"
        raise SpecError(cause, mend="Delete those two rows, and any text outside them.")


def decimal_of(rows: Sequence[Row], settings: Data, default: Decimal) -> Decimal:
    """The mark for a column whose own cells could be read both ways."""
    if settings.decimal:
        return settings.decimal
    words = {tidy(cell) for _, cells in rows[:SAMPLE_ROWS] for cell in cells if "." in cell or "," in cell}
    shown = {evident_decimal([word]) for word in words} - {"unknown"}
    # Where points are the rule, a cell such as `1,3` may be a list of answers, and proves nothing about other columns.
    if len(shown) == 1 and default in ("unknown", *shown):
        return shown.pop()
    commas = [word for word in words if re.fullmatch(r"[+-]?\d+,\d+", word)]
    return "unknown" if commas and "likely point" not in shown else default


def grid_table(
    grid: Grid, wanted: Sequence[str], settings: Data, origin: str, decimal: Decimal, *, stacked: bool = False
) -> Table:
    """A `stacked` grid is several files end to end, so its repeated headers are no news."""
    layout = find_layout(grid.sample, wanted, settings, origin)
    header = layout.header
    notes = [*layout.notes]
    picked = pick_columns(wanted, header, origin)
    titles = dict(grid.sample).get(layout.header_row, header)
    body = grid.cells.scan(layout.header_row, titles, sorted(set(picked.values())))
    above = body.rows < layout.first_row
    below = body.rows > (settings.last_row or np.inf)
    skipped = {"before `first_row`": above.sum() if settings.first_row else 0, "after `last_row`": below.sum()}
    notes += [f"{count:,} row{plural_s(count)} {where} left out" for where, count in skipped.items() if count]
    # In a lone column, the title may well be a level.
    repeated = body.repeats & ~above & ~below & (filled(titles) > 1)
    headers = (layout.header_row, *body.rows[repeated].tolist())
    if headers[1:] and not stacked:
        notes.append(f"{len(headers) - 1:,} repeated header(s) skipped")
    body = body.where(~(above | below | repeated))
    if not len(rows := body.rows):
        raise SpecError(f"{origin} has no rows under its header")
    check_size(len(rows), len(picked), origin)
    if blank := int(rows[-1]) + 1 - layout.first_row - len(rows) - sum(row < int(rows[-1]) for row in headers[1:]):
        notes.append(f"{blank} blank row{plural_s(blank)} skipped")
    if not settings.last_row:
        _refuse_fence(grid, layout, body, origin)
        _refuse_summary_rows(grid.cells, body, origin)
    if body.overflows.any():
        number = int(rows[body.overflows.argmax()])
        count = max(i for i, cell in enumerate(grid.cells.row(number), 1) if cell)
        widest = "its header" if layout.header_row else "its first row"
        mend = "Put quotes around a cell that holds the separator, or give `separator` or `header` in `data`."
        raise SpecError(f"row {number} of {origin} has {count} cells, but {widest} has {len(header)}", mend=mend)
    sample = [row for row in grid.sample if rows[0] <= row[0] <= rows[-1] and filled(row[1])]
    decimal = decimal_of(sample, settings, decimal)
    columns = {name: _column(name, origin, body.picked[i], rows, decimal) for name, i in picked.items()}
    marks = [evident_decimal(column.words[:SAMPLE_ROWS]) for column in columns.values() if column.words]
    if "comma" in decimal or (not settings.decimal and "likely comma" in marks):
        notes.append("decimal commas")
    return Table(columns, tuple(header), rows, tuple(notes), headers=headers)


def _column(name: str, origin: str, texts: TextColumn, rows: Array, decimal: Decimal) -> Column:
    """Numbers that can be read in only one way are read all at once. The text is kept either way."""
    if np.isfinite(texts.floats(decimal, _FIRST_ROWS)).any():
        numbers = texts.floats(decimal)
        others = ~np.isfinite(numbers)
        if set(map(fold, texts.where(others).coded()[1])) <= MISSING:
            spelling = (Spelling(texts.coded), np.arange(len(rows), dtype=np.int32))
            return Column(name, origin, np.where(others, np.nan, numbers), rows, decimal=decimal, spelling=spelling)
    codes, words = texts.coded()
    return Column(name, origin, codes, rows, words, decimal=decimal)
