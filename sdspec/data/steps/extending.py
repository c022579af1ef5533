"""The steps that add columns, in their order: `join`, `scales` and `compute`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from sdspec.data.formulas.evaluation import Formulas
from sdspec.data.read.readers import read_table
from sdspec.data.steps import computing, slips
from sdspec.data.steps.declaring import as_planned, check_shadows
from sdspec.data.steps.joining import join
from sdspec.data.steps.scoring import score
from sdspec.data.table.columns import Column
from sdspec.data.table.dataset import Additions, Dataset, JoinAccount, ScaleAccount
from sdspec.errors import SpecError, suggest
from sdspec.spec.column_steps import ColumnSteps
from sdspec.spec.data_keys import Scale
from sdspec.spec.language.spelling import find
from sdspec.spec.language.syntax import Node
from sdspec.spec.loading import Spec

_OF_FILES = ("file", "folder")


class Extender:
    """It adds the columns of `join`, `scales` and `compute` to a table."""

    def __init__(self, spec: Spec, dataset: Dataset, steps: ColumnSteps) -> None:
        lengths = set(map(len, dataset.columns.values()))
        if len(lengths) > 1:
            raise SpecError("`join`, `scales` and `compute` work on rows, but the lists differ in length")
        if not lengths:
            names = steps.sources_of(())
            cause = f"the data have no column `{names[0]}`" if names else "`compute` uses no column of the data"
            raise SpecError(cause, mend=suggest(names[0], dataset.header, "columns") if names else "")
        self.spec = spec
        self.steps = steps
        self.dataset = dataset
        self.like = next(iter(dataset.columns.values()))
        self.absent_levels: dict[str, str | None] = {}

    def extended(self, sources: Mapping[str, Any], wanted: Sequence[str]) -> Dataset:
        joins = []
        scales = []
        computed = []
        for name in self.steps.keys:
            try:
                joins.append(self._join(name, sources[name], wanted))
            except SpecError as error:
                raise error.at(self.spec.source.span("data", "join", name, key=True)) from None
        for made in self.steps.made:
            if isinstance(made.recipe, Scale):
                scales.append(self._score(made.name, made.recipe, made.inputs))
            else:
                column = computing.computed_column(made.name.text, made.recipe, self._formulas(), self.like)
                computed.append(computing.account_of(self._add_made(column, made.inputs)))
        notes, warnings = slips.absent_levels(self.absent_levels)
        self._extend({}, (), notes, warnings)
        return replace(self.dataset, additions=Additions(len(self.like), tuple(joins), tuple(scales), tuple(computed)))

    def _formulas(self) -> Formulas:
        return Formulas(self.dataset, {}, self.spec.settings.constants, absent_levels=self.absent_levels)

    def _extend(
        self, columns: Mapping[str, Column], header: Sequence[str], notes: Sequence[str], warnings: Sequence[str]
    ) -> None:
        dataset = self.dataset
        self.dataset = replace(
            dataset,
            columns={**dataset.columns, **columns},
            header=tuple(dict.fromkeys([*dataset.header, *header])),
            notes=(*dataset.notes, *notes),
            warnings=(*dataset.warnings, *warnings),
        )

    def _join(self, name: str, source: Any, wanted: Sequence[str]) -> JoinAccount:
        if source is None:
            mend = f"Give it with the run, as `--data {name}=FILE`, or write `file` under it."
            raise SpecError(f"the plan names no file for the table `{name}`", mend=mend)
        formulas = self.steps.keys[name]
        keys = {key: computing.formula_column(formulas[key], self._formulas(), len(self.like)) for key in formulas}
        have = self.dataset.columns
        lacking = [column for column in wanted if column not in have]
        settings = self.spec.settings.data.of_joined(name)
        table = read_table(source, list(dict.fromkeys([*keys, *lacking])), settings)
        origin = next((column.origin for column in table.columns.values()), f"the table `{name}`")
        if absent := [key for key in keys if key not in table.columns]:
            raise SpecError(f"{origin} has no column `{absent[0]}`", mend=suggest(absent[0], table.header, "columns"))
        if len(set(map(len, table.columns.values()))) > 1:
            raise SpecError(f"the columns of the table `{name}` differ in length")
        shared_keys = [key for key, formula in formulas.items() if formula.names() and formula.names()[0].text == key]
        for column in (column for column in have if column not in (*shared_keys, *_OF_FILES)):
            if find(column, table.header):
                mend = "Rename one, or add it to `by` if it is a part of the key."
                raise SpecError(f"`{column}` is a column of {origin}, and of {have[column].origin} too", mend=mend)
        check_shadows(self.spec, table)
        columns = as_planned(self.spec.changed(data=settings), table.columns)
        added = [column for column in lacking if column in columns]
        joined = join(name, keys, replace(table, columns=columns), added, self.like)
        notes = [f"in `{name}`, {note}" for note in table.notes]
        self._extend(joined.columns, table.header, notes, [*table.warnings, *joined.warnings])
        self.dataset = replace(self.dataset, descriptions={**table.descriptions, **self.dataset.descriptions})
        return joined.account

    def _score(self, name: Node, scale: Scale, items: Sequence[Node]) -> ScaleAccount:
        for item in (item for item in items if item.text not in self.dataset.columns):
            mend = suggest(item.text, self.dataset.header, "columns")
            raise SpecError(f"the data have no column `{item.text}`", item.span, mend)
        try:
            scored = score(name.text, scale, self.dataset.columns)
        except SpecError as error:
            raise error.at(name.span) from None
        self._add_made(Column(name.text, "", scored.scores, self.like.rows).placed_like(self.like), items)
        self._extend({}, (), (), scored.warnings)
        return scored.account

    def _add_made(self, column: Column, inputs: Sequence[Node]) -> Column:
        """The codes for gaps are those of the files, and so do not apply to a number that was computed."""
        name = column.name
        column = replace(as_planned(self.spec, {name: column})[name], missing_codes=column.missing_codes)
        is_unnoticed = name in self.dataset.header and Node("name", name) not in inputs
        notes = [f"`{name}` made by the plan, in place of the column of that name"] if is_unnoticed else []
        self._extend({name: column}, [name], notes, ())
        return column
