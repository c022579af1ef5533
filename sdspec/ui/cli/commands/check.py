"""`sdspec check`."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from pathlib import Path

import click

from sdspec.errors import Mismatch, SpecError
from sdspec.ui.cli import options as o
from sdspec.ui.cli.streams import MISMATCH, REFUSED, tell


@click.command()
@click.argument("specs", type=o.PATH, nargs=-1, required=True, metavar="SPEC...")
@o.data
@click.option("--quiet", "-q", is_flag=True, help="Print only what is wrong.")
@o.verbose
def check(specs: Sequence[Path], data: Path | None, quiet: bool, verbose: bool) -> None:
    """Validate specs, with or without their data, and show what their priors imply."""
    from sdspec.maths.numerics import numerics
    from sdspec.reports.formats.screen import Screen
    from sdspec.reports.formats.terminal import show_heading
    from sdspec.reports.text import explaining, wording
    from sdspec.ui.cli.plans import compiled_plans, settled_spec
    from sdspec.workflow.registration.locks import standing_of
    from sdspec.workflow.studies.catalogue import check_studies

    screen, codes = Screen(), set()
    for path in specs:
        try:
            with numerics():
                plans = compiled_plans(document := settled_spec(path, data), bool(data))
                makers = (explaining.prior_table, explaining.hypothesis_table, *[explaining.route_table] * verbose)
                tables = [[make(session) for make in makers] for session, _ in plans]
                warnings = check_studies(document)
            if not quiet:
                screen.say(f"{path} is valid.", "bold green")
                for (session, line), found in zip(plans, tables, strict=True):
                    show_heading(screen, session.problem.spec)
                    for text in (line, *(f"Warning: {warning}" for warning in session.problem.warnings)):
                        screen.say(text)
                    for table in found:
                        screen.table(table)
                for warning in warnings:
                    screen.say(f"Warning: {warning}", "yellow")
            if (standing := standing_of(document)) and not quiet:
                screen.say(wording.registration(standing).replace("This run", "It", 1), "green")
        except (SpecError, Mismatch) as error:
            tell(str(error) if isinstance(error, Mismatch) or error.span else f"{path}: {error}")
            codes.add(MISMATCH if isinstance(error, Mismatch) else REFUSED)
    sys.exit(min(codes, default=0))
