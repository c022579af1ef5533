"""What the commands and Python show at once, as blocks: a run, a checked plan, an explanation, or a table of data."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence

from sdspec.data.table.dataset import Dataset
from sdspec.errors import listing
from sdspec.inference.model_sets.weighing import roster_for
from sdspec.inference.results import Analysis, Comparison
from sdspec.inference.routing.rules import choose, mixed_plan
from sdspec.inference.session import Session
from sdspec.reports.document.blocks import Block, table_block
from sdspec.reports.meaning.glossary import Glossary
from sdspec.reports.meaning.reported import is_replication
from sdspec.reports.text import added_columns, data_tables, explaining, findings, model_tables, pooled, tables, wording
from sdspec.reports.text.cautions import cautions
from sdspec.reports.text.effects import EffectsText
from sdspec.reports.text.estimates import estimate_table, estimates
from sdspec.reports.text.study_tables import view_of
from sdspec.reports.text.tables import TextTable
from sdspec.spec.loading import Spec
from sdspec.workflow.registration.locks import Standing
from sdspec.workflow.registration.records import CommandRun, Outcome

_MOST_PARAMETERS = 30


def run_in_full(run: CommandRun, *, only_studies: bool = False, verbose: bool = False) -> Iterator[Block]:
    if run.document.title:
        yield Block("title", run.document.title)
    if run.rehearsal:
        yield Block("caution", wording.rehearsal(run.rehearsal))
    yield from _standing(run.standing)
    for outcome in run.outcomes:
        yield from _outcome(outcome, only_studies=only_studies, verbose=verbose)
    analyses = [outcome.analysis for outcome in run.outcomes if outcome.analysis]
    if len(analyses) > 1 and not only_studies:
        yield Block("h2", "All tests")
        yield table_block(tables.overview(analyses))
    if run.not_run:
        yield Block("note", wording.not_run(run.not_run))
    if run.rehearsal:
        yield Block("caution", wording.REHEARSAL)


def run_in_short(run: CommandRun) -> Iterator[Block]:
    """Only what needs no further computing."""
    yield from _standing(run.standing)
    for outcome in run.outcomes:
        yield from _heading(outcome.spec)
        if analysis := outcome.analysis:
            glossary = Glossary(analysis.problem)
            yield from _findings(analysis, glossary, analysis.comparisons)
        yield from _studies(outcome)


def checked_plan(session: Session, data_line: str, *, verbose: bool) -> Iterator[Block]:
    yield from _heading(session.problem.spec)
    yield Block("text", data_line)
    yield from warning_blocks([*session.problem.warnings, *cautions(session.problem)])
    yield from _formulas(session.problem.spec)
    yield table_block(explaining.prior_table(session))
    if session.problem.hypotheses:
        yield table_block(explaining.hypothesis_table(session))
    if (spec := session.problem.spec).short and spec.space:
        yield Block("text", f"It compares the models with and without {listing(spec.space.effects, 100)}.")
    if verbose:
        yield table_block(explaining.route_table(session))


def explanation(session: Session, data_line: str) -> Iterator[Block]:
    problem = session.problem
    routes = {pair: choose(session, pair) for pair in problem.spec.pairs}
    has_own_integrals = not all(route.is_shared for route in routes.values())
    yield from _heading(problem.spec)
    yield Block("text", data_line)
    yield from _formulas(problem.spec)
    for name, side in problem.hypotheses.items():
        yield Block("h3", f"{name} ({side.kind}): {tables.statement_of(side.claim)}")
        integration = explaining.integration(session, side) if has_own_integrals else ""
        yield Block("text", f"{explaining.meaning(side)} {integration}".strip())
    if space := problem.spec.space:
        yield Block("h3", f"{len(roster_for(session).holds):,} models")
        yield Block("text", model_tables.space_in_words(space))
        if space.forms and not problem.spec.short:
            yield table_block(explaining.form_table(problem.spec))
    if selections := explaining.selections(problem):
        yield Block("h3", "Selection")
        yield from (Block("text", sentence) for sentence in selections)
    yield Block("h3", "Estimators")
    for pair, route in routes.items():
        yield Block("text", f"{' vs '.join(pair)}: {route.estimator.name}. {route.reason}")
    if plan := mixed_plan(session):
        yield Block("h3", "The sampler")
        yield table_block(explaining.step_table(plan))
    elif has_own_integrals:
        yield Block("h3", "The sampler, for the estimators that use one")
        for rewrite in explaining.rewrites(problem.main, invented=problem.dataset.invented):
            yield Block("text", rewrite)
        yield table_block(explaining.update_table(problem.main))


def data_in_use(
    spec: Spec, dataset: Dataset, columns: Mapping[str, Sequence[str | float | None]], most: int
) -> Iterator[Block]:
    """The account of the rows, and the first of those that the model sees."""
    yield from _heading(spec)
    yield from _account(spec, dataset)
    rows = list(zip(*columns.values(), strict=True))
    if columns:
        numeric = [i for i, cells in enumerate(columns.values()) if not isinstance(cells[0], str)]
        shown = [list(map(data_tables.shown_cell, row)) for row in rows[:most]]
        yield table_block(TextTable(list(columns), shown, numeric))
    else:
        yield Block("text", "The data are numbers in the spec, and have no rows.")
    if len(rows) > most:
        yield Block("note", f"{len(rows) - most:,} more rows. --rows shows more, and --csv saves them all.")
    yield from warning_blocks(dataset.warnings)


def warning_blocks(warnings: Iterable[str]) -> list[Block]:
    return [Block("warning", warning) for warning in warnings]


def _formulas(spec: Spec) -> Iterator[Block]:
    """Those that a short form stands for."""
    if spec.short:
        lowered = [f"{name}: {tables.statement_of(spec.claims[name])}" for name in spec.short.hypotheses]
        yield Block("h3", "In formulas")
        yield Block("code", "\n".join([*explaining.formula_lines(spec), *lowered]))


def _heading(spec: Spec) -> list[Block]:
    return [Block("h2", wording.heading(spec))] if spec.test else []


def _standing(standing: Standing | None) -> Iterator[Block]:
    if standing:
        yield Block("caution" if standing.deviations else "success", wording.registration(standing))
        if standing.deviations:
            yield table_block(tables.deviations(standing.deviations))


def _account(spec: Spec, dataset: Dataset) -> Iterator[Block]:
    if dataset.account:
        yield Block("text", f"Data: {dataset.account}.")
    if dataset.notes:
        yield Block("text", f"Inferred: {'; '.join(dataset.notes)}.")
    yield from (Block("text", line) for line in added_columns.account_lines(spec, dataset))
    if removals := data_tables.removals(spec, dataset):
        yield table_block(removals)


def _outcome(outcome: Outcome, *, only_studies: bool, verbose: bool) -> Iterator[Block]:
    yield from _heading(outcome.spec)
    if analysis := outcome.analysis:
        yield from _account(outcome.spec, analysis.problem.dataset)
        if not only_studies:
            yield from _analysis(analysis, outcome, verbose=verbose)
    if outcome.checks:
        yield table_block(tables.cross_check(outcome.checks))
        if any(check.disagrees for check in outcome.checks):
            yield Block("alarm", "Estimators that should agree do not.")
        else:
            yield Block("text", "All estimators that should agree do.")
    yield from _studies(outcome)
    if analysis and only_studies:
        yield from warning_blocks(analysis.problem.warnings)
        if analysis.stop and analysis.stop.went_on:
            yield Block("verdict", str(wording.decision(analysis)))


def _studies(outcome: Outcome) -> Iterator[Block]:
    for view in map(view_of, outcome.studies):
        yield Block("h3", view.title)
        yield table_block(view.table)
        yield from (Block("text", sentence) for sentence in view.sentences)


def _analysis(analysis: Analysis, outcome: Outcome, *, verbose: bool) -> Iterator[Block]:
    glossary = Glossary(analysis.problem)
    fitted = outcome.fitted
    of_effects = EffectsText(glossary, fitted.predictor, fitted.estimates).parts() if fitted else []
    of_effects += pooled.parts(outcome.pooled, glossary) if outcome.pooled else []
    shows_parameters = verbose or not of_effects
    parts = [*model_tables.leading_parts(analysis, glossary), *of_effects]
    parts += model_tables.averaged_parts(analysis, glossary) if shows_parameters else []
    for part in (*parts, *model_tables.post_hoc_parts(analysis, glossary)):
        yield Block("h3", part.title)
        yield table_block(part.table)
        yield Block("note", part.note)
    if analysis.spec.settings.hypotheses:
        yield table_block(findings.hypotheses(analysis, glossary))
    if shows_parameters and not (analysis.models and analysis.models.averaged):
        yield table_block(estimate_table(analysis, estimates(analysis, glossary), _MOST_PARAMETERS))
        if analysis.posterior is None:
            yield Block("text", "The parameters could not be estimated reliably.\n")
    if is_replication(analysis.spec):
        yield Block("note", "The estimates join both studies, since the original gave the prior.\n")
    if verbose:
        yield table_block(findings.routes(analysis))
    lead = findings.lead_on_effects(analysis, glossary) if analysis.models else ""
    yield from _findings(analysis, glossary, tables.besides_effects(analysis), lead)


def _findings(
    analysis: Analysis, glossary: Glossary, comparisons: Sequence[Comparison], lead: str = ""
) -> Iterator[Block]:
    yield table_block(findings.comparisons(glossary, comparisons))
    if lead:
        yield Block("verdict", lead)
    for comparison in comparisons:
        yield Block("text" if comparison.trusted else "alarm", findings.evidence(glossary, comparison))
    yield from warning_blocks([*analysis.warnings, *cautions(analysis.problem)])
    if verdict := wording.decision(analysis, findings.decided(glossary)):
        yield Block("verdict", verdict)
