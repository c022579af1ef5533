"""What a report holds, in order, for any medium to lay out."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import count
from pathlib import Path
from typing import Literal

from sdspec.estimators import estimator_named
from sdspec.frozen import frozen
from sdspec.language.printing import show_statement
from sdspec.meaning.glossary import Glossary
from sdspec.numerics import numerics
from sdspec.registration.canonical import digest
from sdspec.registration.locks import plan_as_run, versions
from sdspec.registration.records import Outcome, Run
from sdspec.reports import data_tables, findings, model_tables, predictive, prose, tables, wording
from sdspec.reports.canvas import Plot, styled
from sdspec.reports.data_plots import data_plots
from sdspec.reports.describing import descriptives, observed_outcomes
from sdspec.reports.estimates import estimate_table, estimates
from sdspec.reports.posterior_plots import posterior_plots
from sdspec.reports.study_plots import study_plot
from sdspec.reports.study_tables import view_of
from sdspec.reports.tables import Table
from sdspec.results import Analysis

_MOST_ESTIMATES, _LONGEST_STUDY_TABLE = 60, 12
Kind = Literal["h2", "h3", "text", "verdict", "alarm", "warning", "reference", "code", "table", "figure"]


@frozen
class Block:
    kind: Kind
    text: str
    """Of a table or a figure, its caption. Backticks mark code."""
    table: Table | None = None
    plot: Plot | None = None
    note: str = ""
    number: int = 0


@frozen
class Contents:
    title: str
    body: Sequence[Block]
    details: Sequence[Block]
    """For those who want to check the computation."""


class Section:
    """One test's part."""

    def __init__(self, outcome: Outcome) -> None:
        self.outcome, self.analysis = outcome, outcome.analysis
        if self.analysis:
            self.glossary = Glossary(self.analysis.problem)
            self.observed = observed_outcomes(self.glossary)
            self.predictions = predictive.predictions(self.analysis, self.observed)

    @cached_property
    def plots(self) -> list[Plot]:
        with styled(), numerics():
            own = data_plots(self.observed, self.predictions) if self.analysis else []
            own += posterior_plots(self.analysis, self.glossary) if self.analysis else []
            return [*own, *map(study_plot, self.outcome.studies)]

    def _figures(self, *starts: str) -> list[Block]:
        return [Block("figure", own.caption, plot=own) for own in self.plots if own.name.startswith(starts)]

    def verdict(self) -> list[Block]:
        if not self.analysis:
            return []
        lines = [findings.lead(self.analysis, self.glossary), wording.decision(self.analysis)]
        return [
            Block("verdict", " ".join(filter(None, lines))),
            *(Block("warning", text) for text in self.analysis.warnings),
        ]

    def body(self, run: Run, heading: Kind) -> Iterator[Block]:
        if analysis := self.analysis:
            yield Block(heading, "Methods")
            yield from (Block("text", text) for text in prose.methods(analysis, self.glossary, run.standing))
            if removals := data_tables.removals(analysis.spec, analysis.problem.dataset):
                yield Block("table", "Exclusions, in the order in which they were made", removals)
            yield Block(heading, "Results")
            yield from self._results(analysis)
        for study in self.outcome.studies:
            view = view_of(study)
            yield from (Block(heading, view.title), Block("text", " ".join(view.sentences)))
            yield from self._figures(view.title.split()[0].lower())
            if len(view.table.rows) <= _LONGEST_STUDY_TABLE:
                yield Block("table", view.title, view.table)

    def _results(self, analysis: Analysis) -> Iterator[Block]:
        averaged = analysis.models and analysis.models.averaged
        found = [] if averaged else estimates(analysis, self.glossary)
        yield Block("text", prose.results(analysis, self.glossary, self.observed, found, self.outcome.studies))
        if self.observed:
            unchecked = "No posterior predictive check was made for this model."
            misfit = any(feature.stands_out for own in self.predictions for feature in own.features)
            yield Block("warning" if misfit else "text", predictive.in_words(self.predictions) or unchecked)
        for table in descriptives(self.glossary, self.observed):
            notes = ["n counts rows of the data as analysed, so a participant may count more than once."]
            notes *= any(map(self.glossary.is_random, self.glossary.terms))
            notes += ["Censored values count as recorded, which understates the averages."] * (
                "Censored" in table.header
            )
            yield Block("table", "Descriptive statistics", table, note=" ".join(notes))
        yield from self._figures("data")
        for part in model_tables.leading_parts(analysis, self.glossary):
            yield Block("table", part.title, part.table, note=part.note)
        yield from self._figures("inclusion")
        if others := tables.besides_effects(analysis):
            says = "; ".join(f"{name}: {words}" for name, words, _ in findings.hypothesis_rows(self.glossary))
            note = "The error is that of the computation, not of the sample."
            hypotheses = findings.hypotheses(analysis, self.glossary)
            if len(hypotheses.header) > 3 and (len(hypotheses.rows) > 2 or analysis.spec.settings.prior_odds):
                yield Block("table", "The hypotheses, and their posterior probabilities", hypotheses)
            elif len(says) < 600:
                note = f"{says}. {note}"
            yield Block("table", "Bayes factors", findings.comparisons(self.glossary, others), note=note)
        for part in model_tables.later_parts(analysis, self.glossary):
            yield Block("table", part.title, part.table, note=part.note)
        if found:
            yield Block(
                "table", "Posterior estimates without constraints", estimate_table(analysis, found, _MOST_ESTIMATES)
            )
            yield from self._figures("posterior", "effects")

    def model(self) -> Block:
        spec = self.outcome.spec
        lines = [f"{name} = {wording.plain(value)}" for name, value in spec.settings.constants.items()]
        for statements in (spec.definitions, spec.likelihood, spec.focal, spec.nuisance):
            lines += map(show_statement, statements)
        lines += [f"{name}: {tables.statement_of(claim)}" for name, claim in spec.claims.items()]
        return Block("code", "\n".join([f"# {spec.test}"] * bool(spec.test) + lines))

    def details(self) -> Iterator[Block]:
        of = f" of {self.outcome.spec.test}" * bool(self.outcome.spec.test)
        if self.analysis:
            used = map(estimator_named, dict.fromkeys(own.estimator for own in self.analysis.comparisons))
            note = " ".join(f"`{own.name}` is {own.summary} ({own.source})." for own in used)
            yield Block("table", f"Routes and diagnostics{of}", findings.routes(self.analysis), note=note)
        if self.outcome.checks:
            yield Block("table", f"The cross-check{of}", tables.cross_check(self.outcome.checks))
        for view in map(view_of, self.outcome.studies):
            if len(view.table.rows) > _LONGEST_STUDY_TABLE:
                yield Block("table", f"{view.title}{of}", view.table)


