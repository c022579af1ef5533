"""What the command line, Python and the app all do with a document: compile it, or run it."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from sdspec.data.read.locating import data_files, data_paths
from sdspec.data.steps.assembling import Sources
from sdspec.data.steps.expectations import expected_columns
from sdspec.data.steps.preparing import has_its_data, prepare, saved_settings
from sdspec.data.steps.stand_ins import invent
from sdspec.data.table.dataset import Dataset
from sdspec.errors import listing
from sdspec.files import Record
from sdspec.inference.analysis import analyse
from sdspec.inference.crosscheck import cross_check
from sdspec.inference.model_sets.post_hoc import post_hoc_tests
from sdspec.inference.routing.rules import choose
from sdspec.inference.session import Session
from sdspec.maths.numerics import numerics
from sdspec.model.problem import compile_problem
from sdspec.progress import Announce, quiet
from sdspec.spec.documents import Document, in_terms_of, tests_of, with_each
from sdspec.spec.loading import Spec
from sdspec.workflow.registration.locks import Standing, lock_path
from sdspec.workflow.registration.records import CommandRun, Outcome
from sdspec.workflow.studies.catalogue import STUDIES
from sdspec.workflow.studies.stopping import with_stop
from sdspec.workflow.studies.workers import Workers

if TYPE_CHECKING:
    from sdspec.workflow.studies.study import Study

STUDY_KEYS = ("sensitivity", "sequential", "design")


def compiled_plans(
    document: Document,
    *,
    must_have_data: bool = False,
    announce: Announce = quiet,
    prepared: Callable[[Spec], Dataset] = prepare,
    most_rows_routed: float = math.inf,
) -> list[tuple[Session, str]]:
    """Each test compiled on its data, or on stand-ins where they do not exist yet; and a line that says which.

    One that could not be computed is refused, unless it has more rows than `most_rows_routed`.
    """
    plans = []
    for spec in tests_of(document):
        announce("Checking the plan")
        with in_terms_of(spec):
            session, line = _compiled(spec, prepared, must_have_data=must_have_data)
            account = session.problem.dataset.account
            if not account or account.analysed <= most_rows_routed:
                for pair in spec.pairs:
                    choose(session, pair)
                post_hoc_tests(session.problem)
        plans.append((session, line))
    return plans


def _compiled(spec: Spec, prepared: Callable[[Spec], Dataset], *, must_have_data: bool) -> tuple[Session, str]:
    if must_have_data or has_its_data(spec):
        dataset = prepared(spec)
        line = f"Data: {dataset.account or 'written in the spec'}." + (
            f" Inferred: {'; '.join(dataset.notes)}." if dataset.notes else ""
        )
    else:
        dataset = invent(spec)
        absent = [path for path in data_paths(spec) if not data_files(path)]
        why = f" ({listing(absent, quote='')} {'do' if absent[1:] else 'does'} not exist)" if absent else ""
        line = f"No data yet{why}: only the plan is checked. It expects {listing(expected_columns(spec), 50)}."
    return Session(compile_problem(spec, dataset)), line


def as_it_would_run(document: Document, study: str | None = None) -> Document:
    """Against a lock, a filter or weights in the data's file are part of the plan, whether it asks for them or not."""

    def stating_saved(spec: Spec) -> Spec:
        data = spec.settings.data
        with in_terms_of(spec):
            unasked: Record = {key: "apply" for key in saved_settings(spec) if getattr(data, key) is None}
        return spec.changed(data=data.changed(**unasked))

    is_locked = document.path is not None and lock_path(document.path).exists()
    reads_data = any(_reads_data(spec, study) for spec in tests_of(document))
    return with_each(document, stating_saved) if is_locked and reads_data else document


def _reads_data(spec: Spec, study: str | None) -> bool:
    """A design has none, unless it adds to them."""
    design = spec.settings.design
    return study != "design" or (design is not None and design.next is not None)


def _declared(spec: Spec) -> list[str]:
    return [key for key in STUDY_KEYS if getattr(spec.settings, key)]


@dataclass(frozen=True)
class Runner:
    announce: Announce = quiet
    scheduler: str | None = None
    journals: ExitStack | None = None
    may_spawn: bool = True
    sources: Mapping[str | None, Sources] = field(default_factory=dict)
    """By test, the data that stand in for its files."""

    def run(
        self, document: Document, standing: Standing | None, study: str | None = None, *, with_studies: bool = False,
        checked: bool = False,
    ) -> CommandRun:  # fmt: skip
        """With `study`, only that one, on the tests that declare it; `with_studies` adds all that are declared."""
        specs = tests_of(document)
        outcomes = []
        if study:
            specs = [spec for spec in specs if getattr(spec.settings, study)] or specs
        for spec in specs:
            names = [study] if study else _declared(spec) * with_studies
            with in_terms_of(spec), numerics():
                outcomes.append(self._outcome(spec, names, with_data=_reads_data(spec, study), checked=checked))
        return CommandRun(document, standing, outcomes)

    def with_declared_studies(self, run: CommandRun) -> CommandRun:
        with numerics():
            outcomes = [
                replace(outcome, studies=self._studies(outcome.spec, _declared(outcome.spec)))
                for outcome in run.outcomes
            ]
        return replace(run, outcomes=outcomes)

    def _outcome(self, spec: Spec, names: Sequence[str], *, with_data: bool, checked: bool) -> Outcome:
        table = self.sources.get(spec.test)
        dataset = prepare(spec, table) if with_data and table is not None else None
        analysis = analyse(spec, dataset, self.announce) if with_data else None
        studies = self._studies(spec, names)
        checks: Sequence[Any] = ()
        if checked and analysis:
            checks = cross_check(analysis)
        if analysis and spec.stopping_rule:
            analysis = with_stop(analysis, studies, table)
        return Outcome(spec, analysis, studies, checks)

    def _studies(self, spec: Spec, names: Sequence[str]) -> list[Study]:
        if not names:
            return []
        workers = Workers(self.announce, self.scheduler, self.journals, self.may_spawn, self.sources.get(spec.test))
        return [STUDIES[name](spec, workers) for name in names]
