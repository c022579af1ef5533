"""Refusals as data, rendered in one place."""

from __future__ import annotations

import copy
import difflib
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_WIDEST_EXCERPT = 160


@dataclass(frozen=True)
class Span:
    """A stretch of a file's text, by character offset."""

    file: str
    text: str
    start: int
    length: int = 1

    @property
    def line(self) -> int:
        return self.text.count("\n", 0, self.start) + 1

    def render(self, message: str) -> str:
        line_start = self.text.rfind("\n", 0, self.start) + 1
        line = self.text[line_start:].partition("\n")[0].replace("\t", " ")
        column = self.start - line_start
        skipped = max(0, column - _WIDEST_EXCERPT // 2) if len(line) > _WIDEST_EXCERPT else 0
        excerpt = line[skipped : skipped + _WIDEST_EXCERPT]
        indent = column - skipped
        carets = "^" * max(1, min(self.length, len(excerpt) - indent))
        return f"{self.file}:{self.line}:{column + 1}: {message}\n    {excerpt}\n    {' ' * indent}{carets}"


class SpecError(Exception):
    """The spec or its data are refused. The text gives the place, the cause and the likely mend."""

    def __init__(self, cause: str, span: Span | None = None, mend: str = "") -> None:
        super().__init__(cause, span, mend)
        self.cause = cause
        self.span = span
        self.mend = mend

    def at(self, span: Span | None) -> SpecError:
        """The same refusal, placed at `span` unless it has a place already."""
        return self if self.span else self.changed(span=span)

    def changed(self, **parts: object) -> Self:
        """The same kind of refusal, with another cause, span or mend."""
        error = copy.copy(self)
        vars(error).update(parts)
        error.args = (error.cause, error.span, error.mend)
        return error

    def __str__(self) -> str:
        message = f"error: {self.cause}"
        placed = self.span.render(message) if self.span else message
        return printable(f"{placed}\n{self.mend}".rstrip())


class GapError(SpecError):
    """A gap in the data, which `missing: drop` would leave out."""


class NoRowsLeftError(SpecError):
    """A step removed every row."""


class UnknownNameError(SpecError):
    """A name that is neither a column nor a parameter."""

    name = ""
    columns: tuple[str, ...] = ()
    """Those that the data have."""


class WordsError(SpecError):
    """A column of words, where numbers are needed."""

    column = ""
    words: tuple[str, ...] = ()


class SheetError(SpecError):
    """It is not clear which of a file's tables holds the data."""

    sheets: tuple[str, ...] = ()


class Mismatch(Exception):
    """A plan differs from its lock, or a result does not verify."""

    def __init__(self, heading: str, findings: Iterable[object], mend: str = "") -> None:
        super().__init__("\n".join([heading, *(f"  - {finding}" for finding in findings), mend]).rstrip())


def printable(text: str) -> str:
    """Users' text must not steer the terminal."""
    return _CONTROL.sub("?", text)


def listing(names: Iterable[object], most: int = 12, quote: str = "`") -> str:
    quoted = [f"{quote}{name}{quote}" for name in names]
    if len(quoted) > most:
        return f"{', '.join(quoted[:most])} and {len(quoted) - most} more"
    return " and ".join(filter(None, [", ".join(quoted[:-1]), *quoted[-1:]]))


def plural_s(count: float) -> str:
    return "s" if count > 1 else ""


def closest(name: str, known: Iterable[str]) -> str | None:
    folded = {option.casefold(): option for option in known}
    matches = difflib.get_close_matches(name.casefold()[:100], folded, n=1)
    return folded[matches[0]] if matches else None


def suggest(name: str, known: Iterable[str], noun: str = "choices") -> str:
    options = list(known)
    if match := closest(name, options):
        return f"Did you mean `{match}`?"
    return f"The {noun} are {listing(options, most=30)}." if options else ""
