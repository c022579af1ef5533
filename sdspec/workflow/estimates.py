"""The means, differences and slopes of a plan in the short form, on the scales that a reader wants.

Each is a linear form in the fixed effects, taken at every draw from the posterior of the model with all its effects:

    outcome        h(mean);  h(first mean) - h(second mean);  or, with no link, the form itself
    standardised   form * (the sd of each number that it is a slope of) / sigma
    ratio          exp(form)

where h is the inverse of the link. For ratings, h(x) = 1 + the sum over the cutpoints c of logistic(x - c).
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from sdspec.files import Record
from sdspec.inference.integrate.posterior import Posterior
from sdspec.inference.intervals import Interval
from sdspec.inference.results import Analysis
from sdspec.maths.arrays import Array
from sdspec.maths.special.scipy_special import expit
from sdspec.model.graph.evaluation import evaluate
from sdspec.model.problem import Problem
from sdspec.spec.language.spelling import find
from sdspec.spec.language.syntax import Node
from sdspec.spec.short.estimands import Estimand, Place, estimands_of, setting_of, unit_of
from sdspec.spec.short.polynomials import Polynomial
from sdspec.spec.short.predictor import LinearPredictor

Scale = Literal["outcome", "standardised", "ratio"]


@dataclass(frozen=True)
class EffectEstimate:
    estimand: Estimand
    scales: dict[Scale, Interval]

    def records(self) -> Iterator[Record]:
        for scale, interval in self.scales.items():
            yield self.estimand.record() | {"scale": scale, **interval.quantiles}


class _NoDraws(Exception):
    """The posterior lacks a parameter, as that of a pair lacks the overall level."""


@dataclass(frozen=True)
class FittedPredictor:
    problem: Problem
    predictor: LinearPredictor
    """With only the levels that the data have."""
    posterior: Posterior

    @staticmethod
    def of(analysis: Analysis) -> FittedPredictor | None:
        short = analysis.spec.short
        if short is None or short.predictor is None:
            return None
        analysis.session.announce("Estimating the means and the effects")
        if (posterior := analysis.fixed_posterior) is None:
            return None
        return FittedPredictor(analysis.problem, with_levels_in_use(short.predictor, analysis.problem), posterior)

    @cached_property
    def estimates(self) -> list[EffectEstimate]:
        estimates = []
        for estimand in estimands_of(self.predictor):
            draws = dict(self._on_each_scale(estimand))
            scales = {scale: Interval.of("", row) for scale, row in draws.items() if np.isfinite(row).all()}
            estimates += [EffectEstimate(estimand, scales)] if scales else []
        return estimates

    def mean_at(self, place: Place) -> Array | None:
        """Its draws, on the outcome's scale."""
        function = self.predictor.link.function
        form = self.predictor.mean(setting_of(place))
        if self.predictor.cutpoints and self.predictor.intercept:
            form -= Polynomial.of(Node("name", self.predictor.intercept))
        if function == "latent" or (linear := self._draws(form)) is None:
            return None
        if self.predictor.cutpoints:
            return np.asarray(1 + expit(linear - self._named[self.predictor.cutpoints]).sum(axis=0))
        return linear if function == "identity" else np.exp(linear) if function == "log" else np.asarray(expit(linear))

    def _on_each_scale(self, estimand: Estimand) -> Iterator[tuple[Scale, Array]]:
        link = self.predictor.link
        unit = unit_of(self.predictor)
        if estimand.kind == "mean":
            if (mean := self.mean_at(estimand.at)) is not None:
                yield "outcome", mean
            return
        if (form := self._draws(estimand.form)) is None:
            return
        if link.function == "identity":
            yield "outcome", form
        elif estimand.kind == "difference" and estimand.levels:
            ((factor, levels),) = estimand.levels.items()
            first, second = (self.mean_at({**estimand.at, factor: level}) for level in levels)
            if first is not None and second is not None:
                yield "outcome", first - second
        if link.ratio:
            yield "ratio", np.exp(form)
        if unit and (standardised := self._draws(estimand.form * estimand.sds / unit)) is not None:
            yield "standardised", standardised

    def _draws(self, form: Polynomial) -> Array | None:
        try:
            terms = [
                float(coefficient) * math.prod(self._of_symbol(symbol) ** power for symbol, power in monomial)
                for monomial, coefficient in form.in_order()
            ]
        except _NoDraws:
            return None
        return np.atleast_1d(sum(terms, np.array(0.0)))

    @cached_property
    def _named(self) -> dict[str, Array]:
        return self.posterior.draws()

    def _of_symbol(self, symbol: Node) -> Array:
        scope = self.problem.main.scope
        if symbol.text in self._named and symbol.kind in ("name", "index"):
            cell = scope.cells[symbol.text].locate(symbol, scope.formulas) if symbol.children else 0
            return np.asarray(self._named[symbol.text][cell])
        if symbol == Node("name", self.predictor.intercept or "") or symbol.text in scope.priors:
            raise _NoDraws
        if not scope.is_random(symbol):
            return scope.formulas.numbers(symbol)
        formula = scope.lower(symbol)
        if not all(variable.name in self.posterior.values for variable in formula.variables):
            raise _NoDraws
        return np.asarray(evaluate(formula, self.posterior.values)[0])


def with_levels_in_use(predictor: LinearPredictor, problem: Problem) -> LinearPredictor:
    """A declared level may have no rows, and a factor's levels may have been left open."""
    if predictor.levels_are_columns:
        return predictor
    factors = {}
    for factor, declared in predictor.factors.items():
        present = problem.main.scope.formulas.column(Node("name", factor)).levels.names
        factors[factor] = tuple(level for level in declared if find(level, present)) or present
    return replace(predictor, factors=factors)
