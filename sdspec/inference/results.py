"""What a run gives: comparisons, and what follows from them."""

from __future__ import annotations

import math
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from sdspec.inference.estimators import asked_for, estimator_named
from sdspec.inference.integrate.estimate import Estimate
from sdspec.inference.integrate.posterior import Posterior, find_posterior
from sdspec.inference.model_sets.one_by_one import OneByOne
from sdspec.inference.model_sets.post_hoc import PairTest, post_hoc_tests
from sdspec.inference.model_sets.stratified import Stratified
from sdspec.inference.model_sets.summaries import ModelSetSummary, summarise
from sdspec.inference.model_sets.weighing import TABLE, ModelTable
from sdspec.inference.routing.probabilities import common_scale
from sdspec.inference.session import Session
from sdspec.maths.numerics import numerics
from sdspec.maths.sampling.weights import normalised
from sdspec.model.problem import Problem
from sdspec.spec.loading import Pair, Spec
from sdspec.spec.schema import Decision

Verdict = Literal["above", "below", "undecided"]
APPROXIMATION = "This is an approximation: its error leaves out its bias."


@dataclass(frozen=True)
class Comparison:
    """One Bayes factor: how much likelier the data are under `numerator` than under `denominator`."""

    numerator: str
    denominator: str
    log_bf: float
    bf: float | None
    """None past the range of a double."""
    error: float
    """The standard error of `log_bf`."""
    estimator: str
    warnings: list[str]
    trusted: bool
    approximate: bool
    reason: str = field(repr=False)
    diagnostics: Mapping[str, float] = field(repr=False)


@dataclass(frozen=True)
class Stop:
    """Where a registered stopping rule ends collection."""

    n: int | None
    """None if the data end before that."""
    available: int
    unit: str
    comparison: Comparison | None
    """The deciding one at the stop, if it could be computed."""
    doubtful: int
    """The earlier looks whose numbers could not be trusted."""

    @property
    def went_on(self) -> bool:
        return self.n is not None and self.n < self.available


def is_exact(comparison: Comparison) -> bool:
    """Whether nothing was sampled, so that its error is a bound."""
    return estimator_named(comparison.estimator).exact


def factor_of(log_bf: float) -> float | None:
    in_range = log_bf == -math.inf or math.log(sys.float_info.min) < log_bf < math.log(sys.float_info.max)
    return math.exp(log_bf) if in_range else None


def comparison_of(pair: Pair, estimate: Estimate, general: Sequence[str] = ()) -> Comparison:
    value = float(estimate.value)
    approximate = estimator_named(estimate.method).approximate

    error = (
        0.0
        if math.isinf(value) and not estimate.doubts
        else float(np.nan_to_num(estimate.error, nan=math.inf, posinf=math.inf))
    )
    warnings = [*estimate.doubts, *estimate.warnings, *general, *([APPROXIMATION] if approximate else [])]
    diagnostics = {key: float(number) for key, number in estimate.diagnostics.items()}
    return Comparison(
        *pair,
        value,
        factor_of(value),
        error,
        estimate.method,
        warnings,
        not estimate.doubts,
        approximate,
        estimate.reason,
        diagnostics,
    )


def verdict_of(log_bf: float, decision: Decision) -> Verdict:
    if log_bf >= math.log(decision.above):
        return "above"
    return "below" if log_bf <= math.log(decision.below) else "undecided"


def near_threshold(comparison: Comparison, decision: Decision, errors: float = 2) -> bool:
    return any(
        abs(comparison.log_bf - math.log(end)) < errors * comparison.error for end in (decision.above, decision.below)
    )


