"""`sdspec rehearse`."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import click

from sdspec.errors import SpecError
from sdspec.files import write_atomically
from sdspec.maths.numerics import numerics
from sdspec.reports.document.briefs import run_in_full
from sdspec.reports.formats.saving import Outputs, check_targets, save
from sdspec.reports.formats.terminal import show_blocks
from sdspec.spec.documents import Document
from sdspec.ui.cli import options as o
from sdspec.ui.cli.plans import settled_spec
from sdspec.ui.cli.streams import progress, tell
from sdspec.workflow import rehearsing


@click.command()
@o.spec
@o.data
@o.reports
@click.option("--template", type=o.PATH, metavar="FILE", help="Save the columns that the plan expects, as .xlsx.")
@o.seed
@o.test
def rehearse(
    spec: Path, data: Sequence[str], reports: Sequence[Path], template: Path | None, seed: int | None, test: str | None
) -> None:
    """Run a whole plan on noise: on invented rows, or on real ones with the outcome hidden.

    It writes a report, by default NAME-rehearsal.html beside the spec, and no result. With --template alone, it only
    saves the workbook.
    """
    document = settled_spec(spec, data, seed, test=test)
    if not reports and not template:
        reports = [spec.with_name(f"{spec.stem}-rehearsal.html")]
    check_targets(document, template, *reports)
    if template:
        _save_template(document, template)
    if not reports:
        return
    with progress() as announce, numerics():
        run = rehearsing.rehearse(document, announce, must_have_data=bool(data))
        for outcome in run.outcomes:
            outcome.complete()
    with numerics():
        show_blocks(run_in_full(run))
    save(run, Outputs(reports=reports), lambda path: tell(f"Wrote {path}"))


def _save_template(document: Document, path: Path) -> None:
    from sdspec.reports.formats.template import template_of

    if path.suffix.lower() != ".xlsx":
        raise SpecError(f"the template is an Excel workbook, so `{path}` should end in .xlsx")
    # It may have been filled in since.
    write_atomically(path, template_of(document), replace=False)
    tell(f"Wrote {path}")
