"""One table that a folder holds in two formats, as an export beside its source."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from sdspec.data.table.columns import Column
from sdspec.maths.arrays import Array

_LEAST_TELLING_VALUES = 10
"""With fewer different values in every column, two participants could have given the same."""


def find_twins(
    paths: Sequence[Path], origins: Sequence[str], file_of_row: Array, columns: Iterable[Column]
) -> tuple[list[int], list[str]]:
    """The files that repeat an earlier one of another format, in all of these columns; and the warnings."""
    if len({path.suffix.lower() for path in paths}) == 1 or not (values := list(map(_comparable, columns))):
        return [], []
    files, starts = np.unique(file_of_row, return_index=True)
    tables = dict(zip(files.tolist(), np.split(np.array(values), starts[1:], axis=1), strict=True))
    first_with_values: dict[bytes, int] = {}
    first_with_name: dict[str, int] = {}
    repeats = []
    warnings = []
    for file, table in tables.items():
        alike = first_with_values.setdefault(table.tobytes(), file)
        namesake = first_with_name.setdefault(str(paths[file].with_suffix("")).casefold(), file)
        repeats_namesake = namesake != file and table.tobytes() == tables[namesake].tobytes()
        is_telling = max(len(np.unique(column)) for column in table) >= _LEAST_TELLING_VALUES
        if repeats_namesake or (is_telling and paths[alike].suffix.lower() != paths[file].suffix.lower()):
            repeats.append(file)
            original = namesake if repeats_namesake else alike
            warnings.append(f"{origins[file]} holds the same table as {origins[original]}, and was left out.")
        elif namesake != file:
            warnings.append(
                f"{origins[namesake]} and {origins[file]} differ, so both were read. If they are versions of one "
                f"table, its rows count twice: choose one format, as in `*{paths[namesake].suffix}`."
            )
    return repeats, warnings


def _comparable(column: Column) -> Array:
    """Formats keep different numbers of digits, and different bits for a gap."""
    values = column.numbers if column.is_numeric() else column.levels.codes
    with np.errstate(over="ignore"):
        return np.asarray(np.where(column.missing, np.nan, values + 0.0), np.float32)
