"""The sizes at which a design's simulated studies are analysed. Under a stopping rule, they are that rule's looks."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass

from sdspec import limits
from sdspec.errors import SpecError, listing
from sdspec.spec.loading import Spec
from sdspec.spec.schema import Sequential
from sdspec.workflow.studies.looks import Arrivals, arrivals_in, looks
from sdspec.workflow.studies.simulating import Simulator


@dataclass(frozen=True)
class DesignLooks:
    size: int
    """The participants to simulate in each group."""
    reported: tuple[int, ...]
    """The values of n that get a row: fixed sizes, or the rule's largest."""
    stops: frozenset[int]
    """Those at which a crossing ends a study. Empty without a stopping rule."""
    unit: str

    @property
    def sizes(self) -> tuple[int, ...]:
        return tuple(sorted({*self.reported, *self.stops}))

    def arrivals(self, simulator: Simulator) -> Arrivals:
        if self.stops and (rule := simulator.original.stopping_rule):
            return _arrivals(simulator, rule, self.size)
        return Arrivals(simulator.laid_out(self.size).units, self.size, self.size)


def plan_looks(simulator: Simulator) -> DesignLooks:
    # Looks at the rows so far say nothing of the size of the next one.
    rule = simulator.original.stopping_rule if simulator.design.next is None else None
    if rule and simulator.summarised:
        raise simulator.refusal("a sequential design needs a likelihood for single observations, not for their summary")
    planned = _under_rule(simulator, rule) if rule else _at_fixed_sizes(simulator)
    if len(planned.reported) > limits.DESIGN_SIZES or len(planned.sizes) > limits.DESIGN_LOOKS:
        cause = f"the design is over the limit of {limits.DESIGN_SIZES:,} sample sizes or {limits.DESIGN_LOOKS:,} looks"
        raise simulator.refusal(cause, "n", mend="Take larger steps.")
    return planned


def _reported(simulator: Simulator, sizes: list[int], stop: int | None) -> tuple[int, ...]:
    if not (reported := {n for n in sizes if not stop or n < stop} | ({stop} if stop else set())):
        raise simulator.refusal("the design needs `n`, or `stop` under `sequential`")
    return tuple(sorted(reported))


def _at_fixed_sizes(simulator: Simulator) -> DesignLooks:
    """Looks that only describe the evidence may still name the last size, in their own unit."""
    schedule = simulator.original.settings.sequential
    stop = None
    if schedule and schedule.stop and simulator.design.next is None and not _counts_items(simulator, schedule):
        stop = schedule.stop if simulator.summarised else _size_to_reach(simulator, schedule, schedule.stop)
    reported = _reported(simulator, simulator.design.n, stop)
    return DesignLooks(reported[-1], reported, frozenset(), simulator.unit)


def _under_rule(simulator: Simulator, rule: Sequential) -> DesignLooks:
    if _counts_items(simulator, rule):
        if len(simulator.design.n) != 1:
            raise simulator.refusal("the stopping rule counts items, so `n` should be one number of participants", "n")
        (size,) = simulator.design.n
        reach = _arrivals(simulator, rule, size).reach
        reported: tuple[int, ...] = (min(rule.stop or reach, reach),)
    else:
        reported = _reported(simulator, simulator.design.n, rule.stop)
        size = _size_to_reach(simulator, rule, reported[-1])
    stops = looks(simulator.original, rule.changed(stop=reported[-1]), reported[-1])
    if reported[0] < stops[0]:
        raise simulator.refusal(f"n = {reported[0]} comes before the first look, at {stops[0]}", "n")
    return DesignLooks(size, reported, frozenset(stops), _unit(simulator, rule))


def _counts_items(simulator: Simulator, schedule: Sequential) -> bool:
    return simulator.design.items is not None and schedule.by == simulator.design.items.id


def _arrivals(simulator: Simulator, schedule: Sequential, size: int) -> Arrivals:
    """Participants arrive one for each group in turn, each with all their rows."""
    layout = simulator.laid_out(size)
    span = simulator.original.source.span("sequential", key=True)
    if absent := [name for name in schedule.per or () if name not in layout.columns]:
        mend = "Give its levels under `groups` in `design`."
        raise SpecError(f"the looks count in each group of {listing(absent)}, which the design lacks", span, mend)
    if schedule.by in (*simulator.groups, *simulator.design.within):
        mend = f"To count within each of its groups, write `per: {schedule.by}`."
        raise SpecError(f"`by` counts the levels of `{schedule.by}`, and the design adds none to them", span, mend)
    return arrivals_in(schedule, layout.columns, layout.people)


def _size_to_reach(simulator: Simulator, schedule: Sequential, n: int) -> int:
    """The fewest participants in each group with whom the schedule's count comes to n."""
    size = math.ceil(n / _arrivals(simulator, schedule, 1).largest)
    while (reach := _arrivals(simulator, schedule, size).reach) < n:
        if reach == _arrivals(simulator, schedule, 2 * size + 2).reach:
            raise simulator.refusal(
                f"however many take part, a group of {listing(schedule.per or ())} stays at {reach}"
            )
        size = max(size + 1, size * n // (reach + 1))
    return size


def counts_as_the_design_does(simulator: Simulator, rule: Sequential) -> bool:
    """Whether the rule's n is the number of participants in each group."""
    return not _counts_items(simulator, rule) and _arrivals(simulator, rule, 1).largest == 1


def _unit(simulator: Simulator, rule: Sequential) -> str:
    if counts_as_the_design_does(simulator, rule):
        return simulator.unit
    counted = "items" if _counts_items(simulator, rule) else "participants" if rule.by else "rows"
    return f"{counted} in each group of {listing(rule.per)}" if rule.per else f"{counted} in all"


def unit_warnings(spec: Spec) -> list[str]:
    """Where a reader could take the rule's n for the design's, unless the rule says in `per` what it counts."""
    rule = spec.stopping_rule
    design = spec.settings.design
    if rule is None or design is None or design.next is not None or rule.per is not None:
        return []
    simulator = Simulator(spec, design)
    with suppress(SpecError):  # A design that cannot be laid out is refused when it is run.
        if not (simulator.summarised or _counts_items(simulator, rule) or counts_as_the_design_does(simulator, rule)):
            keys = [f"by: {design.id or 'id'}"] if not rule.by and (design.within or design.items) else []
            keys += [f"per: [{', '.join(simulator.groups)}]"] if simulator.groups else []
            return [
                f"The stopping rule counts {_unit(simulator, rule)}, not {simulator.unit}, and so does the design "
                f"analysis. Version 0.3 and earlier planned for the latter, which overstates the power. To count "
                f"those, add {listing(keys)} under `sequential`; to confirm the rule as it is, add `per: none`."
            ]
    return []
