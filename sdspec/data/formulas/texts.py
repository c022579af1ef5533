"""The functions that read a column's words. Each looks at every distinct word once."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from sdspec.data.table.columns import Column, coded
from sdspec.data.table.numerals import read_numeral, read_numerals
from sdspec.errors import SpecError
from sdspec.maths.arrays import Array, distinct
from sdspec.spec.language.parsing import PASTED
from sdspec.spec.language.spelling import find, tidy

_NUMERAL = re.compile(r"(?:(?<![^\W_])[-+]?[.,]?)?[0-9]+(?:[.,][0-9]+)*")
"""A sign or a point counts only where no letter or digit stands before it, so that `item-3` holds 3."""


def distinct_words(column: Column) -> tuple[list[str], Array]:
    """Those that occur, with "" for a gap; and each row's position among them."""
    worded = column.worded()
    present, _, codes = distinct(worded.cells)
    return [(worded.words or ())[code] for code in present.tolist()], codes


def contains(column: Column, text: str) -> Array:
    words, codes = distinct_words(column)
    sought = _caseless(text)
    return np.array([float(sought in _caseless(word)) if word else np.nan for word in words])[codes]


def _caseless(text: str) -> str:
    """Spaces at its ends stay, so that " a " finds the word alone."""
    return tidy(f"|{text}|")[1:-1].translate(PASTED).casefold()


def part(column: Column, separator: str, n: int) -> Column:
    """The nth piece of each cell, from the end if n is negative; a gap where it has too few."""

    def piece(word: str) -> str:
        pieces = word.split(separator)
        return pieces[n - 1 if n > 0 else n] if abs(n) <= len(pieces) else ""

    words, codes = distinct_words(column)
    piece_codes, pieces = coded(map(piece, words))
    blank = Column(column.name, column.origin, piece_codes[codes], column.rows, pieces, decimal=column.decimal)
    return replace(blank, missing_codes=column.missing_codes).placed_like(column)


def number(column: Column, that_count: Callable[[Array], Array]) -> Array:
    """The one number in each cell; a gap where it has none. A cell with several is refused in the rows that count."""
    if column.is_numeric():
        return column.numbers
    words, codes = distinct_words(column)
    numerals = [_numerals_in(word) for word in words]
    try:
        values = np.array(read_numerals([found[0] if len(found) == 1 else "" for found in numerals], column.decimal))
    except SpecError as error:
        raise error.changed(cause=f"in `{column.name}` of {column.origin}, {error.cause}") from None
    has_digits = np.array([bool(found) for found in numerals])
    if (unclear := that_count((has_digits & ~np.isfinite(values))[codes])).any():
        row = int(unclear.argmax())
        cause = f"`{column.name}` holds `{words[codes[row]]}` in {column.place(row)}, which has more than one number"
        raise SpecError(cause, mend="Take the piece that you mean with `part`, or correct the cell.")
    return values[codes]


def _numerals_in(word: str) -> list[str]:
    is_a_number = any(not math.isnan(read_numeral(word, mark)) for mark in ("point", "comma"))
    return [word] if is_a_number else _NUMERAL.findall(word.translate(PASTED))


def places_among(column: Column, names: Sequence[str]) -> tuple[Array, Array]:
    """Each row's position among the names, which match as levels do, or -1; and whether it holds something else."""
    levels = replace(column, declared=tuple(names), open_levels=True).levels
    matches = [find(level, names) for level in levels.names]
    places = np.array([*(match[0] if len(match) == 1 else -1 for match in matches), -1])[levels.codes]
    return places, (places < 0) & (levels.codes >= 0)


def word_at(column: Column, row: int) -> str:
    cell = column.take(np.array([row])).worded()
    return (cell.words or ())[cell.cells[0]]


def position(column: Column, that_count: Callable[[Array], Array]) -> Array:
    if not column.declared:
        mend = f"Give them in their order under `data`, as `levels: {{{column.name}: [...]}}`."
        raise SpecError(f"`position` needs the levels of `{column.name}`", mend=mend)
    places, strays = places_among(column, column.declared)
    if (counted := that_count(strays)).any():
        row = int(counted.argmax())
        cause = f"`{column.name}` holds `{word_at(column, row)}` in {column.place(row)}, which is not a declared level"
        raise SpecError(cause, mend="Correct the cell. If it marks a gap, list it under `missing_codes` in `data`.")
    return np.where(places < 0, np.nan, places + 1.0)
