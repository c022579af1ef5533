"""Post hoc tests as in JASP: a t test for each two levels, with prior odds that allow for their number."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from sdspec.data.formulas.usage import participant_names
from sdspec.data.table.columns import Column
from sdspec.data.table.groups import Groups
from sdspec.errors import SpecError
from sdspec.inference.model_sets.linear_form import PriorBlock
from sdspec.inference.model_sets.subsets import log_bayes_factors
from sdspec.maths.arrays import Array
from sdspec.model.laws.calls import match_arguments
from sdspec.model.problem import Problem
from sdspec.spec.language.syntax import Node
from sdspec.spec.schema import PostHoc

_MOST_LEVELS = 100


@dataclass(frozen=True)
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
    id: str | None
    """The column for whose levels the rows were averaged."""
    n: tuple[int, int]
    """The values that the test used at each level."""


def post_hoc_tests(problem: Problem) -> list[PairTest]:
    spec = problem.spec
    tests: list[PairTest] = []
    span = spec.source.span("post_hoc", key=True)
    (draw, *others) = spec.likelihood
    for plan in spec.settings.post_hoc:
        if others or len(draw.targets) > 1 or draw.value.text != "Normal" or match_arguments(draw.value)[1]:
            raise SpecError("`post_hoc` makes t tests, which need one outcome with a plain `Normal` likelihood", span)
        formulas = problem.main.scope.formulas
        y = formulas.numbers(draw.targets[0])
        factor = formulas.column(Node("name", plan.by, span=span))
        if problem.dataset.invented:
            continue
        if not 1 < len(factor.levels.names) <= _MOST_LEVELS or y.shape != (len(factor),):
            raise SpecError(f"`{plan.by}` should give each row one of 2 to {_MOST_LEVELS} levels", span)
        tests += _pair_tests(problem, plan, y, factor)
    return tests


def unit_column(problem: Problem, plan: PostHoc) -> str | None:
    """The column whose levels are measured repeatedly: `id`, or else one that has effects of its own in the model."""
    if plan.id:
        return plan.id
    scope = problem.main.scope
    dataset = problem.dataset
    priors = {
        target.children[0].text: draw
        for draw in scope.priors.values()
        for target in draw.targets
        if len(target.children) == 1 and target.children[0].text != plan.by and draw not in problem.spec.focal
    }
    if dataset.ledger.id in priors:
        return dataset.ledger.id
    if sampled := [name for name in participant_names(problem.spec) if name in priors]:
        return sampled[0]
    # With a prior of fixed width the model does not tell people from conditions. People meet each level once.
    factor = scope.formulas.column(Node("name", plan.by))
    for name in () if dataset.invented else priors:
        if len(Groups.of([scope.formulas.column(Node("name", name)), factor]).first) == len(factor):
            return name
    return None


def _pair_tests(problem: Problem, plan: PostHoc, y: Array, factor: Column) -> Iterator[PairTest]:
    names = factor.levels.names
    codes = factor.levels.codes
    people = np.arange(len(factor))
    if unit := unit_column(problem, plan):
        ids = problem.main.scope.formulas.column(Node("name", unit, span=problem.spec.source.span("post_hoc")))
        cells = Groups.of([ids, factor])
        y = cells.summarise(lambda rows: rows.mean(axis=-1), y)
        codes = codes[cells.first]
        people = ids.levels.codes[cells.first]
    # Each level equals the others with probability p, and all m are equal with p^m = 1/2. Two differ with 1 - p^2.
    odds = 2 ** (2 / len(names)) - 1
    for i, j in combinations(range(len(names)), 2):
        first, second = y[codes == i], y[codes == j]
        shared, left, right = np.intersect1d(people[codes == i], people[codes == j], return_indices=True)
        # Pairing drops whoever is in one level only, which is too much to pay for a few who are in both.
        paired = 2 * len(shared) >= min(len(first), len(second))
        if paired:
            first, second = first[left], second[right]
        log_bf, error = _t_test(first, second, paired=paired, plan=plan)
        posterior = None if log_bf is None else log_bf + math.log(odds)
        sizes = len(first), len(second)
        yield PairTest(plan.by, names[i], names[j], paired, log_bf, error, odds, posterior, unit, sizes)


def _t_test(first: Array, second: Array, *, paired: bool, plan: PostHoc) -> tuple[float | None, float | None]:
    """The log Bayes factor and its error, as of a regression on one predictor whose sum of squares is the effective n:

    1 - R^2 = within / (within + n gap^2),   g ~ InvGamma(1 / 2, n scale^2 / 2).
    """
    if min(len(first), len(second)) < 1 + paired:
        return None, None
    if paired:
        n = float(len(first))
        df = len(first)
        gap = (first - second).mean()
        within = len(first) * (first - second).var()
    else:
        n = 1 / (1 / len(first) + 1 / len(second))
        df = len(first) + len(second) - 1
        gap = first.mean() - second.mean()
        within = len(first) * first.var() + len(second) * second.var()
    if not within > 1e-24 * (first @ first):
        return None, None
    prior = PriorBlock("delta", np.arange(1), local=False, shape=0.5, scale=n * plan.scale**2 / 2)
    logs, error = log_bayes_factors(prior, df, 1, np.array([within / (within + n * gap**2)]))
    return float(logs[0]), error
