"""Columns as the plan declares them: with its levels and its codes for gaps."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from sdspec.data.formulas import usage
from sdspec.data.formulas.operations import reachable
from sdspec.data.table.columns import Column, Table
from sdspec.errors import SpecError
from sdspec.spec.language.spelling import fold
from sdspec.spec.loading import Spec
from sdspec.version import FIRST_RELEASE, Version

_SPELLS_TYPES = (0, 4)


def as_planned(spec: Spec, read: Mapping[str, Column], as_of: Version | None = None) -> dict[str, Column]:
    columns = dict(read)
    for name, column in read.items():
        if not len(column):
            raise SpecError(f"`{name}` has no rows")
        if as_of == FIRST_RELEASE and column.single_precision:
            columns[name] = replace(column, cells=column.cells.astype(np.float32).astype(float))
        if column.spelled_by_type and _goes_by_numbers(spec, name, column, as_of):
            columns[name] = replace(column, spelling=None)
    return as_declared(spec, columns)


def _goes_by_numbers(spec: Spec, name: str, column: Column, as_of: Version | None) -> bool:
    """Whether the plan calls the levels of a logical 0 and 1, say, and not FALSE and TRUE."""
    named = set(map(fold, usage.named_levels(spec, name)))
    by_default = as_of is not None and as_of < _SPELLS_TYPES
    if not named and not by_default:
        return False
    words, numbers = (set(map(fold, form.levels.names)) for form in (column, replace(column, spelling=None)))
    return len(words) == len(numbers) and not named & (words - numbers) and (by_default or bool(named & numbers))


def as_declared(spec: Spec, columns: Mapping[str, Column]) -> dict[str, Column]:
    declared = {fold(name): tuple(levels) for name, levels in spec.settings.data.levels.items()}
    codes = frozenset(spec.settings.data.missing_codes or ())
    return {
        name: replace(column, declared=declared.get(fold(name), column.declared), missing_codes=codes, open_levels=True)
        for name, column in columns.items()
    }


def check_shadows(spec: Spec, table: Table) -> None:
    """A number in the spec must not stand in, unnoticed, for a column of the same name."""
    values = spec.settings.data.values
    roots = [*(node for draw in spec.likelihood for node in (*draw.targets, draw.value)), *spec.rules.values()]
    roots += spec.column_steps.formulas
    for name in reachable(roots, spec.definitions):
        constant = name.text in spec.settings.constants and name.text in table.header
        if constant or (isinstance(values.get(name.text), str) and name.text in table.columns):
            cause = f"`{name.text}` is both a number in the spec and a column of the data"
            raise SpecError(cause, name.span, "Rename one.")
