"""The cells of a short text table, held as lists. `long_cells` does the same with polars, which is slow to import."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np

from sdspec.data.table.columns import Coded, coded
from sdspec.data.table.numerals import Decimal
from sdspec.frozen import unique
from sdspec.maths.arrays import Array

MOST_SHORT_CELLS = 50_000


@unique
class Texts:
    """One column."""

    words: Any

    def where(self, kept: Array) -> Texts:
        return Texts(list(compress(self.words, kept.tolist())))

    def coded(self) -> Coded:
        return coded(self.words)

    def floats(self, decimal: Decimal, most: int | None = None) -> Array:
        """The words that have no mark but the decimal one, as numbers. Any other word gives no finite number."""
        marks = {} if "point" in decimal else {".": "?", ",": "." if "comma" in decimal else ","}
        spelled = str.maketrans({**marks, "_": "?"})
        return np.array([_float(word.translate(spelled)) for word in self.words[:most]], dtype=float)


def _float(word: str) -> float:
    try:
        return float(word) if word.isascii() else math.nan
    except ValueError:
        return math.nan


@unique
class Scan:
    """The rows under the header that are not blank."""

    rows: Array
    """Their numbers in the file."""
    repeats: Array
    """Whether each repeats the header."""
    overflows: Array
    """Whether each has more cells than the header."""
    first: Texts
    """Each one's first entry."""
    picked: dict[int, Texts]

    def where(self, kept: Array) -> Scan:
        if kept.all():
            return self
        picked = {i: own.where(kept) for i, own in self.picked.items()}
        return Scan(self.rows[kept], self.repeats[kept], self.overflows[kept], self.first.where(kept), picked)


def spellings_of(titles: Sequence[str]) -> list[list[str]]:
    """What each cell of a repeated header may hold. A joined file can have a byte-order mark before each header."""
    first, *others = (title.strip() for title in titles)
    return [[first, f"\ufeff{first}", f'\ufeff"{first}"'], *([own] for own in others)]


@unique
class Cells:
    """All rows, without the spaces around each cell. Rows count from 1, and columns from 0."""

    rows: Any
    width: int

    @staticmethod
    def of(rows: Sequence[Sequence[str]]) -> Cells:
        width = max([2, *map(len, rows)])
        return Cells([[*map(str.strip, cells), *[""] * (width - len(cells))] for cells in rows], width)

    def row(self, number: int) -> list[str]:
        return self.rows[number - 1]

    def holds(self, column: int, word: str, first_row: int, last_row: int) -> bool:
        return any(cells[column] == word for cells in self.rows[first_row - 1 : last_row])

    def scan(self, header_row: int, titles: Sequence[str], picked: Sequence[int]) -> Scan:
        numbers = [i for i, cells in enumerate(self.rows, 1) if i > header_row and any(cells)]
        rows, header = list(map(self.row, numbers)), spellings_of(titles)
        return Scan(
            np.array(numbers, np.int64),
            np.array([all(cell in own for cell, own in zip(cells, header, strict=False)) for cells in rows], bool),
            np.array([any(cells[len(titles) :]) for cells in rows], bool),
            Texts([next(filter(None, cells)) for cells in rows]),
            {i: Texts([cells[i] for cells in rows]) for i in picked},
        )
