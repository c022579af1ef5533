"""Results in a terminal."""

from __future__ import annotations

from sdspec.data.table.dataset import Dataset
from sdspec.inference.model_sets.weighing import roster_for
from sdspec.inference.results import Analysis
from sdspec.inference.routing.rules import choose
from sdspec.inference.session import Session
from sdspec.reports.formats.screen import Screen
from sdspec.reports.meaning.glossary import Glossary
from sdspec.reports.text import data_tables, findings, model_tables, tables, wording
from sdspec.reports.text.estimates import estimate_table, estimates
from sdspec.spec.loading import Spec
from sdspec.workflow.registration.records import CommandRun, Outcome

_MOST_PARAMETERS = 30


def show_run(run: CommandRun, only_studies: bool = False, verbose: bool = False) -> None:
    screen = Screen()
    if run.document.title:
        screen.say(run.document.title, "bold")
    if run.standing:
        screen.say(wording.registration(run.standing), "yellow" if run.standing.deviations else "green")
        if run.standing.deviations:
            screen.table(tables.deviations(run.standing.deviations))
    for outcome in run.outcomes:
        _show_outcome(screen, outcome, only_studies, verbose)
    if len(analyses := [own.analysis for own in run.outcomes if own.analysis]) > 1 and not only_studies:
        screen.say("\nAll tests", "bold underline")
        screen.table(tables.overview(analyses))
    if run.not_run:
        screen.say(wording.not_run(run.not_run), "dim")


def show_heading(screen: Screen, spec: Spec) -> None:
    if spec.test:
        screen.say(f"\n{wording.heading(spec)}", "bold underline")


def show_data(screen: Screen, spec: Spec, dataset: Dataset) -> None:
    if dataset.account:
        screen.say(f"Data: {dataset.account}.")
    if dataset.notes:
        screen.say(f"Inferred: {'; '.join(dataset.notes)}.")
    if removals := data_tables.removals(spec, dataset):
        screen.table(removals)


def show_explanation(screen: Screen, session: Session, line: str) -> None:
    from sdspec.reports.text import explaining

    problem = session.problem
    routes = {pair: choose(session, pair) for pair in problem.spec.pairs}
    sampled = not all(route.is_shared for route in routes.values())
    show_heading(screen, problem.spec)
    screen.say(line)
    for name, side in problem.hypotheses.items():
        screen.say(f"\n{name} ({side.kind}): {tables.statement_of(side.claim)}", "bold")
        screen.say(f"{explaining.meaning(side)} {explaining.integration(session, side) if sampled else ''}".strip())
    if space := problem.spec.space:
        screen.say(f"\n{len(roster_for(session).holds):,} models", "bold")
        screen.say(model_tables.space_in_words(space))
    screen.say("\nEstimators", "bold")
    for pair, route in routes.items():
        screen.say(f"{' vs '.join(pair)}: {route.estimator.name}. {route.reason}")
    if not sampled:
        return
    screen.say("\nThe sampler, for the estimators that use one", "bold")
    for rewrite in explaining.rewrites(problem.main, problem.dataset.invented):
        screen.say(rewrite)
    screen.table(explaining.update_table(problem.main))


def _show_outcome(screen: Screen, outcome: Outcome, only_studies: bool, verbose: bool) -> None:
    show_heading(screen, outcome.spec)
    if analysis := outcome.analysis:
        show_data(screen, outcome.spec, analysis.problem.dataset)
        if not only_studies:
            _show_analysis(screen, analysis, verbose)
    if outcome.checks:
        screen.table(tables.cross_check(outcome.checks))
        disagree = any(check.disagrees for check in outcome.checks)
        screen.say(
            "Estimators that should agree do not." if disagree else "All estimators that should agree do.",
            "bold red" if disagree else "",
        )
    for study in outcome.studies:
        from sdspec.reports.text.study_tables import view_of

        view = view_of(study)
        screen.say(f"\n{view.title}", "bold")
        screen.table(view.table)
        for sentence in view.sentences:
            screen.say(sentence)
    if analysis and only_studies:
        for warning in analysis.problem.warnings:
            screen.say(f"Warning: {warning}", "yellow")
        if analysis.stop and analysis.stop.went_on:
            screen.say(str(wording.decision(analysis)), "bold")


def _show_analysis(screen: Screen, analysis: Analysis, verbose: bool) -> None:
    glossary, others = Glossary(analysis.problem), tables.besides_effects(analysis)
    for part in (*model_tables.leading_parts(analysis, glossary), *model_tables.later_parts(analysis, glossary)):
        screen.say(f"\n{part.title}", "bold")
        screen.table(part.table)
        screen.say(part.note, "dim")
    screen.table(findings.hypotheses(analysis, glossary))
    if not (analysis.models and analysis.models.averaged):
        screen.table(estimate_table(analysis, estimates(analysis, glossary), _MOST_PARAMETERS))
        if analysis.posterior is None:
            screen.say("The parameters could not be estimated reliably.\n")
    if verbose:
        screen.table(findings.routes(analysis))
    screen.table(findings.comparisons(glossary, others))
    if analysis.models:
        screen.say(findings.lead(analysis, glossary), "bold")
    for comparison in others:
        screen.say(findings.evidence(glossary, comparison), "" if comparison.trusted else "bold red")
    for warning in analysis.warnings:
        screen.say(f"Warning: {warning}", "yellow")
    if verdict := wording.decision(analysis):
        screen.say(verdict, "bold")
