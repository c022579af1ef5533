"""Following a registered stopping rule through the data, to the look at which collection should have ended."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from sdspec.errors import SpecError
from sdspec.inference.results import Analysis, Stop, verdict_of
from sdspec.workflow.studies.design_looks import unit_warnings
from sdspec.workflow.studies.looks import looks
from sdspec.workflow.studies.sequential import Trajectory, accrual_of
from sdspec.workflow.studies.study import Step, Study


def with_stop(analysis: Analysis, studies: Sequence[Study] = (), source: Any = None) -> Analysis:
    """The analysis with its stop, and any warning about it. A trajectory among `studies` saves work."""
    if analysis.spec.stopping_rule is None:
        return analysis
    known = {n: step for s in studies if isinstance(s, Trajectory) for n, step in zip(s.sizes, s.steps, strict=True)}
    try:
        stop = _find_stop(analysis, known, source)
        warnings = _remarks(stop)
    except SpecError as error:
        stop = None
        warnings = [f"The stopping rule could not be followed, so the decision is on all the data: {error.cause}."]
    warnings += unit_warnings(analysis.spec)
    comparisons = tuple(replace(c, warnings=[*c.warnings, *warnings]) for c in analysis.comparisons)
    return replace(analysis, comparisons=comparisons, stop=stop)


def _find_stop(analysis: Analysis, known: dict[int, Step], source: Any) -> Stop:
    spec = analysis.spec
    schedule = analysis.spec.stopping_rule
    rule = analysis.spec.settings.decision
    assert schedule and rule
    accrual = accrual_of(spec, schedule, source)
    doubtful = 0
    reach = accrual.arrivals.reach
    available = accrual.arrivals.largest
    for n in looks(spec, schedule, reach) if schedule.start <= reach else ():
        analysis.session.announce(f"Following the stopping rule: n = {n:,}")
        comparison = (known.get(n) or accrual.step(n)).decisive(spec)
        crossed = bool(comparison and comparison.trusted and verdict_of(comparison.log_bf, rule) != "undecided")
        if crossed or n == schedule.stop:
            return Stop(n, available, accrual.unit, comparison, doubtful)
        doubtful += bool(comparison and not comparison.trusted)
    return Stop(None, available, accrual.unit, None, doubtful)


def _remarks(stop: Stop) -> list[str]:
    went_on = (
        f"Collection went on past the registered stop at n = {stop.n}, up to {stop.available:,} {stop.unit}. "
        "The decision is the one at the stop; the Bayes factors here cover all the data."
    )
    doubtful = f"{stop.doubtful} look(s) of the stopping rule could not be trusted, and counted as no crossing."
    return ([went_on] if stop.went_on else []) + ([doubtful] if stop.doubtful else [])
