"""What a reader wants of a table of models: the best ones, each effect's probability, and averaged posteriors.

P(model | y) is proportional to prior * evidence, and an effect's probability is the sum over the models with it.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sdspec import limits
from sdspec.inference.intervals import Interval
from sdspec.inference.model_sets.weighing import ModelTable
from sdspec.inference.session import Session
from sdspec.maths.arrays import Array
from sdspec.maths.sampling.weights import normalised
from sdspec.model.graph.algebra import expand
from sdspec.model.graph.expressions import Variable
from sdspec.model.graph.factors import Model


@dataclass(frozen=True)
class ModelRow:
    effects: list[str]
    prior: float
    probability: float
    log_bf: float
    """Against the null."""
    error: float
    forms: dict[str, str]
    """Of those of its effects that have any."""


@dataclass(frozen=True)
class FormRow:
    effect: str
    name: str
    prior: float
    probability: float


@dataclass(frozen=True)
class EffectRow:
    name: str
    prior: float
    probability: float
    """Of the models that hold it."""


@dataclass(frozen=True)
class Averaged:
    parameter: str
    effect: str
    in_outcome_units: bool
    """Whether a standardised effect was multiplied by the outcome's sd."""
    mean: float
    median: float
    lower: float
    upper: float
    """These four are over all models, with 0 in those that lack the effect."""
    if_included: dict[str, float]
    """The same over the models that hold it."""


@dataclass(frozen=True)
class ModelSetSummary:
    count: int
    models: tuple[ModelRow, ...]
    """The likeliest first."""
    effects: tuple[EffectRow, ...]
    forms: tuple[FormRow, ...]
    averaged: tuple[Averaged, ...]
    draws_if_included: Mapping[str, Array]
    """For each of their parameters."""

    def quantile_ranges(self, parameter: str, slack: float) -> dict[str, tuple[float, float]]:
        """Where an averaged posterior's median and the ends of its interval lie, if their levels are off by `slack`."""
        effect = next(row.effect for row in self.averaged if row.parameter == parameter)
        chance = next(row.probability for row in self.effects if row.name == effect)
        draws = self.draws_if_included[parameter]
        low, high = (Interval.of(parameter, draws, chance, shift).quantiles for shift in (-slack, slack))
        return {name: (low[name], high[name]) for name in low}


def summarise(session: Session, table: ModelTable) -> ModelSetSummary:
    roster = table.roster
    count = len(table.roster.holds)
    assert roster.spec.space
    logs = table.evidence.logs[:count]
    errors = table.evidence.errors_against(0)
    joint = logs + roster.log_priors
    priors = np.exp(roster.log_priors)
    chances = normalised(joint)
    best = np.argsort(-joint, kind="stable")[: limits.LINEAR_MODELS]
    models = [
        ModelRow(
            roster.effects_of(i),
            float(priors[i]),
            float(chances[i]),
            float(logs[i] - logs[0]) if i else 0.0,
            float(errors[i]),
            {effect: form.name for effect, form in roster.forms_of(i).items()},
        )
        for i in dict.fromkeys((*best, 0))
    ]
    effects = [
        EffectRow(name, float(priors[held].sum()), float(min(1, chances[held].sum())))
        for name, held in zip(roster.spec.space.effects, roster.holds.T, strict=True)
    ]
    forms = [
        FormRow(effect, form.name, float(priors[chosen == place].sum()), float(min(1, chances[chosen == place].sum())))
        for (effect, of_effect), chosen in zip(roster.spec.forms.items(), roster.choices.T, strict=True)
        for place, form in enumerate(of_effect)
    ]
    averaged = [row for effect in effects for row in _averaged(session, table, effect)]
    draws = {row.parameter: included for row, included in averaged}
    return ModelSetSummary(count, tuple(models), tuple(effects), tuple(forms), tuple(row for row, _ in averaged), draws)


def _averaged(session: Session, table: ModelTable, effect: EffectRow) -> list[tuple[Averaged, Array]]:
    session.announce(f"Averaging the posterior of {effect.name}")
    assert table.roster.spec.space
    model = session.problem.main.declared
    names = table.roster.spec.space.effects[effect.name]
    rows = []
    shares = table.roster.having(effect.name, held=True).shares(table.evidence.logs)
    rng = session.generator("averaged", effect.name)
    draws = table.evidence.draw(shares, names, rng) if names and shares.any() else None
    for name in (name for name in names if name in (draws or ())):
        assert draws
        unit = draws.get(unit_of(model, name) or "")
        for label, included in zip(
            model.quantities[name].labels, draws[name] * (1 if unit is None else unit), strict=True
        ):
            overall = Interval.of(label, included, effect.probability)
            if_included = {"mean": float(included.mean()), **Interval.of(label, included).quantiles}
            mean = effect.probability * if_included["mean"]
            row = Averaged(label, effect.name, unit is not None, mean, **overall.quantiles, if_included=if_included)
            rows.append((row, included))
    return rows


def unit_of(model: Model, name: str) -> str | None:
    """The likelihood's scale, if the parameter enters its location only as a multiple of that. A log is no location."""
    variables = set(model.quantities[name].expression.variables)
    units = set[str | None]()
    for factor in (factor for factor in model.likelihood if variables & set(factor.variables)):
        located = [
            argument
            for key, argument in zip(factor.law.arguments, factor.arguments, strict=False)
            if key in ("mean", "loc")
        ]
        terms = [term for argument in located for term in expand(argument) if variables & set(term.product().variables)]
        for term in terms:
            others = [atom for atom in term.atoms if not variables & set(atom.variables)]
            scale = others[0] if len(others) == 1 and set(term.atoms.values()) == {1} else None
            is_scale = isinstance(scale, Variable) and scale.rows is None and scale in factor.arguments[-1].variables
            units.add(str(scale) if is_scale else None)
        units |= set() if terms else {None}
    return units.pop() if len(units) == 1 else None
