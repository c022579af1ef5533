"""`sdspec diff`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument

from sdspec.cli.streams import MISMATCH
from sdspec.errors import printable


def diff(
    before: Annotated[Path, Argument(metavar="BEFORE", help="A spec, lock or result.", show_default=False)],
    after: Annotated[Path, Argument(metavar="AFTER", help="A spec, lock or result.", show_default=False)],
) -> None:
    """Show how two plans differ. Exits with 3 if they do."""
    from sdspec.registration.canonical import plan_of
    from sdspec.registration.differences import differences
    from sdspec.registration.locks import stored_plan
    from sdspec.spec.documents import load

    found = differences(
        *(stored_plan(path)[0] if path.suffix == ".json" else plan_of(load(path)) for path in (before, after))
    )
    print(printable("\n".join(f"- {difference}" for difference in found)) or "The two plans are the same.")
    raise typer.Exit(MISMATCH if found else 0)
