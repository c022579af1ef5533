"""The data inside the files of JASP and jamovi. Both are zip archives, and their members tell the layout."""

from __future__ import annotations

import json
import operator
import re
import zipfile
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sdspec.data.read.frames import spelled_as, with_labels
from sdspec.data.table.columns import Column, Table, check_size, coded, pick_columns
from sdspec.data.table.numerals import read_numeral
from sdspec.errors import SpecError, listing
from sdspec.maths.arrays import Array
from sdspec.spec.data_keys import Data
from sdspec.spec.language.printing import show_number
from sdspec.spec.language.spelling import tidy

_NO_INTEGER = -(2**31)
_TYPES = {"number": "<f8", "integer": "<i4", "string": "<i4"}
_RELATIONS = {
    "==": operator.eq, "!=": operator.ne, "<=": operator.le, ">=": operator.ge, "<": operator.lt, ">": operator.gt,
}  # fmt: skip
_EXPORT = "Open it, and export the data as CSV."


@dataclass(frozen=True)
class _Loaded:
    names: list[str]
    column_at: Callable[[int], Column]
    passing: Array
    """Whether each row passes the file's filters."""
    weights: str | None = None
    """The column that jamovi weights the rows by."""


def is_project(archive: zipfile.ZipFile) -> bool:
    return not {"internal.sqlite", "data.bin"}.isdisjoint(archive.namelist())


def read_project(archive: zipfile.ZipFile, wanted: Sequence[str], origin: str, settings: Data) -> Table:
    members = archive.namelist()
    if "internal.sqlite" in members:
        loaded = _database(archive.read("internal.sqlite"), wanted, origin)
    elif {"data.bin", "metadata.json"} <= set(members):
        loaded = _packed(archive, origin)
    else:
        raise SpecError(
            f"{origin} has a layout that is not known, with the members {listing(members, 6)}", mend=_EXPORT
        )
    header = tuple(map(tidy, loaded.names))
    total = len(loaded.passing)
    picked = pick_columns(wanted, header, origin)
    rows = np.arange(total) if settings.saved_filter == "ignore" else np.flatnonzero(loaded.passing)
    if not len(rows):
        raise SpecError(f"{origin} has no rows that pass its filter" if total else f"{origin} has no rows")
    effects = {}
    notes = []
    if left_out := total - len(rows):
        effects["saved_filter"] = f"The filter saved in {origin} leaves out {left_out:,} of {total:,} rows."
    if loaded.weights in loaded.names and settings.saved_weights != "ignore":
        position = loaded.names.index(loaded.weights)
        if position in picked.values() and settings.saved_weights is None:
            notes.append(f"`{loaded.weights}` is used as a column, and not as the weights that {origin} makes it")
        elif ((counts := _counts(loaded, position, rows, origin)) != 1).any():
            check_size(int(counts.sum()), max(len(picked), 1), origin)
            effects["saved_weights"] = (
                f"{origin} weights its rows by `{loaded.weights}`, so {len(rows):,} rows count as {counts.sum():,.0f}."
            )
            rows = np.repeat(rows, counts.astype(int))
    check_size(len(rows), len(picked), origin)
    columns = {name: replace(loaded.column_at(i), name=name).take(rows) for name, i in picked.items()}
    advice = "Unless the plan says `{0}: apply` in `data`, that deviates from a lock. `{0}: ignore` does without."
    warnings = [
        effect if getattr(settings, key) else f"{effect} {advice.format(key)}" for key, effect in effects.items()
    ]
    return Table(columns, header, rows + 1, tuple(notes), tuple(warnings), saved=frozenset(effects))


def _counts(loaded: _Loaded, position: int, rows: Array, origin: str) -> Array:
    """How many cases each of the rows stands for."""
    column = replace(loaded.column_at(position), name=loaded.names[position]).take(rows)
    if not (whole := (column.numbers >= 0) & (column.numbers % 1 == 0)).all() or not column.numbers.any():
        raise SpecError(
            f"{origin} weights its rows by `{column.name}`, which is no count in {column.place(int(whole.argmin()))}",
            mend="Only counts can weight rows. To do without, write `saved_weights: ignore` in `data`.",
        )
    return column.numbers


def _labelled(origin: str, numbers: Array, shown: Sequence[str | None]) -> Column:
    """From each cell's number, if it has one, and the text that the program shows for it; None marks a gap."""
    rows = np.arange(1, len(numbers) + 1)
    gaps = np.array([text is None for text in shown], bool)
    numbers = np.where(gaps, np.nan, numbers)
    if np.isnan(numbers[~gaps]).any():
        return Column.of_text("", origin, (text or "" for text in shown), rows, "likely point")
    column = Column("", origin, numbers, rows)
    pairs = set(zip(numbers[~gaps].tolist(), (text for text in shown if text is not None), strict=True))
    labels = {number: text for number, text in pairs if text and not abs(_number(text) - number) <= 1e-5 * abs(number)}
    # As the texts 1.1 and 1.10 do.
    share_a_number = len(dict(pairs)) < len(pairs)
    are_numerals = all(_number(text) == number for number, text in pairs)
    if share_a_number or (are_numerals and any(text != show_number(number) for number, text in pairs)):
        return spelled_as(column, lambda: coded(text or "" for text in shown))
    return with_labels(column, labels)


def _number(value: object) -> float:
    return read_numeral(str(value).strip(), "point") if str(value).lower() not in ("true", "false") else np.nan


