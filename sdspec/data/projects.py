"""The data inside the files of JASP and jamovi. Both are zip archives, and their members tell the layout."""

from __future__ import annotations

import json
import operator
import re
import zipfile
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from sdspec.data.columns import Column, Table, check_size, pick_columns, tidy
from sdspec.data.frames import with_labels
from sdspec.data.numerals import read_numeral
from sdspec.errors import SpecError, listing
from sdspec.language.printing import show_number
from sdspec.maths.arrays import Array

_NO_INTEGER = -(2**31)
_TYPES = {"number": "<f8", "integer": "<i4", "string": "<i4"}
_RELATIONS = {
    "==": operator.eq, "!=": operator.ne, "<=": operator.le, ">=": operator.ge, "<": operator.lt, ">": operator.gt,
}  # fmt: skip
_EXPORT = "Open it, and export the data as CSV."
Loaded = tuple[list[str], Callable[[int], Column], Array]
"""The columns' names, how to get the one at a position, and which rows pass the file's filters."""


def is_project(archive: zipfile.ZipFile) -> bool:
    return not {"internal.sqlite", "data.bin"}.isdisjoint(archive.namelist())


def read_project(archive: zipfile.ZipFile, wanted: Sequence[str], origin: str) -> Table:
    members = archive.namelist()
    if "internal.sqlite" in members:
        names, column_at, passing = _database(archive.read("internal.sqlite"), wanted, origin)
    elif {"data.bin", "metadata.json"} <= set(members):
        names, column_at, passing = _packed(archive, origin)
    else:
        raise SpecError(
            f"{origin} has a layout that is not known, with the members {listing(members, 6)}", mend=_EXPORT
        )
    picked = pick_columns(wanted, header := tuple(map(tidy, names)), origin)
    check_size(len(passing), len(picked), origin)
    if not passing.any():
        raise SpecError(f"{origin} has no rows{' that pass its filter' * bool(len(passing))}")
    columns = {name: replace(column_at(i), name=name).take(passing) for name, i in picked.items()}
    filtered = f"The filter saved in {origin} was applied: it leaves out {(~passing).sum():,} of {len(passing):,} rows."
    return Table(columns, header, np.flatnonzero(passing) + 1, warnings=() if passing.all() else (filtered,))


def _labelled(origin: str, numbers: Array, shown: Sequence[str | None]) -> Column:
    """From each cell's number, if it has one, and the text that the program shows for it; None marks a gap."""
    rows, gaps = np.arange(1, len(numbers) + 1), np.array([text is None for text in shown], bool)
    numbers = np.where(gaps, np.nan, numbers)
    if np.isnan(numbers[~gaps]).any():
        return Column.of_text("", origin, (text or "" for text in shown), rows, "likely point")
    pairs = set(zip(numbers[~gaps].tolist(), filter(lambda text: text is not None, shown), strict=True))
    labels = {number: text for number, text in pairs if text and not abs(_number(text) - number) <= 1e-5 * abs(number)}
    return with_labels(Column("", origin, numbers, rows), labels)


def _number(value: object) -> float:
    return read_numeral(str(value).strip(), "point") if str(value).lower() not in ("true", "false") else np.nan


def _packed(archive: zipfile.ZipFile, origin: str) -> Loaded:
    """JASP up to 0.17, and jamovi: whole columns, one after another."""
    dataset, content = json.loads(archive.read("metadata.json"))["dataSet"], archive.read("data.bin")
    extra = json.loads(archive.read("xdata.json")) if "xdata.json" in archive.namelist() else None
    fields, count = dataset["fields"], dataset["rowCount"]
    if unknown := {field["type"] for field in fields} - set(_TYPES):
        raise SpecError(
            f"{origin} has a layout that is not known, with columns of type {listing(unknown)}", mend=_EXPORT
        )
    starts = np.cumsum([0, *(count * np.dtype(_TYPES[field["type"]]).itemsize for field in fields)])
    if starts[-1] != len(content):
        raise SpecError(f"{origin} has a layout that is not known: `data.bin` does not fit its columns", mend=_EXPORT)

    def cells_at(i: int) -> Array:
        return np.frombuffer(content, _TYPES[fields[i]["type"]], count, int(starts[i]))

    def column_at(i: int) -> Column:
        field, cells = fields[i], cells_at(i)
        codes, inverse = np.unique(cells, return_inverse=True)
        strings = archive.read("strings.bin") if field["type"] == "string" else b""
        values, texts = _decoded(field, codes, (extra or {}).get(field["name"]) or {}, strings)
        for rule in field.get("missingValues") or ():
            texts = [
                None if own is None or _meets(rule, v, own, origin) else own
                for v, own in zip(values, texts, strict=True)
            ]
        return _labelled(origin, np.array(values, float)[inverse], [texts[code] for code in inverse])

    passing = np.array(dataset.get("filterVector") or [True] * count, bool)
    for i, field in enumerate(fields):
        if field.get("columnType") == "Filter" and field.get("active"):
            passing &= cells_at(i) == 1
    return [field["name"] for field in fields], column_at, passing


