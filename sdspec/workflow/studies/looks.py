"""The looks of a sequential rule: what its n counts, and at which n it looks. Real and simulated data share them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sdspec.data.table.columns import Column
from sdspec.errors import SpecError, listing
from sdspec.maths.arrays import Array, first_seen, places_within
from sdspec.spec.loading import Spec
from sdspec.spec.schema import Sequential

_MOST_LOOKS = 100_000


def looks(spec: Spec, schedule: Sequential, reach: int) -> tuple[int, ...]:
    """From `start`, by `step`, as far as n can `reach`. The last is at `stop`, whether or not a step lands there."""
    last = min(schedule.stop or reach, reach)
    steps = range(schedule.start, last + 1, schedule.step)
    span = spec.source.span("sequential", key=True)
    if not steps:
        raise SpecError(f"the sequential analysis starts at {schedule.start}, but n reaches only {reach}", span)
    if len(steps) > _MOST_LOOKS:
        raise SpecError(f"the sequential analysis has more looks than the limit of {_MOST_LOOKS:,}", span)
    if last == schedule.stop and last not in steps:
        return (*steps, last)
    return tuple(steps)


@dataclass(frozen=True)
class Arrivals:
    """The data at a look are the rows with `places < n`."""

    places: Array
    """How many of what n counts came before each row, in its group."""
    reach: int
    """The largest n that every group has."""
    largest: int
    """That of the largest group."""

    @staticmethod
    def of(rows: int, counted: Array | None, groups: list[Array]) -> Arrivals:
        """`counted` has each row's code of what n counts, or is None for rows. `groups` has a code for each factor."""
        group = first_seen(groups)[0] if groups else np.zeros(rows, dtype=np.int64)
        member, first_rows = first_seen([group, np.arange(rows) if counted is None else counted])
        member_group = group[first_rows]
        sizes = np.bincount(member_group)
        places = places_within(member_group, np.argsort(member_group, kind="stable"))
        return Arrivals(places[member], int(sizes.min()), int(sizes.max()))


def arrivals_in(schedule: Sequential, columns: Mapping[str, Column], people: Array | None = None) -> Arrivals:
    """Of a table in the order of its arrival. `people` stands in for a column `by` that a simulated table lacks."""
    counted = None
    if schedule.by:
        counted = columns[schedule.by].levels.codes if schedule.by in columns else people
    rows = len(next(iter(columns.values())) if people is None else people)
    return Arrivals.of(rows, counted, [columns[name].levels.codes for name in schedule.per or ()])


def unit_of(schedule: Sequential) -> str:
    """What n counts, by the spec's names."""
    counted = f"levels of `{schedule.by}`" if schedule.by else "rows"
    return f"{counted} in each group of {listing(schedule.per)}" if schedule.per else counted
