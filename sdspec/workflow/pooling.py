"""What a meta-analysis estimates, averaged over its models and in the measure that its studies were given in."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from sdspec.data.steps.requirements import row_names
from sdspec.files import Record
from sdspec.inference.intervals import Interval
from sdspec.inference.model_sets.summaries import ModelSetSummary
from sdspec.inference.model_sets.weighing import TABLE, ModelTable
from sdspec.inference.results import Analysis
from sdspec.maths.arrays import Array
from sdspec.maths.sampling.weights import normalised
from sdspec.spec.language.parsing import parse_expression
from sdspec.spec.language.syntax import Node
from sdspec.spec.short.bias_forms import P_VALUES
from sdspec.spec.short.pool import BIAS, EFFECT, HETEROGENEITY, Moderator, StudyPool

Among = Literal["all", "with the effect", "with the effect, without bias"]


@dataclass(frozen=True)
class PooledEstimate:
    kind: Literal["mean", "sd", "chance"]
    effect: str
    models: Among
    draws: Array
    probability: float = 1.0
    """That the quantity follows those draws. Otherwise it is 0."""
    at: Mapping[str, str | float] = field(default_factory=dict)

    @property
    def mean(self) -> float:
        return self.probability * float(self.draws.mean())

    def interval(self, shift: float = 0.0) -> Interval:
        return Interval.of(self.effect, self.draws, self.probability, shift)

    def record(self) -> Record:
        about = {"kind": self.kind, "effect": self.effect, "levels": {}, "at": dict(self.at), "scale": "outcome"}
        return about | {"models": self.models, "mean": self.mean, **self.interval().quantiles}


@dataclass(frozen=True)
class PooledStudies:
    analysis: Analysis
    pool: StudyPool

    @staticmethod
    def of(analysis: Analysis) -> PooledStudies | None:
        return PooledStudies(analysis, analysis.spec.pool) if analysis.spec.pool else None

    def _numbers(self, formula: str) -> Array:
        return np.atleast_1d(self.analysis.problem.main.scope.formulas.numbers(parse_expression(formula)))

    @cached_property
    def fitted(self) -> Array:
        """Each study's effect, on the scale on which it is fitted."""
        return self._numbers(self.pool.columns.fitted)

    @cached_property
    def errors(self) -> Array:
        return np.broadcast_to(self._numbers(self.pool.columns.se), self.fitted.shape)

    @cached_property
    def names(self) -> list[str]:
        """A study without one goes by its place among those analysed."""
        given = row_names(self.analysis.spec, self.analysis.problem.dataset) or [""] * len(self.fitted)
        return [name or f"Study {place}" for place, name in enumerate(given, 1)]

    def _in_measure(self, parameter: Array) -> Array:
        return self.pool.measure.from_fitted(parameter / self.pool.measure.divisor)

    @cached_property
    def estimates(self) -> list[PooledEstimate]:
        """None of them without a table of models that can be trusted, and only those whose draws are reliable."""
        if (summary := self.analysis.models) is None or EFFECT not in (effect.name for effect in summary.effects):
            return []
        table: ModelTable = self.analysis.session.kept(TABLE)
        estimates = list(self._overall(summary, table))
        for effect, moderator in self.pool.moderators.items():
            estimates += self._by_moderator(table, effect, moderator)
        return estimates + list(self._chances(table))

    def find(self, effect: str, models: Among) -> PooledEstimate | None:
        return next((row for row in self.estimates if (row.effect, row.models) == (effect, models)), None)

    def _draw(self, table: ModelTable, **held: bool) -> dict[str, Array]:
        """From the models that hold, or lack, these effects. It is empty where that fails."""
        roster = table.roster
        assert roster.spec.space
        effects = list(roster.spec.space.effects)
        if not held.keys() <= set(effects):
            return {}
        is_chosen = np.all([roster.holds[:, effects.index(effect)] == held[effect] for effect in held], axis=0)
        joint = np.where(is_chosen, table.evidence.logs[: len(roster.holds)] + roster.log_priors, -np.inf)
        shares = np.pad(normalised(joint), (0, len(table.evidence.logs) - len(joint)))
        rng = self.analysis.session.generator("pooled", *held.items())
        return table.evidence.draw(shares, roster.parameters, rng) or {}

    def _overall(self, summary: ModelSetSummary, table: ModelTable) -> Iterator[PooledEstimate]:
        pool = self.pool
        chance_of = {effect.name: effect.probability for effect in summary.effects}
        if (mu := summary.draws_if_included.get(pool.mu)) is not None:
            yield PooledEstimate("mean", EFFECT, "all", self._in_measure(mu), chance_of[EFFECT])
            yield PooledEstimate("mean", EFFECT, "with the effect", self._in_measure(mu))
        if unadjusted := self._draw(table, **{EFFECT: True, BIAS: False}):
            draws = self._in_measure(unadjusted[pool.mu][0])
            yield PooledEstimate("mean", EFFECT, "with the effect, without bias", draws)
        if HETEROGENEITY in chance_of and (tau := summary.draws_if_included.get(pool.tau)) is not None:
            yield PooledEstimate("sd", HETEROGENEITY, "all", tau, chance_of[HETEROGENEITY])
            yield PooledEstimate("sd", HETEROGENEITY, "with the effect", tau)

    def _by_moderator(self, table: ModelTable, effect: str, moderator: Moderator) -> Iterator[PooledEstimate]:
        """The mean at each level that the studies have, or one sd to each side. The other moderators' codes are 0."""
        if not (drawn := self._draw(table, **{effect: True})):
            return
        coefficients = np.vstack([drawn[parameter] for parameter in moderator.codes])
        places: dict[str | float, Array] = {-1.0: -np.ones(1), 1.0: np.ones(1)}
        if moderator.levels:
            levels = self.analysis.problem.main.scope.formulas.column(Node("name", moderator.column)).levels
            codes = np.column_stack([self._numbers(code) for code in moderator.codes.values()])
            places = {level: codes[np.argmax(levels.codes == i)] for i, level in enumerate(levels.names)}
        for place, code in places.items():
            mean = self._in_measure(drawn[self.pool.mu][0] + code @ coefficients)
            yield PooledEstimate("mean", effect, "with the effect", mean, at={moderator.column: place})

    def _chances(self, table: ModelTable) -> Iterator[PooledEstimate]:
        """The weight function: a bin goes by its largest one-sided p."""
        if self.pool.chances and (drawn := self._draw(table)):
            for p, draws in zip((*P_VALUES, 1.0), drawn[self.pool.chances][::-1], strict=True):
                yield PooledEstimate("chance", BIAS, "all", draws, at={"p": p})
