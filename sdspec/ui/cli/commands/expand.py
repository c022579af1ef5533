"""`sdspec expand`."""

from __future__ import annotations

from pathlib import Path

import click

from sdspec.errors import printable
from sdspec.spec.documents import load
from sdspec.ui.cli import options as o
from sdspec.workflow.registration.expansion import expansion_of


@click.command()
@o.spec
def expand(spec: Path) -> None:
    """Print the same plan with formulas in place of each `analysis`. Its hash is the same."""
    print(printable(expansion_of(load(spec))), end="")