def _packed(archive: zipfile.ZipFile, origin: str) -> _Loaded:
    """JASP up to 0.17, and jamovi: whole columns, one after another."""
    dataset = json.loads(archive.read("metadata.json"))["dataSet"]
    content = archive.read("data.bin")
    extra = json.loads(archive.read("xdata.json")) if "xdata.json" in archive.namelist() else None
    fields = dataset["fields"]
    count = dataset["rowCount"]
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
        field = fields[i]
        cells = cells_at(i)
        codes, inverse = np.unique(cells, return_inverse=True)
        strings = archive.read("strings.bin") if field["type"] == "string" else b""
        values, texts = _decoded(field, codes, (extra or {}).get(field["name"]) or {}, strings)
        for rule in field.get("missingValues") or ():
            texts = [
                None if text is None or _meets(rule, v, text, origin) else text
                for v, text in zip(values, texts, strict=True)
            ]
        return _labelled(origin, np.array(values, float)[inverse], [texts[code] for code in inverse])

    passing = np.array(dataset.get("filterVector") or [True] * count, bool)
    for i, field in enumerate(fields):
        if field.get("columnType") == "Filter" and field.get("active"):
            passing &= cells_at(i) == 1
    return _Loaded([field["name"] for field in fields], column_at, passing, dataset.get("weights"))


def _decoded(
    field: Mapping[str, Any], codes: Array, extra: Mapping[str, Any], strings: bytes
) -> tuple[list[float], list[str | None]]:
    """Each code's number and text. In a column of text a code is no number, though its text may be one."""
    labels = {label[0]: label for label in extra.get("labels") or ()}
    worded = field.get("dataType") in ("Text", "Decimal") or field.get("measureType") == "NominalText"
    originals = dict(extra.get("orgStringValues") or ())
    values = []
    texts = list[str | None]()
    for code in codes.tolist():
        label = labels.get(code, ())
        if code == _NO_INTEGER or np.isnan(code):
            value = np.nan
            text = None
        elif field["type"] == "string":
            text = strings[code : strings.index(b"\0", code)].decode()
            value = np.nan
        elif field["type"] == "integer" and label:
            imported = label[2] if len(label) > 2 and isinstance(label[2], str) else originals.get(code, label[1])
            value = _number(imported) if worded else code
            text = str(label[1])
        else:
            value = code
            text = show_number(code)
        values.append(value)
        texts.append(text)
    return values, texts


def _meets(rule: str, value: float, text: str, origin: str) -> bool:
    """One of jamovi's rules for a missing value, such as `== 99`."""
    match = re.fullmatch(r"""\s*(==|!=|<=|>=|<|>)\s*(?:(["'])(.*)\2|(\S+))\s*""", rule)
    if not match or (match[4] and np.isnan(_number(match[4]))):
        raise SpecError(f"{origin} has a rule for missing values that is not known: `{rule}`", mend=_EXPORT)
    if match[4] is None:
        return bool(_RELATIONS[match[1]](text, match[3]))
    value = _number(text) if np.isnan(value) else value
    return not np.isnan(value) and bool(_RELATIONS[match[1]](value, _number(match[4])))


def _database(content: bytes, wanted: Sequence[str], origin: str) -> _Loaded:
    """JASP from 0.18. In archive 5 each cell is a number and the code of a label; in archive 6, one or the other."""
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

            def cells_of(field: Mapping[str, Any]) -> list[tuple[Any, Any]]:
                """Each cell's value and its code, of which either may be None."""
                if (name := f"Column_{int(field['id'])}") not in stored:
                    return list(zip(map(_if_number, select(f"{name}_DBL")), select(f"{name}_INT"), strict=True))
                if not field["hasLabels"]:
                    return [(None if value == "nan" else value, None) for value in select(name)]
                values = {code: _if_number(value) for code, (_, value) in _labels_of(field, labels).items()}
                return [(values.get(code), code) for code in select(name)]

            stored = {row["name"] for row in database.execute(f"PRAGMA table_info(DataSet_{number})")}
            cells = {i: cells_of(fields[i]) for i in pick_columns(wanted, list(map(tidy, names)), origin).values()}
            passing = np.array(select("Filter_1"), bool)
        except (sqlite3.OperationalError, ValueError, KeyError) as error:
            raise SpecError(
                f"{origin} has a layout of `internal.sqlite` that is not known ({error})", mend=_EXPORT
            ) from None

    def column_at(i: int) -> Column:
        of_column, shared = (json.loads(row.get("emptyValuesJson") or "null") or {} for row in (fields[i], sheet))
        empty = set((of_column if of_column.get("custom") else shared).get("strings") or ())
        known = _labels_of(fields[i], labels)
        empty_numbers = set(map(_number, empty))
        texts: list[str | None] = []
        for value, code in cells[i]:
            label, original = known.get(code, ("", None))
            held = original if value is None else value
            spelled = "" if held is None else str(held) if _if_number(value) is None else show_number(float(value))
            gap = not (label or spelled) or bool({label, spelled} - {""} & empty) or value in empty_numbers
            texts.append(None if gap else label or spelled)
        return _labelled(origin, np.array([_if_number(value) for value, _ in cells[i]], float), texts)

    return _Loaded(names, column_at, passing)


def _if_number(value: object) -> float | None:
    return value if isinstance(value, int | float) else None


def _labels_of(field: Mapping[str, Any], labels: Sequence[Mapping[str, Any]]) -> dict[int, tuple[str, Any]]:
    """For each code of a column, its label and the value that was imported."""
    return {
        row["value"]: (row["label"], json.loads(row["originalValueJson"] or "null"))
        for row in labels
        if row["columnId"] == field["id"]
    }
