"""Datasets that were prepared before, for a caller whose plan changes a little at a time."""

from __future__ import annotations

from collections.abc import Hashable

from sdspec.data.formulas import usage
from sdspec.data.read.locating import data_paths
from sdspec.data.read.memory import TableMemory, stamp_of
from sdspec.data.steps.preparing import prepare
from sdspec.data.table.dataset import Dataset
from sdspec.spec.language.printing import show_statement
from sdspec.spec.loading import Spec
from sdspec.spec.source import names_in

_MOST_DATASETS = 8
_AFTER_THE_DATA = (
    "title", "label", "labels", "constants", "hypotheses", "compare", "prior_odds", "estimator", "sampling", "decision",
    "sensitivity", "design",
)  # fmt: skip
"""The keys that reach the data in no other way than by the names that `_inputs` lists. Any other key counts whole."""


class DatasetMemory:
    """For one thread at a time."""

    def __init__(self, tables: TableMemory) -> None:
        self._tables = tables
        self._datasets: dict[Hashable, Dataset] = {}

    def prepared(self, spec: Spec) -> Dataset:
        key = _inputs(spec)
        with self._tables.in_use():
            dataset = self._datasets.pop(key, None) or prepare(spec)
        self._datasets = dict([*self._datasets.items(), (key, dataset)][-_MOST_DATASETS:])
        return dataset


def _inputs(spec: Spec) -> Hashable:
    keys = {key: value for key, value in spec.tree.items() if key not in _AFTER_THE_DATA}
    formulas = [*map(show_statement, spec.definitions), *map(show_statement, spec.likelihood)]
    used = {name for text in formulas for name in names_in(text)}
    used |= {name.text for formula in usage.step_formulas(spec) for name in formula.names()}
    constants = {name: value if name in used else None for name, value in spec.settings.constants.items()}
    names = (usage.table_names(spec), sorted(usage.factor_names(spec)), usage.mentioned_levels(spec))
    roles = spec.short.kind.model_dump(exclude={"scale"}) if spec.short else None
    replacements = list(map(show_statement, spec.replacements))
    stated = (spec.test, keys, spec.settings.data, constants, names, roles, replacements)
    return repr(stated), tuple(map(stamp_of, data_paths(spec)))
