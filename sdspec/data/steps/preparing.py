"""From a spec's `data` to the dataset in use: read, gather, keep, exclude, missing, levels, average, spread."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sdspec.data.formulas import usage
from sdspec.data.formulas.gaps import Gaps
from sdspec.data.formulas.operations import reachable
from sdspec.data.read.locating import data_files, data_path, is_several
from sdspec.data.read.readers import is_project_file, read_table
from sdspec.data.steps import reshaping, slips
from sdspec.data.steps.screening import Sieve, formulas_over
from sdspec.data.table.columns import Column, Table
from sdspec.data.table.dataset import Account, Dataset, Summarised
from sdspec.data.table.groups import Groups
from sdspec.errors import GapError, SpecError, listing, suggest
from sdspec.spec.language.numbers import read_number
from sdspec.spec.language.spelling import fold
from sdspec.spec.language.syntax import Node
from sdspec.spec.loading import Spec
from sdspec.version import Version

_MOST_ROWS_READ_TWICE = 1_000_000
_FIRST_VERSION = (0, 1)
_SPELLS_TYPES = (0, 4)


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


def prepare(spec: Spec, source: Any = None, also: Sequence[str] = (), as_of: Version | None = None) -> Dataset:
    """`source` replaces the spec's file, and `also` names columns needed besides the model's.

    `as_of` gives the data as that version hashed them. Before 0.4, the levels of dates and logicals went by their
    numbers. Version 0.1 took single-precision numbers as stored, and no numbers' spellings.
    """
    source = data_path(spec) if source is None else source
    try:
        dataset = _read(spec, source, also, as_of)
        if len({len(column) for column in dataset.columns.values()}) > 1:
            dataset = _side_by_side(spec, dataset)
        elif dataset.columns:
            dataset = _through_steps(spec, _sieve(spec, source, also, dataset), also)
        elif spec.rules and (source is None or dataset.scalars):
            raise SpecError("`exclude` works on rows, but the data in use have none")
    except SpecError as error:
        raise error.at(spec.source.span("data")) from None
    twins = slips.twin_levels(dataset, usage.factor_names(spec))
    return replace(
        dataset,
        notes=(*dataset.notes, *slips.column_notes(dataset.columns)),
        warnings=(*dataset.warnings, *slips.odd_conditions(spec), *slips.paired_with_codes(spec, dataset), *twins),
        factors=frozenset() if as_of == _FIRST_VERSION else usage.factor_names(spec) | set(also),
    )


def saved_settings(spec: Spec) -> frozenset[str]:
    """The keys of the settings in the data's files, of JASP or jamovi, that change the rows which the plan gets."""
    if (path := data_path(spec)) is None or not any(map(is_project_file, data_files(path))):
        return frozenset()
    try:
        return _read(spec, path, ()).saved
    except SpecError as error:
        raise error.at(spec.source.span("data")) from None


def _named(names: Sequence[str]) -> list[Node]:
    return [Node("name", name) for name in names]


def _row_roots(spec: Spec, also: Sequence[str]) -> list[Node]:
    """The formulas that each row must have a value for."""
    return [
        *usage.model_roots(spec),
        *_named([*also, *(name for shaped in usage.shaped_names(spec) for name in shaped)]),
    ]


def _is_several(source: Any) -> bool:
    return isinstance(source, str | os.PathLike) and is_several(Path(source))


def _read(spec: Spec, source: Any, also: Sequence[str], as_of: Version | None = None) -> Dataset:
    settings = spec.settings.data
    gather = spec.settings.data.gather
    stated = [*settings.levels, *filter(None, [settings.id])]
    wanted = usage.mentioned_names(spec, [*_row_roots(spec, also), *spec.conditions()])
    wanted = list(
        dict.fromkeys(
            [*wanted, *stated, *(gather.columns if gather else ()), *(["file"] if _is_several(source) else [])]
        )
    )
    made = [gather.into, *gather.by] if gather else []
    inline, scalars = inline_data(spec)
    table = Table({}, (), np.arange(0))
    if source is not None:
        table = read_table(source, [name for name in wanted if name not in made], settings)
    _check_shadows(spec, table)
    replaced = [name for name in table.columns if name in inline or name in scalars]
    notes = (*table.notes, *([f"{listing(replaced)} taken from the table, not from the spec"] if replaced else []))
    if source is not None and not table.columns and not settings.file:
        raise SpecError(f"the data have none of the columns that the spec uses: {listing(wanted)}")
    columns = {name: column for name, column in {**inline, **table.columns}.items() if name in wanted}
    for name, column in columns.items():
        if not len(column):
            raise SpecError(f"`{name}` has no rows")
        if as_of == _FIRST_VERSION and column.single_precision:
            columns[name] = replace(column, cells=column.cells.astype(np.float32).astype(float))
        if column.spelled_by_type and _goes_by_numbers(spec, name, column, as_of):
            columns[name] = replace(column, spelling=None)
    scalars = {name: value for name, value in scalars.items() if name not in table.columns}
    table = replace(table, columns=_as_declared(spec, columns), header=(*table.header, *inline), notes=notes)
    if gather:
        table = reshaping.gather(table, gather)
        table = replace(table, columns={**table.columns, **_as_declared(spec, {n: table.columns[n] for n in made})})
    shaped = [name for shaped in usage.shaped_names(spec) for name in shaped]
    for name in (*shaped, *stated):
        if name not in table.columns and name not in usage.shaped_definitions(spec):
            raise SpecError(f"the data have no column `{name}`", mend=suggest(name, table.header, "columns"))
    return Dataset(
        table.columns, scalars, table.header, notes=table.notes, warnings=table.warnings, saved=table.saved,
        descriptions=table.descriptions,
    )  # fmt: skip


