"""The files that a command writes."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path

from sdspec.cli.streams import tell
from sdspec.data.preparing import data_path
from sdspec.errors import SpecError
from sdspec.files import is_same_file, write_atomically
from sdspec.registration.locks import as_json, lock_path
from sdspec.registration.records import Outcome, record_of
from sdspec.spec.loading import Spec


@dataclass(frozen=True)
class Outputs:
    json: bool
    out: Path | None
    report: Path | None
    plots: Path | None
    plot_format: str
    csv: Path | None = None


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


def save(outcome: Outcome, outputs: Outputs) -> None:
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
