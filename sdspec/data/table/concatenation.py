"""Columns laid end to end: one from each file, or the wide columns that `gather` makes long."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from sdspec.data.table.columns import ROWS_PER_FILE, Coded, Column, Spelling
from sdspec.data.table.numerals import Decimal, read_numerals
from sdspec.errors import SpecError
from sdspec.maths.arrays import Array
from sdspec.spec.language.printing import show_number


def joined(name: str, parts: Sequence[Column]) -> Column:
    """Each part keeps its own reading: its decimal mark, its gaps and its labels."""
    if len(parts) == 1:
        return replace(parts[0], name=name)
    source = next((part for part in parts if part.files), parts[0])
    declared = dict.fromkeys(level for part in parts for level in part.declared or ())
    rows, files = _places(parts)
    whole = Column(
        name, source.origin, np.empty(0), rows, files=files,
        inline=source.inline, declared=tuple(declared) or None, open_levels=True,
    )  # fmt: skip
    labels = {code: label for part in parts for code, label in part.labels.items()}
    # One code with two labels means that only the labels can be compared.
    if not all(part.is_numeric() and part.labels.items() <= labels.items() for part in parts):
        return _as_words(whole, parts)
    whole = replace(whole, cells=np.concatenate([part.numbers for part in parts]), labels=labels)
    if labels or not any(part.spelling or part.words for part in parts):
        return whole
    spelling = Spelling(partial(_spelled, parts))
    by_type = all(part.spelled_by_type for part in parts)
    return replace(whole, spelling=(spelling, np.arange(len(whole), dtype=np.int32)), spelled_by_type=by_type)


def _places(parts: Sequence[Column]) -> tuple[Array, tuple[str, ...]]:
    """The rows and the files of the whole. The columns of a joined table count their rows in other files."""
    if all(part.files == parts[0].files for part in parts):
        return np.concatenate([part.rows for part in parts]), parts[0].files
    rows = []
    files: tuple[str, ...] = ()
    for part in parts:
        rows.append(part.rows + len(files) * ROWS_PER_FILE)
        files += part.files or (part.origin,)
    return np.concatenate(rows), files


def _spelled(parts: Sequence[Column]) -> Coded:
    return _end_to_end([part.as_typed if part.spelling and not part.missing_codes else part.worded() for part in parts])


def _end_to_end(parts: Sequence[Column]) -> Coded:
    seen: dict[str, int] = {}
    codes = [np.array([seen.setdefault(word, len(seen)) for word in part.words or ()], np.int32) for part in parts]
    return np.concatenate([part_codes[part.cells] for part_codes, part in zip(codes, parts, strict=True)]), tuple(seen)


def _as_words(whole: Column, parts: Sequence[Column]) -> Column:
    marks = {part.decimal for part in parts}
    decimal: Decimal = marks.pop() if len(marks) == 1 else "unknown" if "unknown" in marks else "likely point"
    cells, words = _end_to_end([_with_mark(part.worded(), decimal) for part in parts])
    return replace(whole, cells=cells, words=words, decimal=decimal)


def _with_mark(part: Column, decimal: Decimal) -> Column:
    if part.decimal != decimal and part.words:
        with suppress(SpecError):
            read = zip(part.words, read_numerals(part.words, part.decimal), strict=True)
            words = (word if math.isnan(number) or word.isalnum() else show_number(number) for word, number in read)
            return replace(part, words=tuple(words))
    return part
