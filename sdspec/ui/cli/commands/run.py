"""`sdspec run`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from sdspec.reports.formats.saving import Outputs
from sdspec.ui.cli import options as o
from sdspec.ui.cli.execution import execute
from sdspec.ui.cli.plans import settled_spec


@click.command()
@o.of_an_analysis
@click.option("--cross-check", is_flag=True, help="Also run every other estimator that applies.")
@o.verbose
def run(
    *,
    json: bool,
    out: Path | None,
    reports: Sequence[Path],
    plots: Path | None,
    plot_format: str,
    deviate: str | None,
    cross_check: bool,
    verbose: bool,
    **plan: Any,
) -> None:
    """Compute a spec's Bayes factors."""
    outputs = Outputs(json, out, reports, plots, plot_format)
    execute(settled_spec(**plan), deviate, outputs, checked=cross_check, verbose=verbose)
