"""Every estimator that applies, side by side."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

from sdspec.errors import SpecError
from sdspec.inference.estimators import all_estimators
from sdspec.inference.model_sets.weighing import roster_for
from sdspec.inference.results import Analysis, Comparison, comparison_of
from sdspec.inference.routing.following import follow
from sdspec.inference.routing.rules import choose, obstacle
from sdspec.inference.routing.safeguards import safeguarded
from sdspec.inference.session import Session
from sdspec.maths.numerics import numerics
from sdspec.progress import about

_ERRORS = 4.5
_ROUNDING = 1e-6
_MOST_MODELS = 20
"""Averages over more are not checked, since the other estimators take the models one by one."""
_EFFORT = 0.03
"""A slow estimator stops after a few seconds, with the error that it has reached."""


@dataclass(frozen=True)
class Check:
    comparison: Comparison
    seconds: float
    disagrees: bool = False


def cross_check(analysis: Analysis) -> list[Check]:
    checks = []
    few = len(roster_for(analysis.session).holds) <= _MOST_MODELS
    for estimator in all_estimators():
        name = estimator.name
        takes_sets = few and estimator.integrator and not estimator.exact
        problem = replace(analysis.problem, spec=analysis.spec.overridden(estimator=name))
        session = Session(problem, about(name, analysis.session.announce), _EFFORT)
        started = time.perf_counter()
        try:
            with numerics():
                pairs = [pair for pair in problem.spec.pairs if problem.spec.is_plain(pair) or takes_sets]
                pairs = [pair for pair in pairs if not obstacle(estimator, session, pair)]
                estimates = safeguarded(session, follow(session, {pair: choose(session, pair) for pair in pairs}))
        except SpecError:
            continue
        checks += [Check(comparison_of(pair, estimates[pair]), time.perf_counter() - started) for pair in estimates]
    return judged(analysis, checks)


def judged(analysis: Analysis, checks: Sequence[Check]) -> list[Check]:
    """By comparison, with those marked that disagree with the most precise of their peers."""
    ordered = []
    for reported in analysis.comparisons:
        rows = [
            check
            for check in checks
            if (check.comparison.numerator, check.comparison.denominator) == (reported.numerator, reported.denominator)
        ]
        peers = [check.comparison for check in rows if check.comparison.trusted and not check.comparison.approximate]
        rivals = [*peers, reported] if reported.trusted and not reported.approximate else peers
        best = min(rivals, key=lambda peer: peer.error, default=None)
        ordered += [
            replace(check, disagrees=bool(best and check.comparison in peers and differ(check.comparison, best)))
            for check in rows
        ]
    return ordered


def differ(first: Comparison, second: Comparison) -> bool:
    """By more than chance allows, even among the dozens of pairs in one table."""
    return (
        first.log_bf != second.log_bf
        and not abs(first.log_bf - second.log_bf) <= _ERRORS * math.hypot(first.error, second.error) + _ROUNDING
    )
