"""The methods and results paragraphs of a report, and the works that they cite."""

from __future__ import annotations

import json
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sdspec.errors import listing
from sdspec.language.printing import show
from sdspec.meaning.claims import clause, effect_name
from sdspec.meaning.glossary import Glossary
from sdspec.meaning.priors import model_in_words, priors_in_words
from sdspec.registration.locks import Standing
from sdspec.reports import data_tables, findings, model_tables, tables, wording
from sdspec.reports.describing import Observed, mean_and_sd
from sdspec.reports.estimates import Estimate
from sdspec.results import Analysis
from sdspec.spec.loading import Spec
from sdspec.studies.sensitivity import Sensitivity
from sdspec.studies.study import Study
from sdspec.version import __version__

_MOST_IN_A_SENTENCE = 4


def constants(spec: Spec) -> str:
    return listing((f"{name} = {wording.plain(value)}" for name, value in spec.settings.constants.items()), 1000, "")


def methods(analysis: Analysis, glossary: Glossary, standing: Standing | None) -> list[str]:
    spec = analysis.spec
    question = [f"We compared these hypotheses: {_hypotheses(glossary)}."] * bool(spec.settings.hypotheses)
    if spec.space:
        effects = listing((effect_name(glossary, name) for name in spec.space.effects), 1000, "")
        question += [f"We weighed the models with and without {effects}.", model_tables.space_in_words(spec.space)]
    if any(side.cut for side in analysis.problem.hypotheses.values()):
        question.append("Under a hypothesis with an inequality, the prior was restricted to its region.")
    paragraphs = [
        [*["This test was exploratory."] * spec.exploratory, *_sample(analysis, glossary), model_in_words(glossary)],
        [priors_in_words(glossary)],
        [*question, *model_tables.post_hoc_in_words(spec), *_rules(spec), _computing(analysis), _plan(standing)],
    ]
    return [text for own in paragraphs if (text := " ".join(filter(None, own)))]


def _hypotheses(glossary: Glossary) -> str:
    return "; ".join(
        f"{name}, that {clause(glossary, name).text}" for name in glossary.problem.spec.settings.hypotheses
    )


def _sample(analysis: Analysis, glossary: Glossary) -> list[str]:
    dataset, spec = analysis.problem.dataset, analysis.spec
    data, people = spec.settings.data, dataset.ledger.participants_used
    parts = data_tables.removal_sentences(spec, dataset)
    if not parts and dataset.account:
        units = {own.indices[0] for name, own in glossary.terms.items() if glossary.is_random(name)} - {
            dataset.ledger.id
        }
        items = (
            f"{len(dataset.columns[n].levels.names):,} levels of {n}" for n in sorted(units) if n in dataset.columns
        )
        sources = listing([*[f"{people or 0:,} participants"] * bool(people), *items], quote="")
        parts.append(f"We used all {dataset.account.used:,} observations{f', from {sources}' * bool(sources)}.")
    if stated := [f"{name} = {wording.plain(own)}" for name, own in dataset.scalars.items() if isinstance(own, float)]:
        parts.append(f"We used the values {listing(stated, 1000, '')}.")
    if data.average and dataset.account and (data.spread or dataset.account.analysed < dataset.account.used):
        values, keys = (listing(map(glossary.named, own), quote="") for own in (data.average.column, data.average.by))
        parts.append(f"We took the {data.average.using} of {values} for each {keys}.")
    if data.spread and dataset.account:
        parts.append(
            f"We matched the levels of {data.spread.by} by {data.spread.id[-1]} (N = {dataset.account.analysed:,})."
        )
    named = {name.text for draw in spec.likelihood for target in draw.targets for name in target.names()}
    named |= set(data.average.column if data.average else ())
    for own in spec.definitions:
        if own.name.text in named and not glossary.subtracted(own.name) and " being " not in glossary.outcome(own.name):
            parts.append(f"We computed {glossary.named(own.name.text)} as `{show(own.value)}`.")
    return parts


def _rules(spec: Spec) -> list[str]:
    found, rule = [], spec.stopping_rule
    if spec.settings.decision:
        found.append(f"Our rule was to decide {wording.rule(spec.settings.decision, spec.decided)}.")
    if rule:
        unit, limit = "participants" if rule.by else "observations", f", or at {rule.stop}" * bool(rule.stop)
        found.append(
            f"The stopping rule was to compute the Bayes factor at {rule.start} {unit} and after every {rule.step} "
            f"more, and to stop at the first crossing of a threshold{limit}."
        )
    return found


