"""The report: one HTML page that needs no network. The template escapes everything that it is given."""

from __future__ import annotations

import base64
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from sdspec.numerics import numerics
from sdspec.registration.canonical import digest
from sdspec.registration.locks import plan_as_run, versions
from sdspec.registration.records import Outcome, Run
from sdspec.reports import data_tables, model_tables, prose, tables, wording
from sdspec.reports.study_tables import view_of
from sdspec.reports.tables import Table
from sdspec.results import Analysis

if TYPE_CHECKING:
    from sdspec.reports.canvas import Plot


def _environment() -> Environment:
    loader = FileSystemLoader(Path(__file__).parent / "html")
    return Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)


def plots_of(outcome: Outcome) -> list[Plot]:
    from sdspec.reports.canvas import styled
    from sdspec.reports.posterior_plots import posterior_plots
    from sdspec.reports.study_plots import study_plot

    with styled(), numerics():
        return [*(posterior_plots(outcome.analysis) if outcome.analysis else ()), *map(study_plot, outcome.studies)]


def notebook_html(analysis: Analysis) -> str:
    sentences = [*map(wording.evidence, analysis.comparisons), *(f"Warning: {text}" for text in analysis.warnings)]
    sentences += filter(None, [wording.decision(analysis)])
    heading = analysis.spec.test and wording.heading(analysis.spec)
    template = _environment().get_template("notebook.html")
    return template.render(heading=heading, comparisons=tables.comparisons(analysis.comparisons), sentences=sentences)


def _provenance(run: Run) -> Table:
    rows = [["Plan, SHA-256", digest(plan_as_run(run.document, run.standing))]]
    for outcome in run.outcomes:
        spec, own = outcome.spec, []
        if outcome.analysis:
            dataset, file = outcome.analysis.problem.dataset, spec.settings.data.file
            own += [["Data", Path(file).name if file else "written in the spec"]]
            own += [["Data as used, SHA-256", dataset.fingerprint()]]
            own += [["Rows", str(dataset.account)]] if dataset.account else []
            own += [["Inferred on reading", "; ".join(dataset.notes)]] if dataset.notes else []
        own += [["Seed", str(spec.settings.sampling.seed)]]
        rows += [[f"{spec.test}: {key}" if spec.test else key, value] for key, value in own]
    rows += [
        ["Registration", wording.registration(run.standing) if run.standing else "No lock stands beside the spec."]
    ]
    return Table([], [*rows, ["Software", ", ".join(map(" ".join, versions().items()))]])


def _findings(analysis: Analysis) -> dict[str, Any]:
    checks = [
        [wording.label(c), wording.estimator(c), c.reason, wording.diagnostics(c) or "no sampling"]
        for c in analysis.comparisons
    ]
    if analysis.models:
        checks = [["Each effect", *checks[-1][1:]], *checks[: len(tables.besides_effects(analysis))]]
    return {
        "verdict": model_tables.lead(analysis) or wording.evidence(analysis.decisive),
        "leading": model_tables.leading_parts(analysis),
        "later": model_tables.later_parts(analysis),
        "decision": wording.decision(analysis),
        "warnings": analysis.warnings,
        "comparisons": tables.comparisons(tables.besides_effects(analysis)),
        "hypotheses": tables.hypotheses(analysis),
        "removals": data_tables.removals(analysis.spec, analysis.problem.dataset),
        "posterior": tables.posterior(analysis),
        "diagnostics": Table(["Comparison", "Estimator", "Why", "Checks"], checks),
        "methods": prose.methods(analysis),
        "results": prose.results(analysis),
    }


def _section(outcome: Outcome, plots: Sequence[Plot]) -> dict[str, Any]:
    images = {
        plot.name: {"caption": plot.caption, "data": base64.b64encode(plot.render("svg")).decode()} for plot in plots
    }
    return {
        "heading": outcome.spec.test and wording.heading(outcome.spec),
        "trusted": outcome.trusted,
        "findings": outcome.analysis and _findings(outcome.analysis),
        "studies": [(view := view_of(study), images.pop(view.title.split()[0].lower())) for study in outcome.studies],
        "inclusion": images.pop("inclusion", None),
        "images": images.values(),
        "cross_check": outcome.checks and tables.cross_check(outcome.checks),
    }


def report_html(run: Run, plots: Sequence[Sequence[Plot]]) -> str:
    """`plots` holds each test's."""
    standing, sections = run.standing, list(map(_section, run.outcomes, plots))
    analyses = [own.analysis for own in run.outcomes if own.analysis and own.spec.test]
    return (
        _environment()
        .get_template("report.html")
        .render(
            title=run.document.title or "Bayes factor analysis",
            trusted=run.trusted,
            registration=standing and wording.registration(standing),
            deviations=standing and standing.deviations and tables.deviations(standing.deviations),
            overview=analyses and tables.overview(analyses),
            not_run=run.not_run and wording.not_run(run.not_run),
            sections=sections,
            references=prose.cited_in(" ".join(own["findings"]["methods"] for own in sections if own["findings"])),
            provenance=_provenance(run),
            source=run.document.source.text,
        )
    )