@dataclass(frozen=True)
class Analysis:
    """A finished run. What only a reader needs is computed when it is first asked for."""

    session: Session
    comparisons: tuple[Comparison, ...]
    stop: Stop | None = None

    @property
    def warnings(self) -> list[str]:
        return list(dict.fromkeys(warning for comparison in self.comparisons for warning in comparison.warnings))

    @property
    def problem(self) -> Problem:
        return self.session.problem

    @property
    def spec(self) -> Spec:
        return self.session.problem.spec

    @property
    def trusted(self) -> bool:
        return all(comparison.trusted for comparison in self.comparisons)

    @property
    def decisive(self) -> Comparison:
        """The comparison that the decision rule, or else the first plot, is about."""
        return self.comparisons[self.spec.pairs.index(self.spec.decided)]

    @property
    def deciding(self) -> Comparison | None:
        """What the verdict rests on: the decisive comparison at the registered stop, if the data go past it."""
        return self.stop.comparison if self.stop and self.stop.went_on else self.decisive

    @property
    def verdict(self) -> Verdict | None:
        """None without a decision rule, or with a number that cannot be trusted."""
        decision = self.spec.settings.decision
        comparison = self.deciding
        return verdict_of(comparison.log_bf, decision) if decision and comparison and comparison.trusted else None

    @property
    def is_close_call(self) -> bool:
        decision = self.spec.settings.decision
        return bool(decision and self.deciding and near_threshold(self.deciding, decision))

    def complete(self) -> None:
        """Compute now all that would wait to be asked for."""
        _ = self.posterior, self.probabilities, self.models, self.post_hoc

    @cached_property
    def posterior(self) -> Posterior | None:
        self.session.announce("Summarising the posterior")
        table: ModelTable | None = self.session.kept(TABLE)
        if table is None or isinstance(table.evidence, OneByOne):
            return self.joint_posterior
        model = self.problem.main.declared
        full = np.arange(len(table.evidence.logs)) == table.roster.full
        names = [name for name, quantity in model.quantities.items() if quantity.focal]
        with numerics():
            draws = table.evidence.draw(full.astype(float), names, self.session.generator("posterior")) or {}
        return Posterior(model, {}, 1, named={name: draws[name] for name in names})

    @cached_property
    def fixed_posterior(self) -> Posterior | None:
        """It has at least the focal parameters, the intercept and the residual sd.

        A linear model's strata give those without any random effects, which in a large study are most of the work.
        """
        table: ModelTable | None = self.session.kept(TABLE)
        if table is None or not isinstance(table.evidence, Stratified):
            return self.joint_posterior
        form = table.evidence.form
        full = np.arange(len(table.evidence.logs)) == table.roster.full
        names = [*form.maps, *form.flat_coefficients.rows]
        with numerics():
            draws = table.evidence.draw(full.astype(float), names, self.session.generator("fixed effects"))
        return Posterior(self.problem.main.declared, {}, 1, named=draws)

    @cached_property
    def joint_posterior(self) -> Posterior | None:
        """The posterior of all parameters, the nuisance ones too."""
        with numerics():
            asked = asked_for(self.spec)
            return find_posterior(self.session, approximate=bool(asked and asked.normal_likelihood))

    @cached_property
    def models(self) -> ModelSetSummary | None:
        if not (self.spec.space and (table := self.session.kept(TABLE)) and self.trusted):
            return None
        with numerics():
            return summarise(self.session, table)

    @cached_property
    def post_hoc(self) -> list[PairTest]:
        with numerics():
            return post_hoc_tests(self.problem)

    @cached_property
    def probabilities(self) -> dict[str, float] | None:
        """Each hypothesis's posterior probability; None where some Bayes factor between them cannot be had."""
        names = list(self.spec.settings.hypotheses)
        with numerics():
            log_bfs = {(c.numerator, c.denominator): c.log_bf for c in self.comparisons}
            logs = common_scale(self.session, log_bfs) if self.trusted and names else None
        if logs is None:
            return None
        weights = np.array([logs[name] + math.log(self.spec.settings.prior_odds.get(name, 1.0)) for name in names])
        return dict(zip(names, normalised(weights).tolist(), strict=True))
