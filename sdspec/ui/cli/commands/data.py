"""`sdspec data`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from sdspec.data.steps.preparing import prepare
from sdspec.data.steps.screening import check_model_names
from sdspec.files import write_atomically
from sdspec.reports.document.briefs import data_in_use
from sdspec.reports.formats.saving import check_targets
from sdspec.reports.formats.terminal import show_blocks
from sdspec.reports.text.data_tables import model_table
from sdspec.reports.text.tables import joined_csv
from sdspec.spec.documents import in_terms_of, tests_of
from sdspec.ui.cli import options as o
from sdspec.ui.cli.plans import settled_spec
from sdspec.ui.cli.streams import tell


@click.command()
@o.spec
@o.data
@o.csv
@o.test
@o.constants
@click.option("--rows", type=click.IntRange(0), default=20, metavar="N", help="How many rows to show; 20 by default.")
def data(csv: Path | None, rows: int, **plan: Any) -> None:
    """Show the table that the model sees, and what each rule removed."""
    document = settled_spec(**plan)
    check_targets(document, csv)
    sheets = {}
    for spec in tests_of(document):
        with in_terms_of(spec):
            dataset = prepare(spec)
            check_model_names(spec, dataset)
            columns = model_table(spec, dataset)
        sheets[spec.test] = [list(columns), *zip(*columns.values(), strict=True)]
        show_blocks(data_in_use(spec, dataset, columns, rows))
    if csv:
        write_atomically(csv, joined_csv(sheets))
        tell(f"Wrote {csv}")
