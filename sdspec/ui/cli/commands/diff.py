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
from sdspec.workflow.registration.locks import as_locked, stored_plan


@click.command()
@click.argument("before", type=o.PATH)
@click.argument("after", type=o.PATH)
def diff(before: Path, after: Path) -> None:
    """Show how two plans differ. Each is a spec, a lock or a result. Exits with 3 if they do."""
    changes = differences(
        *(
            stored_plan(path)[0] if path.suffix == ".json" else plan_of(as_locked(load(path)))
            for path in (before, after)
        )
    )
    print(printable("\n".join(f"- {difference}" for difference in changes)) or "The two plans are the same.")
    sys.exit(MISMATCH if changes else 0)
