"""Post hoc tests as in JASP: a t test for each two levels, with prior odds that allow for their number."""

from __future__ import annotations

import math
from itertools import combinations

import numpy as np

from sdspec.data.groups import Groups
from sdspec.errors import SpecError
from sdspec.frozen import frozen
from sdspec.language.syntax import Node
from sdspec.maths.arrays import Array
from sdspec.model.calls import match_arguments
from sdspec.problem import Problem
from sdspec.spec.schema import PostHoc

_MOST_LEVELS = 100


@frozen
class PairTest:
    by: str
    first: str
    second: str
    paired: bool
    log_bf: float | None
    """For a difference, before the correction. None where the rows are too few or do not vary."""
    error: float | None
    prior_odds: float
    log_posterior_odds: float | None


def post_hoc_tests(problem: Problem) -> list[PairTest]:
    spec, formulas, found = problem.spec, problem.main.scope.formulas, []
    span, (draw, *others) = spec.source.span("post_hoc", key=True), spec.likelihood
    for plan in spec.settings.post_hoc:
        if others or len(draw.targets) > 1 or draw.value.text != "Normal" or match_arguments(draw.value)[1]:
            raise SpecError("`post_hoc` makes t tests, which need one outcome with a plain `Normal` likelihood", span)
        y, factor = formulas.numbers(draw.targets[0]), formulas.column(Node("name", plan.by, span=span))
        levels, people = factor.levels, np.arange(len(factor))
        if not problem.dataset.invented and (not 1 < len(levels.names) <= _MOST_LEVELS or y.shape != people.shape):
            raise SpecError(f"`{plan.by}` should give each row one of 2 to {_MOST_LEVELS} levels", span)
        if problem.dataset.invented:
            continue
        codes = levels.codes
        if plan.id:
            ids = formulas.column(Node("name", plan.id, span=span))
            cells = Groups.of([ids, factor])
            y, codes, people = (
                cells.summarise(lambda rows: rows.mean(axis=-1), y),
                codes[cells.first],
                ids.levels.codes[cells.first],
            )
        # Each level equals the others with probability p, and all m are equal with p^m = 1/2. Two differ with 1 - p^2.
        odds, paired = 2 ** (2 / len(levels.names)) - 1, len(set(people)) < len(people)
        for i, j in combinations(range(len(levels.names)), 2):
            first, second = y[codes == i], y[codes == j]
            if paired:
                _, left, right = np.intersect1d(people[codes == i], people[codes == j], return_indices=True)
                first, second = first[left], second[right]
            log_bf, error = _t_test(first, second, paired, plan)
            posterior = None if log_bf is None else log_bf + math.log(odds)
            found.append(PairTest(plan.by, levels.names[i], levels.names[j], paired, log_bf, error, odds, posterior))
    return found


def _t_test(first: Array, second: Array, paired: bool, plan: PostHoc) -> tuple[float | None, float | None]:
    """It is the regression on one predictor whose sum of squares is the effective n."""
    if min(len(first), len(second)) < 1 + paired:
        return None, None
    if paired:
        n, df, gap, within = len(first) * 1.0, len(first), (first - second).mean(), len(first) * (first - second).var()
    else:
        n, df, gap = 1 / (1 / len(first) + 1 / len(second)), len(first) + len(second) - 1, first.mean() - second.mean()
        within = len(first) * first.var() + len(second) * second.var()
    if not within > 1e-24 * (first @ first):
        return None, None
    from sdspec.spaces.linear_form import Block
    from sdspec.spaces.subsets import log_bayes_factors

    prior = Block("delta", np.arange(1), False, 0.5, n * plan.scale**2 / 2)
    logs, error = log_bayes_factors(prior, df, 1, np.array([within / (within + n * gap**2)]))
    return float(logs[0]), error
