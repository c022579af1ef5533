"""Data frames that R saved, as .rds or .RData."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta, tzinfo
from functools import partial
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from sdspec import limits
from sdspec.data.read.frames import column_of, truth_in_words, with_labels, with_words
from sdspec.data.read.r_format import NO_INTEGER, RFile, RValue
from sdspec.data.table.columns import Column, Table, check_size, pick_columns
from sdspec.errors import SheetError, SpecError, listing, suggest
from sdspec.files import read_bytes
from sdspec.maths.arrays import Array
from sdspec.spec.data_keys import Data
from sdspec.spec.language.printing import show_number
from sdspec.spec.language.spelling import find, tidy

_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_SECONDS_PER_DAY = 86_400


def read_r(path: Path, wanted: Sequence[str], settings: Data) -> Table:
    origin = f"`{path.name}`"
    content = read_bytes(path)
    for mark, unpack in _UNPACKERS.items():
        content = unpack(io.BytesIO(content)).read(limits.UNPACKED_BYTES + 1) if content.startswith(mark) else content
    if len(content) > limits.UNPACKED_BYTES:
        raise SpecError(f"{origin} unpacks to more than the limit of {limits.UNPACKED_BYTES:,} bytes")
    file = RFile(content, settings.encoding)
    frames = {path.stem: file.value} if _is_frame(file.value) else _frames_in(file.value)
    headers = {name: [tidy(str(title)) for title in frame.attribute("names")] for name, frame in frames.items()}
    chosen = _frame_with_data(headers, wanted, settings.sheet, origin)
    vectors = frames[chosen].items()
    picked = pick_columns(wanted, headers[chosen], origin)
    columns = {name: _column(name, origin, vectors[i]) for name, i in picked.items()}
    check_size(max(map(len, columns.values()), default=0), len(columns), origin)
    notes = [f"the data frame `{chosen}`"] if len(frames) > 1 else []
    notes += [f"some text is in the encoding {encoding}" for encoding in sorted(file.guessed_encodings)]
    return replace(Table.of(columns, tuple(headers[chosen])), notes=tuple(notes))


def _is_frame(value: RValue) -> bool:
    return value.kind == "list" and "data.frame" in value.attribute("class")


def _frames_in(objects: RValue) -> dict[str, RValue]:
    named = zip(objects.attribute("names"), objects.items() if objects.kind == "list" else (), strict=False)
    return {str(name): value for name, value in named if _is_frame(value)}


def _frame_with_data(
    frames: Mapping[str, Sequence[str]], wanted: Sequence[str], stated: str | None, origin: str
) -> str:
    if not frames:
        raise SpecError(f"{origin} holds no data frame", mend="In R, save `as.data.frame(x)`.")
    if stated and stated not in frames:
        cause = f"{origin} has no data frame `{stated}`"
        raise SheetError(cause, mend=suggest(stated, frames, "data frames")).changed(sheets=tuple(frames))
    scores = {name: sum(bool(find(column, header)) for column in wanted) for name, header in frames.items()}
    best = [stated] if stated else [name for name, score in scores.items() if score == max(scores.values())]
    if len(best) > 1:
        cause = f"the data could be in {listing(best)} of {origin}"
        raise SheetError(cause, mend="Name one as `sheet` in `data`.").changed(sheets=tuple(best))
    return best[0]


def _column(name: str, origin: str, vector: RValue) -> Column:
    # `scale` leaves a matrix of one column.
    if vector.kind in ("list", "other") or vector.attribute("dim")[1:] not in ([], [1]):
        raise SpecError(f"`{name}` in {origin} should be one column of numbers or text, but is a list or a matrix")
    classes = vector.attribute("class")
    values = vector.items()
    if vector.kind == "text":
        return _as_haven_labels(column_of(name, origin, values), vector)
    if "levels" in vector.attributes:
        words = np.array([None, *vector.attribute("levels")], object)
        return column_of(name, origin, words[np.where(values == NO_INTEGER, 0, values).astype(int)])
    if "integer64" in classes:
        # The package bit64 keeps each in the bits of a double, and the lowest is NA.
        integers = values.view(np.int64)
        if (integers == np.array(np.nan).view(np.int64)).any():
            cause = f"`{name}` in {origin} lost its negative values when it was saved as text"
            raise SpecError(cause, mend="Save it again, without `ascii = TRUE`.")
        return column_of(name, origin, np.ma.masked_equal(integers, np.iinfo(np.int64).min))
    column = column_of(name, origin, _numbers(vector))
    if vector.kind == "logical":
        return with_words(column, truth_in_words)
    if "Date" in classes:
        return with_words(column, lambda days: _time_in_words(days * _SECONDS_PER_DAY, UTC).partition(" ")[0])
    if "POSIXct" in classes:
        return with_words(column, partial(_time_in_words, zone=_zone_of(vector)))
    return _as_haven_labels(column, vector)


def _numbers(vector: RValue) -> Array:
    """NaN for NA."""
    values = vector.items()
    return np.asarray(values if vector.kind == "double" else np.where(values == NO_INTEGER, np.nan, values))


def _zone_of(times: RValue) -> tzinfo:
    """UTC if the file names none, so that it reads the same on every machine."""
    try:
        return ZoneInfo(times.attribute("tzone")[0])
    except (LookupError, ValueError, OSError):
        return UTC


def _time_in_words(seconds: float, zone: tzinfo) -> str:
    try:
        time = (_EPOCH + timedelta(seconds=seconds)).astimezone(zone)
    except OverflowError:
        return show_number(seconds)
    return time.replace(tzinfo=None).isoformat(" ").removesuffix(" 00:00:00")


def _as_haven_labels(column: Column, vector: RValue) -> Column:
    """With the value labels and the declared missing values, if the package haven keeps any."""
    if {"haven_labelled", "labelled"}.isdisjoint(vector.attribute("class")):
        return column
    if labels := vector.attributes.get("labels"):
        column = with_labels(column, dict(zip(vector.attribute("labels"), labels.attribute("names"), strict=False)))
    if column.words is not None:
        return column
    low, high = vector.attribute("na_range") or (np.inf, np.inf)
    gaps = np.isin(column.cells, vector.attribute("na_values")) | ((low <= column.cells) & (column.cells <= high))
    return replace(column, cells=np.where(gaps, np.nan, column.cells))
