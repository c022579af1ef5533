"""JSON's records as a table. A row is a record, and a key that a record lacks is a gap."""

from __future__ import annotations

import json
from collections.abc import Sequence
from itertools import repeat

import numpy as np

from sdspec.data.read.frames import LARGEST_WHOLE, truth_in_words, with_words
from sdspec.data.read.json_records import JsonRecords
from sdspec.data.table.columns import Column, Table, check_size, pick_columns
from sdspec.data.table.numerals import Decimal
from sdspec.errors import SpecError
from sdspec.maths.arrays import Array
from sdspec.spec.data_keys import Data
from sdspec.spec.language.printing import show_number
from sdspec.spec.language.spelling import tidy

LIST_COLUMN = "json_list"
"""It numbers a file's lists: JATOS writes one for each participant's run of a component."""


def json_table(files: Sequence[JsonRecords], wanted: Sequence[str], settings: Data, origin: str) -> Table:
    """Of one file, or of several with the same keys. Their rows are counted through."""
    if stated := [key for key in ("header", "separator", "first_row", "last_row") if getattr(settings, key)]:
        raise SpecError(f"`{stated[0]}` is given, but {origin} is JSON", mend="To leave out rows, use `exclude`.")
    records = [record for file in files for record in file.records]
    if not records:
        raise SpecError(f"{origin} has no records")
    keys = files[0].keys
    header = tuple(tidy(_encodable(key)) for key in keys)
    picked = pick_columns(wanted, header, origin)
    check_size(len(records), len(picked), origin)
    rows = np.arange(1, len(records) + 1)
    decimal: Decimal = settings.decimal or "likely point"
    columns = {
        name: _column(name, origin, list(map(dict.get, records, repeat(keys[i]))), rows, decimal)
        for name, i in picked.items()
    }
    if LIST_COLUMN in wanted and LIST_COLUMN not in columns:
        numbers = [np.repeat(np.arange(len(file.list_sizes)) + 1.0, file.list_sizes) for file in files]
        columns[LIST_COLUMN] = Column(LIST_COLUMN, origin, np.concatenate(numbers), rows)
    has_several_lists = any(len(file.list_sizes) > 1 for file in files)
    notes = (f"several JSON lists in a file, numbered by `{LIST_COLUMN}`",) if has_several_lists else ()
    return Table(columns, (*header, *([LIST_COLUMN] if has_several_lists else [])), rows, notes)


def _column(name: str, origin: str, values: list[object], rows: Array, decimal: Decimal) -> Column:
    types = set(map(type, values)) - {type(None)}
    if types == {bool}:
        return with_words(Column(name, origin, np.array(values, dtype=float), rows), truth_in_words)
    if types <= {int, float} and (numbers := _exact_numbers(values)) is not None:
        return Column(name, origin, numbers, rows)
    texts = values if types == {str} else [_text(value, decimal) for value in values]
    places = {text: place for place, text in enumerate(dict.fromkeys(texts))}
    cells = np.fromiter(map(places.__getitem__, texts), np.int32, len(texts))
    words = tuple(tidy(_encodable(str(text or ""))) for text in places)
    return Column(name, origin, cells, rows, words, decimal=decimal)


def _exact_numbers(values: list[object]) -> Array | None:
    """None if a whole number is too long for a double, as an identifier can be."""
    try:
        numbers = np.array(values, dtype=float)
    except OverflowError:
        return None
    large = np.flatnonzero(np.abs(numbers) >= LARGEST_WHOLE)
    return None if any(isinstance(values[i], int) for i in large) else numbers


def _text(value: object, decimal: Decimal) -> str:
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, bool):
        return truth_in_words(value)
    if isinstance(value, float):
        return show_number(value).replace(".", "," if decimal == "comma" else ".")
    return json.dumps(value, ensure_ascii=False)


def _encodable(text: str) -> str:
    """JSON can hold half of an emoji, which no output could."""
    return text if text.isascii() else text.encode(errors="replace").decode()
