"""Estimated means, differences and slopes, as tables and sentences."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from sdspec.inference.intervals import Interval
from sdspec.reports.meaning.declared import RoleWords, sds_in_words
from sdspec.reports.meaning.english import joined
from sdspec.reports.meaning.glossary import Glossary
from sdspec.reports.meaning.reported import is_replication
from sdspec.reports.meaning.units import unit_noun
from sdspec.reports.text import wording
from sdspec.reports.text.describing import rounded
from sdspec.reports.text.model_tables import Part
from sdspec.reports.text.results_text import unconstrained_model
from sdspec.reports.text.tables import TextTable
from sdspec.spec.short.estimands import Estimand
from sdspec.spec.short.kind import KindWithEffects
from sdspec.spec.short.predictor import LinearPredictor
from sdspec.workflow.estimates import EffectEstimate, Scale

_MOST_ROWS = 40
_MOST_IN_SENTENCES = 3
_LEADING: tuple[Scale, ...] = ("ratio", "outcome", "standardised")
"""A sentence gives the first of these that an effect has."""


def _figures(interval: Interval, scale: Scale, width: float = 0.0) -> tuple[str, str]:
    """The median, and the interval, with the decimals that its width warrants. A wide ratio keeps three digits."""
    quantiles = interval.quantiles.values()
    if scale == "ratio" and interval.upper > 2 * interval.lower:
        median, lower, upper = map(wording.number, quantiles)
    else:
        width = width or interval.upper - interval.lower
        median, lower, upper = (wording.within(value, 3 * width) for value in quantiles)
    return median, f"[{lower}, {upper}]"


@dataclass(frozen=True)
class EffectsText:
    glossary: Glossary
    predictor: LinearPredictor
    estimates: Sequence[EffectEstimate]

    @property
    def words(self) -> RoleWords:
        return RoleWords(self.predictor, self.glossary.named, self.glossary.level)

    @property
    def outcome(self) -> str:
        glossary = self.glossary
        if self.predictor.levels_are_columns or not (self.predictor.factors or self.predictor.numbers):
            return glossary.named(self.predictor.outcome)
        return glossary.counted(glossary.problem.spec.likelihood[0].targets[0])

    @property
    def measure(self) -> str:
        return "mean position" if self.predictor.cutpoints else self.predictor.link.measure

    def parts(self) -> list[Part]:
        means = [estimate for estimate in self.estimates if estimate.estimand.kind == "mean"]
        effects = [estimate for estimate in self.estimates if estimate.estimand.kind != "mean"]
        overall = [estimate for estimate in effects if not estimate.estimand.at]
        simple = [estimate for estimate in effects if estimate.estimand.at]
        parts = [self._means(means)] if means and self.predictor.factors else []
        parts += (
            [self._effects(f"Estimated effects on {self.outcome}".removesuffix(" on "), overall, "the effects’ sizes")]
            if overall
            else []
        )
        for term in dict.fromkeys(estimate.estimand.term for estimate in simple):
            rows = [estimate for estimate in simple if estimate.estimand.term == term]
            kinds = dict.fromkeys("slopes" if row.estimand.kind == "slope" else "effects" for row in rows)
            noun = f"simple {joined(kinds)}"
            parts.append(self._effects(f"{noun.capitalize()} under {self.words.effect(term)}", rows, f"the {noun}"))
        return parts

    def _means(self, means: Sequence[EffectEstimate]) -> Part:
        intervals = [mean.scales["outcome"] for mean in means]
        widths = [interval.upper - interval.lower for interval in intervals]
        # Means are read against each other, so they share their decimals unless their precisions lie far apart.
        shared = max(widths) if max(widths) < 10 * min(widths) else 0.0
        rows = [
            [self.words.effect(mean.estimand.term), self._place(mean.estimand), *_figures(interval, "outcome", shared)]
            for mean, interval in zip(means, intervals, strict=True)
        ]
        header = ["Factor", "Level", self.measure.capitalize(), "95% interval"]
        plural = "probabilities" if self.measure == "probability" else f"{self.measure}s"
        note = " ".join(filter(None, [self._basis(), self._held_fixed(), self._cut(rows)]))
        table = TextTable(header, rows[:_MOST_ROWS], (2, 3))
        return Part(f"Estimated {plural} of {self.outcome}", table, note, f"the estimated {plural}")

    def _effects(self, title: str, effects: Sequence[EffectEstimate], gist: str) -> Part:
        titles: dict[Scale, str] = {
            "outcome": "Estimate" if self.predictor.link.function == "identity" else f"Difference in {self.measure}",
            "ratio": self.predictor.link.ratio.capitalize(),
            "standardised": "Standardised",
        }
        scales = [scale for scale in titles if any(scale in effect.scales for effect in effects)]
        has_places = any(effect.estimand.at for effect in effects)
        rows = []
        for effect in effects:
            estimand = effect.estimand
            place = [self._place(estimand)] if has_places else []
            cells = [
                " ".join(_figures(effect.scales[scale], scale)) if scale in effect.scales else "" for scale in scales
            ]
            rows.append([self.words.effect(estimand.varied) or self.outcome, self._contrast(estimand), *place, *cells])
        keys = ["Effect", "Contrast", *(["At"] if has_places else [])]
        notes = [self._basis(), self._held_fixed(), *self._on_scales(effects, scales), self._cut(rows)]
        table = TextTable([*keys, *map(titles.__getitem__, scales)], rows[:_MOST_ROWS], range(len(keys), len(rows[0])))
        return Part(title, table, " ".join(filter(None, notes)), gist)

    def _place(self, estimand: Estimand) -> str:
        """With the value at which each number stands."""
        parts = []
        for column, at in estimand.at.items():
            if isinstance(at, str):
                parts.append(self.glossary.level(column, at))
            else:
                values = self.glossary.variables.column(column).numbers
                value = rounded(values.mean() + at * values.std(ddof=1), values)
                parts.append(f"{self.glossary.named(column)} {value} ({sds_in_words(at)})")
        return ", ".join(parts)

    def _contrast(self, estimand: Estimand) -> str:
        if estimand.varied and not estimand.levels:
            return "per unit of each" if estimand.varied[1:] else "per unit"
        return (
            self.words.contrast(estimand)
            if estimand.varied
            else f"less {self.glossary.number(self.predictor.summands[0])}"
        )

    def _basis(self) -> str:
        model = "the model with all effects" if len(self.predictor.effects) > 1 else "the model with the effect"
        model = unconstrained_model(self.glossary) if is_replication(self.glossary.problem.spec) else model
        return f"Posterior medians and 95% credible intervals, in {model} and under its priors."

    def _held_fixed(self) -> str:
        predictor = self.predictor
        scale = f" on the {self.words.scale} scale" if self.words.scale else ""
        parts = []
        has_interaction = any(term[1:] for term in predictor.effects)
        if len(predictor.factors) > 1 or (predictor.factors and has_interaction):
            parts.append(f"factors that are not named are averaged with equal weights{scale}")
        if predictor.numbers and (predictor.factors or has_interaction):
            parts.append("numeric predictors that are not named stand at their means")
        if predictor.groupings and scale:
            typical = joined(unit_noun(self.glossary.problem.spec, column) for column in predictor.groupings)
            parts.append(f"the values are those for a typical {typical}")
        text = f"{joined(parts)}." if parts else ""
        position = " A rating’s position counts its categories from 1." if predictor.cutpoints else ""
        return (text[:1].upper() + text[1:] + position).strip()

    def _on_scales(self, effects: Sequence[EffectEstimate], scales: Sequence[Scale]) -> list[str]:
        notes = []
        if "ratio" in scales and self.predictor.cutpoints:
            notes.append("The odds are those of a higher rating.")
        if "ratio" in scales and any(effect.estimand.levels for effect in effects):
            notes.append("A ratio divides the first level by the second.")
        if any(effect.estimand.kind == "interaction" for effect in effects):
            notes.append("An interaction is how much its first contrast changes over its second.")
        if "standardised" in scales:
            has_slopes = any(set(effect.estimand.varied) - set(effect.estimand.levels) for effect in effects)
            notes.append(
                f"Standardised effects are in {self.words.unit}{', and for one SD of a number' if has_slopes else ''}."
            )
        return notes

    @staticmethod
    def _cut(rows: Sequence[object]) -> str:
        return f"{len(rows) - _MOST_ROWS:,} more rows are in the JSON." if len(rows) > _MOST_ROWS else ""

    def sentences(self) -> list[str]:
        """On the effects under test, if they come to a few numbers."""
        short = self.glossary.problem.spec.short
        space = self.glossary.problem.spec.space
        assert short
        effects = [e for e in self.estimates if e.estimand.kind != "mean" and not e.estimand.at]
        if space and isinstance(short.kind, KindWithEffects) and short.kind.test:
            effects = [e for e in effects if space.parameters >= set(self.predictor.effects[e.estimand.term])]
        return [self._sentence(effect) for effect in effects] if len(effects) <= _MOST_IN_SENTENCES else []

    def _sentence(self, effect: EffectEstimate) -> str:
        lead: Scale = next(scale for scale in _LEADING if scale in effect.scales)
        median, interval = _figures(effect.scales[lead], lead)
        size = f" {self.words.unit}" if lead == "standardised" else ""
        subject = self._subject(effect.estimand, is_ratio=lead == "ratio")
        text = f"The {subject} was estimated at {median}{size}, 95% credible interval {interval}"
        if lead == "outcome" and "standardised" in effect.scales:
            text += f"; standardised, {' '.join(_figures(effect.scales['standardised'], 'standardised'))}"
        return f"{text}."

    def _subject(self, estimand: Estimand, *, is_ratio: bool) -> str:
        predictor = self.predictor
        effect = self.words.effect(estimand.varied)
        contrast = self.words.contrast(estimand) if estimand.varied else f"the mean {self._contrast(estimand)}"
        if is_ratio:
            contrast = contrast.replace(" − ", " / ")
        if estimand.kind == "interaction":
            return f"interaction {effect} ({contrast}){', as a ratio of ratios,' if is_ratio else ''}"
        if estimand.levels and not predictor.levels_are_columns:
            contrast = f"{effect}: {contrast}"
        noun = (
            f"{predictor.link.ratio} for" if is_ratio else "change in" if estimand.kind == "slope" else "difference in"
        )
        if set(predictor.numbers) - set(estimand.varied):
            noun = f"adjusted {noun}"
        return f"{noun} {self.outcome} ({contrast})" if self.outcome else f"difference ({contrast})"
