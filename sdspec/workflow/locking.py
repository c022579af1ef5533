"""Locking a plan: it is tried first, and its author is told what it leaves open."""

from __future__ import annotations

from collections.abc import Sequence

from sdspec.errors import listing
from sdspec.inference.session import Session
from sdspec.maths.numerics import numerics
from sdspec.progress import Announce, quiet
from sdspec.spec.documents import Document, in_terms_of
from sdspec.workflow.registration.locks import as_locked, lock_path, write_lock
from sdspec.workflow.rehearsal.open_points import open_points, trial_run
from sdspec.workflow.running import compiled_plans
from sdspec.workflow.studies.catalogue import check_studies


def lock_plan(
    document: Document, *, replacing: bool, announce: Announce = quiet, with_outcome_warnings: bool = True
) -> tuple[str, list[str]]:
    """What was done, and the plan's warnings. A plan that could not run is not locked."""
    document = document if replacing else as_locked(document)
    assert document.path
    with numerics():
        plans = compiled_plans(document, announce=announce)
        of_studies = check_studies(document)
        left_open = warnings_before_data(plans, with_trial_run=True)
    digest, done = write_lock(document, lock_path(document.path), replacing=replacing)
    advice = "The hash proves content, not time: publish it on OSF or in a git tag before the data arrive."
    warnings = dict.fromkeys(warning for session, _ in plans for warning in session.problem.warnings)
    return f"{done}\nSHA-256: {digest}\n{advice}", [
        *(warnings if with_outcome_warnings else ()),
        *of_studies,
        *left_open,
    ]


def warnings_before_data(plans: Sequence[tuple[Session, str]], *, with_trial_run: bool = False) -> list[str]:
    """Of the tests that have no data yet. One that holds for only some of them names those."""
    specs = [session.problem.spec for session, _ in plans if session.problem.dataset.invented]
    tests: dict[str, list[str | None]] = {}
    for spec in specs:
        with in_terms_of(spec):
            for warning in (*open_points(spec), *(trial_run(spec) if with_trial_run else ())):
                tests.setdefault(warning, []).append(spec.test)
    return [
        warning if len(names) == len(plans) else f"In {listing(names)}: {warning}" for warning, names in tests.items()
    ]
