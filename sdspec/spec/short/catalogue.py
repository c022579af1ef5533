"""Every kind of `analysis`, by the user's question. Default priors are JASP's, where it has one."""

from __future__ import annotations

from sdspec.errors import SpecError, suggest
from sdspec.spec.short.kind import Kind
from sdspec.spec.short.kinds import (
    categories,
    estimates,
    events,
    linear,
    means,
    meta_analysis,
    mixed,
    relations,
    replication,
    reported,
)
from sdspec.spec.source import Source
from sdspec.spec.validation import validated

QUESTIONS: dict[str, list[type[Kind]]] = {
    "Do two groups or conditions differ?": [
        means.TwoSample, means.Paired, means.OneSample, means.MannWhitney, means.SignedRank, means.Equivalence,
    ],
    "Which of several factors matter?": [linear.Anova, linear.RepeatedMeasures, mixed.Mixed],
    "Are measures related?": [
        relations.Correlation, relations.Kendall, relations.PartialCorrelation, linear.Regression, relations.Mediation,
    ],
    "Is the outcome a rating, a count, a choice or a time?": [
        mixed.Ordinal, mixed.Counts, events.Proportions, events.AB, linear.Logistic, categories.Multinomial,
        categories.Contingency, events.Survival,
    ],
    "What do published numbers say?": [
        reported.ReportedT, reported.ReportedF, reported.ReportedR, reported.ReportedR2, reported.ReportedEstimate,
        estimates.Estimates, replication.Replication, meta_analysis.MetaAnalysis,
    ],
}  # fmt: skip
KINDS = {kind.name: kind for kinds in QUESTIONS.values() for kind in kinds}


def kind_of_design(design: str) -> type[Kind]:
    if design not in KINDS:
        raise SpecError(f"there is no design `{design}`", mend=suggest(design, KINDS, "designs"))
    return KINDS[design]


def read_kind(written: object, source: Source) -> Kind:
    if not isinstance(written, dict) or not isinstance(name := written.get("kind"), str):
        mend = (
            "Such as `analysis: {kind: two-sample, outcome: score, group: arm}`. `sdspec new --help` lists the kinds."
        )
        raise SpecError("`analysis` should hold keys and values, with a `kind`", source.span("analysis"), mend)
    if name not in KINDS:
        raise SpecError(f"there is no kind `{name}`", source.span("analysis", "kind"), suggest(name, KINDS, "kinds"))
    return validated(KINDS[name], written, source, "analysis")
