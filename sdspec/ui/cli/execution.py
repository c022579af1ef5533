"""What `run` and the studies do, from the spec to the screen and the files."""

from __future__ import annotations

import sys
from contextlib import ExitStack
from pathlib import Path

from sdspec.maths.numerics import numerics
from sdspec.reports.document.briefs import run_in_full
from sdspec.reports.formats.saving import Outputs, check_targets, save
from sdspec.reports.formats.terminal import show_blocks
from sdspec.reports.text.cautions import cautions
from sdspec.reports.text.wording import registration
from sdspec.spec.documents import Document
from sdspec.ui.cli.streams import UNTRUSTED, progress, tell
from sdspec.workflow.registration.locks import as_json, standing_of
from sdspec.workflow.registration.records import CommandRun, record_of
from sdspec.workflow.running import Runner, as_it_would_run


def execute(
    document: Document,
    reason: str | None,
    outputs: Outputs,
    study: str | None = None,
    scheduler: str | None = None,
    *,
    checked: bool = False,
    verbose: bool = False,
) -> None:
    document = as_it_would_run(document, study)
    standing = standing_of(document, reason)
    journals = ExitStack()
    check_targets(document, outputs.out, *outputs.reports, outputs.csv, outputs.plots and outputs.plots / "figure")
    with progress() as announce, numerics():
        # A report holds every study that the spec declares.
        with_studies = bool(outputs.reports or outputs.plots)
        run = Runner(announce, scheduler, journals).run(
            document, standing, study, with_studies=with_studies, checked=checked
        )
        # Here, so that progress shows while it runs.
        for outcome in run.outcomes:
            outcome.complete()
    if outputs.json:
        with numerics():
            print(as_json(record_of(run, Path.cwd())), end="")
        _tell_caveats(run)
    else:
        with numerics():
            show_blocks(run_in_full(run, only_studies=bool(study), verbose=verbose))
    save(run, outputs, lambda path: tell(f"Wrote {path}"))
    journals.close()
    for path in (report for report in outputs.reports if report.suffix.lower() in (".doc", ".pdf", ".odt", ".rtf")):
        tell(f"Warning: {path} holds a web page. End its name in .docx for Word, or in .html to print it as PDF.")
    if not run.trusted:
        tell("This result cannot be trusted: see the warnings.")
        sys.exit(UNTRUSTED)


def _tell_caveats(run: CommandRun) -> None:
    if run.standing:
        tell(registration(run.standing))
    for outcome in run.outcomes:
        analysis = outcome.analysis
        for warning in (*analysis.warnings, *cautions(analysis.problem)) if analysis else ():
            tell(f"Warning{f' in {outcome.spec.test}' if outcome.spec.test else ''}: {warning}")
