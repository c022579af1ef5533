"""A first look at a table: its columns, their levels and its first rows. No column is set against another."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from sdspec.data.read.locating import TEXT_ENDINGS, is_several
from sdspec.data.read.memory import Stamp, stamp_of
from sdspec.data.read.readers import read_table
from sdspec.data.table.columns import ROWS_PER_FILE, Column
from sdspec.errors import SheetError, SpecError
from sdspec.reports.text import data_tables
from sdspec.reports.text.tables import TextTable
from sdspec.spec.data_keys import Data
from sdspec.spec.language.spelling import find, fold
from sdspec.workflow.starters.contents import in_natural_order

_ROWS_SHOWN = 8
_COLUMNS_SHOWN = 60
_COLUMNS_READ = 500
_ROWS_LOOKED_AT = 2_000
_MOST_LEVELS = 30
_MOST_HEADER_ROWS = 3


@dataclass(frozen=True)
class TableSurvey:
    columns: list[str]
    levels: dict[str, list[str]]
    """Of the columns that have few values, in the order that a plan would give them."""
    head: TextTable
    notes: list[str]
    first_row: int | None
    """Where the data seem to start, if rows of units or questions stand above them."""


def survey_of(source: Path, settings: Data, named: Sequence[str] = ()) -> TableSurvey:
    """The columns that a plan has `named` may tell which sheet is meant, or which row is the header."""
    look = partial(_survey, source, stamp_of(source), settings.model_dump_json(exclude_unset=True))
    if not named:
        return look(())
    with suppress(SheetError):
        if any(find(name, look(()).columns) for name in named):
            return look(())
    return look(tuple(named))


@lru_cache(maxsize=16)
def _survey(source: Path, _stamp: Stamp, stated: str, named: tuple[str, ...]) -> TableSurvey:
    settings = Data.model_validate_json(stated)
    header = _header(source, settings, named)
    folded = list(map(fold, header))
    names = [name for name in header if folded.count(fold(name)) == 1]
    table = read_table(source, names[:_COLUMNS_READ], settings)
    codes = frozenset(settings.missing_codes or ())
    columns = [replace(column, missing_codes=codes) for column in table.columns.values()]
    count = max(map(len, columns), default=0)
    heads = [column.take(np.arange(min(len(column), _ROWS_LOOKED_AT))) for column in columns]
    notes = [f"{count:,} rows and {len(header):,} columns were read.", *(f"Inferred: {note}." for note in table.notes)]
    if len(names) < len(header):
        notes.append("Columns that share a name are not shown.")
    if len(names) > _COLUMNS_SHOWN:
        notes.append(f"The first {_COLUMNS_SHOWN} columns are shown.")
    few_valued = [column for column, head in zip(columns, heads, strict=True) if len(head.levels.names) <= _MOST_LEVELS]
    return TableSurvey(
        list(dict.fromkeys([*names, *(["file"] if is_several(source) else [])])),
        {column.name: levels for column in few_valued if len(levels := _levels(column)) <= _MOST_LEVELS},
        _first_rows(heads[:_COLUMNS_SHOWN]),
        [*notes, *table.warnings],
        _first_row_of_data(heads),
    )


def _header(source: Path, settings: Data, named: Sequence[str]) -> list[str]:
    """With no spec to name a column, decimal commas can pass for separators. A row of data is then the header."""
    header = read_table(source, named, settings).header
    is_text = source.suffix.lower() in ("", *TEXT_ENDINGS) and not settings.separator
    for separator in (";", "tab") if is_text else ():
        if any(re.match(r"-?\d", name) for name in header):
            with suppress(SpecError):
                other = read_table(source, [], settings.changed(separator=separator)).header
                header = other if len(other) > 1 else header
    return [name for name in header if name]


def _levels(column: Column) -> list[str]:
    """Labels go by their codes, and numbers by their size."""
    levels = column.levels
    if not column.is_numeric():
        return list(in_natural_order(levels.names))
    numbers = np.zeros(len(levels.names))
    numbers[levels.codes[~column.missing]] = column.numbers[~column.missing]
    return [levels.names[i] for i in np.argsort(numbers, kind="stable")]


def _first_rows(columns: Sequence[Column]) -> TextTable:
    are_words = [bool(column.labels) or column.spelled_by_type or not column.is_numeric() for column in columns]
    cells = [
        data_tables.cells_of(column, as_levels=is_words)[:_ROWS_SHOWN]
        for column, is_words in zip(columns, are_words, strict=True)
    ]
    return TextTable(
        [column.name for column in columns],
        [list(map(data_tables.shown_cell, row)) for row in zip(*cells, strict=True)],
        [i for i, is_words in enumerate(are_words) if not is_words],
    )


def _first_row_of_data(columns: Sequence[Column]) -> int | None:
    """Past the rows that are unlike the rest: each of their cells is a word that its column has nowhere else, and
    one stands above numbers."""
    count = min(map(len, columns), default=0)
    for skipped in range(1, min(_MOST_HEADER_ROWS, count // 2) + 1):
        above, below = np.arange(skipped), np.arange(skipped, count)
        filled = [column for column in columns if not column.missing[above].all()]
        if not all(_is_lone_word(column, skipped - 1) for column in filled):
            return None
        if any(column.take(below).is_numeric() and not column.missing[below].all() for column in filled):
            return int(columns[0].rows[skipped]) % ROWS_PER_FILE
    return None


def _is_lone_word(column: Column, row: int) -> bool:
    codes = column.levels.codes
    is_word = not column.take(np.array([row])).is_numeric()
    return bool(column.missing[row] or (is_word and (codes == codes[row]).sum() == 1))
