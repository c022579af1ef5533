"""What `run` and the studies do, from the spec on disk to the files that they write."""

from __future__ import annotations

import os
import sys
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from sdspec.analysis import analyse, numerics
from sdspec.cli.streams import UNTRUSTED, progress, tell
from sdspec.crosscheck import cross_check
from sdspec.data.preparing import data_path, prepare
from sdspec.errors import SpecError
from sdspec.files import is_same_file, write_atomically
from sdspec.language.numbers import read_number
from sdspec.registration.locks import as_json, lock_path, standing_of
from sdspec.registration.records import Outcome, record_of
from sdspec.spec.loading import Spec, load


@dataclass(frozen=True)
class Outputs:
    json: bool
    out: Path | None
    report: Path | None
    plots: Path | None
    plot_format: str
    csv: Path | None = None


def settled_spec(
    path: Path, data: Path | None, seed: int | None, estimator: str | None, settings: list[str] | None
) -> Spec:
    """The spec with the command line's overrides, which count as part of the plan."""
    constants = {}
    for setting in settings or ():
        name, _, value = setting.partition("=")
        try:
            constants[name.strip()] = read_number(value)
        except ValueError as error:
            raise SpecError(f"in `--set {setting}`, the value {error}", mend="Write it as --set r=0.5.") from None
    spec = load(path).overridden(seed, estimator, constants)
    return spec.reading(data) if data else spec


def check_targets(spec: Spec, *targets: Path | None) -> None:
    """Before any work: no output may land on an input or on another output, or where it cannot be written."""
    taken = [path for path in (spec.path, data_path(spec), spec.path and lock_path(spec.path)) if path]
    for target in filter(None, targets):
        if any(is_same_file(target, path) for path in taken):
            raise SpecError(
                f"writing `{target}` would overwrite the spec, its lock, its data or another output",
                mend="Choose another name: on many disks, one that differs only in letter case is the same.",
            )
        folder = next(parent for parent in target.resolve().parents if os.path.exists(parent))
        if os.path.isdir(target) or not folder.is_dir() or not os.access(folder, os.W_OK):
            raise SpecError(f"cannot write `{target}`: it is a folder, or its folder is not writable")
        taken.append(target)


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
        analysis = None if study == "design" else analyse(spec, prepare(spec), announce)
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
    _save(outcome, outputs)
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


def _save(outcome: Outcome, outputs: Outputs) -> None:
    def write(path: Path, content: str | bytes) -> None:
        write_atomically(path, content)
        tell(f"Wrote {path}")

    if outputs.out:
        write(outputs.out, as_json(record_of(outcome, outputs.out.parent)))
    if outputs.csv:
        from sdspec.reports.study_tables import view_of

        write(outputs.csv, view_of(outcome.studies[0]).csv)
    if outputs.report or outputs.plots:
        from sdspec.reports.page import plots_of, report_html

        plots = plots_of(outcome)
        if outputs.report:
            write(outputs.report, report_html(outcome, plots))
        for plot in plots if outputs.plots else ():
            write((outputs.plots or Path()) / f"{plot.name}.{outputs.plot_format}", plot.render(outputs.plot_format))
