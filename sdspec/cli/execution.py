"""What `run` and the studies do, from the spec to the screen and the files."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from sdspec.analysis import analyse
from sdspec.cli.outputs import Outputs, check_targets, save
from sdspec.cli.streams import UNTRUSTED, progress, tell
from sdspec.crosscheck import cross_check
from sdspec.numerics import numerics
from sdspec.registration.locks import as_json, standing_of
from sdspec.registration.records import Outcome, Run, record_of
from sdspec.session import Announce
from sdspec.spec.documents import Document, naming, tests_of
from sdspec.spec.loading import Spec


def execute(
    document: Document,
    reason: str | None,
    outputs: Outputs,
    study: str | None = None,
    scheduler: str | None = None,
    checked: bool = False,
) -> None:
    standing, specs = standing_of(document, reason), tests_of(document)
    check_targets(document, outputs.out, outputs.report, outputs.csv, outputs.plots and outputs.plots / "figure")
    if study:
        specs = [spec for spec in specs if getattr(spec.settings, study)] or specs
    journals, outcomes = ExitStack(), []
    with progress() as announce, numerics():
        for spec in specs:
            # A report holds every study that the spec declares.
            declared = [key for key in ("sensitivity", "sequential", "design") if getattr(spec.settings, key)]
            names = [study] if study else declared * bool(outputs.report or outputs.plots)
            with naming(spec.test):
                outcomes.append(_outcome(spec, names, study != "design", checked, announce, scheduler, journals))
        run = Run(document, standing, outcomes)
        # Computed here, so that progress shows while it runs.
        record = record_of(run, Path.cwd())
    if outputs.json:
        print(as_json(record), end="")
        _tell_caveats(run)
    else:
        from sdspec.reports.terminal import show_run

        show_run(run, only_studies=bool(study))
    save(run, outputs)
    journals.close()
    if not run.trusted:
        tell("This result cannot be trusted: see the warnings.")
        sys.exit(UNTRUSTED)


def _outcome(
    spec: Spec, names: Sequence[str], with_data: bool, checked: bool, announce: Announce, scheduler: str | None,
    journals: ExitStack,
) -> Outcome:  # fmt: skip
    analysis, studies = analyse(spec, announce=announce) if with_data else None, []
    checks = cross_check(analysis) if checked and analysis else ()
    if names:
        from sdspec.studies.catalogue import STUDIES
        from sdspec.studies.workers import Workers

        studies = [STUDIES[name](spec, Workers(announce, scheduler, journals)) for name in names]
    if analysis and spec.stopping_rule:
        from sdspec.studies.stopping import with_stop

        analysis = with_stop(analysis, studies)
    return Outcome(spec, analysis, studies, checks)


def _tell_caveats(run: Run) -> None:
    if run.standing:
        from sdspec.reports.wording import registration

        tell(registration(run.standing))
    for outcome in run.outcomes:
        for warning in outcome.analysis.warnings if outcome.analysis else ():
            tell(f"Warning{f' in {outcome.spec.test}' if outcome.spec.test else ''}: {warning}")
