"""Lines and tables on a terminal. Users' text is always printed as text."""

from __future__ import annotations

import os
import shutil
import sys
import textwrap
import unicodedata
from collections.abc import Sequence
from itertools import zip_longest

import click

from sdspec.errors import printable
from sdspec.reports.text.tables import TextTable

_GAP, _WIDTH_OF_A_FILE, _NARROWEST_COLUMN = "   ", 200, 4
_COLOURS = ("green", "yellow", "red")


def _width(text: str) -> int:
    """Japanese takes two cells for a letter, and an accent none."""
    if text.isascii():
        return len(text)
    return sum(0 if unicodedata.combining(own) else 1 + (unicodedata.east_asian_width(own) in "WF") for own in text)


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
    widths = [min(max(map(_width, own)), room) for own in columns]
    whole = [max(map(_width, own[1:]), default=0) if i in numeric else 0 for i, own in enumerate(columns)]
    words = [max((_width(word) for cell in own for word in cell.split()), default=0) for own in columns]
    for floors in (words, [_NARROWEST_COLUMN] * len(columns)):
        while sum(widths) > room and (loose := [i for i, own in enumerate(widths) if own > max(floors[i], whole[i])]):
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
        return [_GAP.join(map(padded, range(len(row)), own)).rstrip() for own in parts]

    return lines(rows[0]), ["─" * (sum(widths) + gaps), *(line for row in rows[1:] for line in lines(row))]


class Screen:
    def __init__(self) -> None:
        self._width = shutil.get_terminal_size().columns if sys.stdout.isatty() else None
        self._after_gap = True

    def say(self, text: str = "", style: str = "") -> None:
        """`style` holds any of bold, dim, underline and a colour."""
        self._after_gap, lines = False, printable(text).split("\n")
        self._print([part for line in lines for part in _wrapped(line, self._width)] if self._width else lines, style)

    def table(self, table: TextTable) -> None:
        if table.rows:
            header, body = table_lines(table, self._width or _WIDTH_OF_A_FILE)
            self._print([""] * (not self._after_gap) + header, "bold")
            self._print([*body, ""])
            self._after_gap = True

    def _print(self, lines: Sequence[str], style: str = "") -> None:
        text, words = "\n".join(lines), style.split()
        if words and self._width and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb":
            colour = next((own for own in words if own in _COLOURS), None)
            text = click.style(
                text,
                colour,
                bold="bold" in words or None,
                dim="dim" in words or None,
                underline="underline" in words or None,
            )
        click.echo(text)
