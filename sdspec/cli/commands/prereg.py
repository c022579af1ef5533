"""`sdspec prereg`."""

from __future__ import annotations

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Option

from sdspec.cli import options as o
from sdspec.cli.streams import tell
from sdspec.errors import printable


class Form(StrEnum):
    osf = "osf"
    aspredicted = "aspredicted"


def prereg(
    spec: o.SpecPath,
    out: Annotated[Path | None, Option("--out", metavar="FILE", help="Save it, in place of printing it.")] = None,
    form: Annotated[Form | None, Option("--form", help="Follow the headings of this registry's form.")] = None,
) -> None:
    """Write a plan as Markdown prose for a preregistration."""
    from sdspec.cli.plans import compiled_plans
    from sdspec.files import write_atomically
    from sdspec.numerics import numerics
    from sdspec.registration.locks import standing_of
    from sdspec.reports.preregistration import preregistration
    from sdspec.reports.saving import check_targets
    from sdspec.spec.documents import load

    check_targets(loaded := load(spec), out)
    with numerics():
        text = preregistration(loaded, [session for session, _ in compiled_plans(loaded)], standing_of(loaded), form)
    if out:
        write_atomically(out, text)
        tell(f"Wrote {out}")
    else:
        print(printable(text), end="")
