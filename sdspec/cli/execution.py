"""What `run` and the studies do, from the spec to the screen and the files."""

from __future__ import annotations

import sys
from contextlib import ExitStack
from pathlib import Path

from sdspec.analysis import analyse
from sdspec.cli.outputs import Outputs, check_targets, save
from sdspec.cli.streams import UNTRUSTED, progress, tell
from sdspec.crosscheck import cross_check
from sdspec.numerics import numerics
from sdspec.registration.locks import as_json, standing_of
from sdspec.registration.records import Outcome, record_of
from sdspec.spec.loading import Spec


def execute(
    spec: Spec,
    reason: str | None,
    outputs: Outputs,
    study: str | None = None,
    scheduler: str | None = None,
    checked: bool = False,
) -> None:
    standing = standing_of(spec, reason)
    check_targets(spec, outputs.out, outputs.report, outputs.csv, outputs.plots and outputs.plots / "figure")
    # A report holds every study that the spec declares.
    declared = [key for key in ("sensitivity", "sequential", "design") if getattr(spec.settings, key)]
    names = [study] if study else declared * bool(outputs.report or outputs.plots)
    journals = ExitStack()
    with progress() as announce, numerics():
        analysis = None if study == "design" else analyse(spec, announce=announce)
        studies = []
        if names:
            from sdspec.studies.catalogue import STUDIES
            from sdspec.studies.workers import Workers

            studies = [STUDIES[name](spec, Workers(announce, scheduler, journals)) for name in names]
        outcome = Outcome(spec, standing, analysis, studies, cross_check(analysis) if checked and analysis else ())
        # Computed here, so that progress shows while it runs.
        record = record_of(outcome, Path.cwd())
    if outputs.json:
        print(as_json(record), end="")
        _tell_caveats(outcome)
    else:
        from sdspec.reports.terminal import show_outcome

        show_outcome(outcome, only_studies=bool(study))
    save(outcome, outputs)
    journals.close()
    if not outcome.trusted:
        tell("This result cannot be trusted: see the warnings.")
        sys.exit(UNTRUSTED)


def _tell_caveats(outcome: Outcome) -> None:
    if outcome.standing:
        from sdspec.reports.wording import registration

        tell(registration(outcome.standing))
    for warning in dict.fromkeys(
        w for c in (outcome.analysis.comparisons if outcome.analysis else ()) for w in c.warnings
    ):
        tell(f"Warning: {warning}")
