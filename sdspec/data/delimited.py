"""CSV and its kin."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from sdspec.data import grids
from sdspec.data.columns import Column, Table, pick_columns, tidy
from sdspec.data.grids import Row
from sdspec.data.numerals import Decimal
from sdspec.errors import SpecError
from sdspec.files import decode, read_bytes
from sdspec.spec.schema import Data

_NONE = "\x1f"
_SEPARATORS = {",": "", _NONE: "", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_LARGE_BYTES, _HEAD_BYTES = 2_000_000, 200_000


def read_delimited(path: Path, wanted: Sequence[str], settings: Data) -> Table:
    origin = f"`{path.name}`"
    if path.stat().st_size > _LARGE_BYTES and (table := _read_large(path, wanted, settings, origin)):
        return table
    text, encoding = decode(read_bytes(path), path.name, settings.encoding)
    if "\x00" in text:
        raise SpecError(f"{origin} is not a text table", mend="Save it as CSV, or give it its proper file ending.")
    separator = _separator(text, wanted, settings)
    text = re.sub(r"\Asep=.\n", "\n", text)
    table = grids.grid_table(_rows(text, separator, origin), wanted, settings, origin, _default_decimal(separator))
    notes = [f"{encoding} text"] if not encoding.startswith("utf-8") and not settings.encoding else []
    return replace(table, notes=(*notes, *_separator_notes(separator), *table.notes))


def _separator_notes(separator: str) -> list[str]:
    return [f"separated by {_SEPARATORS[separator]}"] if _SEPARATORS.get(separator) else []


def _default_decimal(separator: str) -> Decimal:
    return "likely point" if separator in (",", _NONE, " ") else "unknown"


def _rows(text: str, separator: str, origin: str, most: int | None = None) -> list[Row]:
    if separator == " ":
        text = re.sub(r"^ +| +$", "", text, flags=re.M)
    # Spaces after a closing quote are harmless, but the strict reader would stop at them.
    text = re.sub(rf'" +(?={re.escape(separator)}|$)', '"', text, flags=re.M) if separator != " " else text
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=most is None)
    rows: list[Row] = []
    try:
        for cells in islice(reader, most):
            rows.append((len(rows) + 1, cells))
    except csv.Error as error:
        if most is None:
            raise SpecError(f"the quotes in row {len(rows) + 1} of {origin} do not match ({error})") from None
    # R's write.table leaves the row names out of the header.
    if separator != "," and len(rows) > 1 and all(len(c) == len(rows[0][1]) + 1 and c[-1] for _, c in rows[1:]):
        names = [cells[0] for _, cells in rows[1:]]
        if len(set(names)) == len(names) and (text.startswith('"') or names[:2] == ["1", "2"]):
            rows[0][1].insert(0, "")
    return rows


def _separator(text: str, wanted: Sequence[str], settings: Data) -> str:
    if settings.separator:
        separator = {"tab": "\t", "\\t": "\t", "space": " "}.get(settings.separator, settings.separator)
        if len(separator) != 1 or separator in '"\r\n':
            raise SpecError(f"`separator` should be one character, or `tab`, not `{separator}`")
        return separator
    if stated := re.match(r'sep=([^"\n])\n', text):
        return stated[1]

    def score(separator: str) -> tuple[int, bool, bool]:
        rows = [row for row in _rows(text[:_HEAD_BYTES], separator, "", 200) if grids.filled(row[1])] or [(1, [])]
        number, header = max(rows[: grids.HEAD_ROWS], key=lambda row: grids.header_score(row[1], wanted))
        fits = not any(grids.filled(cells[len(header) :]) for later, cells in rows if later > number)
        return grids.header_score(header, wanted)[0], len(header) > 1 and separator != " ", fits

    return max(_SEPARATORS, key=score)


def _read_large(path: Path, wanted: Sequence[str], settings: Data, origin: str) -> Table | None:
    """The same table by polars. None hands anything unusual back to the careful reader."""
    import polars as pl

    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES).rpartition(b"\n")[0]
        file.seek(-min(_HEAD_BYTES, path.stat().st_size), io.SEEK_END)
        tail = file.read().partition(b"\n")[2].decode(errors="replace")
    if not head or b"\x00" in head or b"\r\r" in head or settings.encoding or settings.last_row:
        return None
    text = decode(head, path.name)[0]
    separator = _separator(text, wanted, settings)
    rows = _rows(text, separator, origin, 2000)
    layout = grids.find_layout(rows, wanted, settings, origin)
    decimal = grids.decimal_of(rows[layout.first_row - 1 :], settings, _default_decimal(separator))
    picked = pick_columns(wanted, layout.header, origin)
    ending = [row for row in _rows(tail.replace("\r", ""), separator, origin, _HEAD_BYTES) if grids.filled(row[1])]
    if separator == " " or decimal == "unknown" or not picked or f'{separator} "' in text:
        return None
    try:
        grids.refuse_summary_rows(ending[-4:], ending[:-4], origin)
        schema = {str(i): pl.String for i in range(len(layout.header))}
        frame = (
            pl.scan_csv(
                path, separator=separator, has_header=False, skip_rows=layout.first_row - 1, schema=schema, glob=False
            )
            .select(pl.all().str.strip_chars().fill_null(""))
            .with_row_index("row", layout.first_row)
            .filter(pl.any_horizontal(pl.exclude("row") != ""))
            .select("row", *sorted({str(i) for i in picked.values()}))
            .collect(engine="streaming")
        )
    except (pl.exceptions.PolarsError, SpecError):
        return None
    numbers, columns = frame["row"].to_numpy(), {}
    for name, i in picked.items():
        words = frame[str(i)]
        plain = words.str.replace(".", "?", literal=True).str.replace(",", ".") if "comma" in decimal else words
        values = plain.cast(pl.Float64, strict=False)
        # Past 1e15 a double would merge distinct identifiers.
        if (values.is_not_null() | words.is_in(["", "NA"])).all() and not (values.abs() > 1e15).any():
            columns[name] = Column(name, origin, values.fill_null(np.nan).to_numpy(), numbers)
        else:
            distinct = words.unique(maintain_order=True)
            codes = words.cast(pl.Enum(distinct)).to_physical().to_numpy().astype(np.int64)
            columns[name] = Column(name, origin, codes, numbers, tuple(map(tidy, distinct)), decimal=decimal)
    notes = (*_separator_notes(separator), *layout.notes, *(["decimal commas"] if "comma" in decimal else []))
    return Table(columns, tuple(layout.header), numbers, notes)
