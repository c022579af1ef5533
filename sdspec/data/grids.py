"""Finding the table in a grid of text: its header, its first and last rows, and its decimal mark."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sdspec.data.columns import Column, Table, fold, pick_columns, tidy
from sdspec.data.numerals import Decimal, evident_decimal
from sdspec.errors import SpecError
from sdspec.spec.schema import Data

Row = tuple[int, list[str]]
"""A row's number in the file, and its cells."""

HEAD_ROWS = 60
_SUMMARY_WORD = re.compile(
    r"((grand|sub) ?)?(totals?|totaal|totale|sum|summe|somme|gesamt"
    r"|means?|average|avg|median|sd|stdev|mittelwert|moyenne):?"
)


@dataclass(frozen=True)
class Layout:
    header: list[str]
    first_row: int
    notes: tuple[str, ...]


def filled(cells: Sequence[str]) -> int:
    return sum(1 for cell in cells if cell.strip())


def header_score(cells: Sequence[str], wanted: Sequence[str]) -> tuple[int, bool]:
    return len(set(map(fold, cells)) & set(map(fold, wanted))), filled(cells) > 1


def find_layout(rows: Sequence[Row], wanted: Sequence[str], settings: Data, origin: str) -> Layout:
    """The header is the first row that holds the most of the names that the spec uses."""
    head = [row for row in rows if filled(row[1]) and (not settings.header or row[0] == settings.header)][:HEAD_ROWS]
    if not head:
        raise SpecError(f"row {settings.header} of {origin} is empty" if settings.header else f"{origin} is empty")
    number, cells = max(head, key=lambda row: header_score(row[1], wanted))
    notes = [f"header in row {number}"] if number > 1 else []
    first_row = settings.first_row or number + 1
    if first_row <= number:
        raise SpecError(f"`first_row` is {first_row}, but the header of {origin} is row {number}")
    for later, below in [row for row in rows[: 4 * HEAD_ROWS] if row[0] > number and filled(row[1])][:2]:
        if not settings.first_row and any(re.match(r"""\s*\{["']ImportId""", cell) for cell in below):
            first_row = later + 1
            notes.append("a survey export's extra header rows skipped")
    return Layout([tidy(cell) for cell in cells], first_row, tuple(notes))


def refuse_summary_rows(last: Sequence[Row], earlier: Sequence[Row], origin: str) -> None:
    """A row of totals under the table would pass for an observation."""
    for number, cells in last:
        word = next(cell for cell in cells if cell.strip())
        place = cells.index(word)
        if _SUMMARY_WORD.fullmatch(fold(word)) and not any(row[place : place + 1] == [word] for _, row in earlier):
            mend = f"Give `last_row` in `data`: {number - 1} ends the table above it, and {last[-1][0]} keeps it."
            raise SpecError(f"row {number} of {origin} is labelled `{tidy(word)}` and looks like a summary", mend=mend)


def decimal_of(rows: Sequence[Row], settings: Data, default: Decimal) -> Decimal:
    """The mark for a column whose own cells could be read both ways."""
    if settings.decimal:
        return settings.decimal
    words = [tidy(cell) for _, cells in rows[:2000] for cell in cells]
    shown = {evident_decimal([word]) for word in words} - {"unknown"}
    # Where points are the rule, a cell such as `1,3` may be a list of answers, and proves nothing about other columns.
    if len(shown) == 1 and default in ("unknown", *shown):
        return shown.pop()
    commas = [word for word in words if re.fullmatch(r"[+-]?\d+,\d+", word)]
    return "unknown" if commas and "likely point" not in shown else default


def grid_table(rows: Sequence[Row], wanted: Sequence[str], settings: Data, origin: str, decimal: Decimal) -> Table:
    layout = find_layout(rows, wanted, settings, origin)
    header, notes = layout.header, [*layout.notes]
    span = [row for row in rows if layout.first_row <= row[0] <= (settings.last_row or row[0])]
    body = [row for row in span if filled(row[1])]
    if not body:
        raise SpecError(f"{origin} has no rows under its header")
    if blank := sum(row[0] < body[-1][0] for row in span) + 1 - len(body):
        notes.append(f"{blank} blank row{'s' * (blank > 1)} skipped")
    if not settings.last_row:
        refuse_summary_rows(body[-4:], body[:-4], origin)
    for number, cells in body:
        if filled(cells[len(header) :]):
            mend = "Put quotes around a cell that holds the separator, or give `separator` or `header` in `data`."
            raise SpecError(
                f"row {number} of {origin} has {len(cells)} cells, but its header has {len(header)}", mend=mend
            )
    decimal = decimal_of(body, settings, decimal)
    numbers = np.array([number for number, _ in body])
    columns = {
        name: Column.of_text(name, origin, (row[i] if i < len(row) else "" for _, row in body), numbers, decimal)
        for name, i in pick_columns(wanted, header, origin).items()
    }
    marks = [evident_decimal(column.words[:2000]) for column in columns.values() if column.words]
    if "comma" in decimal or (not settings.decimal and "likely comma" in marks):
        notes.append("decimal commas")
    return Table(columns, tuple(header), numbers, tuple(notes))
