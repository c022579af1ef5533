"""Posterior summaries under the parameters' nouns, each with its effect in the outcome's units."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from sdspec.frozen import frozen
from sdspec.maths.arrays import Array
from sdspec.meaning.english import Factor, capitalised
from sdspec.meaning.glossary import Glossary
from sdspec.meaning.terms import Term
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
    is_member: bool
    """Whether it is one of a set, such as a factor's levels."""

    @staticmethod
    def of(noun: str, name: str, draws: Array, is_member: bool = False) -> Estimate:
        ends = np.quantile(draws, [0.5, 0.025, 0.975])
        median, lower, upper = (wording.within(float(end), 3 * float(ends[2] - ends[1])) for end in ends)
        return Estimate(noun, name, median, f"[{lower}, {upper}]", is_member)


def element_noun(glossary: Glossary, label: str) -> str:
    """Of `b[left, top]` as of `b`."""
    name, bracket, levels = label.partition("[") if label not in glossary.scope.priors else (label, "", "")
    term = glossary.terms.get(name)
    if not bracket:
        return glossary.noun(name) or name
    if name in glossary.labels or (term and not term.alone):
        return f"{glossary.labels.get(name) or (term and glossary.effect(term))}: {levels[:-1]}"
    if not (glossary.noun(name) and term):
        return label
    if len(term.indices) > 1:
        return f"{glossary.measure(term.draw)} ({glossary.effect(term)}: {levels[:-1]})"
    factor = Factor(glossary.effect(term), glossary.problem.dataset.columns[term.indices[0]].levels.names)
    return f"{glossary.measure(term.draw)} {factor.at([levels[:-1]])}"


def _difference(glossary: Glossary, term: Term, labels: Sequence[str], rows: Array) -> list[Estimate]:
    """Where a parameter is the outcome's mean or rate at each of two levels."""
    plain = term.alone and len(term.indices) == 1 and not (term.link or term.scales or term.predictors)
    if not plain or len(rows) != 2 or term.numbers != 1:
        return []
    first, second = (label.partition("[")[2][:-1] for label in labels)
    sides = Factor(glossary.effect(term), [first, second]).contrast([second], [first], "−")
    return [Estimate.of(f"the difference in {glossary.measure(term.draw)} ({sides})", "", rows[1] - rows[0])]


def estimates(analysis: Analysis, glossary: Glossary) -> list[Estimate]:
    if (posterior := analysis.posterior) is None:
        return []
    found: list[Estimate] = []
    for name, rows in posterior.draws().items():
        if not (quantity := posterior.quantities[name]).focal:
            continue
        nouns = [element_noun(glossary, label) for label in quantity.labels]
        term, reading = glossary.terms.get(name), glossary.readings.get(name)
        is_member = len(rows) > 1 or bool(term and term.columns and len(glossary.rivals(term)) > 1)
        found += map(partial(Estimate.of, is_member=is_member), nouns, quantity.labels, rows)
        found += _difference(glossary, term, quantity.labels, rows) if term else []
        scales = [glossary.scope.lower(scale) for scale in term.scales] if term else []
        if not term or not all(v.name in posterior.values for own in scales for v in own.variables):
            continue
        raw = rows * np.prod([evaluate(own, posterior.values) for own in scales], axis=0)
        if reading and reading.raw:
            found.append(Estimate.of(reading.raw, "", np.exp(reading.step * raw) if term.link else reading.step * raw))
        elif scales and term.indices and not term.link and not term.predictors and term.numbers == 1:
            unit = glossary.outcome(term.draw.targets[0])
            found += [
                Estimate.of(f"{noun}, in units of {unit}", "", own, True) for noun, own in zip(nouns, raw, strict=True)
            ]
    return found


def other_estimates(analysis: Analysis, glossary: Glossary) -> list[Estimate]:
    """Of a mixed model, readers expect the intercept and the variation too."""
    if analysis.models or not glossary.random or not (posterior := analysis.posterior):
        return []
    return [
        Estimate.of(element_noun(glossary, label), label, row)
        for name, rows in posterior.draws().items()
        if not posterior.quantities[name].focal and name not in glossary.random and glossary.noun(name)
        for label, row in zip(posterior.quantities[name].labels, rows, strict=True)
        if len(rows) == 1 or name not in glossary.terms
    ]


def estimate_table(analysis: Analysis, found: list[Estimate], most: int, with_names: bool = True) -> Table:
    title = "Approximate estimate" if analysis.posterior and analysis.posterior.approximate else "Estimate"
    rows = [[title, "In the spec", "Median", "95% interval"]]
    rows += [[capitalised(o.noun), o.name * (o.name != o.noun), o.median, o.interval] for o in found[:most]]
    rows += [[f"{len(found) - most:,} more are in the JSON", "", "", ""]] * (len(found) > most)
    header, *rows = rows if with_names else [[noun, *figures] for noun, _, *figures in rows]
    return Table(header, rows, range(len(header) - 2, len(header)))
