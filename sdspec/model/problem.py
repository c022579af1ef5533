"""A spec and its data, compiled as far as models and hypotheses."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from sdspec.data.table.dataset import Dataset
from sdspec.errors import SpecError, listing
from sdspec.model.build.augmentation import augment
from sdspec.model.build.building import build
from sdspec.model.build.identification import check_identified
from sdspec.model.build.ranges import check_ranges, with_walls
from sdspec.model.build.scope import Scope
from sdspec.model.build.sufficiency import merge_equal_rows, to_sufficient_statistics
from sdspec.model.graph.expressions import Expr
from sdspec.model.graph.factors import Model
from sdspec.model.hypotheses.binding import BoundHypothesis, bind
from sdspec.model.hypotheses.logic import ALWAYS, Reader
from sdspec.spec.language.printing import show_hypothesis, show_number
from sdspec.spec.language.syntax import Node, Statement
from sdspec.spec.loading import Claim, Pair, Spec


@dataclass(frozen=True, eq=False)
class Encompassing:
    """The unconstrained model under one set of priors, in the forms that the estimators need."""

    declared: Model
    scope: Scope
    summarised: Model

    @cached_property
    def plain(self) -> Model:
        return merge_equal_rows(self.summarised)

    @cached_property
    def augmented(self) -> Model:
        """The model with the variables that Gibbs sampling adds."""
        return augment(self.summarised.pruned(v.name for v in self.summarised.variables if v.role == "focal"))

    @cached_property
    def whole(self) -> BoundHypothesis:
        return bind(Claim("the unconstrained model", Node("name", "unconstrained"), (), None), ALWAYS, self.plain)


@dataclass(frozen=True, eq=False)
class Problem:
    spec: Spec
    dataset: Dataset
    main: Encompassing
    """Under the spec's own priors."""
    hypotheses: Mapping[str, BoundHypothesis]
    bases: Mapping[str, Encompassing]
    warnings: tuple[str, ...]
    compiled: dict[tuple[Statement, ...], Encompassing] = field(repr=False)
    """By the statements that replace the spec's own."""

    def under(self, replacements: tuple[Statement, ...]) -> Encompassing:
        if replacements not in self.compiled:
            self.compiled[replacements], _ = _encompassing(self.spec, self.dataset, replacements)
        return self.compiled[replacements]

    @cached_property
    def derived(self) -> dict[str, Expr]:
        """The definitions that hypotheses name, where each is one number made of parameters."""
        scope = self.main.scope
        named = [name for claim in self.spec.claims.values() for name in claim.where.names()]
        lowered = {
            name.text: scope.lower(name)
            for name in named
            if name.text in scope.definitions and name.kind == "name" and name.text not in self.spec.claims
        }
        return {name: formula for name, formula in lowered.items() if formula.variables and formula.rows is None}

    def descriptions(self) -> dict[str, tuple[str, str]]:
        """What each hypothesis states, and its type, in the spec's order."""
        described = {name: (show_hypothesis(side.claim.where), side.kind) for name, side in self.hypotheses.items()}
        for name, weights in self.spec.mixes.items():
            described[name] = (
                ", ".join(f"{weight}: {show_number(weights[weight])}" for weight in sorted(weights)),
                "mix",
            )
        return {name: described[name] for name in self.spec.settings.hypotheses}


def compile_problem(spec: Spec, dataset: Dataset) -> Problem:
    try:
        with np.errstate(all="ignore"):
            return _compile(spec, dataset)
    except RecursionError:
        raise SpecError(
            "definitions, priors or hypotheses are chained past the limit of nesting", spec.source.span()
        ) from None


def _encompassing(spec: Spec, dataset: Dataset, replacements: tuple[Statement, ...]) -> tuple[Encompassing, list[str]]:
    """With its warnings."""
    declared, scope = build(spec, dataset, replacements)
    check_ranges(declared)
    summarised = to_sufficient_statistics(declared, check_spread=not dataset.invented)
    warnings = [*scope.warnings, *([] if dataset.invented else check_identified(summarised))]
    return Encompassing(declared, scope, with_walls(summarised, declared)), warnings


def _compile(spec: Spec, dataset: Dataset) -> Problem:
    models: dict[tuple[Statement, ...], Encompassing] = {}
    warnings = [*dataset.warnings]
    of_forms = (form.statements for forms in spec.forms.values() for form in forms)
    for replacements in dict.fromkeys([(), *(claim.priors for claim in spec.claims.values()), *of_forms]):
        models[replacements], of_model = _encompassing(spec, dataset, replacements)
        warnings += of_model
    bases = {name: models[claim.priors] for name, claim in spec.claims.items()}
    hypotheses = {
        name: bind(claim, Reader(bases[name].scope, spec.claims).read(claim.where, (name,)), bases[name].plain)
        for name, claim in spec.claims.items()
    }
    problem = Problem(spec, dataset, models[()], hypotheses, bases, tuple(dict.fromkeys(warnings)), models)
    for pair in filter(spec.is_plain, spec.pairs):
        check_cancels(problem, pair)
    return problem


def check_cancels(problem: Problem, pair: Pair) -> None:
    """An improper prior has an arbitrary constant, which must be the same on both sides."""
    sides = [problem.hypotheses[name] for name in pair]
    improper = [
        {
            (v.name, f.law.name, v.size, v.lower, v.upper): f
            for f in side.model.factors
            if not f.law.proper
            for v in f.variables
        }
        for side in sides
    ]
    mend = "Give it a proper prior, such as Cauchy(0, 0.707) for a standardised effect."
    for side, flat_priors, other in zip(sides, improper, improper[::-1], strict=True):
        for key, factor in flat_priors.items():
            if key not in other:
                cause = f"the prior of `{key[0]}` is improper and does not cancel between {listing(pair)}"
                raise SpecError(f"{cause}, so their Bayes factor is arbitrary", factor.span, mend)
            if key[0] in side.renormalised:
                cause = (
                    f"`{side.name}` limits `{key[0]}`, whose prior is improper, so the region has no prior probability"
                )
                raise SpecError(cause, factor.span, mend)
