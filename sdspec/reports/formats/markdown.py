"""Blocks as Markdown."""

from __future__ import annotations

import re
from collections.abc import Iterable

from sdspec.reports.document.blocks import Block
from sdspec.reports.document.styled import Run, marked
from sdspec.reports.text.tables import TextTable

_HEADINGS = {"title": "#", "h2": "##", "h3": "###"}
_SPECIAL = re.compile(r"([\\`*\[\]<>|&#~]|(?<!\w)_|_(?!\w))")


def as_markdown(blocks: Iterable[Block]) -> str:
    return "\n\n".join(map(_block, blocks)) + "\n"


def _block(block: Block) -> str:
    if block.kind in _HEADINGS:
        return f"{_HEADINGS[block.kind]} {_escaped(block.text).strip()}"
    if block.table:
        return _table(block.table)
    lines = ["".join(map(_run, item)).strip() for item in block.items or [marked(block.text)]]
    if block.kind == "bullets":
        lines = [f"- {line}" for line in lines]
    elif block.kind == "steps":
        lines = [f"{number}. {line}" for number, line in enumerate(lines, 1)]
    return "\n".join(lines)


def _escaped(text: str) -> str:
    return _SPECIAL.sub(r"\\\1", re.sub(r"\s+", " ", text))


def _run(run: Run) -> str:
    if run.style == "code":
        flat = " ".join(run.text.split())
        fence = "`" * (1 + max(map(len, re.findall("`+", flat)), default=0))
        return f"{fence} {flat} {fence}" if len(fence) > 1 else f"`{flat}`"
    if not run.style:
        return _escaped(run.text)
    stars = "**" if run.style == "bold" else "*"
    return f"{stars}{_escaped(run.text).strip()}{stars}"


def _table(table: TextTable) -> str:
    header, *rows = ([_escaped(cell).strip() for cell in row] for row in (table.header, *table.rows))
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))