def _computing(analysis: Analysis) -> str:
    found = analysis.comparisons
    if any(own.approximate for own in found):
        way = "by an approximation whose bias is not part of the stated error"
    elif all(own.estimator == "exact" for own in found):
        way = "by numerical integration"
    else:
        largest = wording.percent_error(max(found, key=lambda own: own.error))
        way = f"by Monte Carlo integration with a largest error of {largest}"
    return f"Bayes factors were computed with sdspec {__version__}, {way}, and are labelled after Jeffreys (1961)."


def _plan(standing: Standing | None) -> str:
    """A lock proves content, not time, so this claims no preregistration."""
    if standing is None:
        return ""
    if not standing.deviations:
        return f"The analysis followed its locked plan (SHA-256 {standing.sha256[:12]})."
    changes = (
        f"{own.subject} was `{own.after or 'none'}`, not `{own.before or 'none'}`" for own in standing.deviations
    )
    return f"The analysis deviated from its locked plan: {'; '.join(changes)}. The reason was: {standing.reason}"


def results(
    analysis: Analysis,
    glossary: Glossary,
    outcomes: Sequence[Observed],
    found: Sequence[Estimate],
    studies: Sequence[Study],
) -> str:
    parts = [_described(own) for own in outcomes[:2]]
    if analysis.models and (space := analysis.spec.space):
        shown = {(c.numerator, c.denominator): c.log_bf for c in analysis.comparisons}
        logs = {effect_name(glossary, name): shown[pair] for name, pair in zip(space.effects, space.pairs, strict=True)}
        each = (
            f"{wording.band(value)} evidence {'for' if value > 0 else 'against'} {glossary.including()} {name} "
            f"(inclusion BF = {wording.journal_factor(value)})"
            for name, value in logs.items()
        )
        parts.append(f"Across {analysis.models.count:,} models, there was {listing(each, 1000, '')}.")
    parts += [findings.for_a_paper(glossary, own) for own in tables.besides_effects(analysis)]
    if 0 < len(found) <= _MOST_IN_A_SENTENCE:
        each = (f"{own.median} for {own.noun}, 95% credible interval {own.interval}" for own in found)
        parts.append(f"Without constraints, the posterior median was {'; '.join(each)}.")
    if decided := wording.decision(analysis):
        parts.append(
            decided.replace("Decision: for", "The decision was for")
            .replace("Decision:", "The outcome was")
            .partition(" The rule decides")[0]
        )
    parts += [_robustness(own) for own in studies if isinstance(own, Sensitivity)]
    return " ".join(filter(None, parts))


def _described(own: Observed) -> str:
    if own.kind != "measure" or own.censored is not None or len(own.cells.names) > _MOST_IN_A_SENTENCE:
        return ""
    if not own.cells.factors and np.allclose([own.values.mean(), own.values.std(ddof=1)], [0, 1]):
        return ""  # It was standardised.
    each = []
    for cell, rows in own.cells:
        mean, sd = mean_and_sd(own.values[rows], own.values)
        where = ", ".join(f"{factor} {level}" for factor, level in zip(own.cells.factors, cell, strict=True))
        each.append(f"{mean} (SD = {sd}, n = {rows.sum():,}){f' for {where}' * bool(where)}")
    return f"The mean of {own.name} was {listing(each, quote='')}."


def _robustness(study: Sensitivity) -> str:
    found = [step.decisive(study.spec) for step in study.steps]
    logs = [own.log_bf for own in found if own and own.trusted and math.isfinite(own.log_bf)]
    if not logs:
        return ""
    grids = (
        f"{name} from {wording.plain(min(own))} to {wording.plain(max(own))}"
        for name, own in study.spec.settings.sensitivity.items()
    )
    lacking = f" ({len(found) - len(logs)} of {len(found)} values gave no usable result)" * (len(logs) < len(found))
    return (
        f"In a robustness check with {listing(grids, quote='')}, the Bayes factor of "
        f"{' over '.join(study.spec.decided)} ranged from {wording.journal_factor(min(logs))} to "
        f"{wording.journal_factor(max(logs))}{lacking}."
    )


def cited_in(text: str) -> list[str]:
    references = json.loads(Path(__file__).with_name("references.json").read_text(encoding="utf-8"))
    return sorted((own for key, own in references.items() if key in text.replace(" (", ", ")), key=str.casefold)
