"""`sdspec lock`."""

from __future__ import annotations

from pathlib import Path

import click

from sdspec.spec.documents import load
from sdspec.ui.cli import options as o
from sdspec.ui.cli.streams import progress, tell
from sdspec.workflow.locking import lock_plan


@click.command()
@o.spec
@click.option("--replace", is_flag=True, help="Register a changed plan. The old lock is kept beside it.")
def lock(spec: Path, *, replace: bool) -> None:
    """Freeze a plan in a lock file beside it."""
    with progress() as announce:
        done, warnings = lock_plan(load(spec), replacing=replace, announce=announce)
    for warning in warnings:
        tell(f"Warning: {warning}")
    print(done)
