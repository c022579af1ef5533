"""The options that the three studies' commands share."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from sdspec.reports.formats.saving import Outputs
from sdspec.ui.cli import options as o
from sdspec.ui.cli.execution import execute
from sdspec.ui.cli.plans import settled_spec


def study_command(name: str, summary: str) -> click.Command:
    @click.command(name, help=summary)
    @o.of_an_analysis
    @o.csv
    @o.scheduler
    def command(
        *,
        json: bool,
        out: Path | None,
        csv: Path | None,
        reports: Sequence[Path],
        plots: Path | None,
        plot_format: str,
        deviate: str | None,
        scheduler: str | None,
        **plan: Any,
    ) -> None:
        execute(settled_spec(**plan), deviate, Outputs(json, out, reports, plots, plot_format, csv), name, scheduler)

    return command
