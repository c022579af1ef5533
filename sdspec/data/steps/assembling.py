"""From the files to one table with all its rows: read, join, scales, compute, gather."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from sdspec.data.formulas import usage
from sdspec.data.read.locating import data_path, is_several
from sdspec.data.read.readers import read_table
from sdspec.data.steps import reshaping
from sdspec.data.steps.declaring import as_declared, as_planned, check_shadows
from sdspec.data.steps.extending import Extender
from sdspec.data.table.columns import Column, Table
from sdspec.data.table.dataset import Dataset, Summarised
from sdspec.errors import SpecError, listing, suggest
from sdspec.spec.column_steps import ColumnSteps
from sdspec.spec.language.numbers import read_number
from sdspec.spec.loading import Spec
from sdspec.version import Version


@dataclass(frozen=True)
class Sources:
    """What a run gives in place of the spec's files: each a path, a data frame or a dict of arrays."""

    data: Any = None
    joined: Mapping[str, Any] = field(default_factory=dict)
    disguise: Callable[[Spec, Dataset], Dataset] | None = None
    """Of a rehearsal: what hides the outcome, once the steps are done."""
    is_invented: bool = False
    """If so, a column `file` stands for a folder's files."""

    @property
    def is_several_files(self) -> bool:
        return isinstance(self.data, str | os.PathLike) and is_several(Path(self.data))

    def completed_by(self, spec: Spec) -> Sources:
        """With the spec's own files for what is not given."""
        joined = {name: self.joined.get(name, data_path(spec, name)) for name in spec.settings.data.join}
        return replace(self, data=data_path(spec) if self.data is None else self.data, joined=joined)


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


def assemble(spec: Spec, sources: Sources, also: Sequence[str], as_of: Version | None = None) -> Dataset:
    settings = spec.settings.data
    gather = settings.gather
    gathered = [gather.into, *gather.by] if gather else []
    wanted = [*usage.table_names(spec, also), *(["file"] if sources.is_several_files else [])]
    ungathered = [name for name in wanted if name not in gathered]
    dataset = with_added_columns(spec, sources, ungathered, usage.steps_in_use(spec), as_of)
    if gather:
        table = reshaping.gather(Table.of(dataset.columns, dataset.header), gather)
        columns = {**table.columns, **as_declared(spec, {name: table.columns[name] for name in gathered})}
        dataset = replace(dataset, columns=columns, header=table.header, notes=(*dataset.notes, *table.notes))
    shaped = [name for names in usage.shaped_names(spec) for name in names]
    for name in (*shaped, *usage.stated_names(spec)):
        if name not in dataset.columns and name not in usage.shaped_definitions(spec):
            raise SpecError(f"the data have no column `{name}`", mend=suggest(name, dataset.header, "columns"))
    return dataset


def with_added_columns(
    spec: Spec, sources: Sources, wanted: Sequence[str], steps: ColumnSteps, as_of: Version | None = None
) -> Dataset:
    """The table after `compute`, with those of the wanted columns that it has."""
    from_files = steps.sources_of(wanted)
    dataset = _read(spec, sources.data, from_files, as_of)
    return Extender(spec, dataset, steps).extended(sources.joined, from_files) if steps.keys or steps.made else dataset


def _read(spec: Spec, source: Any, wanted: Sequence[str], as_of: Version | None) -> Dataset:
    settings = spec.settings.data
    inline, scalars = inline_data(spec)
    table = Table({}, (), np.arange(0)) if source is None else read_table(source, wanted, settings)
    check_shadows(spec, table)
    replaced = [name for name in table.columns if name in inline or name in scalars]
    notes = (*table.notes, *([f"{listing(replaced)} taken from the table, not from the spec"] if replaced else []))
    if source is not None and not table.columns and not settings.file:
        raise SpecError(f"the data have none of the columns that the spec uses: {listing(wanted)}")
    columns = {name: column for name, column in {**inline, **table.columns}.items() if name in wanted}
    return Dataset(
        as_planned(spec, columns, as_of), {n: value for n, value in scalars.items() if n not in table.columns},
        (*table.header, *inline), notes=notes, warnings=table.warnings, saved=table.saved,
        descriptions=table.descriptions,
    )  # fmt: skip
