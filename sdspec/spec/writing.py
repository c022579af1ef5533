"""A tree of text as YAML that `read_yaml` reads back as it was, laid out for a person."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

from sdspec.spec.schema import STATEMENT_KEYS

Comments = Mapping[str, str]
"""By a key, or by the text of a statement."""
_ONE_TO_A_LINE = ("hypotheses", "compare", "effects", "constants", "tests", "analysis", "data", "truth")
_WIDEST_FLOW = 90
_COMMENT_COLUMN = 60
_PLAIN_IN_BRACKETS = re.compile(r"-?\w[\w./-]*( [\w.]+)*")
_PLAIN_ON_A_LINE = re.compile(r"[\w(](?!.*(: | #|[ :]$)).*")


def scalar(text: str, *, in_brackets: bool = True) -> str:
    if text.isprintable() and (
        _PLAIN_IN_BRACKETS.fullmatch(text) or (not in_brackets and _PLAIN_ON_A_LINE.fullmatch(text))
    ):
        return text
    quoted = json.dumps(text, ensure_ascii=False)
    return "".join(letter if letter.isprintable() else f"\\U{ord(letter):08x}" for letter in quoted)


def in_one_line(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{{', '.join(f'{scalar(key)}: {in_one_line(item)}' for key, item in value.items())}}}"
    return f"[{', '.join(map(in_one_line, value))}]" if isinstance(value, list) else scalar(value)


def lines_of(tree: Mapping[str, Any], comments: Comments, *, holds_a_spec: bool = True) -> Iterator[str]:
    for key, value in tree.items():
        start = f"{scalar(key)}:"
        comment = _comment(comments.get(key, ""))
        if holds_a_spec and key in STATEMENT_KEYS and isinstance(value, list):
            yield from (f"{start} |", *indented(_statement_lines(value, comments)))
        elif key == "compute" and isinstance(value, str) and "\n" in value.strip():
            yield from (f"{start} |", *indented(_statement_lines([value], {})))
        elif isinstance(value, str):
            yield f"{start} {scalar(value, in_brackets=False)}{comment}"
        elif not value or (key not in _ONE_TO_A_LINE and len(in_one_line(value)) <= _WIDEST_FLOW):
            yield f"{start} {in_one_line(value)}{comment}"
        elif isinstance(value, dict):
            yield from (start + comment, *indented(lines_of(value, comments, holds_a_spec=False)))
        elif key in _ONE_TO_A_LINE:
            yield from (start + comment, *(f"  - {scalar(item, in_brackets=False)}" for item in value))
        else:
            yield f"{start} {in_one_line(value)}{comment}"


def indented(lines: Iterator[str] | list[str], depth: int = 1) -> list[str]:
    return ["  " * depth + line if line else line for line in lines]


def _comment(words: str) -> str:
    return f"  # {' '.join(words.split())}" if words else ""


def _statement_lines(texts: list[str], comments: Comments) -> list[str]:
    lines = [line.strip() for text in texts for line in text.strip().split("\n")]
    width = min(_COMMENT_COLUMN, max(map(len, lines)))
    return [line.ljust(width) + _comment(comments[line]) if comments.get(line) else line for line in lines]
