"""`sdspec verify`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from sdspec.cli.streams import progress
from sdspec.errors import printable


def verify(
    result: Annotated[Path, Argument(metavar="RESULT", help="A file written by --out.", show_default=False)],
    data: Annotated[Path | None, Option("--data", metavar="FILE", help="Where the data file is now.")] = None,
    lock: Annotated[Path | None, Option("--lock", metavar="FILE", help="Where its lock is now.")] = None,
) -> None:
    """Recompute a saved result and compare."""
    from sdspec.numerics import numerics
    from sdspec.registration.verifying import verify

    with progress() as announce, numerics():
        outcome = verify(result, data, announce, lock)
    agreement = "but for a fault of its version" if outcome.remarks else "within their errors"
    print(f"{result} verifies: the plan matches its hash, the data match theirs, and the numbers agree {agreement}.")
    for remark in outcome.remarks:
        print(printable(remark))
    if outcome.registration:
        print(printable(outcome.registration))
    if not outcome.trusted:
        print("As the result itself says, part of it cannot be trusted.")
