"""CSV and its kin. The first rows show the layout, and then all are split into cells."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice, pairwise

import numpy as np

from sdspec.data.read import grids
from sdspec.data.read.cells import TextCells
from sdspec.data.read.grids import Grid, Row
from sdspec.data.table.columns import Table
from sdspec.data.table.numerals import Decimal
from sdspec.errors import SpecError
from sdspec.spec.data_keys import Data
from sdspec.spec.language.spelling import find

_NONE = "\x1f"
_SEPARATORS = {",": "", _NONE: "", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_HEAD_CHARACTERS = 200_000
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x19]")
_COMMA_NUMERAL = re.compile(r"[+-]?[0-9]+(,[0-9]+)?")
_PIECE_BYTES = 2**19
_QUOTE = ord('"')
_LINE_END = ord("\n")


def text_table(
    text: str, encoding: str, origin: str, wanted: Sequence[str], settings: Data, *, stacked: bool = False
) -> Table:
    """`stacked` text is several files end to end, so its repeated headers are no news."""
    if "\x00" in text:
        raise _holding_nul(text, origin)
    separator = _separator(text, wanted, settings, origin)
    grid = _grid(text[5:] if re.match(r"sep=.\n", text) else text, separator, origin, settings)
    table = grids.grid_table(grid, wanted, settings, origin, _default_decimal(separator), stacked=stacked)
    notes = [f"{encoding} text"] if not encoding.startswith("utf-8") and not settings.encoding else []
    return replace(table, notes=(*notes, *_separator_notes(separator), *table.notes))


def _holding_nul(text: str, origin: str) -> SpecError:
    if _CONTROL.search(text[:_HEAD_CHARACTERS]) or not text.strip("\x00"):
        return SpecError(f"{origin} is not a text table", mend="Save it as CSV, or give it its proper file ending.")
    # A line end between quotes lies within a cell.
    outside_quotes = text[: text.index("\x00")].split('"')[::2]
    row = 1 + sum(piece.count("\n") for piece in outside_quotes)
    mend = "It is invisible, and often the sign of a damaged file. Check that row in a text editor, and delete it."
    return SpecError(f"row {row} of {origin} holds a NUL character", mend=mend)


def _separator_notes(separator: str) -> list[str]:
    return [f"separated by {_SEPARATORS[separator]}"] if _SEPARATORS.get(separator) else []


def _default_decimal(separator: str) -> Decimal:
    return "likely point" if separator in (",", _NONE, " ") else "unknown"


def _rows(lines: Iterable[str], separator: str, origin: str, most: int | None = None) -> list[Row]:
    """Forgiving of spaces around quotes. Unless `most` is given, quotes that do not match are refused."""
    if separator == " ":
        lines = (line.strip(" \n") + "\n" for line in lines)
    else:
        # Spaces after a closing quote are harmless, but the strict reader would stop at them.
        spaces = re.compile(rf'" +(?={re.escape(separator)}|$)')
        lines = (spaces.sub('"', line) for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=most is None)
    rows: list[Row] = []
    try:
        for cells in islice(reader, most):
            rows.append((len(rows) + 1, cells))
    except csv.Error as error:
        if most is None:
            raise SpecError(f"the quotes in row {len(rows) + 1} of {origin} do not match ({error})") from None
    return rows


def _lines(text: str) -> Iterator[str]:
    return (line[0] for line in re.finditer(r".*\n|.+", text))


def _with_row_names(rows: list[Row], separator: str, text: str) -> list[Row] | None:
    """R's write.table leaves the row names out of the header. None for any other table."""
    if separator != "," and len(rows) > 1 and all(len(c) == len(rows[0][1]) + 1 and c[-1] for _, c in rows[1:]):
        names = [cells[0] for _, cells in rows[1:]]
        if len(set(names)) == len(names) and (text.startswith('"') or names[:2] == ["1", "2"]):
            return [(1, ["", *rows[0][1]]), *rows[1:]]
    return None


def _grid(text: str, separator: str, origin: str, settings: Data) -> Grid:
    most = grids.SAMPLE_ROWS + max(settings.header_row or 0, settings.first_row or 0)
    sample = _rows(_lines(text), separator, origin, most)
    if settings.header != "none":
        sample = _with_row_names(sample, separator, text) or sample
    return Grid(sample, _cells(text, separator, origin))


