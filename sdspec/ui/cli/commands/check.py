"""`sdspec check`."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from pathlib import Path

import click

from sdspec.errors import Mismatch, SpecError
from sdspec.maths.numerics import numerics
from sdspec.reports.document.blocks import Block
from sdspec.reports.document.briefs import checked_plan, warning_blocks
from sdspec.reports.formats.terminal import show_blocks
from sdspec.reports.text import wording
from sdspec.ui.cli import options as o
from sdspec.ui.cli.plans import compiled_plans, settled_spec
from sdspec.ui.cli.streams import MISMATCH, REFUSED, tell_failure
from sdspec.workflow.locking import warnings_before_data
from sdspec.workflow.registration.locks import standing_of
from sdspec.workflow.studies.catalogue import check_studies


@click.command()
@click.argument("specs", type=o.PATH, nargs=-1, required=True, metavar="SPEC...")
@o.data
@click.option("--quiet", "-q", is_flag=True, help="Print only what is wrong.")
@o.verbose
def check(specs: Sequence[Path], data: Sequence[str], *, quiet: bool, verbose: bool) -> None:
    """Validate specs, with or without their data, and show what their priors imply."""
    codes = set()
    for path in specs:
        try:
            document = settled_spec(path, data)
            blocks = [Block("success", f"{path} is valid.")]
            with numerics():
                for session, data_line in (plans := compiled_plans(document, must_have_data=bool(data))):
                    blocks += checked_plan(session, data_line, verbose=verbose)
                blocks += warning_blocks([*check_studies(document), *warnings_before_data(plans)])
            if not quiet:
                show_blocks(blocks)
            if (standing := standing_of(document)) and not quiet:
                show_blocks([Block("success", wording.registration(standing, subject="It"))])
        except (SpecError, Mismatch) as error:
            tell_failure(str(error) if isinstance(error, Mismatch) or error.span else f"{path}: {error}")
            codes.add(MISMATCH if isinstance(error, Mismatch) else REFUSED)
    sys.exit(min(codes, default=0))
