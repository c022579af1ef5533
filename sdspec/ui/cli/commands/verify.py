"""`sdspec verify`."""

from collections.abc import Sequence
from pathlib import Path

import click

from sdspec.errors import printable
from sdspec.maths.numerics import numerics
from sdspec.ui.cli import options as o
from sdspec.ui.cli.streams import progress
from sdspec.workflow.registration import verifying


@click.command()
@click.argument("result", type=o.PATH)
@click.option("--data", metavar="FILE", multiple=True, help="Where the data are now; for a joined table, NAME=FILE.")
@click.option("--lock", type=o.PATH, metavar="FILE", help="Where its lock is now.")
def verify(result: Path, data: Sequence[str], lock: Path | None) -> None:
    """Recompute a result that --out saved, and compare."""
    with progress() as announce, numerics():
        outcome = verifying.verify(result, data, announce, lock)
    agreement = "but for a fault of its version" if outcome.remarks else "within their errors"
    print(f"{result} verifies: the plan matches its hash, the data match theirs, and the numbers agree {agreement}.")
    for remark in outcome.remarks:
        print(printable(remark))
    if outcome.registration:
        print(printable(outcome.registration))
    if not outcome.trusted:
        print("As the result itself says, part of it cannot be trusted.")
