"""Blocks as lines of plain text, for a terminal or a Python prompt. Users' text is always printed as text."""

from __future__ import annotations

import os
import shutil
import sys
import textwrap
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import zip_longest

import click

from sdspec.errors import printable
from sdspec.reports.document.blocks import Block, Kind
from sdspec.reports.text.tables import TextTable

_GAP = "   "
_WIDTH_OF_A_FILE = 200
_NARROWEST_COLUMN = 4


@dataclass(frozen=True)
class _Style:
    colour: str | None = None
    bold: bool | None = None
    dim: bool | None = None
    underline: bool | None = None
    opening: str = ""


_PLAIN = _Style()
_BOLD = _Style(bold=True)
_STYLES: dict[Kind, _Style] = {
    "title": _BOLD,
    "h2": _Style(bold=True, underline=True, opening="\n"),
    "h3": _Style(bold=True, opening="\n"),
    "note": _Style(dim=True),
    "verdict": _BOLD,
    "success": _Style("green"),
    "caution": _Style("yellow"),
    "warning": _Style("yellow", opening="Warning: "),
    "alarm": _Style("red", bold=True),
}


def _width(text: str) -> int:
    """Japanese takes two cells for a letter, and an accent none."""
    if text.isascii():
        return len(text)
    return sum(
        0 if unicodedata.combining(letter) else 1 + (unicodedata.east_asian_width(letter) in "WF") for letter in text
    )


def _wrapped(text: str, width: int) -> list[str]:
    if _width(text) <= width and "\n" not in text:
        return [text]
    letters = width
    while (
        max(map(_width, lines := textwrap.wrap(text, letters, break_on_hyphens=False) or [""])) > width and letters > 1
    ):
        letters -= 1
    return lines


def _column_widths(columns: Sequence[Sequence[str]], numeric: Sequence[int], room: int) -> list[int]:
    """The widest gives way first. Words are broken only if that is not enough, and numbers never."""
    widths = [min(max(map(_width, column)), room) for column in columns]
    whole = [max(map(_width, column[1:]), default=0) if i in numeric else 0 for i, column in enumerate(columns)]
    words = [max((_width(word) for cell in column for word in cell.split()), default=0) for column in columns]
    for floors in (words, [_NARROWEST_COLUMN] * len(columns)):
        while sum(widths) > room and (
            loose := [i for i, width in enumerate(widths) if width > max(floors[i], whole[i])]
        ):
            widths[max(loose, key=widths.__getitem__)] -= 1
    return list(map(max, widths, whole))


def table_lines(table: TextTable, width: int = _WIDTH_OF_A_FILE) -> tuple[list[str], list[str]]:
    """Those of the header, and the rest."""
    rows = [[printable(cell) for cell in row] for row in (table.header, *table.rows)]
    gaps = len(_GAP) * (len(table.header) - 1)
    widths = _column_widths(list(zip(*rows, strict=True)), table.numeric, max(width - gaps, _NARROWEST_COLUMN))

    def padded(i: int, text: str) -> str:
        space = " " * (widths[i] - _width(text))
        return space + text if i in table.numeric else text + space

    def lines(row: Sequence[str]) -> list[str]:
        parts = zip_longest(*map(_wrapped, row, widths), fillvalue="")
        return [_GAP.join(map(padded, range(len(row)), cells)).rstrip() for cells in parts]

    return lines(rows[0]), ["─" * (sum(widths) + gaps), *(line for row in rows[1:] for line in lines(row))]


def _styled_texts(blocks: Iterable[Block], width: int | None) -> Iterator[tuple[str, _Style]]:
    """Without a width, sentences are not wrapped. A table has a blank line on each side."""
    after_gap = True
    for block in blocks:
        if block.table is None:
            style = _STYLES.get(block.kind, _PLAIN)
            lines = printable(style.opening + block.text).split("\n")
            yield "\n".join([part for line in lines for part in _wrapped(line, width)] if width else lines), style
            after_gap = False
        elif block.table.rows:
            header, body = table_lines(block.table, width or _WIDTH_OF_A_FILE)
            yield "\n".join(header if after_gap else ["", *header]), _BOLD
            yield "\n".join([*body, ""]), _PLAIN
            after_gap = True


def as_text(blocks: Iterable[Block]) -> str:
    return "\n".join(text for text, _ in _styled_texts(blocks, None)).strip("\n")


def show_blocks(blocks: Iterable[Block]) -> None:
    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else None
    has_colours = width and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"
    for text, style in _styled_texts(blocks, width):
        if has_colours and style is not _PLAIN:
            text = click.style(text, style.colour, bold=style.bold, dim=style.dim, underline=style.underline)
        click.echo(text)
