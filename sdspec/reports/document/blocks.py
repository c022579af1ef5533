"""The parts of anything that sdspec shows. Each medium has one renderer for them, in `formats`."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from sdspec.errors import plural_s
from sdspec.reports.document.styled import Words, code, words
from sdspec.reports.meaning.english import joined
from sdspec.reports.text.tables import TextTable
from sdspec.spec.language.printing import show_statement
from sdspec.spec.language.syntax import Statement

if TYPE_CHECKING:
    from sdspec.reports.figures.canvas import Plot

Kind = Literal[
    "title", "h2", "h3",
    "text", "note", "verdict", "success", "caution", "warning", "alarm", "reference", "code",
    "prose", "bullets", "steps",
    "table", "figure",
]  # fmt: skip
"""`prose`, `bullets` and `steps` hold `items`, for text in which a user's own words must keep every character."""


@dataclass(frozen=True)
class Block:
    kind: Kind
    text: str = ""
    """Of a table or a figure, its caption. Backticks mark code."""
    table: TextTable | None = None
    plot: Plot | None = None
    note: str = ""
    number: int = 0
    gist: str = ""
    """What a table or a figure shows, for the sentence that points to it."""
    items: tuple[Words, ...] = ()


def say(template: str, *values: Words | str) -> Block:
    return Block("prose", items=(words(template, *values),))


def bullets(items: Iterable[Words]) -> Block:
    return Block("bullets", items=tuple(items))


def formulas(statements: Iterable[Statement]) -> Block:
    return bullets(code(show_statement(statement)) for statement in statements)


def table_block(table: TextTable) -> Block:
    """A table with no caption."""
    return Block("table", table=table)


@dataclass(frozen=True)
class Contents:
    title: str
    body: Sequence[Block]
    details: Sequence[Block]
    """For those who want to check the computation."""
    page_header: str = ""
    """What every page must say."""


class Numbering:
    """Tables and figures are numbered as they are made, so they must be made in their order."""

    def __init__(self) -> None:
        self._counts = Counter[str]()

    def table(self, caption: str, table: TextTable, gist: str, note: str = "") -> Block:
        self._counts["table"] += 1
        return Block("table", caption, table, note=note, number=self._counts["table"], gist=gist)

    def figure(self, plot: Plot, gist: str) -> Block:
        self._counts["figure"] += 1
        return Block("figure", plot.caption, plot=plot, number=self._counts["figure"], gist=gist)


def reference_to(blocks: Sequence[Block]) -> str:
    """Such as "Table 1 and Figures 1 and 2"."""
    parts = []
    for kind in ("table", "figure"):
        if numbers := [block.number for block in blocks if block.kind == kind]:
            parts.append(f"{kind.title()}{plural_s(len(numbers))} {joined(numbers)}")
    return " and ".join(parts)


def paragraph(sentences: Sequence[str], shown: Sequence[Block] = ()) -> list[Block]:
    """Journals want the text to point to each table and figure. They follow it."""
    pointers = []
    for gist in dict.fromkeys(block.gist for block in shown):
        alike = [block for block in shown if block.gist == gist]
        pointers.append(f"{reference_to(alike)} {'shows' if len(alike) == 1 else 'show'} {gist}")
    text = " ".join(filter(None, [*sentences, f"{joined(pointers)}." if shown else ""]))
    return [Block("text", text), *shown] if text else list(shown)
