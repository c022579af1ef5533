"""The names of a table's rows, and the requirements that a plan in the short form has of each row."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sdspec.data.formulas.usage import mentioned_names
from sdspec.data.steps.screening import formulas_over
from sdspec.data.table.dataset import Dataset
from sdspec.errors import SpecError, suggest
from sdspec.spec.language.parsing import parse_expression
from sdspec.spec.loading import Spec
from sdspec.spec.short.requirements import Requirement


def aside_names(spec: Spec) -> list[str]:
    """The columns that may serve these, whether or not a formula uses them."""
    if spec.short is None:
        return []
    faults = [parse_expression(requirement.fault) for requirement in spec.short.requirements]
    return [*spec.short.row_names, *mentioned_names(spec, faults)]


def with_asides(spec: Spec, dataset: Dataset, wanted: list[str]) -> Dataset:
    """Those that are not `wanted` leave the columns, so that they change neither the steps nor the data's hash."""
    names = aside_names(spec)
    asides = {name: column for name, column in dataset.columns.items() if name in names}
    columns = {name: column for name, column in dataset.columns.items() if name in wanted or name not in asides}
    return replace(dataset, columns=columns, asides=asides)


def row_names(spec: Spec, dataset: Dataset) -> list[str] | None:
    """An empty name stands for a gap."""
    name = next((name for name in (spec.short.row_names if spec.short else ()) if name in dataset.asides), None)
    if name is None:
        return None
    levels = dataset.asides[name].levels
    return [levels.names[code] if code >= 0 else "" for code in levels.codes]


def checked(spec: Spec, dataset: Dataset) -> Dataset:
    """With the warnings of those requirements that do not refuse."""
    if (short := spec.short) is None:
        return dataset
    for stated in (name for name in short.row_names if name in short.places and name not in dataset.header):
        mend = suggest(stated, dataset.header, "columns")
        raise SpecError(f"the data have no column `{stated}`", short.places[stated], mend)
    warnings = []
    for requirement in short.requirements:
        if cause := _first_fault(spec, dataset, requirement):
            if requirement.refuses:
                raise SpecError(cause, requirement.span, requirement.mend)
            warnings.append(f"{cause}. {requirement.mend}")
    return replace(dataset, warnings=(*dataset.warnings, *warnings))


def _first_fault(spec: Spec, dataset: Dataset, requirement: Requirement) -> str | None:
    formulas = formulas_over(spec, replace(dataset, columns={**dataset.asides, **dataset.columns}))
    fault = parse_expression(requirement.fault, lambda start, length: requirement.span)
    rows = np.flatnonzero(formulas.with_gaps(fault) == 1)
    if not len(rows):
        return None
    row = int(rows[0])
    value = np.atleast_1d(formulas.with_gaps(parse_expression(requirement.shown)))
    names = row_names(spec, dataset)
    study = (f"`{names[row]}`" if names and names[row] else "the study") + formulas.place(fault, row)
    return requirement.cause.format(value=f"{value[min(row, len(value) - 1)]:g}", study=study)
