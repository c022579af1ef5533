"""One table from a file of any supported kind, a data frame or a dict of arrays."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from sdspec import limits
from sdspec.data.read.archives import open_archive
from sdspec.data.read.delimited import text_table
from sdspec.data.read.frames import column_of, frame_table, with_labels
from sdspec.data.read.jasp_jamovi import is_project, read_project
from sdspec.data.read.json_records import is_json, parse_records
from sdspec.data.read.json_tables import json_table
from sdspec.data.read.locating import is_several
from sdspec.data.read.memory import MEMORY
from sdspec.data.read.r_files import read_r
from sdspec.data.read.stacking import stacked_table
from sdspec.data.read.workbooks import read_workbook
from sdspec.data.table.columns import Table, check_size, pick_columns
from sdspec.errors import SpecError, closest
from sdspec.files import decode, read_bytes
from sdspec.spec.data_keys import Data
from sdspec.spec.language.spelling import tidy

_ZIP_MARK = b"PK\x03\x04"


def read_table(source: Any, wanted: Sequence[str], settings: Data) -> Table:
    if not isinstance(source, str | os.PathLike):
        return frame_table(source, wanted, "the data")
    read = partial(_read_files, path := Path(source), wanted, settings)
    return memory.table(path, wanted, settings, read) if (memory := MEMORY.get()) else read()


def _read_files(path: Path, wanted: Sequence[str], settings: Data) -> Table:
    if is_several(path):
        return stacked_table(path, wanted, settings, _read_file)
    return _read_file(path, wanted, settings)


def is_project_file(path: Path) -> bool:
    """Whether it is one of JASP or jamovi, whatever its ending."""
    with suppress(SpecError):
        if read_bytes(path, len(_ZIP_MARK)) == _ZIP_MARK:
            from zipfile import BadZipFile

            with suppress(BadZipFile), open_archive(path) as archive:
                return is_project(archive)
    return False


def _read_file(path: Path, wanted: Sequence[str], settings: Data) -> Table:
    try:
        start = read_bytes(path, 8)
    except SpecError as error:
        siblings = os.listdir(path.parent) if os.path.isdir(path.parent) else []
        match = closest(path.name, siblings) if len(siblings) < 1000 else None
        raise SpecError(error.cause, mend=f"Did you mean `{match}`?" if match else "") from None
    if path.stat().st_size > limits.DATA_BYTES:
        raise SpecError(f"`{path.name}` is over the limit of {limits.DATA_BYTES:,} bytes")
    marked = (reader for mark, reader in _BY_MARK.items() if start.startswith(mark))
    reader = next(marked, _BY_ENDING.get(path.suffix.lower(), _read_text))
    if settings.sheet and reader not in (_read_archive, _read_workbook, read_r):
        raise SpecError(f"`sheet` is given, but `{path.name}` is not a workbook")
    try:
        return reader(path, wanted, settings)
    except SpecError:
        raise
    except Exception as error:  # Each library has errors of its own for a damaged file.
        raise SpecError(f"cannot read `{path.name}`: {error}", mend="Open it, and save it again.") from None


def _read_text(path: Path, wanted: Sequence[str], settings: Data) -> Table:
    text, encoding = decode(read_bytes(path), path.name, settings.encoding)
    origin = f"`{path.name}`"
    if is_json(text, path.name):
        return json_table([parse_records(text, origin)], wanted, settings, origin)
    return text_table(text, encoding, origin, wanted, settings)


def _read_workbook(path: Path, wanted: Sequence[str], settings: Data) -> Table:
    return read_workbook(path, wanted, settings)


def _read_archive(path: Path, wanted: Sequence[str], settings: Data) -> Table:
    with open_archive(path) as archive:
        if is_project(archive) or path.suffix.lower() in (".jasp", ".omv"):
            return read_project(archive, wanted, f"`{path.name}`", settings)
    return _read_workbook(path, wanted, settings)


def _read_labelled(path: Path, wanted: Sequence[str], settings: Data) -> Table:
    """SPSS, Stata and SAS. The reader turns declared missing values into gaps."""
    import pyreadstat

    origin = f"`{path.name}`"
    other = pyreadstat.read_sas7bdat if path.suffix.lower() == ".sas7bdat" else pyreadstat.read_dta
    read = partial(
        pyreadstat.read_sav if read_bytes(path, 3) == b"$FL" else other,
        str(path),
        output_format="dict",
        encoding=settings.encoding,
    )
    meta = read(metadataonly=True)[1]
    header = tuple(map(tidy, meta.column_names))
    picked = {name: meta.column_names[i] for name, i in pick_columns(wanted, header, origin).items()}
    check_size(meta.number_rows or 0, len(picked), origin)
    frame = read(usecols=list(dict.fromkeys(picked.values())))[0] if picked else {}
    columns = {
        name: with_labels(
            column_of(
                name, origin, frame[position], single_precision=meta.readstat_variable_types[position] == "float"
            ),
            meta.variable_value_labels.get(position, {}),
        )
        for name, position in picked.items()
    }
    labels = {name: tidy(meta.column_names_to_labels.get(position) or "") for name, position in picked.items()}
    return replace(Table.of(columns, header), descriptions={name: label for name, label in labels.items() if label})


def _read_parquet(path: Path, wanted: Sequence[str], settings: Data) -> Table:
    import polars

    origin = f"`{path.name}`"
    frame = polars.scan_parquet(path, glob=False)
    names = frame.collect_schema().names()
    picked = pick_columns(wanted, header := tuple(map(tidy, names)), origin)
    check_size(frame.select(polars.len()).collect().item(), len(picked), origin)
    used: Any = frame.select(polars.nth(sorted(set(picked.values())))).collect() if picked else {}
    return Table.of({name: column_of(name, origin, used[names[i]]) for name, i in picked.items()}, header)


_BY_MARK: dict[bytes, Callable[[Path, Sequence[str], Data], Table]] = {
    _ZIP_MARK: _read_archive,
    b"\xd0\xcf\x11\xe0": _read_workbook,
    b"$FL": _read_labelled,
    b"<stata_d": _read_labelled,
    b"PAR1": _read_parquet,
}
_BY_ENDING = dict.fromkeys((".dta", ".sas7bdat"), _read_labelled) | dict.fromkeys((".rds", ".rda", ".rdata"), read_r)
