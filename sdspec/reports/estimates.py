"""Posterior summaries under the parameters' nouns, each with its effect in the outcome's units."""

from __future__ import annotations

import numpy as np

from sdspec.frozen import frozen
from sdspec.maths.arrays import Array
from sdspec.meaning.glossary import Glossary
from sdspec.meaning.priors import capitalised
from sdspec.model.evaluation import evaluate
from sdspec.reports import wording
from sdspec.reports.tables import Table
from sdspec.results import Analysis


@frozen
class Estimate:
    noun: str
    name: str
    """In the spec; empty for an effect in the outcome's units."""
    median: str
    interval: str

    @staticmethod
    def of(noun: str, name: str, draws: Array) -> Estimate:
        ends = np.quantile(draws, [0.5, 0.025, 0.975])
        median, lower, upper = (wording.within(float(end), 3 * float(ends[2] - ends[1])) for end in ends)
        return Estimate(noun, name, median, f"[{lower}, {upper}]")


def element_noun(glossary: Glossary, label: str) -> str:
    """Of `b[left, top]` as of `b`."""
    name, bracket, levels = label.partition("[") if label not in glossary.scope.priors else (label, "", "")
    term = glossary.terms.get(name)
    if not bracket:
        return glossary.noun(name) or name
    if name in glossary.labels or (term and not term.alone):
        return f"{glossary.labels.get(name) or (term and glossary.effect(term))}: {levels[:-1]}"
    return (
        f"{glossary.measure(term.draw)} ({glossary.effect(term)}: {levels[:-1]})"
        if glossary.noun(name) and term
        else label
    )


def estimates(analysis: Analysis, glossary: Glossary) -> list[Estimate]:
    if (posterior := analysis.posterior) is None:
        return []
    found: list[Estimate] = []
    for name, rows in posterior.draws().items():
        if not (quantity := posterior.quantities[name]).focal:
            continue
        nouns = [element_noun(glossary, label) for label in quantity.labels]
        found += map(Estimate.of, nouns, quantity.labels, rows)
        term, reading = glossary.terms.get(name), glossary.readings.get(name)
        scales = [glossary.scope.lower(scale) for scale in term.scales] if term else []
        if not term or not all(v.name in posterior.values for own in scales for v in own.variables):
            continue
        raw = rows * np.prod([evaluate(own, posterior.values) for own in scales], axis=0)
        if reading and reading.raw:
            found.append(Estimate.of(reading.raw, "", np.exp(reading.step * raw) if term.link else reading.step * raw))
        elif scales and term.indices and not term.link and not term.predictors and term.numbers == 1:
            unit = glossary.outcome(term.draw.targets[0])
            found += [Estimate.of(f"{noun}, in units of {unit}", "", own) for noun, own in zip(nouns, raw, strict=True)]
    return found


def estimate_table(analysis: Analysis, found: list[Estimate], most: int) -> Table:
    rows = [
        [capitalised(own.noun), own.name * (own.name != own.noun), own.median, own.interval] for own in found[:most]
    ]
    rows += [[f"{len(found) - most:,} more are in the JSON", "", "", ""]] * (len(found) > most)
    title = "Approximate estimate" if analysis.posterior and analysis.posterior.approximate else "Estimate"
    return Table([title, "In the spec", "Median", "95% interval"], rows, (2, 3))