def _cells(text: str, separator: str, origin: str) -> TextCells:
    content = text.encode()
    if (width := _regular_width(content, separator)) is not None:
        return TextCells.split(content, separator, width)
    rows = [cells for _, cells in _rows(_lines(text), separator, origin)]
    respelled = "".join(",".join(map(_quoted, cells)) + "\n" for cells in rows)
    return TextCells.split(respelled.encode(), ",", max(map(len, rows), default=0))


def _quoted(cell: str) -> str:
    return '"' + cell.replace('"', '""') + '"'


def _regular_width(content: bytes, separator: str) -> int | None:
    """The most cells in a row; or None if the text must be respelled first, for quotes that do not hug their cells."""
    if separator == " " or not separator.isascii():
        return None
    if b'"' not in content and (end := content.find(b"\n", _PIECE_BYTES)) > 0:
        # Without quotes every line stands alone, and small pieces stay in the processor's cache.
        ends = [0, end]
        while (end := content.find(b"\n", end + _PIECE_BYTES)) > 0:
            ends.append(end)
        pieces = (content[start:stop] for start, stop in pairwise([*ends, len(content)]))
        return max(_widest_row(piece, separator) or 0 for piece in pieces)
    return _widest_row(content, separator)


def _widest_row(content: bytes, separator: str) -> int | None:
    letters = np.frombuffer(b"\n" + content + b"\n", np.uint8)
    quotes = np.flatnonzero(letters == _QUOTE)
    outside = np.concatenate([letters[quotes[::2] - 1], letters[quotes[1::2] + 1]])
    if len(quotes) % 2 or not np.isin(outside, (_QUOTE, _LINE_END, ord(separator))).all():
        return None
    ends, gaps = (np.flatnonzero(letters == mark) for mark in (_LINE_END, ord(separator)))
    if len(quotes):
        ends, gaps = (marks[np.searchsorted(quotes, marks) % 2 == 0] for marks in (ends, gaps))
    return int(np.diff(np.searchsorted(gaps, ends)).max()) + 1


def _separator(text: str, wanted: Sequence[str], settings: Data, origin: str) -> str:
    if settings.separator:
        separator = {"tab": "\t", "\\t": "\t", "space": " "}.get(settings.separator, settings.separator)
        if len(separator) != 1 or separator in '"\r\n':
            raise SpecError(f"`separator` should be one character, or `tab`, not `{separator}`")
        return separator
    if stated := re.match(r'sep=([^"\n])\n', text):
        return stated[1]
    if settings.header == "none":
        skipped = (settings.first_row or 1) - 1
        return _separator_of_data(list(islice(_lines(text), skipped, skipped + 200)), wanted, settings, origin)

    def score(separator: str) -> tuple[int, bool, bool]:
        rows = _rows(_lines(text[:_HEAD_CHARACTERS]), separator, "", 200)
        rows = [row for row in _with_row_names(rows, separator, text) or rows if grids.filled(row[1])] or [(1, [])]
        number, header = max(rows[: grids.HEAD_ROWS], key=lambda row: grids.header_score(row[1], wanted))
        fits = not any(grids.filled(cells[len(header) :]) for later, cells in rows if later > number)
        return grids.header_score(header, wanted)[0], len(header) > 1 and separator != " ", fits

    return max(
        (candidate for candidate in _SEPARATORS if candidate in f",{_NONE}" or candidate in text[:_HEAD_CHARACTERS]),
        key=score,
    )


def _separator_of_data(lines: list[str], wanted: Sequence[str], settings: Data, origin: str) -> str:
    """With no header to go by: one that splits most rows. A comma may be a decimal mark, and so comes last."""

    def cells_by(separator: str) -> list[list[str]]:
        return [cells for _, cells in _rows(lines, separator, "", len(lines)) if grids.filled(cells)]

    def splits(separator: str) -> bool:
        widths = list(map(len, cells_by(separator)))
        return 2 * sum(width > 1 for width in widths) > len(widths)

    if separator := next(filter(splits, "\t;|"), None):
        return separator
    if settings.decimal == "comma" or not splits(","):
        return " " if splits(" ") else _NONE
    if all(_COMMA_NUMERAL.fullmatch(cell) for cells in cells_by(" ") for cell in cells):
        if splits(" "):
            return " "
        if not settings.decimal and not find("c2", wanted):
            cause = f"`{cells_by(' ')[0][0]}` in {origin} could be one number or two columns"
            raise SpecError(cause, mend='Say which, with `decimal: comma` or `separator: ","` in `data`.')
    return ","