def _decoded(
    field: Mapping[str, Any], codes: Array, extra: Mapping[str, Any], strings: bytes
) -> tuple[list[float], list[str | None]]:
    """Each code's number and text. In a column of text a code is no number, though its text may be one."""
    labels = {label[0]: label for label in extra.get("labels") or ()}
    worded = field.get("dataType") in ("Text", "Decimal") or field.get("measureType") == "NominalText"
    originals = dict(extra.get("orgStringValues") or ())
    values, texts = [], list[str | None]()
    for code in codes.tolist():
        label = labels.get(code, ())
        if code == _NO_INTEGER or np.isnan(code):
            value, text = np.nan, None
        elif field["type"] == "string":
            text = strings[code : strings.index(b"\0", code)].decode()
            value = np.nan
        elif field["type"] == "integer" and label:
            imported = label[2] if len(label) > 2 and isinstance(label[2], str) else originals.get(code, label[1])
            value, text = _number(imported) if worded else code, str(label[1])
        else:
            value, text = code, show_number(code)
        values.append(value)
        texts.append(text)
    return values, texts


def _meets(rule: str, value: float, text: str, origin: str) -> bool:
    """One of jamovi's rules for a missing value, such as `== 99`."""
    found = re.fullmatch(r"""\s*(==|!=|<=|>=|<|>)\s*(?:(["'])(.*)\2|(\S+))\s*""", rule)
    if not found or (found[4] and np.isnan(_number(found[4]))):
        raise SpecError(f"{origin} has a rule for missing values that is not known: `{rule}`", mend=_EXPORT)
    if found[4] is None:
        return bool(_RELATIONS[found[1]](text, found[3]))
    value = _number(text) if np.isnan(value) else value
    return not np.isnan(value) and bool(_RELATIONS[found[1]](value, _number(found[4])))


def _database(content: bytes, wanted: Sequence[str], origin: str) -> Loaded:
    """JASP from 0.18: each column is a number and the code of a label."""
    import sqlite3

    with closing(sqlite3.connect(":memory:")) as database:
        # Bytes 18 and 19 can ask for a write-ahead log, which a database in memory cannot have.
        database.deserialize(content[:18] + b"\1\1" + content[20:])
        database.row_factory = sqlite3.Row
        try:
            fields = [dict(row) for row in database.execute("SELECT * FROM Columns ORDER BY colIdx")]
            (number,) = {int(field["dataSet"]) for field in fields}
            sheet = dict(database.execute("SELECT * FROM DataSets WHERE id = ?", (number,)).fetchone())
            labels = [dict(row) for row in database.execute("SELECT * FROM Labels")]
            names = [field["name"] for field in fields]

            def select(column: str) -> list[Any]:
                return [row[0] for row in database.execute(f"SELECT {column} FROM DataSet_{number} ORDER BY rowNumber")]

            cells = {
                i: [select(f"Column_{int(fields[i]['id'])}_{kind}") for kind in ("DBL", "INT")]
                for i in pick_columns(wanted, list(map(tidy, names)), origin).values()
            }
            passing = np.array(select("Filter_1"), bool)
        except (sqlite3.OperationalError, ValueError, KeyError) as error:
            raise SpecError(
                f"{origin} has a layout of `internal.sqlite` that is not known ({error})", mend=_EXPORT
            ) from None

    def column_at(i: int) -> Column:
        own, shared = (json.loads(row.get("emptyValuesJson") or "null") or {} for row in (fields[i], sheet))
        empty = set((own if own.get("custom") else shared).get("strings") or ())
        known = {
            row["value"]: (row["label"], json.loads(row["originalValueJson"] or "null"))
            for row in labels
            if row["columnId"] == fields[i]["id"]
        }
        numbers = np.array([cell if isinstance(cell, int | float) else np.nan for cell in cells[i][0]], float)
        empty_numbers, texts = set(map(_number, empty)), list[str | None]()
        for value, code in zip(numbers.tolist(), cells[i][1], strict=True):
            label, original = known.get(code, ("", None))
            spelled = show_number(value) if not np.isnan(value) else "" if original is None else str(original)
            gap = not (label or spelled) or bool({label, spelled} - {""} & empty) or value in empty_numbers
            texts.append(None if gap else label or spelled)
        return _labelled(origin, numbers, texts)

    return names, column_at, passing
