"""The parts of a report, for any medium to lay out."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from sdspec.reports.figures.canvas import Plot
from sdspec.reports.meaning.english import joined
from sdspec.reports.text.tables import TextTable

Kind = Literal["h2", "h3", "text", "verdict", "alarm", "warning", "reference", "code", "table", "figure"]


@dataclass(frozen=True)
class Block:
    kind: Kind
    text: str
    """Of a table or a figure, its caption. Backticks mark code."""
    table: TextTable | None = None
    plot: Plot | None = None
    note: str = ""
    number: int = 0
    gist: str = ""
    """What a table or a figure shows, for the sentence that points to it."""


@dataclass(frozen=True)
class Contents:
    title: str
    body: Sequence[Block]
    details: Sequence[Block]
    """For those who want to check the computation."""


class Numbering:
    """Tables and figures are numbered as they are made, so they must be made in their order."""

    def __init__(self) -> None:
        self._counts = Counter[str]()

    def table(self, caption: str, table: TextTable, gist: str, note: str = "") -> Block:
        self._counts["table"] += 1
        return Block("table", caption, table, None, note, self._counts["table"], gist)

    def figure(self, plot: Plot, gist: str) -> Block:
        self._counts["figure"] += 1
        return Block("figure", plot.caption, None, plot, "", self._counts["figure"], gist)


def reference_to(blocks: Sequence[Block]) -> str:
    """Such as "Table 1 and Figures 1 and 2"."""
    numbers = {kind: [own.number for own in blocks if own.kind == kind] for kind in ("table", "figure")}
    return " and ".join(f"{kind.title()}{'s' * (len(own) > 1)} {joined(own)}" for kind, own in numbers.items() if own)


def paragraph(sentences: Sequence[str], shown: Sequence[Block] = ()) -> list[Block]:
    """Journals want the text to point to each table and figure. They follow it."""
    groups = {gist: [own for own in shown if own.gist == gist] for gist in dict.fromkeys(own.gist for own in shown)}
    pointers = [f"{reference_to(own)} show{'s' * (len(own) == 1)} {gist}" for gist, own in groups.items()]
    text = " ".join(filter(None, [*sentences, f"{joined(pointers)}." * bool(shown)]))
    return [*[Block("text", text)] * bool(text), *shown]
