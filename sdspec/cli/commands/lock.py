"""`sdspec lock`."""

from __future__ import annotations

from typing import Annotated

from typer import Option

from sdspec.cli import options as o
from sdspec.cli.streams import progress, tell


def lock(
    spec: o.SpecPath,
    replace: Annotated[
        bool, Option("--replace", help="Register a changed plan. The old lock is kept beside it.")
    ] = False,
) -> None:
    """Freeze a plan in a lock file beside it."""
    from sdspec.running import lock_plan
    from sdspec.spec.documents import load

    with progress() as announce:
        done, warnings = lock_plan(load(spec), replace, announce)
    for warning in warnings:
        tell(f"Warning: {warning}")
    print(done)
