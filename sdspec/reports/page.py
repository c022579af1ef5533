"""The report: one HTML page that needs no network. The template escapes everything that it is given."""

from __future__ import annotations

import base64
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from sdspec.numerics import numerics
from sdspec.registration.canonical import digest
from sdspec.registration.locks import plan_as_run, versions
from sdspec.registration.records import Outcome
from sdspec.reports import prose, tables, wording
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


def _warnings(analysis: Analysis) -> list[str]:
    return list(dict.fromkeys(warning for comparison in analysis.comparisons for warning in comparison.warnings))


def notebook_html(analysis: Analysis) -> str:
    sentences = [*map(wording.evidence, analysis.comparisons), *(f"Warning: {text}" for text in _warnings(analysis))]
    return (
        _environment()
        .get_template("notebook.html")
        .render(comparisons=tables.comparisons(analysis), sentences=sentences)
    )


def _provenance(outcome: Outcome) -> Table:
    spec, rows = outcome.spec, [["Plan, SHA-256", digest(plan_as_run(outcome.spec, outcome.standing))]]
    if outcome.analysis:
        dataset = outcome.analysis.problem.dataset
        rows += [["Data", Path(spec.settings.data.file).name if spec.settings.data.file else "written in the spec"]]
        rows += [
            ["Data as used, SHA-256", dataset.fingerprint()],
            *([["Rows", str(dataset.account)]] if dataset.account else []),
        ]
        if dataset.notes:
            rows.append(["Inferred on reading", "; ".join(dataset.notes)])
    rows += [
        [
            "Registration",
            wording.registration(outcome.standing) if outcome.standing else "No lock stands beside the spec.",
        ]
    ]
    rows += [["Seed", str(spec.settings.sampling.seed)], ["Software", ", ".join(map(" ".join, versions().items()))]]
    return Table([], rows)


def report_html(outcome: Outcome, plots: Sequence[Plot]) -> str:
    analysis, standing = outcome.analysis, outcome.standing
    images = {
        plot.name: {"caption": plot.caption, "data": base64.b64encode(plot.render("svg")).decode()} for plot in plots
    }
    views = [(view := view_of(study), images.pop(view.title.split()[0].lower())) for study in outcome.studies]
    findings = analysis and {
        "verdict": wording.evidence(analysis.decisive),
        "decision": wording.decision(analysis),
        "warnings": _warnings(analysis),
        "comparisons": tables.comparisons(analysis),
        "hypotheses": tables.hypotheses(analysis),
        "posterior": tables.posterior(analysis),
        "diagnostics": Table(
            ["Comparison", "Estimator", "Why", "Checks"],
            [
                [wording.label(c), wording.estimator(c), c.reason, wording.diagnostics(c) or "no sampling"]
                for c in analysis.comparisons
            ],
        ),
        "methods": (methods := prose.methods(analysis)),
        "results": prose.results(analysis),
        "references": prose.cited_in(methods),
    }
    return (
        _environment()
        .get_template("report.html")
        .render(
            title=outcome.spec.settings.title or "Bayes factor analysis",
            trusted=outcome.trusted,
            registration=standing and wording.registration(standing),
            deviations=standing and standing.deviations and tables.deviations(standing.deviations),
            findings=findings,
            images=images.values(),
            studies=views,
            cross_check=outcome.checks and tables.cross_check(outcome.checks),
            provenance=_provenance(outcome),
            source=outcome.spec.source.text,
        )
    )
