"""One table from a file of any supported kind, a data frame or a dict of arrays."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sdspec.data import grids
from sdspec.data.columns import Column, Table, find, pick_columns, tidy
from sdspec.data.delimited import read_delimited
from sdspec.errors import SpecError, listing, suggest
from sdspec.files import read_bytes
from sdspec.language.printing import show_number
from sdspec.spec.schema import Data


def read_table(source: Any, wanted: Sequence[str], settings: Data) -> Table:
    if not isinstance(source, str | os.PathLike):
        return _from_frame(source, wanted, "the data")
    path = Path(source)
    try:
        start = read_bytes(path, 8)
    except SpecError as error:
        siblings = os.listdir(path.parent) if os.path.isdir(path.parent) else []
        mend = suggest(path.name, siblings) if len(siblings) < 1000 else ""
        raise SpecError(error.cause, mend=mend if mend.startswith("Did") else "") from None
    marked = (reader for mark, reader in _BY_MARK.items() if start.startswith(mark))
    reader = next(marked, _read_labelled if path.suffix.lower() == ".dta" else read_delimited)
    if settings.sheet and reader is not _read_workbook:
        raise SpecError(f"`sheet` is given, but `{path.name}` is not a workbook")
    try:
        return reader(path, wanted, settings)
    except SpecError:
        raise
    except Exception as error:  # Each library has errors of its own for a damaged file.
        raise SpecError(f"cannot read `{path.name}`: {error}", mend="Open it, and save it again.") from None


def _read_workbook(path: Path, wanted: Sequence[str], settings: Data) -> Table:
    from python_calamine import CalamineWorkbook

    with path.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
    names = book.sheet_names
    if settings.sheet and not find(settings.sheet, names):
        raise SpecError(f"`{path.name}` has no sheet `{settings.sheet}`", mend=suggest(settings.sheet, names, "sheets"))
    sheets = {}
    for name in [names[find(settings.sheet, names)[0]]] if settings.sheet else names:
        cells = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        sheets[name] = [(number, [_cell_text(cell) for cell in row]) for number, row in enumerate(cells, 1)]
    scores = {
        name: max((grids.header_score(row, wanted) for _, row in rows[: grids.HEAD_ROWS]), default=(-1, False))
        for name, rows in sheets.items()
    }
    best = [name for name, score in scores.items() if score[0] == max(scores.values())[0]]
    if len(best) > 1:
        raise SpecError(
            f"the data could be on the sheets {listing(best)} of `{path.name}`", mend="Give `sheet` in `data`."
        )
    if settings.decimal == "comma":
        # Cells stored as numbers were spelled with a point above; only those stored as text have commas.
        cells = book.get_sheet_by_name(best[0]).to_python(skip_empty_area=False)
        sheets[best[0]] = [(number, [_cell_text(cell, ",") for cell in row]) for number, row in enumerate(cells, 1)]
    table = grids.grid_table(sheets[best[0]], wanted, settings, f"`{path.name}`", "likely point")
    return replace(table, notes=(*([f"sheet `{best[0]}`"] if len(sheets) > 1 else []), *table.notes))


def _cell_text(cell: object, mark: str = ".") -> str:
    if not isinstance(cell, float):
        return str(cell)
    text = show_number(cell)
    # A fourth decimal keeps a stored 1.234 from ever reading as a thousand.
    return (text + ("0" if len(text.partition(".")[2]) == 3 and "e" not in text else "")).replace(".", mark)


def _read_labelled(path: Path, wanted: Sequence[str], settings: Data) -> Table:
    """SPSS and Stata. The reader turns declared missing values into gaps."""
    import pyreadstat

    read = pyreadstat.read_sav if read_bytes(path, 3) == b"$FL" else pyreadstat.read_dta
    frame, meta = read(str(path), output_format="dict", encoding=settings.encoding)
    table = _from_frame(frame, wanted, f"`{path.name}`")
    columns = dict(table.columns)
    for name, i in pick_columns(wanted, table.header, path.name).items():
        labels: dict[Any, str] = meta.variable_value_labels.get(meta.column_names[i], {})
        column = columns[name]
        if column.words is None:
            named = {float(code): tidy(label) for code, label in labels.items() if not isinstance(code, str)}
            columns[name] = replace(column, labels=named)
        else:
            columns[name] = replace(column, words=tuple(tidy(labels.get(word, word)) for word in column.words))
    return replace(table, columns=columns)


def _read_parquet(path: Path, wanted: Sequence[str], settings: Data) -> Table:
    import polars

    return _from_frame(polars.read_parquet(path, glob=False), wanted, f"`{path.name}`")


def _from_frame(frame: Any, wanted: Sequence[str], origin: str) -> Table:
    if not isinstance(frame, Mapping) and not hasattr(frame, "columns"):
        raise SpecError(f"the data should be a path, a data frame or a dict of arrays, not {type(frame).__name__}")
    keys = list(frame if isinstance(frame, Mapping) else frame.columns)
    header = tuple(tidy(str(key)) for key in keys)
    columns = {
        name: _from_array(name, origin, frame[keys[i]]) for name, i in pick_columns(wanted, header, origin).items()
    }
    return Table(columns, header, np.arange(1, max(map(len, columns.values()), default=0) + 1))


def _from_array(name: str, origin: str, series: Any) -> Column:
    values = np.asarray(series, dtype=object if isinstance(series, list | tuple) else None)
    if values.ndim > 1:
        raise SpecError(f"`{name}` in {origin} should be one column, but has the shape {values.shape}")
    values = np.atleast_1d(values)
    rows = np.arange(1, len(values) + 1)
    if np.ma.isMaskedArray(series):
        values = np.where(np.ma.getmaskarray(series), np.array(None), values)
    if values.dtype.kind == "O" and all(v is None or isinstance(v, int | float | np.number) for v in values):
        values = values if any(isinstance(v, int) and abs(v) > 2**53 for v in values) else values.astype(float)
    if values.dtype.kind in "bf" or (values.dtype.kind in "iu" and not (np.abs(values) > 2**53).any()):
        return Column(name, origin, values.astype(float), rows)
    words = ("" if cell is None or str(cell) == "NaT" else str(cell) for cell in values.tolist())
    return Column.of_text(name, origin, words, rows, "likely point")


_BY_MARK: dict[bytes, Callable[[Path, Sequence[str], Data], Table]] = {
    b"PK\x03\x04": _read_workbook,
    b"\xd0\xcf\x11\xe0": _read_workbook,
    b"$FL": _read_labelled,
    b"<stata_d": _read_labelled,
    b"PAR1": _read_parquet,
}
