"""What the page shows of a plan. Nothing here sees a Bayes factor, or an outcome by condition."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import asdict
from typing import Any

from sdspec.data.steps.memory import DatasetMemory
from sdspec.inference.session import Session
from sdspec.reports.meaning.glossary import Glossary
from sdspec.reports.meaning.units import so_many
from sdspec.reports.text import added_columns, data_tables, explaining, tables, wording
from sdspec.reports.text.cautions import cautions
from sdspec.spec.documents import Document, tests_of
from sdspec.spec.source import KeyPath
from sdspec.ui.app.prior_plots import prior_plots
from sdspec.workflow.locking import warnings_before_data
from sdspec.workflow.registration.locks import standing_of
from sdspec.workflow.running import STUDY_KEYS, as_it_would_run, compiled_plans
from sdspec.workflow.studies.catalogue import check_studies

_MOST_ROWS_ROUTED = 100_000
"""Finding a route can take longer than all the rest. Beyond this, that is left to the lock and the run."""


def plan_view(document: Document, datasets: DatasetMemory, reworded: Callable[[str], str]) -> dict[str, Any]:
    standing = standing_of(as_it_would_run(document), required=False)
    specs = tests_of(document)
    plans = compiled_plans(document, prepared=datasets.prepared, most_rows_routed=_MOST_ROWS_ROUTED)
    return {
        "tests": [_test_view(session, line, reworded) for session, line in plans],
        "open_points": list(map(reworded, [*warnings_before_data(plans), *check_studies(document)])),
        "has_data": not any(session.problem.dataset.invented for session, _ in plans),
        "studies": [key for key in STUDY_KEYS if any(getattr(spec.settings, key) for spec in specs)],
        "lock": standing and standing.lock,
        "deviations": asdict(tables.deviations(standing.deviations)) if standing and standing.deviations else None,
    }


def _test_view(session: Session, line: str, reworded: Callable[[str], str]) -> dict[str, Any]:
    problem = session.problem
    spec = problem.spec
    removals = data_tables.removals(spec, problem.dataset)
    glossary = Glossary(problem)
    hypotheses = explaining.hypothesis_table(session, glossary)
    # The other warnings, such as of a group with no events, are about the outcome.
    warnings = [*problem.dataset.warnings, *problem.main.scope.warnings, *cautions(problem)]
    echoes = [(("hypotheses", name, "where"), f"{words}.") for name, words, *_ in hypotheses.rows]
    return {
        "name": spec.test,
        "heading": spec.test and wording.heading(spec),
        "data": [line, *(() if problem.dataset.invented else added_columns.account_lines(spec, problem.dataset))],
        "warnings": list(map(reworded, [*warnings, *(spec.short.remarks if spec.short else ())])),
        "hypotheses": asdict(hypotheses),
        "comparisons": [" vs ".join(pair) for pair in spec.pairs],
        "priors": asdict(explaining.prior_table(session)),
        "curves": prior_plots(session, glossary),
        "removals": removals and asdict(removals),
        "echoes": [*echoes, *_rows_removed(session), *_decision(session)],
    }


def _rows_removed(session: Session) -> Iterator[tuple[KeyPath, str]]:
    dataset = session.problem.dataset
    if dataset.invented or not dataset.account:
        return
    for removal in dataset.ledger.removals:
        if removal.step in ("keep", "exclude"):
            words = f"It removes {removal.rows:,} of the {dataset.account.read:,} rows"
            if dataset.ledger.id and removal.participants and removal.participants != removal.rows:
                words += f", with all those of {so_many(removal.participants, session.problem.spec, dataset.ledger.id)}"
            yield ("data", "keep") if removal.step == "keep" else ("data", "exclude", str(removal.rule)), f"{words}."


def _decision(session: Session) -> Iterator[tuple[KeyPath, str]]:
    spec = session.problem.spec
    if spec.settings.decision:
        yield ("decision",), f"The rule decides {wording.rule(spec, wording.deciding_sides(spec))}."
