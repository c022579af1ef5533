"""From a spec's `data` to the dataset in use: read, exclude, drop, reshape, and account for every row."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sdspec.data import reshaping
from sdspec.data.columns import Column, Table, fold
from sdspec.data.dataset import Account, Dataset, Summarised
from sdspec.data.formulas import Formulas, reachable
from sdspec.data.readers import read_table
from sdspec.errors import SpecError, listing, suggest
from sdspec.language.numbers import read_number
from sdspec.language.syntax import Definition, Draw, Node
from sdspec.maths.arrays import Array
from sdspec.spec.loading import Spec

_SENTINELS = (-99, -999, -9999, 99, 999, 9999)


def data_names(spec: Spec, roots: Iterable[Node] | None = None) -> list[str]:
    """The names that the model, or else `roots`, takes from the data."""
    draws = [s for s in spec.statements() if isinstance(s, Draw)]
    definitions = [s for s in spec.statements() if isinstance(s, Definition)]
    own = {target.text for s in spec.statements() if s not in spec.likelihood for target in s.targets}
    roots = [node for draw in draws for node in (*draw.targets, draw.value)] if roots is None else roots
    names = dict.fromkeys(name.text for name in reachable(roots, definitions))
    return [name for name in names if name not in own and name not in spec.settings.constants]


def data_path(spec: Spec) -> Path | None:
    file = spec.settings.data.file
    if file is None:
        return None
    # Messages show the shorter, relative path, where it still leads to the same place.
    folder = spec.path.parent if spec.path and spec.path.absolute().parent == spec.folder else spec.folder
    return folder / os.path.expanduser(file.replace("\\", "/"))


def inline_data(spec: Spec) -> tuple[dict[str, Column], dict[str, float | Summarised]]:
    settings = spec.settings.data
    columns: dict[str, Column] = {}
    scalars: dict[str, float | Summarised] = {n: Summarised(s.n, s.mean, s.sd) for n, s in settings.summary.items()}
    for name, value in settings.values.items():
        span = spec.source.span("data", "values", name)
        if name in scalars or name in spec.settings.constants:
            raise SpecError(f"`{name}` is given twice, in `values` and in `summary` or `constants`", span)
        if isinstance(value, list):
            columns[name] = replace(Column.of_text(name, "`values`", value, np.arange(1, len(value) + 1)), inline=True)
            continue
        try:
            scalars[name] = read_number(value)
        except ValueError as error:
            raise SpecError(f"`{name}` {error}", span, "Several values go in [ ].") from None
    return columns, scalars


def factor_names(spec: Spec) -> frozenset[str]:
    """The names whose spelling matters: those that index a parameter, form groups or are compared with text."""
    roots = [*(root for s in spec.statements() for root in (*s.targets, s.value)), *filter(None, [spec.keep])]
    uses = [
        child
        for root in roots
        for node in root.walk()
        if node.kind == "index" or (node.kind == "comparison" and any(c.kind == "string" for c in node.children))
        for child in node.children
    ]
    aliases = [s for s in spec.statements() if isinstance(s, Definition) and s.value.kind == "name"]
    data, schedule = spec.settings.data, spec.settings.sequential
    keys = [*data.levels, *(data.average.by if data.average else ()), *([schedule.by] if schedule else ())]
    keys += [data.spread.by, *data.spread.id] if data.spread else []
    return frozenset([*(name.text for name in reachable(uses, aliases)), *filter(None, keys)])


def prepare(spec: Spec, source: Any = None, also: Sequence[str] = (), as_stored: bool = False) -> Dataset:
    """`source` replaces the spec's file, and `also` names columns needed besides the model's.

    `as_stored` gives the data that version 0.1 hashed: single-precision numbers as stored, and no numbers' spellings.
    """
    try:
        dataset = _prepare(spec, data_path(spec) if source is None else source, [*data_names(spec), *also], as_stored)
    except SpecError as error:
        raise error.at(spec.source.span("data")) from None
    return dataset if as_stored else replace(dataset, factors=factor_names(spec) | set(also))


def _prepare(spec: Spec, source: Any, used: list[str], as_stored: bool) -> Dataset:
    settings = spec.settings.data
    shaping = [settings.average.column, *settings.average.by] if settings.average else []
    shaping += [settings.spread.column, settings.spread.by, *settings.spread.id] if settings.spread else []
    screening = data_names(spec, [spec.keep]) if spec.keep else []
    wanted = list(dict.fromkeys([*used, *shaping, *screening, *settings.levels]))
    inline, scalars = inline_data(spec)
    table = Table({}, (), np.arange(0)) if source is None else read_table(source, wanted, settings)
    _check_shadows(spec, table)
    replaced = [name for name in table.columns if name in inline or name in scalars]
    notes = (*table.notes, *([f"{listing(replaced)} taken from the table, not from the spec"] if replaced else []))
    if source is not None and not table.columns and not settings.file:
        raise SpecError(f"the data have none of the columns that the spec uses: {listing(wanted)}")
    scalars = {name: value for name, value in scalars.items() if name not in table.columns}
    header = (*table.header, *inline)
    declared = {fold(name): tuple(levels) for name, levels in settings.levels.items()}
    columns = {
        name: replace(column, declared=declared.get(fold(name)), missing_codes=frozenset(settings.missing_codes or ()))
        for name, column in {**inline, **table.columns}.items()
        if name in wanted
    }
    for name, column in columns.items():
        if as_stored and column.single_precision:
            columns[name] = replace(column, cells=column.cells.astype(np.float32).astype(float))
    for name in (*shaping, *settings.levels):
        if name not in columns:
            raise SpecError(f"the data have no column `{name}`", mend=suggest(name, header, "columns"))
    dataset = Dataset(columns, scalars, header, notes=notes)
    if not columns:
        return dataset
    lengths = {len(column) for column in columns.values()}
    if len(lengths) > 1:
        if spec.keep or shaping or settings.missing == "drop" and any(c.missing.any() for c in columns.values()):
            raise SpecError("`keep`, `missing`, `average` and `spread` work on rows, but the lists differ in length")
        _complete(columns, drop=False)
        return _checked(dataset, Account(total := sum(map(len, columns.values())), 0, 0, total, total))
    return _select_rows(spec, dataset, used, [name for name in (*used, *shaping) if name in columns], screening)


def _check_shadows(spec: Spec, table: Table) -> None:
    """A number in the spec must not stand in, unnoticed, for a column of the same name."""
    values = spec.settings.data.values
    for name in reachable([node for draw in spec.likelihood for node in (*draw.targets, draw.value)], spec.definitions):
        constant = name.text in spec.settings.constants and name.text in table.header
        if constant or (isinstance(values.get(name.text), str) and name.text in table.columns):
            raise SpecError(
                f"`{name.text}` is both a number in the spec and a column of the data", name.span, "Rename one."
            )


def _select_rows(spec: Spec, dataset: Dataset, used: list[str], needed: list[str], screening: list[str]) -> Dataset:
    settings, drop = spec.settings.data, spec.settings.data.missing == "drop"
    read, excluded = _length(dataset.columns), 0
    notes = [*dataset.notes]
    if spec.keep:
        dataset = _subset(dataset, _complete({n: c for n, c in dataset.columns.items() if n in screening}, drop))
        definitions = {definition.name.text: definition for definition in spec.definitions}
        kept = Formulas(dataset, definitions, spec.settings.constants, absent_levels=notes).numbers(spec.keep)
        if kept.shape != (_length(dataset.columns),) or not np.isin(kept, (0, 1)).all():
            raise SpecError("`keep` should be true or false for each row", spec.keep.span, "Such as `age >= 18`.")
        excluded, dataset = int((kept == 0).sum()), _subset(dataset, kept == 1)
    dataset = replace(dataset, columns={n: c for n, c in dataset.columns.items() if n in needed or c.declared})
    columns = _subset(dataset, _complete({name: dataset.columns[name] for name in needed}, drop)).columns
    for column in columns.values():
        if column.declared:
            _ = column.take(~column.missing).levels
    columns = {name: columns[name] for name in needed}
    if not columns:
        return replace(dataset, columns={})
    sources: Array = np.ones(_length(columns))
    if settings.average:
        sources = np.bincount(reshaping.first_seen([columns[name].levels.codes for name in settings.average.by])[0])
        columns = reshaping.average(columns, settings.average)
    header = dataset.header
    if settings.spread:
        header = (*columns[settings.spread.by].levels.names, *header)
        columns, complete = reshaping.spread(columns, settings.spread, used, drop)
        sources = sources[complete]
    if not (count := int(sources.sum())):
        raise SpecError("no rows are left once the incomplete pairs are dropped")
    account = Account(read, excluded, read - excluded - count, count, _length(columns))
    return _checked(replace(dataset, columns=columns, header=header, notes=tuple(notes)), account)


def _length(columns: Mapping[str, Column]) -> int:
    return len(next(iter(columns.values())))


def _subset(dataset: Dataset, kept: Array | None) -> Dataset:
    if kept is not None and not kept.any():
        raise SpecError("no rows are left after `keep` and `missing`")
    return dataset if kept is None or kept.all() else dataset.take(kept)


def _complete(columns: Mapping[str, Column], drop: bool) -> Array | None:
    """Which rows have no gap."""
    for name, column in columns.items():
        if not len(column):
            raise SpecError(f"`{name}` has no rows")
        if not drop and column.missing.any():
            count, place = int(column.missing.sum()), column.place(int(column.missing.argmax()))
            more = f", and in {count - 1} more" if count > 1 else ""
            mend = "To leave out such rows, write `data: {file: ..., missing: drop}`."
            if count == 1 and not column.inline and (column.missing[0] or column.missing[-1]):
                mend += " If the row is no part of the data, give `first_row` or `last_row`."
            raise SpecError(f"`{name}` is missing in {place}{more}", mend=mend)
    return ~np.any([column.missing for column in columns.values()], axis=0) if columns and drop else None


def _checked(dataset: Dataset, account: Account) -> Dataset:
    """Note what a reader of the result should know about the columns."""
    notes = [*dataset.notes]
    for name, column in dataset.columns.items():
        if column.is_numeric():
            for code in {column.numbers.min(), column.numbers.max()}.intersection(_SENTINELS):
                others = column.numbers[column.numbers != code]
                if len(others) > 3 and not math.isclose(
                    code, np.clip(code, others.min(), others.max()), abs_tol=2 * np.ptp(others)
                ):
                    notes.append(f"`{name}` holds {code:g}, taken as a value: if it marks a gap, give `missing_codes`")
        elif column.words:
            with suppress(SpecError):
                if len({column.words[code] for code in np.unique(column.cells)}) > len(column.levels.names):
                    notes.append(f"spellings in `{name}` merged into {listing(column.levels.names)}")
    return replace(dataset, account=account, notes=tuple(notes))
