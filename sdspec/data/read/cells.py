"""The cells of a text table, held by polars. It is slow to import, and so waits for the first table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from sdspec.data.table.columns import Coded
from sdspec.data.table.numerals import Decimal
from sdspec.maths.arrays import Array
from sdspec.spec.language.spelling import tidy

if TYPE_CHECKING:
    import polars


@dataclass(frozen=True, eq=False)
class TextColumn:
    words: polars.Series

    def where(self, kept: Array) -> TextColumn:
        return TextColumn(self.words.filter(kept))

    def coded(self) -> Coded:
        import polars

        distinct_words = self.words.unique(maintain_order=True)
        codes = self.words.cast(polars.Enum(distinct_words)).to_physical().to_numpy()
        return codes.astype(np.int32), tuple(map(tidy, distinct_words))

    def floats(self, decimal: Decimal, most: int | None = None) -> Array:
        """The words that have no mark but the decimal one, as numbers. Any other word gives no finite number."""
        words = self.words[:most]
        if "point" not in decimal:
            words = words.str.replace(".", "?", literal=True)
        if "comma" in decimal:
            words = words.str.replace(",", ".", literal=True)
        return words.cast(float, strict=False).to_numpy()


@dataclass(frozen=True, eq=False)
class Scan:
    """The rows under the header that are not blank."""

    rows: Array
    """Their numbers in the file."""
    repeats: Array
    """Whether each repeats the header."""
    overflows: Array
    """Whether each has more cells than the header."""
    first: TextColumn
    """Each one's first entry."""
    picked: dict[int, TextColumn]

    def where(self, kept: Array) -> Scan:
        if kept.all():
            return self
        picked = {position: column.where(kept) for position, column in self.picked.items()}
        return Scan(self.rows[kept], self.repeats[kept], self.overflows[kept], self.first.where(kept), picked)


def _spellings_of(titles: Sequence[str]) -> list[list[str]]:
    """What each cell of a repeated header may hold. A joined file can have a byte-order mark before each header."""
    first, *others = (title.strip() for title in titles)
    return [[first, f"\ufeff{first}", f'\ufeff"{first}"'], *([title] for title in others)]


class TextCells:
    """All rows, without the spaces around each cell. Rows count from 1, and columns from 0."""

    def __init__(self, frame: polars.LazyFrame, width: int) -> None:
        """The frame's columns are named by their position."""
        import polars

        self._frame = frame.select(polars.all().str.strip_chars().fill_null("")).with_row_index("row", 1)
        self._width = width

    @staticmethod
    def of(rows: Sequence[Sequence[str]]) -> TextCells:
        import polars

        width = max([2, *map(len, rows)])
        columns = {str(i): [cells[i] if i < len(cells) else "" for cells in rows] for i in range(width)}
        return TextCells(polars.LazyFrame(columns, schema=dict.fromkeys(columns, polars.String)), width)

    @staticmethod
    def split(content: bytes, separator: str, width: int) -> TextCells:
        import polars

        # A first line of full width keeps polars from taking a title's width for the table's.
        names = [str(i) for i in range(max(width, 2))]
        content = separator.join(names).encode() + b"\n" + content
        return TextCells(polars.scan_csv(content, separator=separator, infer_schema=False), len(names))

    def row(self, number: int) -> list[str]:
        return list(self._frame.slice(number - 1, 1).collect().row(0)[1:])

    def holds(self, column: int, word: str, first_row: int, last_row: int) -> bool:
        import polars

        within = polars.col("row").is_between(first_row, last_row)
        return not self._frame.filter(within & (polars.col(str(column)) == word)).collect().is_empty()

    def scan(self, header_row: int, titles: Sequence[str], picked: Sequence[int]) -> Scan:
        import polars

        cells = [polars.col(str(i)) for i in range(self._width)]
        matches_title = [
            cell.is_in(spellings) if len(spellings) > 1 else cell == spellings[0]
            for cell, spellings in zip(cells, _spellings_of(titles), strict=False)
        ]
        filled_past_header = [cell != "" for cell in cells[len(titles) :]]
        body = (
            self._frame.filter(polars.col("row") > header_row)
            .select(
                "row",
                *(cells[i] for i in picked),
                first=polars.coalesce(polars.when(cell != "").then(cell) for cell in cells),
                repeats=polars.all_horizontal(matches_title),
                overflows=polars.any_horizontal(filled_past_header or [False]),
            )
            .drop_nulls("first")
            .collect(engine="streaming")
        )
        return Scan(
            body["row"].to_numpy().astype(np.int64),
            body["repeats"].to_numpy(),
            body["overflows"].to_numpy(),
            TextColumn(body["first"]),
            {i: TextColumn(body[str(i)]) for i in picked},
        )
