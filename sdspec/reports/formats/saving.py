"""The files that a command writes."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from sdspec.data.read.locating import data_paths, would_include
from sdspec.errors import SpecError
from sdspec.files import is_same_file, write_atomically
from sdspec.reports.formats.page import report_html
from sdspec.reports.text.study_tables import view_of
from sdspec.reports.text.tables import joined_csv
from sdspec.spec.documents import Document, Suite
from sdspec.workflow.registration.locks import as_json, lock_path
from sdspec.workflow.registration.records import CommandRun, record_of

_LONGEST_PREFIX = 40


@dataclass(frozen=True)
class Outputs:
    json: bool = False
    out: Path | None = None
    reports: Sequence[Path] = ()
    plots: Path | None = None
    plot_format: str = "svg"
    csv: Path | None = None


def check_targets(spec: Document, *targets: Path | None) -> None:
    """Before any work: no output may land on an input or on another output, or where it cannot be written."""
    tests = spec.tests.values() if isinstance(spec, Suite) else [spec]
    sources = list(dict.fromkeys(path for test in tests for path in data_paths(test)))
    taken = [path for path in (spec.path, *sources, spec.path and lock_path(spec.path)) if path]
    for target in filter(None, targets):
        if any(is_same_file(target, path) for path in taken):
            raise SpecError(
                f"writing `{target}` would overwrite the spec, its lock, its data or another output",
                mend="Choose another name: on many disks, one that differs only in letter case is the same.",
            )
        if any(would_include(source, target) for source in sources):
            raise SpecError(f"`{target}` would be one of the data files", mend="Write it to another folder.")
        folder = next(parent for parent in target.resolve().parents if os.path.exists(parent))
        if os.path.isdir(target) or not folder.is_dir() or not os.access(folder, os.W_OK):
            raise SpecError(f"cannot write `{target}`: it is a folder, or its folder is not writable")
        taken.append(target)


def save(run: CommandRun, outputs: Outputs, on_saved: Callable[[Path], None] = lambda _: None) -> None:
    def write(path: Path, content: str | bytes) -> None:
        write_atomically(path, content)
        on_saved(path)

    if outputs.out:
        write(outputs.out, as_json(record_of(run, outputs.out.parent)))
    if outputs.csv:
        write(
            outputs.csv, joined_csv({outcome.spec.test: view_of(outcome.studies[0]).sheet for outcome in run.outcomes})
        )
    if outputs.reports or outputs.plots:
        from sdspec.reports.document.contents import contents_of, sections_of

        sections = sections_of(run)
        if outputs.reports:
            contents = contents_of(run, sections)
            for path in outputs.reports:
                write(path, _writer(path)(contents))
        for prefix, section in zip(_prefixes(run), sections if outputs.plots else (), strict=False):
            for plot in section.plots:
                name = f"{prefix}{plot.name}.{outputs.plot_format}"
                write((outputs.plots or Path()) / name, plot.render(outputs.plot_format))


def _writer(path: Path) -> Callable[..., str | bytes]:
    if path.suffix.lower() == ".docx":
        from sdspec.reports.formats.word import report_docx

        return report_docx
    return report_html


def _prefixes(run: CommandRun) -> list[str]:
    """The tests' names as parts of file names, numbered if that alone tells them apart."""
    words = [
        re.sub(r"\W+", "-", outcome.spec.test)[:_LONGEST_PREFIX] + "-" if outcome.spec.test else ""
        for outcome in run.outcomes
    ]
    distinct = len({word.casefold() for word in words}) == len(words)
    return words if distinct else [f"{i}-{word}" for i, word in enumerate(words, 1)]