def _goes_by_numbers(spec: Spec, name: str, column: Column, as_of: Version | None) -> bool:
    """Whether the plan calls the levels of a logical 0 and 1, say, and not FALSE and TRUE."""
    named = set(map(fold, usage.named_levels(spec, name)))
    by_default = as_of is not None and as_of < _SPELLS_TYPES
    if not named and not by_default:
        return False
    words, numbers = (set(map(fold, form.levels.names)) for form in (column, replace(column, spelling=None)))
    return len(words) == len(numbers) and not named & (words - numbers) and (by_default or bool(named & numbers))


def _as_declared(spec: Spec, columns: Mapping[str, Column]) -> dict[str, Column]:
    declared = {fold(name): tuple(levels) for name, levels in spec.settings.data.levels.items()}
    codes = frozenset(spec.settings.data.missing_codes or ())
    return {
        name: replace(column, declared=declared.get(fold(name), column.declared), missing_codes=codes, open_levels=True)
        for name, column in columns.items()
    }


def _check_shadows(spec: Spec, table: Table) -> None:
    """A number in the spec must not stand in, unnoticed, for a column of the same name."""
    values = spec.settings.data.values
    roots = [*(node for draw in spec.likelihood for node in (*draw.targets, draw.value)), *spec.rules.values()]
    for name in reachable(roots, spec.definitions):
        constant = name.text in spec.settings.constants and name.text in table.header
        if constant or (isinstance(values.get(name.text), str) and name.text in table.columns):
            cause = f"`{name.text}` is both a number in the spec and a column of the data"
            raise SpecError(cause, name.span, "Rename one.")


def _sieve(spec: Spec, source: Any, also: Sequence[str], dataset: Dataset) -> Sieve:
    """With what the file's own filter removed on its account already."""
    filtered = "saved_filter" in dataset.saved
    sieve = Sieve(spec, dataset, *_participants(spec, source, dataset, filtered=filtered))
    if filtered:
        unfiltered = spec.changed(data=spec.settings.data.changed(saved_filter="ignore"))
        whole = _read(unfiltered, source, also)
        sieve.follow_filter(Sieve(unfiltered, whole, *_participants(unfiltered, source, whole, filtered=filtered)))
    return sieve


def _participants(spec: Spec, source: Any, dataset: Dataset, *, filtered: bool) -> tuple[str | None, Any]:
    """The column that names them, and each row's. One that the spec does not use is read for the count alone."""
    settings = spec.settings.data
    names = [*usage.participant_names(spec), *(["file"] if _is_several(source) else [])]
    names += [*filter(slips.ID_NAME.fullmatch, dataset.columns), *(["row"] if settings.gather else [])]
    if name := next((name for name in names if name in dataset.columns), None):
        return name, dataset.columns[name].levels.codes
    unused = [name for name in dataset.header if len(name) > 1 and slips.ID_NAME.fullmatch(name)]
    removes = filtered or spec.conditions() or settings.missing == "drop"
    if unused and removes and source is not None and dataset.length <= _MOST_ROWS_READ_TWICE:
        with suppress(SpecError, KeyError):
            column = read_table(source, [unused[0], *dataset.columns], settings).columns[unused[0]]
            if len(column) == dataset.length:
                return unused[0], column.levels.codes
    return None, None


def _side_by_side(spec: Spec, dataset: Dataset) -> Dataset:
    """Lists of different lengths, which have no rows to work on."""
    dropping = spec.settings.data.missing == "drop" and any(c.missing.any() for c in dataset.columns.values())
    if spec.conditions() or usage.shaped_names(spec)[0] or dropping:
        raise SpecError(
            "`keep`, `exclude`, `missing`, `average` and `spread` work on rows, but the lists differ in length"
        )
    for name in dataset.columns:
        Gaps(formulas_over(spec, dataset), _named([name])).refuse()
    total = sum(map(len, dataset.columns.values()))
    columns = {n: c.closed() for n, c in dataset.columns.items()}
    return replace(dataset, columns=columns, account=Account(total, 0, 0, total, total))