def sections_of(run: Run) -> list[Section]:
    with numerics():
        return list(map(Section, run.outcomes))


def contents_of(run: Run, sections: Sequence[Section]) -> Contents:
    standing, several = run.standing, bool(run.outcomes[0].spec.test)
    body = [Block("alarm", "Part of this result cannot be trusted.")] * (not run.trusted)
    with numerics():
        if not several:
            body += sections[0].verdict()
        elif analyses := [own.analysis for own in run.outcomes if own.analysis]:
            body.append(Block("table", "The tests", tables.overview(analyses)))
        body += [Block("text", wording.not_run(run.not_run))] if run.not_run else []
        if standing:
            body.append(Block("warning" if standing.deviations else "text", wording.registration(standing)))
            if standing.deviations:
                body.append(
                    Block("table", "Deviations from the registered plan", tables.deviations(standing.deviations))
                )
        for own in sections:
            body += [Block("h2", wording.heading(own.outcome.spec)), *own.verdict()] if several else []
            body += own.body(run, "h3" if several else "h2")
        details = [block for own in sections for block in own.details()]
    if references := prose.cited_in(" ".join(f"{own.text} {own.note}" for own in body)):
        body += [Block("h2", "References"), *(Block("reference", text) for text in references)]
    body += [Block("h2", "Appendix: the model"), *(own.model() for own in sections)]
    details += [Block("table", "Provenance", _provenance(run))]
    details += [Block("reference", text) for text in prose.cited_in(" ".join(own.note for own in details))]
    details += [Block("h3", "The spec as written"), Block("code", run.document.source.text)]
    counters = {"table": count(1), "figure": count(1)}
    numbered = [replace(own, number=next(counters[own.kind])) if own.kind in counters else own for own in body]
    return Contents(run.document.title or "Bayes factor analysis", numbered, details)


def _provenance(run: Run) -> Table:
    rows = [["Plan, SHA-256", digest(plan_as_run(run.document, run.standing))]]
    for outcome in run.outcomes:
        spec, own = outcome.spec, []
        if outcome.analysis:
            dataset, file = outcome.analysis.problem.dataset, spec.settings.data.file
            own += [["Data", Path(file).name if file else "in the spec, or given with the run"]]
            own += [["Data as used, SHA-256", dataset.fingerprint()]]
            own += [["Rows", str(dataset.account)]] if dataset.account else []
            own += [["Inferred on reading", "; ".join(dataset.notes)]] if dataset.notes else []
        own += [["Seed", str(spec.settings.sampling.seed)]]
        rows += [[f"{spec.test}: {key}" if spec.test else key, value] for key, value in own]
    rows.append(
        ["Registration", wording.registration(run.standing) if run.standing else "No lock stands beside the spec."]
    )
    return Table([], [*rows, ["Software", ", ".join(map(" ".join, versions().items()))]])
