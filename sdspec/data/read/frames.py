"""Columns that come with a type: from data frames, arrays and the files of statistics programs."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sdspec.data.table.columns import Coded, Column, Spelling, Table, coded, pick_columns
from sdspec.errors import SpecError
from sdspec.maths.arrays import Array
from sdspec.spec.language.printing import show_number
from sdspec.spec.language.spelling import fold, tidy

LARGEST_WHOLE = 2**53
"""Past this a double would merge distinct identifiers."""
_SHORT_FLOATS = ("float32", "float16", "float")


def frame_table(frame: Any, wanted: Sequence[str], origin: str) -> Table:
    if not isinstance(frame, Mapping) and not hasattr(frame, "columns"):
        raise SpecError(f"the data should be a path, a data frame or a dict of arrays, not {type(frame).__name__}")
    keys = list(frame if isinstance(frame, Mapping) else frame.columns)
    header = tuple(tidy(str(key)) for key in keys)
    picked = pick_columns(wanted, header, origin)
    return Table.of({name: column_of(name, origin, frame[keys[i]]) for name, i in picked.items()}, header)


def column_of(name: str, origin: str, series: Any, *, single_precision: bool = False) -> Column:
    values = np.asarray(series, dtype=object if isinstance(series, list | tuple) else None)
    if values.ndim > 1:
        raise SpecError(f"`{name}` in {origin} should be one column, but has the shape {values.shape}")
    values = np.atleast_1d(values)
    rows = np.arange(1, len(values) + 1)
    kind = str(getattr(series, "dtype", "")).lower().partition("[")[0]
    if np.ma.isMaskedArray(series):
        values = np.where(np.ma.getmaskarray(series), np.array(None), values)
    if _is_logical(values):
        return with_words(Column(name, origin, values.astype(float), rows), truth_in_words)
    if values.dtype.kind == "O" and all(v is None or isinstance(v, int | float | np.number) for v in values):
        kind = "float32" if any(isinstance(v, np.float32) for v in values) else kind
        values = values if any(isinstance(v, int) and abs(v) > LARGEST_WHOLE for v in values) else values.astype(float)
    if values.dtype.kind == "f" and (single_precision or kind in _SHORT_FLOATS):
        short = values.astype(np.float16 if kind == "float16" else np.float32)
        return Column(name, origin, _as_typed(short), rows, single_precision=True)
    if values.dtype.kind == "f" or (values.dtype.kind in "iu" and not (np.abs(values) > LARGEST_WHOLE).any()):
        return Column(name, origin, values.astype(float), rows)
    words = ("" if cell is None or str(cell) == "NaT" else str(cell) for cell in values.tolist())
    return Column.of_text(name, origin, words, rows, "likely point")


def _is_logical(values: Array) -> bool:
    if values.dtype.kind != "O":
        return values.dtype.kind == "b"
    return all(value is None or isinstance(value, bool | np.bool_) for value in values)


def truth_in_words(number: float) -> str:
    return "TRUE" if number else "FALSE"


def with_words(column: Column, word_for: Callable[[float], str]) -> Column:
    """Numbers whose levels go by words, as dates and logicals do."""

    def spelled() -> Coded:
        numbers, positions = np.unique(column.cells, return_inverse=True)
        codes, words = coded("" if np.isnan(number) else word_for(number) for number in numbers.tolist())
        return codes[positions], words

    return spelled_as(column, spelled)


def spelled_as(column: Column, work_out: Callable[[], Coded]) -> Column:
    return replace(column, spelling=(Spelling(work_out), np.arange(len(column))), spelled_by_type=True)


def _as_typed(short: Array) -> Array:
    """The shortest decimals that give these floats: 0.3, and not the 0.30000001 that it was stored as."""
    distinct, inverse = np.unique(short, return_inverse=True)
    typed = distinct.astype(str).astype(float)
    # A whole number is exact as it stands, though fewer digits would do.
    return np.where(distinct == np.round(distinct), distinct, typed)[inverse]


def with_labels(column: Column, labels: Mapping[Any, str]) -> Column:
    """Value labels as level names. A code without one keeps its own, and codes that share one show their code too."""
    if column.words is not None:
        codes = {word: word for word in column.words}
    else:
        present = np.unique(column.cells[~np.isnan(column.cells)]).tolist() if labels else []
        codes = {code: show_number(code) for code in present}
    stated = {code: tidy(label) for code, label in labels.items() if tidy(label)}
    key = fold if column.words is not None else str
    counts = Counter(key(stated.get(code, spelled)) for code, spelled in codes.items())
    names = {
        code: f"{label} ({codes[code]})" if code in codes and counts[key(label)] > 1 else label
        for code, label in stated.items()
    }
    if column.words is not None:
        return replace(column, words=tuple(names.get(word, word) for word in column.words))
    return replace(column, labels={float(code): name for code, name in names.items() if not isinstance(code, str)})