def _through_steps(spec: Spec, sieve: Sieve, also: Sequence[str]) -> Dataset:
    roots = _row_roots(spec, also)
    read = sieve.dataset.length + sum(removal.rows for removal in sieve.removals)
    warnings = list(slips.restarting_ids(spec, sieve.dataset))
    needed = usage.mentioned_names(spec, roots)
    lasting = [*needed, *(name for name, column in sieve.dataset.columns.items() if column.declared)]
    sieve.follow(spec.groups_to_count)
    if spec.keep:
        sieve.keep(spec.keep)
    for i, (rule, condition) in enumerate(spec.rules.items()):
        # Columns that no later step needs are not carried along.
        if rest := {*lasting, *usage.mentioned_names(spec, list(spec.rules.values())[i:])} & set(sieve.dataset.columns):
            sieve.retain(rest)
        sieve.exclude(rule, condition)
    sieve.retain(lasting)
    if not set(needed) & set(sieve.dataset.columns):
        return replace(sieve.dataset, columns={})
    sieve.complete(roots)
    columns = {name: column.closed() for name, column in sieve.dataset.columns.items()}
    for column in columns.values():
        _ = column.declared and column.levels
    sieve.dataset = replace(sieve.dataset, columns={name: columns[name] for name in needed if name in columns})
    if usage.shaped_names(spec)[0]:
        _reshape(spec, sieve, also)
    excluded = sum(removal.rows for removal in sieve.removals if removal.step in ("filter", "keep", "exclude"))
    dropped = sum(removal.rows for removal in sieve.removals) - excluded
    typos = [f"{absent}. Did you mean `{match}`?" for absent, match in sieve.absent_levels.items() if match]
    return replace(
        sieve.dataset,
        account=Account(read, excluded, dropped, read - excluded - dropped, sieve.dataset.length),
        ledger=sieve.ledger,
        flows=tuple(follower.flow for follower in sieve.followers),
        notes=(*sieve.dataset.notes, *sieve.absent_levels),
        warnings=(*sieve.dataset.warnings, *warnings, *sieve.warnings, *typos),
    )


def _reshape(spec: Spec, sieve: Sieve, also: Sequence[str]) -> None:
    settings = spec.settings.data
    computed = usage.shaped_definitions(spec)
    formulas = formulas_over(spec, sieve.dataset)
    like = next(iter(sieve.dataset.columns.values()))
    columns = dict(sieve.dataset.columns)
    for name, node in computed.items():
        column = formulas.column(node)
        if len(column := column.take(np.zeros(len(like), int)) if len(column) == 1 else column) != len(like):
            raise SpecError(f"`{name}` should have a value for each row, to be averaged or spread", node.span)
        columns |= _as_declared(
            spec, {name: replace(column, name=name, rows=like.rows, origin=like.origin, files=like.files)}
        )
        columns[name] = replace(columns[name], missing_codes=column.missing_codes).closed()
    used = [*usage.mentioned_names(spec, computed=computed), *also]
    columns = {n: c for n, c in columns.items() if n in used or any(n in shaped for shaped in usage.shaped_names(spec))}
    sieve.dataset = replace(sieve.dataset, columns=columns, computed=frozenset(computed))
    if settings.average:
        _regroup(sieve, *reshaping.average(columns, settings.average))
    if plan := settings.spread:
        header = (*sieve.dataset.columns[plan.by].levels.names, *sieve.dataset.header)
        _regroup(sieve, *reshaping.spread(sieve.dataset.columns, plan, used))
        sieve.dataset = replace(sieve.dataset, header=header)
        gaps = sieve.gaps([*usage.model_roots(spec), *_named(also)])
        for node, rows in () if sieve.drops else gaps.found.items():
            level = next((n.text for n in reachable([node], spec.definitions) if n.text in sieve.dataset.columns), "")
            person = reshaping.who(sieve.dataset.columns, plan, int(rows.argmax()))
            cause = f"{person} has no `{plan.column}` for `{level}`, so its pair is missing"
            raise GapError(cause, mend="To leave out such cases, write `missing: drop` in `data`.")
        sieve.remove(gaps.rows, "spread")


def _regroup(sieve: Sieve, columns: Mapping[str, Column], groups: Groups) -> None:
    people = sieve.people
    whole = people is not None and (people == people[groups.first][groups.codes]).all()
    sieve.people = people[groups.first] if people is not None and whole else None
    sieve.units = sieve.people
    sieve.followers = [] if sieve.people is None else sieve.followers
    sieve.weights = np.bincount(groups.codes, sieve.weights)
    sieve.dataset = replace(sieve.dataset, columns=columns)
