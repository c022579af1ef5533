"""From a spec's `data` to the dataset in use: the assembled table, then keep, exclude, missing, average, spread."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from sdspec.data.formulas import usage
from sdspec.data.formulas.gaps import Gaps
from sdspec.data.formulas.operations import reachable
from sdspec.data.read.locating import data_files, data_path, data_paths
from sdspec.data.read.readers import is_project_file, read_table
from sdspec.data.steps import requirements, reshaping, slips
from sdspec.data.steps.assembling import Sources, assemble
from sdspec.data.steps.declaring import as_declared
from sdspec.data.steps.screening import Sieve, formulas_over
from sdspec.data.table.columns import Column
from sdspec.data.table.dataset import Account, Dataset
from sdspec.data.table.groups import Groups
from sdspec.errors import GapError, SpecError
from sdspec.spec.loading import Spec
from sdspec.version import FIRST_RELEASE, Version

_MOST_ROWS_READ_TWICE = 1_000_000


def prepare(spec: Spec, source: Any = None, also: Sequence[str] = (), as_of: Version | None = None) -> Dataset:
    """`source` replaces the spec's file, or as `Sources` any of them. `also` names further columns to keep.

    `as_of` gives the data as that version hashed them. Before 0.4, the levels of dates and logicals went by their
    numbers. Version 0.1 took single-precision numbers as stored, and no numbers' spellings.
    """
    sources = (source if isinstance(source, Sources) else Sources(source)).completed_by(spec)
    try:
        if sources.data is None and usage.awaits_table(spec):
            mend = "Give it with the run, as `--data FILE`, or write `file` under `data`."
            raise SpecError("the plan names no data file", spec.source.span("data", key=True), mend)
        dataset = assemble(spec, sources, [*also, *requirements.aside_names(spec)], as_of)
        dataset = requirements.with_asides(spec, dataset, usage.table_names(spec, also))
        if len({len(column) for column in dataset.columns.values()}) > 1:
            dataset = _side_by_side(spec, dataset)
        elif dataset.columns:
            dataset = _through_steps(spec, _sieve(spec, sources, also, dataset), also)
        elif spec.rules and (sources.data is None or dataset.scalars):
            raise SpecError("`exclude` works on rows, but the data in use have none")
        dataset = dataset if sources.is_invented else requirements.checked(spec, dataset)
    except SpecError as error:
        raise error.at(spec.source.span("data")) from None
    twins = slips.twin_levels(dataset, usage.factor_names(spec))
    dataset = replace(
        dataset,
        notes=(*dataset.notes, *slips.column_notes(dataset.columns)),
        warnings=(*dataset.warnings, *slips.odd_conditions(spec), *slips.paired_with_codes(spec, dataset), *twins),
        factors=frozenset() if as_of == FIRST_RELEASE else usage.factor_names(spec) | set(also),
    )
    return sources.disguise(spec, dataset) if sources.disguise else dataset


def has_its_data(spec: Spec) -> bool:
    """Whether every table that the plan needs is named, and exists."""
    is_named = not usage.awaits_table(spec) and all(join.file for join in spec.settings.data.join.values())
    return is_named and all(map(data_files, data_paths(spec)))


def saved_settings(spec: Spec) -> frozenset[str]:
    """The keys of the settings in the data's files, of JASP or jamovi, that change the rows which the plan gets."""
    if (path := data_path(spec)) is None or not any(map(is_project_file, data_files(path))):
        return frozenset()
    try:
        return read_table(path, usage.steps_in_use(spec).sources_of(usage.table_names(spec)), spec.settings.data).saved
    except SpecError as error:
        raise error.at(spec.source.span("data")) from None


def _sieve(spec: Spec, sources: Sources, also: Sequence[str], dataset: Dataset) -> Sieve:
    """With what the file's own filter removed on its account already."""
    filtered = "saved_filter" in dataset.saved
    sieve = Sieve(spec, dataset, *_participants(spec, sources, dataset, filtered=filtered))
    if filtered:
        unfiltered = spec.changed(data=spec.settings.data.changed(saved_filter="ignore"))
        whole = assemble(unfiltered, sources, also)
        sieve.follow_filter(Sieve(unfiltered, whole, *_participants(unfiltered, sources, whole, filtered=filtered)))
    return sieve


def _files_are_people(sources: Sources, dataset: Dataset) -> bool:
    """Not if they all have one name, as in an export of JATOS."""
    if not (sources.is_several_files or sources.is_invented) or (names := dataset.columns.get("file")) is None:
        return False
    return len(names.files) < 2 or len(names.levels.names) > 1


def _participants(spec: Spec, sources: Sources, dataset: Dataset, *, filtered: bool) -> tuple[str | None, Any]:
    """The column that names them, and each row's. One that the spec does not use is read for the count alone."""
    settings = spec.settings.data
    names = [*usage.participant_names(spec), *(["file"] if _files_are_people(sources, dataset) else [])]
    names += [*filter(slips.ID_NAME.fullmatch, dataset.columns), *(["row"] if settings.gather else [])]
    if name := next((name for name in names if name in dataset.columns), None):
        return name, dataset.columns[name].levels.codes
    unused = [name for name in dataset.header if len(name) > 1 and slips.ID_NAME.fullmatch(name)]
    removes = filtered or spec.conditions() or settings.missing == "drop"
    if unused and removes and sources.data is not None and dataset.length <= _MOST_ROWS_READ_TWICE:
        with suppress(SpecError, KeyError):
            column = read_table(sources.data, [unused[0], *dataset.columns], settings).columns[unused[0]]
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
        Gaps(formulas_over(spec, dataset), usage.as_nodes([name])).refuse()
    total = sum(map(len, dataset.columns.values()))
    columns = {n: c.closed() for n, c in dataset.columns.items()}
    return replace(dataset, columns=columns, account=Account(total, 0, 0, total, total))


def _through_steps(spec: Spec, sieve: Sieve, also: Sequence[str]) -> Dataset:
    roots = usage.row_roots(spec, also)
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
    absent, typos = slips.absent_levels(sieve.absent_levels)
    return replace(
        sieve.dataset,
        account=Account(read, excluded, dropped, read - excluded - dropped, sieve.dataset.length),
        ledger=sieve.ledger,
        flows=tuple(follower.flow for follower in sieve.followers),
        notes=(*sieve.dataset.notes, *absent),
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
        columns |= as_declared(spec, {name: replace(column, name=name).placed_like(like)})
        columns[name] = replace(columns[name], missing_codes=column.missing_codes).closed()
    used = [*usage.mentioned_names(spec, computed=computed), *also]
    columns = {n: c for n, c in columns.items() if n in used or any(n in shaped for shaped in usage.shaped_names(spec))}
    sieve.dataset = replace(sieve.dataset, columns=columns, computed=frozenset(computed))
    if settings.average:
        _regroup(sieve, *reshaping.average(columns, settings.average))
    if plan := settings.spread:
        header = (*reshaping.cell_names(sieve.dataset.columns, plan)[0], *sieve.dataset.header)
        _regroup(sieve, *reshaping.spread(sieve.dataset.columns, plan, used))
        sieve.dataset = replace(sieve.dataset, header=header)
        gaps = sieve.gaps([*usage.model_roots(spec), *usage.as_nodes(also)])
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
    sieve.dataset = replace(sieve.dataset, columns=columns, asides={})
