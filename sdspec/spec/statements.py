"""The statements under one key of a spec, each with its place."""

from __future__ import annotations

from sdspec import limits
from sdspec.errors import SpecError
from sdspec.spec.language.parsing import parse_statements
from sdspec.spec.language.syntax import Statement
from sdspec.spec.source import KeyPath, Source


def read_statements(source: Source, path: KeyPath, texts: list[str]) -> tuple[Statement, ...]:
    statements = tuple(
        s for i, text in enumerate(texts) for s in parse_statements(text, source.locator((*path, i), text))
    )
    if len(statements) > limits.STATEMENTS:
        raise SpecError(f"`{path[-1]}` is over the limit of {limits.STATEMENTS} statements", source.span(*path))
    return statements
