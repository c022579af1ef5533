"""Data that are given with a run: which tests, and which of their tables, they are for."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sdspec.data.formulas.usage import awaits_table
from sdspec.data.read.locating import data_files
from sdspec.data.steps.assembling import Sources
from sdspec.errors import SpecError, suggest
from sdspec.spec.documents import Document, tests_of, with_each
from sdspec.spec.loading import Spec


@dataclass(frozen=True)
class GivenData:
    """Each is a path, a data frame or a dict of arrays."""

    data: Any = None
    joined: Mapping[str, Any] = field(default_factory=dict)

    @staticmethod
    def typed(texts: Sequence[str], document: Document) -> GivenData:
        """From `--data FILE` and `--data NAME=FILE`. A file's own name may hold `=` too."""
        tables = _joined_names(document)
        data = None
        joined = {}
        for text in texts:
            name, sign, file = text.partition("=")
            if sign and tables and (name in tables or not data_files(Path(text))):
                if not file:
                    raise SpecError(f"`--data {text}` names no file", mend=f"Write it as --data {name}=FILE.")
                joined[name] = Path(os.path.expanduser(file))
            else:
                data = Path(text)
        return GivenData(data, joined)

    def sources_for(self, document: Document) -> dict[str | None, Sources]:
        """By test."""
        self.check_names(document)
        takers = [spec.test for spec in self._takers(document)]
        return {
            spec.test: Sources(
                self.data if spec.test in takers else None,
                {name: table for name, table in self.joined.items() if name in spec.settings.data.join},
            )
            for spec in tests_of(document)
        }

    def named_in(self, document: Document) -> Document:
        """The plan as it is run, which names the data that it runs on, so that they count against a lock."""
        sources = self.sources_for(document)

        def reading(spec: Spec) -> Spec:
            for name, table in ((None, sources[spec.test].data), *sources[spec.test].joined.items()):
                if table is not None:
                    spec = spec.reading(Path(table) if isinstance(table, str | os.PathLike) else None, name)
            return spec

        return with_each(document, reading)

    def check_names(self, document: Document) -> None:
        tables = _joined_names(document)
        for name in (name for name in self.joined if name not in tables):
            raise SpecError(f"the plan joins no table `{name}`", mend=suggest(name, tables, "joined tables"))

    def check_one_file(self, document: Document) -> None:
        files = {spec.settings.data.file for spec in self._takers(document)}
        if len(files - {None}) > 1:
            cause = "the tests read different files, which one file cannot replace"
            raise SpecError(cause, mend="Run one with --test.")

    def _takers(self, document: Document) -> list[Spec]:
        """Those that get `data`: the tests that await a table; or else those that name a file; or else all."""
        specs = [] if self.data is None else tests_of(document)
        return list(filter(awaits_table, specs)) or [spec for spec in specs if spec.settings.data.file] or specs


def _joined_names(document: Document) -> list[str]:
    return list(dict.fromkeys(name for spec in tests_of(document) for name in spec.settings.data.join))
