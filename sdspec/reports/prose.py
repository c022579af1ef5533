"""The methods and results paragraphs of a report, and the works that they cite."""

from __future__ import annotations

import json
from pathlib import Path

from sdspec.errors import listing
from sdspec.estimators import estimator_named
from sdspec.language.printing import show_statement
from sdspec.language.syntax import Statement
from sdspec.reports import data_tables, model_tables, tables, wording
from sdspec.results import Analysis
from sdspec.spec.loading import Spec
from sdspec.version import __version__


def _quoted(statements: tuple[Statement, ...]) -> str:
    return listing(map(show_statement, statements), most=1000, quote="")


def constants(spec: Spec) -> str:
    return listing(
        (f"{name} = {wording.plain(value)}" for name, value in spec.settings.constants.items()), most=1000, quote=""
    )


def methods(analysis: Analysis) -> str:
    spec, parts = analysis.spec, data_tables.removal_sentences(analysis.problem.dataset)
    if average := spec.settings.data.average:
        values, keys = listing(average.column, quote=""), listing(average.by, quote="")
        parts.append(f"We took the {average.using} of {values} for each {keys}.")
    parts += ["This test was exploratory."] * spec.exploratory
    parts.append(
        f"We modelled the data as {_quoted(spec.likelihood)}"
        + (f", where {_quoted(spec.definitions)}" if spec.definitions else "")
        + "."
    )
    parts.append(
        f"The focal prior was {_quoted(spec.focal)}"
        + (f", and the other priors were {_quoted(spec.nuisance)}" if spec.nuisance else "")
        + (f", with {constants(spec)}" if spec.settings.constants else "")
        + "."
    )
    if stated := [f"{name} ({text})" for name, (text, _) in tables.statements(analysis.problem).items()]:
        parts.append(f"The hypotheses were {listing(stated, 1000, '')}.")
    if spec.space:
        parts.append(f"We compared the models with and without {listing(spec.space.effects, 1000, '')}.")
        parts.append(model_tables.space_in_words(spec.space))
    parts += model_tables.post_hoc_in_words(spec)
    if any(side.cut for side in analysis.problem.hypotheses.values()):
        parts.append("An inequality cut the prior to its region and renormalised it (Faulkenberry, 2019).")
    used = [
        estimator_named(name) for name in dict.fromkeys(comparison.estimator for comparison in analysis.comparisons)
    ]
    ways = listing((f"{'an approximation, ' * e.approximate}{e.summary} ({e.source})" for e in used), quote="")
    parts.append(f"Bayes factors were computed with sdspec {__version__} by {ways}.")
    parts.append("Their verbal labels follow the customary bands (after Jeffreys, 1961).")
    return " ".join(parts)


def results(analysis: Analysis) -> str:
    parts = []
    if analysis.models and (space := analysis.spec.space):
        shown = {(c.numerator, c.denominator): wording.factor(c.log_bf) for c in analysis.comparisons}
        factors = (f"{shown[pair]} for {name}" for name, pair in zip(space.effects, space.pairs, strict=True))
        parts.append(
            f"Across {analysis.models.count:,} models, the inclusion Bayes factor was {listing(factors, 1000, '')}."
        )
    for c in tables.besides_effects(analysis):
        figures = f" (BF of {wording.label(c)} = {wording.factor(c.log_bf)}; log BF = {wording.log_with_error(c)})."
        parts.append(wording.evidence(c).removesuffix(".") + (figures if c.trusted else "."))
    if (summary := tables.posterior(analysis)) and len(summary.rows) <= 4:
        found = listing(
            (f"{median} for {name} (95% credible interval {ends})" for name, median, ends in summary.rows), quote=""
        )
        parts.append(f"Without constraints, the posterior median was {found}.")
    return " ".join(filter(None, [*parts, wording.decision(analysis)]))


def cited_in(text: str) -> list[str]:
    references = json.loads(Path(__file__).with_name("references.json").read_text(encoding="utf-8"))
    return sorted(reference for key, reference in references.items() if key in text)
