"""Text in styled runs. A renderer escapes each run, so a user's words stay text whatever they hold."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Literal, NamedTuple

from sdspec.errors import listing


class Run(NamedTuple):
    text: str
    style: Literal["", "code", "bold", "italic"] = ""


Words = tuple[Run, ...]


def code(value: object) -> Words:
    return (Run(str(value), "code"),)


def bold(value: object) -> Words:
    return (Run(str(value), "bold"),)


def words(template: str, *values: Words | str) -> Words:
    """The template, with a value in place of each {}."""
    first, *pieces = template.split("{}")
    runs = [Run(first)]
    for value, piece in zip(values, pieces, strict=True):
        runs += [Run(value)] if isinstance(value, str) else value
        runs.append(Run(piece))
    return tuple(run for run in runs if run.text)


def marked(sentence: str) -> Words:
    """One of our own sentences, in which backticks mark code."""
    return tuple(Run(part, "code" if i % 2 else "") for i, part in enumerate(sentence.split("`")) if part)


def in_a_row(items: Iterable[Words | str]) -> Words:
    """As "a, b and c"."""
    values = list(items)
    return words(listing(["{}"] * len(values), most=len(values), quote=""), *values)


def codes(values: Iterable[object]) -> Words:
    return in_a_row(map(code, values))
