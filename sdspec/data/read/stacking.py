"""Many files as one table. Columns are matched by name, and every cell remembers its file and row."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from sdspec import limits
from sdspec.data.read.delimited import text_table
from sdspec.data.read.grids import SUMMARY_WORDS
from sdspec.data.read.json_records import JSON_ENDINGS, JsonRecords, is_json, parse_records
from sdspec.data.read.json_tables import json_table
from sdspec.data.read.locating import TEXT_ENDINGS, data_files
from sdspec.data.read.twins import find_twins
from sdspec.data.table.columns import ROWS_PER_FILE, Column, Table, check_size
from sdspec.data.table.concatenation import joined
from sdspec.errors import SpecError, listing, plural_s
from sdspec.files import decode, read_bytes
from sdspec.maths.arrays import Array
from sdspec.spec.data_keys import Data
from sdspec.spec.language.spelling import find, tidy

Reader = Callable[[Path, Sequence[str], Data], Table]
_END_CHARACTERS = 2000
_SUMMARY_LINE = re.compile(rf"\n[\s,;|\"]*(?:{SUMMARY_WORDS})\b", re.I)
_BATCH_CHARACTERS = 8_000_000
_JSON_BATCH_CHARACTERS = 2_000_000
_LEAST_ROWS_OF_A_COPY = 10


def stacked_table(pattern: Path, wanted: Sequence[str], settings: Data, read: Reader) -> Table:
    if not (paths := data_files(pattern)):
        raise SpecError(f"no data file matches `{pattern}`", mend="A pattern is written like `raw/*.csv`.")
    if sum(map(os.path.getsize, paths)) > limits.DATA_BYTES:
        raise SpecError(f"the files of `{pattern}` are over the limit of {limits.DATA_BYTES:,} bytes")
    stack = _Stack(paths, wanted, settings, read)
    if not (tables := list(stack.tables())):
        raise SpecError(f"no file of `{pattern}` has rows under its header")
    rows = np.concatenate([table.rows for table in tables])
    order = None if (np.diff(rows) > 0).all() else np.argsort(rows, kind="stable")
    header = tuple(dict.fromkeys(name for table in tables for name in table.header))
    check_size(len(rows), len(tables[0].columns), f"`{pattern}`")
    columns = {}
    origin = f"`{pattern.name}`"
    for name in wanted:
        lacking = [table for table in tables if name not in table.columns]
        is_sparse = len(lacking) < len(tables) and all(map(stack.is_of_json, lacking))
        if not lacking or (is_sparse and name not in ("file", "folder")):
            columns[name] = joined(name, _parts(name, tables))
            stack.note_lack(name, lacking)
        elif name in ("file", "folder"):
            words = [tidy(path.stem if name == "file" else path.resolve().parent.name) for path in paths]
            of_files = Column.of_text(name, origin, words, np.arange(len(paths)))
            columns[name] = replace(of_files, cells=of_files.cells.astype(np.int32)[rows // ROWS_PER_FILE], rows=rows)
        elif len(lacking) < len(tables):
            cause = f"{stack.origins[lacking[0].rows[0] // ROWS_PER_FILE]} has no column `{name}`, but other files have"
            raise SpecError(cause, mend=f"It has {listing(filter(None, lacking[0].header), 30)}.")
    rows = rows if order is None else rows[order]
    columns = {
        name: replace(column if order is None else column.take(order), rows=rows, origin=origin, files=stack.origins)
        for name, column in columns.items()
    }
    held = [column for name, column in columns.items() if name in tables[0].columns]
    repeats, warnings = find_twins(paths, stack.origins, rows // ROWS_PER_FILE, held)
    if repeats:
        kept = ~np.isin(rows // ROWS_PER_FILE, repeats)
        columns = {name: column.take(kept) for name, column in columns.items()}
        rows = rows[kept]
        paths = [path for i, path in enumerate(paths) if i not in repeats]
    if not find("file", header) and "file" in wanted and "folder" not in wanted:
        places = {(path.parent, path.stem.casefold()) for path in paths}
        warnings += [
            f"{count} files are named `{stem}`, and count as one level of `file`. The column `folder` tells them apart."
            for stem, count in Counter(sorted(stem for _, stem in places)).most_common(1)
            if count > 1
        ]
    notes = dict.fromkeys([f"{len(paths):,} file{plural_s(len(paths))}", *(n for t in tables for n in t.notes)])
    header += tuple(name for name in ("file", "folder") if name not in header)
    saved = frozenset().union(*(table.saved for table in tables))
    return Table(columns, header, rows, tuple(notes), (*stack.warnings, *warnings), saved=saved)


def _parts(name: str, tables: Sequence[Table]) -> list[Column]:
    """A table that has no value in the column gets gaps of the others' type, so that a logical stays one."""
    present = [table.columns[name] for table in tables if name in table.columns]
    model = next((column for column in present if not column.missing.all()), present[0])

    def part(table: Table) -> Column:
        column = table.columns.get(name)
        if column is None or (model.spelled_by_type and not column.spelled_by_type and column.missing.all()):
            return replace(model.take_or_gap(np.full(len(table.rows), -1)), rows=table.rows)
        return column

    return list(map(part, tables))


