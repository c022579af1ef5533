"""The Bayes factors as the data accrue."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from sdspec.data.formulas.operations import reachable
from sdspec.data.formulas.usage import mentioned_levels
from sdspec.data.steps.preparing import prepare
from sdspec.data.table.columns import Column
from sdspec.data.table.dataset import Dataset, Summarised
from sdspec.errors import SpecError, listing, suggest
from sdspec.files import Record
from sdspec.maths.arrays import Array
from sdspec.spec.loading import Spec
from sdspec.spec.schema import Sequential as Schedule
from sdspec.workflow.studies.looks import Arrivals, arrivals_in, looks, unit_of
from sdspec.workflow.studies.study import Step
from sdspec.workflow.studies.workers import Workers


@dataclass(frozen=True)
class Trajectory:
    key: ClassVar[str] = "sequential"
    spec: Spec
    sizes: tuple[int, ...]
    steps: tuple[Step, ...]
    unit: str

    @property
    def trusted(self) -> bool:
        return not any(step.flagged for step in self.steps)

    @property
    def stopped_at(self) -> int | None:
        rule = self.spec.settings.decision
        crossed = (
            n
            for n, step in zip(self.sizes, self.steps, strict=True)
            if rule and step.verdict(self.spec, rule) in ("above", "below")
        )
        return next(crossed, None)

    def record(self) -> Record:
        return {
            "sequential": [{"n": n, **step.record()} for n, step in zip(self.sizes, self.steps, strict=True)],
            "stopped_at": self.stopped_at,
        }


@dataclass(frozen=True)
class Accrual:
    """The data in the order of their arrival."""

    spec: Spec
    dataset: Dataset
    arrivals: Arrivals
    unit: str

    @cached_property
    def groups(self) -> list[str]:
        """The columns whose levels make up the design, as against participants, who are expected to keep arriving."""
        spec = self.spec
        random = {index.text for draw in spec.nuisance for target in draw.targets for index in target.children}
        fixed = {index.text for draw in spec.focal for target in draw.targets for index in target.children}
        arguments = [
            child
            for draw in spec.likelihood
            for child in draw.value.children
            if child.text not in ("censored", "up_to", "count")
        ]
        used = {name.text for name in reachable(arguments, spec.definitions)} - (random - fixed)
        used -= {spec.settings.sequential.by} if spec.settings.sequential else set()
        named = mentioned_levels(spec)
        return [
            name
            for name, column in self.dataset.columns.items()
            if name in used and (name in named or len(column.levels.names) == 2)
        ]

    def first(self, n: int) -> Dataset:
        # Lists of different lengths accrue side by side.
        arrived = self.arrivals.places < n
        columns = {name: column.take(arrived[: len(column)]) for name, column in self.dataset.columns.items()}
        for name in self.groups:
            if len(columns[name].levels.names) < len(self.dataset.columns[name].levels.names):
                raise SpecError(f"a group of `{name}` is still empty")
        return replace(self.dataset, columns=columns)

    def step(self, n: int) -> Step:
        return Step.of(self.spec, lambda: self.first(n))


@dataclass(frozen=True)
class _SequentialJob:
    accrual: Accrual
    sizes: tuple[int, ...]

    def __call__(self, task: int) -> Record:
        return self.accrual.step(self.sizes[task]).record()


def _sort_key(column: Column) -> Array:
    if column.is_numeric():
        return column.numbers
    # Text sorts naturally, which suits ISO dates and codes such as P2 and P10, but not 31/01/2024.
    if dates := [
        name
        for name in column.levels.names
        if re.match(r"\d{1,2}[./ -]\w{1,9}[./ -]\d{2,4}|[A-Za-z]{3,9} \d{1,2},", name)
    ]:
        raise SpecError(
            f"`{column.name}` holds dates such as `{dates[0]}`, whose order is ambiguous",
            mend="Write them as 2024-01-31.",
        )
    return column.levels.codes


def accrual_of(spec: Spec, schedule: Schedule, source: Any = None) -> Accrual:
    named = schedule.column_names
    dataset = prepare(spec, source, named)
    span = spec.source.span("sequential", key=True)
    if not dataset.columns or any(isinstance(value, Summarised) for value in dataset.scalars.values()):
        raise SpecError("a sequential analysis needs the rows of the data, not their summary", span)
    if absent := [name for name in named if name not in dataset.columns]:
        raise SpecError(
            f"the data have no column {listing(absent)}", span, suggest(absent[0], dataset.header, "columns")
        )
    lengths = {len(column) for column in dataset.columns.values()}
    if len(lengths) > 1:
        if named:
            raise SpecError("`by`, `per` and `order` work on rows, but the lists differ in length", span)
        return Accrual(spec, dataset, Arrivals.of(max(lengths), None, []), "values of each list")
    if schedule.order:
        dataset = dataset.take(np.argsort(_sort_key(dataset.columns[schedule.order]), kind="stable"))
    return Accrual(spec, dataset, arrivals_in(schedule, dataset.columns), unit_of(schedule))


def run_sequential(spec: Spec, workers: Workers) -> Trajectory:
    accrual = accrual_of(spec, schedule := spec.settings.sequential or Schedule(), workers.table)
    sizes = looks(spec, schedule, accrual.arrivals.reach)
    records = workers.map(
        _SequentialJob(accrual, sizes), len(sizes), "Sequential", (spec.settings, accrual.dataset.fingerprint())
    )
    return Trajectory(spec, sizes, tuple(map(Step.from_record, records)), accrual.unit)
