"""A workbook to fill in: an empty sheet for each table that a plan expects, and a guide to their columns."""

from __future__ import annotations

import io
import re
from collections.abc import Mapping, Sequence

import xlsxwriter

from sdspec.data.steps.stand_ins import invent
from sdspec.errors import SpecError, printable
from sdspec.reports.text.expected_tables import ExpectedColumn, expected_tables
from sdspec.spec.documents import Document, in_terms_of, tests_of

_ROWS_WITH_LISTS = 10_000
_LONGEST_SHEET_NAME = 28
_ADVICE = "The columns may stand in any order, and others beside them are ignored. An empty cell is a gap."
_ON_JOINS = "Any column but a key may stand in another of these tables, but not in two."


def template_of(document: Document) -> bytes:
    for spec in tests_of(document):
        with in_terms_of(spec):
            invent(spec)
    tables = expected_tables(tests_of(document))
    if not tables[None]:
        raise SpecError("the plan holds its own data, and expects no table")
    return template_workbook(tables)


def template_workbook(tables: Mapping[str | None, Sequence[ExpectedColumn]]) -> bytes:
    """All is written as text, so that no name can be a formula. Filled in, it is a data file for the plan."""
    out = io.BytesIO()
    with xlsxwriter.Workbook(out, {"in_memory": True}) as book:
        bold = book.add_format({"bold": True})
        as_text = book.add_format({"num_format": "@"})
        wrapped = book.add_format({"text_wrap": True, "valign": "top"})
        names = _sheet_names(list(tables))
        sheets = [book.add_worksheet(name) for name in names]
        guide = book.add_worksheet("guide")
        lists = book.add_worksheet("levels")
        lists.hide()
        guide_rows = []
        listed = 0
        for sheet, columns in zip(sheets, tables.values(), strict=True):
            sheet.freeze_panes(1, 0)
            for i, column in enumerate(columns):
                sheet.write_string(0, i, printable(column.name), bold)
                width = max(10, *(min(len(word) + 3, 40) for word in (column.name, *column.levels)))
                # A spreadsheet would turn a level such as 1-2 into a date.
                sheet.set_column(i, i, width, as_text if column.levels else None)
                # With the colon, the guide cannot pass for the header of a table.
                guide_rows.append((f"the sheet {sheet.name}", f"{column.name}:", column.holds))
                for row, level in enumerate(column.levels, listed):
                    lists.write_string(row, 0, printable(level))
                if column.levels:
                    source = f"=levels!$A${listed + 1}:$A${listed + len(column.levels)}"
                    rule = {"validate": "list", "source": source, "error_type": "warning"}
                    sheet.data_validation(1, i, _ROWS_WITH_LISTS, i, rule)
                    listed += len(column.levels)
        guide.set_column(0, 1, 24, wrapped)
        guide.set_column(2, 2, 90, wrapped)
        notes = [("", "", note) for note in ("", _ADVICE, *([_ON_JOINS] if sheets[1:] else []))]
        for row, cells in enumerate([("In", "The column", "Holds"), *guide_rows, *notes]):
            for i, cell in enumerate(cells):
                guide.write_string(row, i, printable(cell), wrapped if row else bold)
    return out.getvalue()


def _sheet_names(tables: Sequence[str | None]) -> list[str]:
    """Within what Excel allows, and all different."""
    names: list[str] = []
    for i, table in enumerate(tables, 1):
        name = re.sub(r"[^\w -]", "_", table or "data")[:_LONGEST_SHEET_NAME]
        is_taken = name.casefold() in ("guide", "levels", "history", *map(str.casefold, names))
        names.append(f"{name} {i}" if is_taken else name)
    return names
