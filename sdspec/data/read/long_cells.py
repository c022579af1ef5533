"""The cells of a long text table, held by polars. Each method gives what its namesake in `cells` gives."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import polars

from sdspec.data.read.cells import Cells, Scan, Texts, spellings_of
from sdspec.data.table.columns import Coded, tidy
from sdspec.data.table.numerals import Decimal
from sdspec.maths.arrays import Array


class LongTexts(Texts):
    def where(self, kept: Array) -> Texts:
        return LongTexts(self.words.filter(kept))

    def coded(self) -> Coded:
        words = self.words.unique(maintain_order=True)
        return self.words.cast(polars.Enum(words)).to_physical().to_numpy().astype(np.int32), tuple(map(tidy, words))

    def floats(self, decimal: Decimal, most: int | None = None) -> Array:
        words = self.words[:most]
        if "point" not in decimal:
            words = words.str.replace(".", "?", literal=True)
            words = words.str.replace(",", ".", literal=True) if "comma" in decimal else words
        return words.cast(polars.Float64, strict=False).to_numpy()


class LongCells(Cells):
    """`rows` is a lazy frame. Its columns are named by their position, and `row` holds each row's number."""

    @staticmethod
    def of(rows: Sequence[Sequence[str]]) -> Cells:
        width = max([2, *map(len, rows)])
        columns = {str(i): [cells[i] if i < len(cells) else "" for cells in rows] for i in range(width)}
        return LongCells._stripped(polars.LazyFrame(columns, schema=dict.fromkeys(columns, polars.String)), width)

    @staticmethod
    def split(content: bytes, separator: str, width: int) -> Cells:
        # A first line of full width keeps polars from taking a title's width for the table's.
        names = [str(i) for i in range(max(width, 2))]
        content = separator.join(names).encode() + b"\n" + content
        return LongCells._stripped(polars.scan_csv(content, separator=separator, infer_schema=False), len(names))

    @staticmethod
    def _stripped(frame: polars.LazyFrame, width: int) -> Cells:
        return LongCells(frame.select(polars.all().str.strip_chars().fill_null("")).with_row_index("row", 1), width)

    def row(self, number: int) -> list[str]:
        return list(self.rows.slice(number - 1, 1).collect().row(0)[1:])

    def holds(self, column: int, word: str, first_row: int, last_row: int) -> bool:
        within = polars.col("row").is_between(first_row, last_row)
        return not self.rows.filter(within & (polars.col(str(column)) == word)).collect().is_empty()

    def scan(self, header_row: int, titles: Sequence[str], picked: Sequence[int]) -> Scan:
        cells = [polars.col(str(i)) for i in range(self.width)]
        header = zip(cells, spellings_of(titles), strict=False)
        found = (
            self.rows.filter(polars.col("row") > header_row)
            .select(
                "row",
                *(cells[i] for i in picked),
                first=polars.coalesce(polars.when(cell != "").then(cell) for cell in cells),
                repeats=polars.all_horizontal(cell.is_in(own) if own[1:] else cell == own[0] for cell, own in header),
                overflows=polars.any_horizontal(False, *(cell != "" for cell in cells[len(titles) :])),
            )
            .drop_nulls("first")
            .collect(engine="streaming")
        )
        return Scan(
            found["row"].to_numpy().astype(np.int64),
            found["repeats"].to_numpy(),
            found["overflows"].to_numpy(),
            LongTexts(found["first"]),
            {i: LongTexts(found[str(i)]) for i in picked},
        )
