"""Posterior summaries under the parameters' nouns, each with its effect in the outcome's units."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from sdspec.inference.intervals import Interval
from sdspec.inference.results import Analysis
from sdspec.maths.arrays import Array
from sdspec.model.graph.evaluation import evaluate
from sdspec.reports.meaning.english import FactorLevels, capitalised
from sdspec.reports.meaning.glossary import Glossary
from sdspec.reports.meaning.measures import is_latent
from sdspec.reports.meaning.roles import is_effect, level_noun, per_sd
from sdspec.reports.meaning.terms import LINKS, ParameterTerm, spreads_of
from sdspec.reports.text import wording
from sdspec.reports.text.tables import TextTable
from sdspec.spec.language.printing import show


@dataclass(frozen=True)
class NamedEstimate:
    noun: str
    name: str
    """In the spec; empty for an effect in the outcome's units."""
    median: str
    interval: str
    is_member: bool
    """Whether it is one of a set, such as a factor's levels."""

    @staticmethod
    def of(noun: str, name: str, draws: Array, *, is_member: bool = False) -> NamedEstimate:
        interval = Interval.of(name, draws)
        width = 3 * (interval.upper - interval.lower)
        median, lower, upper = (wording.within(quantile, width) for quantile in interval.quantiles.values())
        return NamedEstimate(noun, name, median, f"[{lower}, {upper}]", is_member)


def element_noun(glossary: Glossary, label: str) -> str:
    """Of `b[left, top]` as of `b`."""
    name, bracket, levels = label.partition("[") if label not in glossary.scope.priors else (label, "", "")
    term = glossary.terms.get(name)
    if not bracket:
        return glossary.noun(name) or name
    if term and len(cell := levels[:-1].split(", ")) == len(term.indices):
        levels = ", ".join(map(glossary.level, term.indices, cell)) + "]"
    if name in glossary.labels:
        return f"{glossary.labels[name]}: {levels[:-1]}"
    if term and (name in glossary.random and not term.alone or is_effect(glossary, term)):
        return f"{glossary.effect(term)}{per_sd(glossary, term)}: {levels[:-1]}"
    if not (term and (level := level_noun(glossary, term))):
        return label
    if len(term.indices) > 1:
        return f"{level} ({glossary.effect(term)}: {levels[:-1]})"
    factor = FactorLevels(
        glossary.effect(term), glossary.levels(term.indices[0], glossary.variables.column(term.indices[0]).levels.names)
    )
    return f"{level} {factor.at([levels[:-1]])}"


def with_unit(glossary: Glossary, label: str) -> str:
    """`element_noun`, with what the parameter is a multiple of, unless the noun or the spec's name says it."""
    noun = element_noun(glossary, label)
    name = label.partition("[")[0]
    term = glossary.terms.get(name)
    if not term or noun == label or name in glossary.labels or glossary.is_called_standardised(name):
        return noun
    if term.scales:
        is_sd = list(term.scales) == spreads_of(term.draw) and term.draw.value.text in ("Normal", "LogNormal")
        return f"{noun}, in {'residual SDs' if is_sd else 'units of ' + ' × '.join(map(show, term.scales))}"
    link = LINKS.get(term.link) or LINKS.get(term.draw.value.text)
    is_named = name in glossary.readings and glossary.readings[name].names_its_scale
    is_silent = link and term.columns and not term.alone and not is_named
    return f"{noun}, on the {link} scale" if is_silent else noun


def _difference(glossary: Glossary, term: ParameterTerm, labels: Sequence[str], rows: Array) -> list[NamedEstimate]:
    """Where a parameter is the outcome's mean or rate at each of two levels."""
    if len(term.indices) != 1 or len(rows) != 2 or not (level := level_noun(glossary, term)):
        return []
    first, second = glossary.levels(term.indices[0], (label.partition("[")[2][:-1] for label in labels))
    sides = FactorLevels(glossary.effect(term), [first, second]).contrast([second], [first], "−")
    return [NamedEstimate.of(f"the difference in {level} ({sides})", "", rows[1] - rows[0])]


def estimates(analysis: Analysis, glossary: Glossary) -> list[NamedEstimate]:
    if (posterior := analysis.posterior) is None:
        return []
    named_estimates: list[NamedEstimate] = []
    for name, rows in posterior.draws().items():
        if not (quantity := posterior.quantities[name]).focal:
            continue
        nouns = [with_unit(glossary, label) for label in quantity.labels]
        term = glossary.terms.get(name)
        reading = glossary.readings.get(name)
        is_member = len(rows) > 1 or bool(term and term.columns and len(glossary.rivals(term)) > 1)
        named_estimates += map(partial(NamedEstimate.of, is_member=is_member), nouns, quantity.labels, rows)
        named_estimates += _difference(glossary, term, quantity.labels, rows) if term else []
        scales = [glossary.scope.lower(scale) for scale in term.scales] if term else []
        if not term or not all(v.name in posterior.values for scale in scales for v in scale.variables):
            continue
        raw = rows * np.prod([evaluate(scale, posterior.values) for scale in scales], axis=0)
        if reading and reading.raw:
            named_estimates.append(
                NamedEstimate.of(reading.raw, "", np.exp(reading.step * raw) if term.link else reading.step * raw)
            )
        elif scales and term.indices and not (term.link or term.predictors) and is_effect(glossary, term):
            unit = "the latent scale" if is_latent(term.draw) else glossary.outcome(term.draw.targets[0])
            named_estimates += [
                NamedEstimate.of(f"{element_noun(glossary, label)}, in units of {unit}", "", draws, is_member=True)
                for label, draws in zip(quantity.labels, raw, strict=True)
            ]
    return named_estimates


def other_estimates(analysis: Analysis, glossary: Glossary) -> list[NamedEstimate]:
    """Of a mixed model, readers expect the intercept and the variation too."""
    if analysis.models or not glossary.random or not (posterior := analysis.posterior):
        return []
    return [
        NamedEstimate.of(element_noun(glossary, label), label, row)
        for name, rows in posterior.draws().items()
        if not posterior.quantities[name].focal and name not in glossary.random and glossary.noun(name)
        for label, row in zip(posterior.quantities[name].labels, rows, strict=True)
        if len(rows) == 1 or name not in glossary.terms
    ]


def estimate_table(
    analysis: Analysis, named_estimates: list[NamedEstimate], most: int, *, with_names: bool = True
) -> TextTable:
    title = "Approximate estimate" if analysis.posterior and analysis.posterior.approximate else "Estimate"
    rows = [[title, "In the spec", "Median", "95% interval"]]
    rows += [[capitalised(o.noun), o.name * (o.name != o.noun), o.median, o.interval] for o in named_estimates[:most]]
    if len(named_estimates) > most:
        rows.append([f"{len(named_estimates) - most:,} more are in the JSON", "", "", ""])
    header, *rows = rows if with_names else [[noun, *figures] for noun, _, *figures in rows]
    return TextTable(header, rows, range(len(header) - 2, len(header)))
