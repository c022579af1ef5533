"""Data frames that R saved, as .rds or .RData. Only the file's structure is parsed: no R code runs."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sdspec import limits
from sdspec.data.columns import Column, Table, find, pick_columns, tidy
from sdspec.data.frames import column_of, with_labels
from sdspec.errors import SpecError, listing, suggest
from sdspec.files import read_bytes
from sdspec.frozen import frozen
from sdspec.spec.schema import Data

_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}


@frozen
class _Frame:
    columns: Mapping[str, Any]


@frozen
class _Labelled:
    """A factor, or a column with value labels as the package haven keeps them."""

    values: Any
    attributes: Mapping[str, Any]


def read_r(path: Path, wanted: Sequence[str], settings: Data) -> Table:
    import rdata

    origin, content = f"`{path.name}`", read_bytes(path)
    for mark, unpack in _UNPACKERS.items():
        content = unpack(io.BytesIO(content)).read(limits.UNPACKED_BYTES + 1) if content.startswith(mark) else content
    if len(content) > limits.UNPACKED_BYTES:
        raise SpecError(f"{origin} unpacks to more than the limit of {limits.UNPACKED_BYTES:,} bytes")
    classes: dict[Any, Any] = {"data.frame": lambda columns, _: _Frame(columns)}
    classes |= dict.fromkeys(("factor", "haven_labelled", "labelled"), _Labelled)
    with warnings.catch_warnings():
        # It warns of each class that it does not know, and then goes on with the plain values.
        warnings.simplefilter("ignore")
        parsed = rdata.parser.parse_data(content, extension=path.suffix)
        found = rdata.conversion.convert(parsed, classes, default_encoding=settings.encoding or "utf-8")
    objects = found if isinstance(found, dict) else {path.stem: found}
    frames = {str(name): own.columns for name, own in objects.items() if isinstance(own, _Frame)}
    name = _frame_with_data(frames, wanted, settings.sheet, origin)
    header, cells = tuple(tidy(str(key)) for key in frames[name]), list(frames[name].values())
    columns = {own: _column(own, origin, cells[i]) for own, i in pick_columns(wanted, header, origin).items()}
    return replace(Table.of(columns, header), notes=(f"the data frame `{name}`",) * (len(frames) > 1))


def _frame_with_data(
    frames: Mapping[str, Mapping[str, Any]], wanted: Sequence[str], stated: str | None, origin: str
) -> str:
    if not frames:
        raise SpecError(f"{origin} holds no data frame", mend="In R, save `as.data.frame(x)`.")
    if stated and stated not in frames:
        raise SpecError(f"{origin} has no data frame `{stated}`", mend=suggest(stated, frames, "data frames"))
    scores = {name: sum(bool(find(own, list(map(str, frame)))) for own in wanted) for name, frame in frames.items()}
    best = [stated] if stated else [name for name, score in scores.items() if score == max(scores.values())]
    if len(best) > 1:
        raise SpecError(f"the data could be in {listing(best)} of {origin}", mend="Name one as `sheet` in `data`.")
    return best[0]


def _column(name: str, origin: str, cells: Any) -> Column:
    attributes = cells.attributes if isinstance(cells, _Labelled) else {}
    values = cells.values if isinstance(cells, _Labelled) else cells
    values = values if isinstance(values, np.ndarray) else np.asarray(values)
    # `scale` leaves a matrix of one column.
    values = values[:, 0] if values.shape[1:] == (1,) else values
    if "levels" in attributes:
        words = np.array([None, *attributes["levels"]], object)
        return column_of(name, origin, words[np.ma.filled(values, 0)])
    labels: Any = attributes.get("labels")
    names = next(iter(labels.coords.values())).values.tolist() if getattr(labels, "coords", None) else []
    column = with_labels(
        column_of(name, origin, values), dict(zip(np.asarray(labels).tolist(), names, strict=True)) if names else {}
    )
    if column.words is not None:
        return column
    low, high = attributes.get("na_range", (np.inf, np.inf))
    gaps = np.isin(column.cells, attributes.get("na_values", ())) | ((low <= column.cells) & (column.cells <= high))
    return replace(column, cells=np.where(gaps, np.nan, column.cells))
