"""`sdspec diff`."""

from __future__ import annotations

import sys
from pathlib import Path

import click

from sdspec.errors import printable
from sdspec.spec.documents import load
from sdspec.ui.cli import options as o
from sdspec.ui.cli.streams import MISMATCH
from sdspec.workflow.registration.canonical import plan_of
from sdspec.workflow.registration.differences import differences
from sdspec.workflow.registration.locks import as_locked, plan_under, stored_plan


@click.command()
@click.argument("before", type=o.PATH)
@click.argument("after", type=o.PATH)
def diff(before: Path, after: Path) -> None:
    """Show how two plans differ. Each is a spec, a lock or a result. Exits with 3 if they do."""
    first, record = stored_plan(before) if before.suffix == ".json" else (plan_of(as_locked(load(before))), None)
    if after.suffix == ".json":
        second = stored_plan(after)[0]
    else:
        # As for a run, a file that a lock leaves open is no change.
        second = plan_under(as_locked(load(after)), first if record else None)
    changes = differences(first, second)
    print(printable("\n".join(f"- {difference}" for difference in changes)) or "The two plans are the same.")
    sys.exit(MISMATCH if changes else 0)