class _Stack:
    """Text files with one header are split in batches, which is many times quicker than one by one."""

    def __init__(self, paths: list[Path], wanted: Sequence[str], settings: Data, read: Reader) -> None:
        self.paths = paths
        self.wanted = wanted
        self.settings = settings
        self.read = read
        names = [path.name for path in paths]
        repeated = len(set(names)) < len(names)
        self.origins = tuple(f"`{path.parent.name}/{path.name}`" if repeated else f"`{path.name}`" for path in paths)
        self.warnings: list[str] = []
        self._contents: dict[int, int] = {}
        self._json_files: set[int] = set()
        self._json_batch: dict[int, JsonRecords] = {}
        self._json_characters = 0

    def tables(self) -> Iterator[Table]:
        batches: dict[tuple[str, str], dict[int, str]] = {}
        sizes: Counter[tuple[str, str]] = Counter()
        for i, path in enumerate(self.paths):
            if not path.name.lower().endswith((*TEXT_ENDINGS, *JSON_ENDINGS)):
                yield self._alone(i)
                continue
            text, encoding = decode(read_bytes(path), self.origins[i][1:-1], self.settings.encoding)
            if is_json(text, path.name):
                yield from self._add_json(i, text)
            elif not text.strip() or ("\n" not in text.strip() and self.settings.header != "none"):
                self._note_empty(i)
            elif not self._note_copy(i, text, text.count("\n")) and self._is_plain(text):
                key = (text[: text.index("\n")], encoding)
                batches.setdefault(key, {})[i] = text.rstrip("\n") + "\n"
                sizes[key] += len(text)
                if sizes[key] > _BATCH_CHARACTERS:
                    yield from self._together(batches.pop(key), encoding)
                    del sizes[key]
            else:
                yield self._alone(i)
        for (_, encoding), batch in batches.items():
            yield from self._together(batch, encoding)
        yield from self._json_tables()

    def is_of_json(self, table: Table) -> bool:
        return int(table.rows[0]) // ROWS_PER_FILE in self._json_files

    def note_lack(self, name: str, tables: Sequence[Table]) -> None:
        files = sorted({int(file) for table in tables for file in np.unique(table.rows // ROWS_PER_FILE)})
        if files:
            lacking = listing((self.origins[file] for file in files), 3, "")
            self.warnings.append(f"No record of {lacking} has `{name}`, so it is a gap there.")

    def _note_empty(self, i: int) -> None:
        self.warnings.append(f"{self.origins[i]} has no rows, and was left out.")

    def _note_copy(self, i: int, text: str, rows: int) -> bool:
        first = self._contents.setdefault(hash(text), i)
        if copied := first != i and rows > _LEAST_ROWS_OF_A_COPY:
            self.warnings.append(f"{self.origins[i]} is a copy of {self.origins[first]}, so its rows count twice.")
        return copied

    def _add_json(self, i: int, text: str) -> Iterator[Table]:
        parsed = parse_records(text, self.origins[i])
        if not parsed.records:
            self._note_empty(i)
            return
        self._note_copy(i, text, len(parsed.records))
        self._json_files.add(i)
        self._json_batch[i] = parsed
        self._json_characters += len(text)
        if self._json_characters > _JSON_BATCH_CHARACTERS:
            yield from self._json_tables()

    def _json_tables(self) -> Iterator[Table]:
        """One for each set of keys among the files that are waiting."""
        by_keys: dict[frozenset[str], dict[int, JsonRecords]] = {}
        for i, parsed in self._json_batch.items():
            by_keys.setdefault(frozenset(parsed.keys), {})[i] = parsed
        self._json_batch = {}
        self._json_characters = 0
        for files in by_keys.values():
            table = json_table(list(files.values()), self.wanted, self.settings, self.origins[next(iter(files))])
            rows = [i * ROWS_PER_FILE + np.arange(1, len(parsed.records) + 1) for i, parsed in files.items()]
            yield self._placed(table, np.concatenate(rows))

    def _is_plain(self, text: str) -> bool:
        """Whether all of it below the first line is data."""
        trimmed = self.settings.header or self.settings.first_row or self.settings.last_row
        tail = text[-_END_CHARACTERS:].rstrip()
        ending = "\n" + "\n".join(tail.rsplit("\n", 4)[1:])
        return not (trimmed or "ImportId" in text or "\x00" in text or _SUMMARY_LINE.search(ending))

    def _together(self, texts: dict[int, str], encoding: str) -> Iterator[Table]:
        """The repeated headers show where each file starts. At any doubt they are read alone, for a precise error."""
        try:
            table = text_table("".join(texts.values()), encoding, "the files", self.wanted, self.settings, stacked=True)
        except SpecError:
            table = None
        if table is None or len(table.headers) != len(texts) or table.headers[0] != 1:
            yield from map(self._alone, texts)
            return
        starts = np.array(table.headers)
        within = np.searchsorted(starts, table.rows) - 1
        yield self._placed(table, np.array(list(texts))[within] * ROWS_PER_FILE + table.rows - starts[within] + 1)

    def _alone(self, i: int) -> Table:
        table = self.read(self.paths[i], self.wanted, self.settings)
        self.warnings += table.warnings
        return self._placed(table, i * ROWS_PER_FILE + (table.rows if len(table.rows) else np.ones(1, np.int64)))

    def _placed(self, table: Table, rows: Array) -> Table:
        codes = frozenset(self.settings.missing_codes or ())
        columns = {
            name: replace(column, rows=rows, missing_codes=codes, declared=self._declared(name), open_levels=True)
            for name, column in table.columns.items()
        }
        return replace(table, columns=columns, rows=rows)

    def _declared(self, name: str) -> tuple[str, ...] | None:
        levels = self.settings.levels
        return next((tuple(levels[key]) for key in levels if find(name, [key])), None)
