"""`sdspec data`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from sdspec.ui.cli import options as o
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
    from sdspec.data.steps.preparing import prepare
    from sdspec.data.steps.screening import check_model_names
    from sdspec.files import write_atomically
    from sdspec.reports.formats.saving import check_targets
    from sdspec.reports.formats.screen import Screen
    from sdspec.reports.formats.terminal import show_data, show_heading
    from sdspec.reports.text.data_tables import model_table, shown_cell
    from sdspec.reports.text.tables import TextTable, joined_csv
    from sdspec.spec.documents import naming, tests_of
    from sdspec.ui.cli.plans import settled_spec

    document, screen, sheets = settled_spec(**plan), Screen(), {}
    check_targets(document, csv)
    for own in tests_of(document):
        with naming(own.test):
            check_model_names(own, dataset := prepare(own))
            columns = model_table(own, dataset)
        lines = list(zip(*columns.values(), strict=True))
        sheets[own.test] = [list(columns), *lines]
        show_heading(screen, own)
        show_data(screen, own, dataset)
        if columns:
            numeric = [i for i, cells in enumerate(columns.values()) if not isinstance(cells[0], str)]
            screen.table(TextTable(list(columns), [list(map(shown_cell, line)) for line in lines[:rows]], numeric))
        else:
            screen.say("The data are numbers in the spec, and have no rows.")
        if len(lines) > rows:
            screen.say(f"{len(lines) - rows:,} more rows. --rows shows more, and --csv saves them all.", "dim")
        for warning in dataset.warnings:
            screen.say(f"Warning: {warning}", "yellow")
    if csv:
        write_atomically(csv, joined_csv(sheets))
        tell(f"Wrote {csv}")
